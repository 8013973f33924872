//! What advice may change in squid.conf, and the lines that each value takes.

use cachecast_formats::config::{Config, Directive, Edit};

use super::refresh::RefreshPattern;
use super::settings::{Replacement, Settings};
use crate::advice::knob::{AGE_PERCENTS, Amount, Knob, Knobs, Ladders, Role, Value};
use crate::twin::traffic::{busiest, by_place};
use crate::{ReplayError, Workload};

const MEGABYTE: u64 = 1 << 20;
const POLICIES: [(Replacement, &str); 3] =
    [(Replacement::Lru, "lru"), (Replacement::Gdsf, "heap GDSF"), (Replacement::Lfuda, "heap LFUDA")];

fn size(bytes: u64) -> String {
    let units = [(1 << 30, "GB"), (MEGABYTE, "MB"), (1 << 10, "KB")];
    let (unit_bytes, unit) =
        units.into_iter().find(|&(unit, _)| bytes >= unit && bytes.is_multiple_of(unit)).unwrap_or((1, "bytes"));
    format!("{} {unit}", bytes / unit_bytes)
}

fn disks(config: &Config) -> impl Iterator<Item = &Directive> {
    config.directives.iter().filter(|line| line.name == "cache_dir")
}

/// Changes the line that counts, or adds one. A disk's own settings must stand before it.
fn set(config: &Config, name: &str, value: &str) -> Value {
    let first_disk = disks(config).next();
    let counts = |line: &&Directive| name != "cache_replacement_policy" || Some(*line) != first_disk;
    let edit = match (config.directives.iter().take_while(counts).filter(|line| line.name == name).last(), first_disk) {
        (Some(line), _) => line.replace_args(0..line.args.len(), value),
        (None, Some(disk)) => disk.add_before(&format!("{name} {value}")),
        (None, None) => config.add_last(&format!("{name} {value}")),
    };
    Value::new(value, vec![edit])
}

fn size_knob(config: &Config, name: &str, role: Role, today_bytes: u64, sizes: impl IntoIterator<Item = u64>) -> Knob {
    let value = |bytes: u64| set(config, name, &size(bytes)).at(Amount::Bytes(bytes as f64));
    Knob::new(name, role, Value { edits: Vec::new(), ..value(today_bytes) }, sizes.into_iter().map(value))
}

fn policy_knob(config: &Config, name: &str, today: Replacement) -> Knob {
    let today = Value::new(POLICIES[today as usize].1, Vec::new());
    Knob::new(name, Role::Policy, today, POLICIES.map(|(_, policy)| set(config, name, policy)))
}

/// Several disks keep their proportions.
fn disk_knob(config: &Config, today_bytes: u64, sizes: Vec<u64>) -> Knob {
    let value = |bytes: u64| {
        let resize = |disk: &Directive| {
            let share = disk.args[2].parse::<f64>().unwrap_or(0.0) * MEGABYTE as f64 / today_bytes as f64;
            disk.replace_args(2..3, &(((bytes / MEGABYTE) as f64 * share) as u64).max(1).to_string())
        };
        Value::new(size(bytes), disks(config).map(resize).collect()).at(Amount::Bytes(bytes as f64))
    };
    Knob::new("cache_dir", Role::Size, Value { edits: Vec::new(), ..value(today_bytes) }, sizes.into_iter().map(value))
}

fn pattern_knob(config: &Config, pattern: &RefreshPattern, ladders: &Ladders) -> Knob {
    let (min, max) = (pattern.min_s / 60, pattern.max_s / 60);
    let ample = ladders.lifetimes_s().last().map_or(1, |seconds| (seconds / 60).max(1)).max(max);
    let value = |(min, percent, max): (i64, f64, i64)| {
        let words = format!("{min} {percent}% {max}");
        let edit: Edit = match &pattern.line {
            Some((line, first)) => line.replace_args(*first..first + 3, &words),
            None => config.add_last(&format!("refresh_pattern . {words}")),
        };
        Value { lifetime_s: (percent > 0.0 || min > 0).then_some(60.0 * max as f64), ..Value::new(words, vec![edit]) }
    };
    // MIN is for answers without a Last-Modified, which may be personal, so it is never raised.
    let without_min = (min > 0).then(|| value((0, pattern.percent, max)));
    let shorter = ladders.lifetimes_s().map(|seconds| seconds / 60).filter(|&minutes| minutes > 0 && minutes < max);
    let shorter = shorter.step_by(2).map(|minutes| value((min.min(minutes), pattern.percent, minutes)));
    let by_age =
        AGE_PERCENTS.map(|percent| value((min, percent.into(), ample)).at(Amount::Share(f64::from(percent) / 100.0)));
    let today = Value { edits: Vec::new(), ..value((min, pattern.percent, max)) };
    let today = if max == ample { today.at(Amount::Share(pattern.percent / 100.0)) } else { today };
    Knob::new(
        format!("refresh_pattern {}", pattern.text()),
        Role::Lifetime,
        today,
        without_min.into_iter().chain(shorter).chain(by_age),
    )
}

impl Settings {
    pub(in crate::twin) fn knobs(
        &self,
        config: &Config,
        workload: &Workload,
        ladders: &Ladders,
    ) -> Result<Knobs, ReplayError> {
        let (disk_bytes, memory_bytes, sizes) =
            (self.disk_bytes.0, self.memory_bytes.0, ladders.sizes(ladders.max_bytes, MEGABYTE));
        let room_bytes = sizes.last().copied().unwrap_or(0);
        let limit = |name, today_bytes: u64| {
            let sizes = [32 << 10, 128 << 10, 512 << 10]
                .into_iter()
                .chain([2, 8, 32, 128, 1024].map(|megabytes| megabytes * MEGABYTE));
            size_knob(config, name, Role::Other, today_bytes, sizes.filter(|&bytes| bytes <= room_bytes))
        };
        let knobs = if disk_bytes > 0 {
            // A disk hit takes no longer than one from memory here, so the memory store is left as it is.
            vec![
                disk_knob(config, disk_bytes, sizes.iter().copied().filter(|&bytes| bytes > 0).collect()),
                policy_knob(config, "cache_replacement_policy", self.disk_policy),
                limit("maximum_object_size", self.most_object_bytes.0),
            ]
        } else {
            vec![
                size_knob(config, "cache_mem", Role::Size, memory_bytes, sizes.clone()),
                policy_knob(config, "memory_replacement_policy", self.memory_policy),
                limit("maximum_object_size_in_memory", self.most_memory_object_bytes.0),
            ]
        };
        let mut knobs = Knobs { knobs, ..Knobs::default() };
        if self.least_object_bytes.0 > 0 {
            knobs.knobs.push(size_knob(config, "minimum_object_size", Role::Other, self.least_object_bytes.0, [0]));
        }
        let place_of = |url: &str| self.denial(url).is_none().then(|| self.pattern_for(url));
        for (place, traffic) in busiest(&by_place(workload, self.patterns.len(), place_of)?) {
            let (pattern, is_blind) = (&self.patterns[place], !workload.summary().has_cache_control);
            let why = if pattern.ignores_no_store && (traffic.private > 0 || is_blind) {
                "it overrides no-store"
            } else if pattern.max_s == 0 && (pattern.text().contains("cgi-bin") || pattern.text().contains("\\?")) {
                "it keeps dynamic answers from being guessed at"
            } else {
                knobs.knobs.push(pattern_knob(config, pattern, ladders));
                continue;
            };
            knobs.left_alone.push(format!("refresh_pattern {}: {why}", pattern.text()));
        }
        Ok(knobs)
    }
}
