//! Reads squid.conf.

use cachecast_formats::config::{Config, ConfigError, Directive};

use super::acl::{Test, acl};
use super::refresh::RefreshPattern;
use crate::Capacity;
use crate::twin::{Notes, RuleId};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Replacement {
    #[default]
    Lru,
    Gdsf,
    Lfuda,
}

/// A `cache allow` or `cache deny` line: each of its ACLs with whether it must match.
#[derive(Clone, Debug, PartialEq)]
struct Access {
    allows: bool,
    acls: Vec<(bool, Vec<Test>)>,
    rule: RuleId,
}

/// A value, and the line that sets it.
type Set<T> = (T, RuleId);

#[derive(Clone, Debug, PartialEq)]
pub(in crate::twin) struct Settings {
    pub(super) memory_bytes: Set<u64>,
    /// Of all `cache_dir` lines together.
    pub(super) disk_bytes: Set<u64>,
    pub(super) most_memory_object_bytes: Set<u64>,
    pub(super) most_object_bytes: Set<u64>,
    pub(super) least_object_bytes: Set<u64>,
    pub(super) swap_low: f64,
    pub(super) swap_high: f64,
    pub(super) memory_policy: Replacement,
    pub(super) disk_policy: Replacement,
    pub(super) collapses: bool,
    pub(super) negative_ttl_s: i64,
    /// The last matches everything.
    pub(super) patterns: Vec<RefreshPattern>,
    accesses: Vec<Access>,
    pub(super) header_rule: RuleId,
}

/// Directives that bear on caching and are not modelled, with what would settle them.
const UNMODELLED: &[(&[&str], &str)] = &[
    (
        &["store_miss", "send_hit", "miss_access"],
        "not modelled; its ACLs may need request headers (%>h), and `cache deny` is followed",
    ),
    (
        &["store_id_program", "url_rewrite_program"],
        "the twin keys on the logged URL; log %{store-id}note in place of %ru to have the real key",
    ),
    (&["cache_peer"], "peers count as the origin; %Sh shows who answered, and a scenario models the mesh"),
    (&["workers", "memory_cache_shared"], "the twin has one worker, and not the shared memory cache"),
    (
        &["range_offset_limit", "quick_abort_min", "quick_abort_max", "quick_abort_pct"],
        "the twin stores no partial answer and finishes every fetch; %{Range}>h and %Ss show how often that matters",
    ),
    (&["reload_into_ims", "refresh_all_ims"], "clients' reloads are not modelled; %{Cache-Control}>h shows them"),
    (
        &[
            "offline_mode",
            "max_stale",
            "memory_cache_mode",
            "minimum_expiry_time",
            "vary_ignore_expire",
            "cache_miss_revalidate",
        ],
        "not modelled",
    ),
    (&["ssl_bump"], "only requests that the log shows decrypted are replayed"),
    (&["if", "else"], "conditions are not followed; the twin reads both branches, and the later setting wins"),
];

fn quantity(directive: &Directive, units: &[(&str, f64)], example: &str) -> Result<u64, ConfigError> {
    let text = directive.args.concat().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let scale = units.iter().find(|(name, _)| unit.starts_with(name) || unit.is_empty()).map(|&(_, scale)| scale);
    let quantity = number
        .parse::<f64>()
        .ok()
        .zip(scale)
        .map(|(number, scale)| number * scale)
        .filter(|quantity| (0.0..1e18).contains(quantity));
    quantity
        .map(|quantity| quantity as u64)
        .ok_or_else(|| directive.mistake(format!("cannot read {}; expected a value such as {example}", directive.name)))
}

fn replacement(directive: &Directive) -> Result<Replacement, ConfigError> {
    match directive.args.join(" ").to_ascii_lowercase().as_str() {
        "lru" | "heap lru" | "heap" => Ok(Replacement::Lru),
        "heap gdsf" => Ok(Replacement::Gdsf),
        "heap lfuda" => Ok(Replacement::Lfuda),
        _ => Err(directive.mistake("expected lru, heap GDSF, heap LFUDA or heap LRU")),
    }
}

impl Settings {
    pub(in crate::twin) fn read(config: &Config, notes: &mut Notes) -> Result<Self, ConfigError> {
        let mut default = |value, text: &str| (value, notes.add_rule(format!("the default {text}")));
        let mut settings = Self {
            memory_bytes: default(256 << 20, "cache_mem 256 MB"),
            most_memory_object_bytes: default(512 << 10, "maximum_object_size_in_memory 512 KB"),
            most_object_bytes: default(4 << 20, "maximum_object_size 4 MB"),
            disk_bytes: (0, 0),
            least_object_bytes: (0, 0),
            swap_low: 0.9,
            swap_high: 0.95,
            memory_policy: Replacement::Lru,
            disk_policy: Replacement::Lru,
            collapses: false,
            negative_ttl_s: 0,
            patterns: Vec::new(),
            accesses: Vec::new(),
            header_rule: notes.add_rule("the answer's own headers".into()),
        };
        let is_squids = |directive: &Directive| {
            ["http_", "https_", "cache", "refresh_pattern", "acl", "logformat", "access_log"]
                .iter()
                .any(|start| directive.name.starts_with(start))
        };
        if !config.directives.iter().any(is_squids) {
            let what = "this is neither an nginx.conf nor a squid.conf; name the cache's own configuration".into();
            return Err(ConfigError::Mistake { place: config.main.path.display().to_string(), what });
        }
        let mut next_disk_policy = Replacement::Lru;
        for directive in &config.directives {
            match directive.name.as_str() {
                "cache_replacement_policy" => next_disk_policy = replacement(directive)?,
                "cache_dir" => settings.add_disk(directive, next_disk_policy, notes)?,
                _ => settings.set(directive, config, notes)?,
            }
        }
        settings.patterns.push(RefreshPattern::built_in(notes));
        Ok(settings)
    }

