//! What advice may change in nginx.conf, and the lines that each value takes.

use cachecast_formats::config::{Config, Directive, Edit};
use cachecast_formats::units::{SECOND_US, spell_bytes, spell_duration};

use super::rules::Rules;
use super::site::{Site, Zone};
use super::zones::keys_zone_bytes;
use super::{FAMILIES, cache_directive};
use crate::advice::knob::{Amount, Knob, Knobs, Ladders, Role, Value};
use crate::twin::spelled;
use crate::twin::traffic::{Traffic, busiest};
use crate::{ReplayError, Workload};

/// NGINX knows no unit above `g`, and for `keys_zone` none above `m`.
fn size(bytes: u64, largest_unit: u64) -> String {
    match bytes.is_multiple_of(largest_unit << 10) {
        true => format!("{}{}", bytes / largest_unit, &spell_bytes(largest_unit)[1..]),
        false => spell_bytes(bytes),
    }
    .to_ascii_lowercase()
}

fn time(seconds: i64) -> String {
    spell_duration(seconds * SECOND_US)
}

fn zone_knobs(zone: &Zone, sizes: &[u64], ladders: &Ladders, is_alone: bool) -> [Knob; 3] {
    let (line, name) =
        (
            &zone.line,
            |parameter: &str| if is_alone { parameter.into() } else { format!("zone {}: {parameter}", zone.name) },
        );
    let set = |parameter: &str, before: &str, value: String| {
        let place = line.args.iter().position(|arg| arg.split_once('=').is_some_and(|(key, _)| key == parameter));
        let args = place.map_or(line.args.len()..line.args.len(), |place| place..place + 1);
        Value::new(&value, vec![line.replace_args(args, &format!("{parameter}={before}{value}"))])
    };
    let today = |spelled: String| Value::new(spelled, Vec::new());
    let room = |bytes: u64| set("max_size", "", size(bytes, 1 << 30)).at(Amount::Bytes(bytes as f64));
    let room_today =
        zone.max_bytes.map_or(today("unlimited".into()), |bytes| Value { edits: Vec::new(), ..room(bytes) });
    let idle = |seconds: i64| set("inactive", "", time(seconds));
    let ample_bytes = keys_zone_bytes(ladders.documents + ladders.documents / 7).max(1 << 20).next_power_of_two();
    let key_sizes = (20..40).map(|power| 1 << power).filter(|&bytes| bytes > zone.keys_bytes && bytes <= ample_bytes);
    let keys = |bytes: u64| set("keys_zone", &format!("{}:", zone.name), size(bytes, 1 << 20));
    [
        Knob::new(name("max_size"), Role::Size, room_today, sizes.iter().copied().map(room)),
        Knob::new(
            name("inactive"),
            Role::Slack,
            today(time(zone.inactive_s)),
            ladders.longer_s(zone.inactive_s).map(idle),
        ),
        Knob::new(name("keys_zone"), Role::Slack, today(size(zone.keys_bytes, 1 << 20)), key_sizes.map(keys)),
    ]
}

/// One location that caches.
struct Location<'a> {
    opening: &'a Directive,
    rules: &'a Rules,
    /// Every directive of the configuration.
    all: &'a [&'a Directive],
}

