//! Reads nginx.conf: its zones, its servers, and the cache rules that each location ends up with.

use cachecast_formats::config::{Config, ConfigError, Directive};

use super::locate::{Location, Matcher, Server};
use super::rules::{Inherited, Rules};
use super::{FAMILIES, cache_directive};
use crate::Capacity;
use crate::twin::pattern::Pattern;
use crate::twin::{Notes, RuleId};

/// A `proxy_cache_path` and its kin.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Zone {
    pub(super) name: String,
    pub(super) max_bytes: Option<u64>,
    pub(super) inactive_s: i64,
    pub(super) keys_bytes: u64,
    pub(super) manager_files: u32,
    pub(super) manager_sleep_us: i64,
    pub(super) rule: RuleId,
    pub(super) line: Directive,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::twin) struct Site {
    pub(super) zones: Vec<Zone>,
    pub(super) servers: Vec<Server>,
    /// What locations refer to; the first is for a request that none takes.
    pub(super) rules: Vec<Rules>,
    /// Whether the logged Cache-Control may be NGINX's own, and not the origin's.
    pub(super) masks_headers: bool,
}

/// `512k`, `10m`, `4g`
pub(super) fn size(text: &str) -> Option<u64> {
    let shift = ["k", "m", "g"]
        .iter()
        .position(|unit| text.to_ascii_lowercase().ends_with(unit))
        .map_or(0, |place| 10 * (place + 1));
    text[..text.len() - usize::from(shift > 0)].parse::<u64>().ok()?.checked_mul(1 << shift)
}

/// `30`, `500ms`, `1h30m`, `1M`
pub(super) fn time_ms(text: &str) -> Option<i64> {
    let (mut rest, mut total_ms) = (text.trim(), 0i64);
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let units = [
            ("ms", 1),
            ("s", 1000),
            ("m", 60_000),
            ("h", 3_600_000),
            ("d", 86_400_000),
            ("w", 604_800_000),
            ("M", 2_592_000_000),
            ("y", 31_536_000_000),
        ];
        let (unit, unit_ms) =
            units.into_iter().find(|(unit, _)| after.starts_with(unit)).or(after.is_empty().then_some(("", 1000)))?;
        total_ms =
            total_ms.checked_add(number.parse::<i64>().ok()?.checked_mul(unit_ms)?).filter(|&ms| ms < 1 << 45)?;
        rest = after[unit.len()..].trim_start();
        if rest.is_empty() {
            return Some(total_ms);
        }
    }
}

fn zone(directive: &Directive, notes: &mut Notes) -> Result<Zone, ConfigError> {
    let rule = notes.rule(directive);
    let mut zone = Zone {
        name: String::new(),
        max_bytes: None,
        inactive_s: 600,
        keys_bytes: 0,
        manager_files: 100,
        manager_sleep_us: 50_000,
        rule,
        line: directive.clone(),
    };
    for (key, value) in directive.args.iter().skip(1).filter_map(|arg| arg.split_once('=')) {
        let wrong =
            |example: &str| directive.mistake(format!("cannot read {key}={value}; expected a value such as {example}"));
        match key {
            "keys_zone" => {
                let named = value
                    .split_once(':')
                    .and_then(|(name, bytes)| Some((name.into(), size(bytes).filter(|&bytes| bytes >= 8192)?)));
                (zone.name, zone.keys_bytes) = named.ok_or_else(|| wrong("site:10m"))?;
            }
            "max_size" => zone.max_bytes = Some(size(value).ok_or_else(|| wrong("4g"))?),
            "inactive" => {
                zone.inactive_s = time_ms(value).filter(|_| !value.ends_with("ms")).ok_or_else(|| wrong("1h"))? / 1000
            }
            "manager_files" => zone.manager_files = value.parse().map_err(|_| wrong("100"))?,
            "manager_sleep" => zone.manager_sleep_us = 1000 * time_ms(value).ok_or_else(|| wrong("50ms"))?.max(1),
            "min_free" => notes.remark(
                directive,
                "min_free hangs on the disk's free space, which no log shows; the twin takes it never to bind",
            ),
            "levels" | "use_temp_path" | "manager_threshold" => {}
            _ if key.starts_with("loader_") => {}
            _ => notes.remark(directive, format!("{key} is not modelled")),
        }
    }
    if zone.name.is_empty() {
        Err(directive.mistake("expected keys_zone=NAME:SIZE, as in keys_zone=site:10m"))
    } else {
        Ok(zone)
    }
}

struct Reader<'a> {
    site: Site,
    notes: &'a mut Notes,
}