    fn add_disk(&mut self, directive: &Directive, policy: Replacement, notes: &mut Notes) -> Result<(), ConfigError> {
        let megabytes = directive.args.get(2).and_then(|megabytes| megabytes.parse::<u32>().ok());
        let megabytes = megabytes.ok_or_else(|| directive.mistake("expected cache_dir ufs PATH MEGABYTES 16 256"))?;
        if self.disk_bytes.0 > 0
            || directive.args[0] == "rock"
            || directive.args.iter().any(|arg| arg.contains("-size=") || arg == "no-store")
        {
            notes.remark(
                directive,
                "the twin has one ufs store, as large as all cache_dir lines together and without their options",
            );
        }
        (self.disk_bytes, self.disk_policy) =
            ((self.disk_bytes.0 + (u64::from(megabytes) << 20), notes.rule(directive)), policy);
        Ok(())
    }

    fn set(&mut self, directive: &Directive, config: &Config, notes: &mut Notes) -> Result<(), ConfigError> {
        const BYTES: [(&str, f64); 4] = [("b", 1.0), ("k", 1024.0), ("m", 1_048_576.0), ("g", 1_073_741_824.0)];
        let mut bytes = || Ok::<_, ConfigError>((quantity(directive, &BYTES, "64 MB")?, notes.rule(directive)));
        let share = || quantity(directive, &[("", 1.0)], "90").map(|percent| percent as f64 / 100.0);
        match directive.name.as_str() {
            "cache_mem" => self.memory_bytes = bytes()?,
            "maximum_object_size" => self.most_object_bytes = bytes()?,
            "maximum_object_size_in_memory" => self.most_memory_object_bytes = bytes()?,
            "minimum_object_size" => self.least_object_bytes = bytes()?,
            "cache_swap_low" => self.swap_low = share()?,
            "cache_swap_high" => self.swap_high = share()?,
            "memory_replacement_policy" => self.memory_policy = replacement(directive)?,
            "collapsed_forwarding" => self.collapses = directive.args == ["on"],
            "negative_ttl" => {
                self.negative_ttl_s =
                    quantity(directive, &[("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)], "10 seconds")?
                        as i64
            }
            "refresh_pattern" => self.patterns.extend(RefreshPattern::read(directive, notes)?),
            "cache" | "no_cache" => {
                let named = |word: &String| Some((!word.starts_with('!'), acl(config, word.trim_start_matches('!'))?));
                match directive.args.iter().skip(1).map(named).collect() {
                    Some(acls) => self.accesses.push(Access { allows: directive.args.first().is_some_and(|word| word == "allow"), acls, rule: notes.rule(directive) }),
                    None => notes.remark(directive, "passed over: the twin follows only url_regex, urlpath_regex, dstdomain and dstdom_regex ACLs written in place; others need %>a or %>h"),
                }
            }
            name => UNMODELLED
                .iter()
                .filter(|(names, _)| names.contains(&name))
                .for_each(|(_, why)| notes.remark(directive, *why)),
        }
        Ok(())
    }

    /// The place of the first pattern that matches.
    pub(super) fn pattern_for(&self, url: &str) -> usize {
        self.patterns
            .iter()
            .position(|line| line.pattern.as_ref().is_none_or(|pattern| pattern.0.is_match(url)))
            .unwrap_or(0)
    }

    /// The line that forbids caching a URL. Where none matches, Squid does the opposite of the last.
    pub(super) fn denial(&self, url: &str) -> Option<RuleId> {
        let matches = |access: &&Access| {
            access.acls.iter().all(|(wanted, tests)| tests.iter().any(|test| test.matches(url)) == *wanted)
        };
        match self.accesses.iter().find(matches) {
            Some(access) => (!access.allows).then_some(access.rule),
            None => self.accesses.last().filter(|last| last.allows).map(|last| last.rule),
        }
    }

    pub(in crate::twin) fn capacity(&self) -> Capacity {
        Capacity::Bytes(if self.disk_bytes.0 > 0 { self.disk_bytes.0 } else { self.memory_bytes.0 })
    }

    pub(in crate::twin) fn policy_name(&self) -> &'static str {
        ["lru", "gdsf", "lfuda"][if self.disk_bytes.0 > 0 { self.disk_policy } else { self.memory_policy } as usize]
    }
}
