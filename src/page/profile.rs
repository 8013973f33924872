//! Charts of the distributions behind a few results.

use cachecast_replayer::{Profile, Slice};
use maud::Markup;

use super::axis::{Axis, Unit};
use super::chart::{Series, Style, chart};
use super::section;

pub(super) fn sections(profiles: &[(String, Profile)]) -> [Markup; 2] {
    let each = |points: &dyn Fn(&Profile) -> Vec<(f64, f64)>| -> Vec<Series> {
        profiles.iter().map(|(name, profile)| Series::new(name, Style::Line, points(profile))).collect()
    };
    let hit_ratios = |slices: &[Slice]| slices.iter().map(|slice| (slice.from, slice.hits / slice.requests)).collect();
    let stored = |profile: &Profile| {
        profile.over_time.iter().filter_map(|slice| Some((slice.from, slice.stored_bytes? as f64))).collect()
    };
    let mut waits = each(&|profile| profile.within_ms.clone());
    waits.extend(
        profiles.first().map(|(_, profile)| Series::new("no cache", Style::Line, profile.no_cache_within_ms.clone())),
    );
    let (hits, time) = (Axis::linear("hit ratio", Unit::Share), Axis::linear("time (UTC)", Unit::Time));
    let by_wait = (Axis::log("retrieval time", Unit::Ms), Axis::linear("requests done by then", Unit::Share));
    let by_size = (Axis::log("document size, from", Unit::Bytes), hits);
    [
        section(
            "Who gains",
            [
                chart("Retrieval times, beside no cache", "Further left is faster.", by_wait, waits),
                chart(
                    "Hit ratio by document size",
                    "Each point is one doubling of the size.",
                    by_size,
                    each(&|profile| hit_ratios(&profile.by_size)),
                ),
            ],
        ),
        section(
            "Over time",
            [
                chart("Hit ratio", "", (time, hits), each(&|profile| hit_ratios(&profile.over_time))),
                chart("Room in use", "", (time, Axis::linear("stored", Unit::Bytes)), each(&stored)),
            ],
        ),
    ]
}