impl Reader<'_> {
    /// The locations of a block, and the rules of a request that stays in the block itself.
    fn block(&mut self, directives: &[Directive], above: &Inherited) -> Result<(Vec<Location>, u32), ConfigError> {
        let inherited = above.with(directives, &self.site.zones, self.notes)?;
        self.site.rules.push(inherited.rules_of(directives, self.notes));
        let (own_rules, mut locations) = (self.site.rules.len() as u32 - 1, Vec::new());
        for directive in directives {
            let inner = directive.block.as_deref().unwrap_or_default();
            match directive.name.as_str() {
                "location" => {
                    let (nested, rules) = self.block(inner, &inherited)?;
                    self.site.rules[rules as usize].location.insert(directive.clone()).block = None;
                    locations.extend(self.matcher(directive).map(|matcher| Location { matcher, nested, rules }));
                }
                "if" | "limit_except"
                    if inner.iter().any(|inner| {
                        inner.name.ends_with("_pass")
                            || cache_directive(&inner.name).is_some()
                            || inner.name == "rewrite"
                    }) =>
                {
                    self.notes
                        .remark(directive, "conditions are not followed; the twin applies the enclosing block's rules");
                }
                "rewrite" | "try_files" | "error_page"
                    if directive.name != "error_page"
                        || directive.args.last().is_some_and(|to| to.starts_with('@')) =>
                {
                    self.notes.remark(directive, "internal redirects are not followed; the twin matches the logged URL, so log $uri in place of $request to match the final one");
                }
                _ => {}
            }
        }
        Ok((locations, own_rules))
    }

    fn pattern(&mut self, directive: &Directive, text: &str, ignores_case: bool) -> Option<Pattern> {
        let pattern = Pattern::new(text, ignores_case);
        if pattern.is_none() {
            self.notes.remark(directive, "this pattern needs PCRE; the twin takes it to match nothing");
        }
        pattern
    }

    fn matcher(&mut self, location: &Directive) -> Option<Matcher> {
        let text = location.args.concat();
        let modifier =
            ["=", "^~", "~*", "~", "@"].into_iter().find(|modifier| text.starts_with(modifier)).unwrap_or("");
        let path = &text[modifier.len()..];
        match modifier {
            "=" => Some(Matcher::Exact(path.into())),
            "~" | "~*" => self.pattern(location, path, modifier == "~*").map(Matcher::Pattern),
            "@" => None,
            _ => Some(Matcher::Prefix { path: path.into(), skips_patterns: modifier == "^~" }),
        }
    }

    fn server(&mut self, directives: &[Directive], above: &Inherited) -> Result<Server, ConfigError> {
        let (locations, rules) = self.block(directives, above)?;
        let named = |name: &'static str| directives.iter().filter(move |directive| directive.name == name);
        let listens =
            |words: &[&str]| named("listen").any(|listen| listen.args.iter().any(|arg| words.contains(&arg.as_str())));
        let (mut names, mut patterns) = (Vec::new(), Vec::new());
        for (directive, name) in
            named("server_name").flat_map(|directive| directive.args.iter().map(move |name| (directive, name)))
        {
            match name.strip_prefix('~') {
                Some(pattern) => patterns.extend(self.pattern(directive, pattern, true)),
                None => names.push(name.to_ascii_lowercase()),
            }
        }
        let caches = self.site.rules[rules as usize..].iter().any(|rules| rules.zone.is_some());
        Ok(Server {
            names,
            patterns,
            is_default: listens(&["default_server", "default"]),
            has_tls: listens(&["ssl"]),
            caches,
            locations,
            rules,
        })
    }
}

impl Site {
    pub(in crate::twin) fn read(config: &Config, notes: &mut Notes) -> Result<Self, ConfigError> {
        // A file out of conf.d has no http block around it.
        let http =
            config.directives.iter().find(|directive| directive.name == "http").and_then(|http| http.block.as_deref());
        let http = http.unwrap_or(&config.directives);
        let is_path =
            |directive: &&Directive| FAMILIES.iter().any(|family| directive.name == format!("{family}_cache_path"));
        let zones: Vec<_> =
            http.iter().filter(is_path).map(|directive| zone(directive, notes)).collect::<Result<_, _>>()?;
        if !(1..=250).contains(&zones.len()) {
            let what = "expected from 1 to 250 proxy_cache_path lines, to have a cache to be the twin of; give the output of `nginx -T` \
                        if they are in another file, or use --log-config for the log's layout alone";
            return Err(ConfigError::Mistake { place: config.main.path.display().to_string(), what: what.into() });
        }
        let inherited = Inherited::new(notes).with(http, &zones, notes)?;
        let masks_headers = super::masks::note(config, notes);
        let mut reader =
            Reader { site: Self { zones, servers: Vec::new(), rules: vec![Rules::default()], masks_headers }, notes };
        for server in http.iter().filter(|directive| directive.name == "server") {
            let server = reader.server(server.block.as_deref().unwrap_or_default(), &inherited)?;
            reader.site.servers.push(server);
        }
        Ok(reader.site)
    }

    pub(in crate::twin) fn capacity(&self) -> Capacity {
        self.zones
            .iter()
            .try_fold(0u64, |sum, zone| sum.checked_add(zone.max_bytes?))
            .map_or(Capacity::Unbounded, Capacity::Bytes)
    }

    pub(in crate::twin) fn zone_names(&self) -> Vec<String> {
        self.zones.iter().map(|zone| zone.name.clone()).collect()
    }
}
