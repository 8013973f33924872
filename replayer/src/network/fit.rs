//! A line through fetch times that a few slow clients or stalled transfers cannot bend.

use super::Link;

/// Fetches kept of each server. Medians gain little from more.
const MOST_KEPT: usize = 2048;
/// With fewer fetches than this, a server is better described by all the others.
const FEWEST: usize = 5;

/// Sizes and times of fetches, thinned evenly as they come.
#[derive(Default)]
pub(super) struct Fetches {
    kept: Vec<(f32, f32)>,
    seen: u64,
    halvings: u32,
}

pub(super) fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    Some((values.get(values.len().checked_sub(1)? / 2)? + values[values.len() / 2]) / 2.0)
}

impl Fetches {
    #[inline]
    pub(super) fn add(&mut self, bytes: u64, took_us: f32) {
        if self.seen.trailing_zeros() >= self.halvings {
            if self.kept.len() == MOST_KEPT {
                self.kept = self.kept.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
            self.kept.push((bytes as f32, took_us));
        }
        self.seen += 1;
    }

    pub(super) fn is_enough(&self) -> bool {
        self.kept.len() >= FEWEST
    }

    /// Theil's estimator: the median slope between each of the larger fetches and a small one.
    /// Where sizes are too alike to show a slope, `usual_us_per_byte` stands in.
    pub(super) fn fit(&self, usual_us_per_byte: f64) -> Option<Link> {
        let mut fetches: Vec<(f64, f64)> = self.kept.iter().map(|&(bytes, us)| (bytes.into(), us.into())).collect();
        fetches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let pairs = || fetches.iter().zip(fetches.iter().rev()).take(fetches.len() / 2);
        // Only sizes well apart say anything: Squid's count headers, which wobble.
        let mut apart: Vec<_> = pairs().filter(|(small, large)| large.0 > 1.2 * small.0 + 200.0).collect();
        apart.truncate((fetches.len() / 4).max(FEWEST));
        let slope = median(apart.iter().map(|(small, large)| (large.1 - small.1) / (large.0 - small.0)).collect());
        let typical_us_per_byte = median(fetches.iter().map(|(bytes, us)| us / bytes.max(1.0)).collect())?;
        let us_per_byte = slope.filter(|&slope| slope > 0.0).unwrap_or(usual_us_per_byte.min(typical_us_per_byte));
        let latency_us = median(fetches.iter().map(|(bytes, us)| us - bytes * us_per_byte).collect())?.max(0.0);
        Some(Link { latency_us, us_per_byte })
    }

    /// Each fetch's time as a multiple of what `link` predicts, sorted.
    pub(super) fn spread_around(&self, link: Link) -> Vec<f32> {
        let mut spread: Vec<f32> =
            self.kept.iter().map(|&(bytes, us)| us / link.transfer_us(bytes as u64).max(1.0) as f32).collect();
        spread.sort_unstable_by(f32::total_cmp);
        spread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stalled_fetch_in_ten_does_not_move_the_line() {
        let mut fetches = Fetches::default();
        for number in 0..10_000u64 {
            let bytes = number * 7919 % 100_000;
            fetches.add(bytes, if number % 10 == 3 { 30e6 } else { 60_000.0 + bytes as f32 });
        }
        assert_eq!(fetches.fit(0.0), Some(Link { latency_us: 60_000.0, us_per_byte: 1.0 }));
    }

    #[test]
    fn equal_sizes_borrow_the_usual_bandwidth() {
        let mut fetches = Fetches::default();
        (0..9).for_each(|_| fetches.add(1000, 50_000.0));
        assert_eq!(fetches.fit(2.0), Some(Link { latency_us: 48_000.0, us_per_byte: 2.0 }));
    }
}
