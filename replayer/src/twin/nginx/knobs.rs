//! What advice may change in nginx.conf, and the lines that each value takes.

use cachecast_formats::config::{Config, Directive, Edit};
use cachecast_formats::units::{SECOND_US, spell_bytes, spell_duration};

use super::rules::Rules;
use super::site::{Site, Zone};
use super::zones::keys_zone_bytes;
use super::{FAMILIES, cache_directive};
use crate::advice::knob::{Amount, Knob, Knobs, Ladders, Role, Value};
use crate::twin::traffic::{Traffic, busiest, by_place};
use crate::twin::{Notes, spelled};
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
        // Where the origin sets the lifetime, storing less is the only way to fewer outdated answers.
        let uses = ["1", "2", "3", "5", "10"].into_iter().filter_map(|uses| value("min_uses", uses)).collect();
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
fn danger(rules: &Rules, traffic: Traffic, role: Role, sees_headers: bool) -> Option<&'static str> {
    let (ignores_control, ignores_cookies) = rules.ignores_privacy();
    let (is_unseen, has_lifetime) =
        (traffic.requests == 0, rules.usual_lifetime_s().is_some_and(|seconds| seconds > 0));
    let is_blind = is_unseen || !sees_headers;
    if ignores_control && (traffic.private > 0 || is_blind) || ignores_cookies && (traffic.with_cookie > 0 || is_blind)
    {
        Some("ignores Cache-Control or Set-Cookie, and its answers are not known to be public")
    } else if role == Role::Lifetime && !has_lifetime && (is_unseen || traffic.stamped < traffic.unruled) {
        Some("has no lifetime, and answers not known to have a Last-Modified may be personal")
    } else {
        None
    }
}

impl Site {
    /// A zone that the log never reaches keeps its size if the limit allows, and otherwise gets an even share.
    fn zone_knobs(&self, traffic: &[Traffic], ladders: &Ladders) -> Knobs {
        let is_used = |zone: &usize| {
            self.rules.iter().zip(traffic).any(|(rules, own)| rules.zone == Some(*zone) && own.requests > 0)
        };
        let (used, unused): (Vec<usize>, Vec<usize>) = (0..self.zones.len()).partition(is_used);
        let unused_bytes = unused.iter().try_fold(0u64, |sum, &zone| sum.checked_add(self.zones[zone].max_bytes?));
        let kept_bytes =
            unused_bytes.filter(|&bytes| bytes < ladders.max_bytes).or((ladders.max_bytes == u64::MAX).then_some(0));
        let each_bytes = kept_bytes.map_or(ladders.max_bytes / self.zones.len() as u64, |bytes| {
            (ladders.max_bytes - bytes) / used.len().max(1) as u64
        });
        let unit_bytes = if each_bytes >= 1 << 20 { 1 << 18 } else { 1 << 10 };
        let (sizes, mut knobs) = (ladders.sizes(each_bytes, unit_bytes), Knobs::default());
        knobs.knobs.extend(
            used.iter().flat_map(|&zone| zone_knobs(&self.zones[zone], &sizes, ladders, self.zones.len() == 1)),
        );
        for zone in unused.into_iter().map(|zone| &self.zones[zone]) {
            let share = zone_knobs(zone, &[each_bytes / unit_bytes * unit_bytes], ladders, false).into_iter().next();
            knobs.knobs.extend(share.filter(|_| kept_bytes.is_none()));
            knobs
                .left_alone
                .push(format!("the log says nothing of zone {}, so only --max-size can change it", zone.name));
        }
        knobs
    }

    /// Why a knob of the location at `place` must not be turned. Nested locations inherit it, and other servers may
    /// include the same file, so this looks at every location that it reaches.
    fn objection(
        &self,
        place: usize,
        knob: &Knob,
        config: &Config,
        traffic: &[Traffic],
        workload: &Workload,
    ) -> Option<String> {
        let changed =
            config.edited(&knob.values.last()?.edits).and_then(|config| Self::read(&config, &mut Notes::default()));
        let changed = changed.ok()?;
        let is_reached = |other: &usize| {
            *other == place || changed.rules.get(*other).is_some_and(|new| new.tuning() != self.rules[*other].tuning())
        };
        (0..self.rules.len()).filter(is_reached).filter(|&other| self.rules[other].zone.is_some()).find_map(|other| {
            let (rules, own) = (&self.rules[other], &self.rules[place]);
            let is_elsewhere = traffic[other].requests == 0 && rules.location == own.location;
            let why =
                danger(rules, traffic[other], knob.role, workload.summary().has_cache_control && !self.masks_headers)
                    .or(is_elsewhere.then_some("is included where this log shows nothing"))?;
            let name = |rules: &Rules| rules.location.as_ref().map_or("a server".into(), spelled);
            Some(if other == place {
                format!("{} {why}", name(own))
            } else {
                format!("{} shares its settings with a {} that {why}", name(own), name(rules))
            })
        })
    }

    pub(in crate::twin) fn knobs(
        &self,
        config: &Config,
        workload: &Workload,
        ladders: &Ladders,
    ) -> Result<Knobs, ReplayError> {
        let place_of = |url: &str| Some(self.rules_for(url) as usize).filter(|&place| self.rules[place].zone.is_some());
        let (traffic, all) = (by_place(workload, self.rules.len(), place_of)?, config.all());
        let (mut knobs, mut openings) = (self.zone_knobs(&traffic, ladders), Vec::<&Directive>::new());
        for (place, _) in busiest(&traffic) {
            let rules = &self.rules[place];
            // A location in a file that is included twice is one place to change.
            let Some(opening) = rules.location.as_ref().filter(|opening| !openings.contains(opening)) else { continue };
            openings.push(opening);
            let is_ambiguous =
                all.iter().filter(|other| other.name == opening.name && other.args == opening.args).count() > 1;
            let name =
                if is_ambiguous { format!("{} ({})", spelled(opening), opening.place) } else { spelled(opening) };
            for knob in (Location { opening, rules, all: &all }).knobs(ladders, &name) {
                match self.objection(place, &knob, config, &traffic, workload) {
                    Some(why) => knobs.left_alone.push(why),
                    None => knobs.knobs.push(knob),
                }
            }
        }
        knobs.left_alone.dedup();
        Ok(knobs)
    }
}