impl Location<'_> {
    fn name(&self, short: &str) -> String {
        format!("{}_cache_{short}", FAMILIES[self.rules.family])
    }

    /// The lines with this name that hold here, each with whether it stands in the location itself.
    fn lines(&self, short: &str) -> Vec<&(Directive, bool)> {
        self.rules
            .lines
            .iter()
            .filter(|(line, _)| cache_directive(&line.name).is_some_and(|(_, own)| own == short))
            .collect()
    }

    /// Whether a line stands in a snippet that other places include too.
    fn is_shared(&self, line: &Directive) -> bool {
        let uses = |line: &Directive| {
            self.all
                .iter()
                .filter(|other| other.span == line.span && other.place.file.path == line.place.file.path)
                .count()
        };
        uses(line) > uses(self.opening)
    }

    /// `None` if the directive may stand only once, and that place is shared.
    fn set(&self, short: &str, value: &str) -> Option<Edit> {
        match self.lines(short)[..] {
            [(line, true)] if !self.is_shared(line) => Some(line.replace_args(0..line.args.len(), value)),
            [(_, true), ..] => None,
            _ => Some(self.opening.add_inside(&format!("{} {value};", self.name(short)))),
        }
    }

    /// Gives status 200 a lifetime, and leaves errors theirs.
    fn set_lifetime(&self, seconds: i64) -> Vec<Edit> {
        let (lines, time) = (self.lines("valid"), time(seconds));
        let codes = |line: &Directive| line.args[..line.args.len() - 1].to_vec();
        let covers =
            |line: &Directive| codes(line).is_empty() || codes(line).iter().any(|code| code == "200" || code == "any");
        let is_for_documents = |line: &Directive| {
            codes(line).iter().all(|code| ["200", "203", "206", "301", "304"].contains(&code.as_str()))
        };
        let new = |codes: Vec<String>| [vec![self.name("valid")], codes, vec![format!("{time};")]].concat().join(" ");
        let covering = lines.iter().find(|(line, _)| covers(line)).map(|(line, _)| line);
        let replaced = covering.filter(|line| is_for_documents(line) && !codes(line).is_empty());
        if lines.first().is_some_and(|(_, is_own)| *is_own) {
            return vec![match (replaced, covering) {
                (Some(line), _) if !self.is_shared(line) => {
                    line.replace_args(line.args.len() - 1..line.args.len(), &time)
                }
                _ => self.opening.add_inside(&new(vec!["200".into()])),
            }];
        }
        // One line of its own discards all that a location inherits, so those are repeated.
        let kept =
            lines.iter().map(|(line, _)| line).filter(|&line| Some(line) != replaced).map(|line| spelled(line) + ";");
        [new(replaced.map_or(vec!["200".into()], codes))]
            .into_iter()
            .chain(kept)
            .map(|line| self.opening.add_inside(&line))
            .collect()
    }

    fn serve_while_updating(&self) -> Option<Vec<Edit>> {
        let mut edits = Vec::new();
        if self.rules.uses_stale.is_none() {
            let lines = self.lines("use_stale");
            let kept = lines.iter().flat_map(|(line, _)| &line.args).map(String::as_str).filter(|&word| word != "off");
            edits.push(self.set("use_stale", &kept.chain(["updating"]).collect::<Vec<_>>().join(" "))?);
        }
        if !self.rules.updates_in_background {
            edits.push(self.set("background_update", "on")?);
        }
        Some(edits)
    }

    fn knobs(&self, ladders: &Ladders, name: &str) -> Vec<Knob> {
        let (rules, today) = (self.rules, |spelled: &str| Value::new(spelled, Vec::new()));
        let knob = |short: &str, role, now: Value, others: Vec<Value>| {
            Knob::new(format!("{name}: {}", self.name(short)), role, now, others)
        };
        let value = |short: &str, value: &str| Some(Value::new(value, vec![self.set(short, value)?]));
        let switch = |short: &str, role, is_on: bool| {
            let [now, other] = if is_on { ["on", "off"] } else { ["off", "on"] };
            knob(short, role, today(now), value(short, other).into_iter().collect())
        };
        let lifetime =
            |seconds: i64| Value::new(time(seconds), self.set_lifetime(seconds)).at(Amount::Seconds(seconds as f64));
        let lifetime_today =
            rules.usual_lifetime_s().map_or(today("none"), |seconds| Value { edits: Vec::new(), ..lifetime(seconds) });
        let uses = ["1", "2", "3"].into_iter().filter_map(|uses| value("min_uses", uses)).collect();
        let background = match rules.uses_stale.is_some() && rules.updates_in_background {
            true => switch("background_update", Role::Staleness, true),
            false => {
                let on = self.serve_while_updating().map(|edits| Value::new("on", edits));
                knob("background_update", Role::Staleness, today("off"), on.into_iter().collect())
            }
        };
        vec![
            knob(
                "valid",
                Role::Lifetime,
                lifetime_today,
                [0].into_iter().chain(ladders.lifetimes_s()).map(lifetime).collect(),
            ),
            knob("min_uses", Role::Other, today(&rules.min_uses.0.to_string()), uses),
            switch("revalidate", Role::Staleness, rules.revalidates),
            switch("lock", Role::Other, rules.lock.is_some()),
            background,
        ]
    }
}

/// Why longer or wider caching in a location could hand one user another's answer.
fn danger(rules: &Rules, traffic: Traffic, workload: &Workload) -> Option<&'static str> {
    let (ignores_control, ignores_cookies) = rules.ignores_privacy();
    let is_blind = !workload.summary().has_cache_control;
    (ignores_control && (traffic.private > 0 || is_blind) || ignores_cookies && (traffic.with_cookie > 0 || is_blind))
        .then_some("it ignores Cache-Control or Set-Cookie, and its answers are not known to be public")
}

impl Site {
    pub(in crate::twin) fn knobs(
        &self,
        config: &Config,
        workload: &Workload,
        ladders: &Ladders,
    ) -> Result<Knobs, ReplayError> {
        let place_of = |url: &str| Some(self.rules_for(url) as usize).filter(|&place| self.rules[place].zone.is_some());
        let (busiest, all, mut knobs) =
            (busiest(workload, self.rules.len(), place_of)?, config.all(), Knobs::default());
        let sizes = ladders.sizes(
            self.zones.len(),
            if ladders.max_bytes / self.zones.len() as u64 >= 1 << 20 { 1 << 18 } else { 1 << 10 },
        );
        for (place, zone) in self.zones.iter().enumerate() {
            let is_used = busiest.iter().any(|&(rules, _)| self.rules[rules].zone == Some(place));
            let own = zone_knobs(zone, &sizes, ladders, self.zones.len() == 1);
            knobs.knobs.extend(own.into_iter().take(if is_used {
                3
            } else {
                usize::from(ladders.max_bytes < u64::MAX)
            }));
        }
        let mut openings: Vec<&Directive> = Vec::new();
        for (place, traffic) in busiest {
            let rules = &self.rules[place];
            // A location in a file that is included twice is one place to change.
            let Some(opening) = rules.location.as_ref().filter(|opening| !openings.contains(opening)) else { continue };
            openings.push(opening);
            let is_ambiguous =
                all.iter().filter(|other| other.name == opening.name && other.args == opening.args).count() > 1;
            let name =
                if is_ambiguous { format!("{} ({})", spelled(opening), opening.place) } else { spelled(opening) };
            if let Some(why) = danger(rules, traffic, workload) {
                knobs.left_alone.push(format!("{name}: {why}"));
                continue;
            }
            let mut own = Location { opening, rules, all: &all }.knobs(ladders, &name);
            if rules.usual_lifetime_s().is_none_or(|seconds| seconds == 0) && traffic.stamped < traffic.unruled {
                own.remove(0);
                knobs.left_alone.push(format!(
                    "{name} gets no lifetime: answers not known to have a Last-Modified may be personal"
                ));
            }
            knobs.knobs.extend(own);
        }
        Ok(knobs)
    }
}
