//! How requests are spread over the documents. Counts are given with the most popular first.

/// A document with fewer requests owes its rank more to luck than to popularity.
const FEWEST_REQUESTS: u64 = 10;
/// The fit takes in rarer documents until it has so many, but never one-timers.
const FEWEST_RANKS: usize = 30;

/// Ranks from 1 to `documents`, evenly spaced on a logarithmic axis, each with its count.
pub(super) fn by_rank(counts: &[u64]) -> Vec<(u64, u64)> {
    let ranks = std::iter::successors(Some(1), |&rank| {
        (rank < counts.len()).then(|| (rank + 1).max(rank * 6 / 5).min(counts.len()))
    });
    ranks.filter_map(|rank| Some((rank as u64, *counts.get(rank - 1)?))).collect()
}

/// The slope of the count against the rank on logarithmic axes, by least squares.
pub(super) fn zipf_alpha(counts: &[u64]) -> Option<f64> {
    let above = |fewest: u64| counts.partition_point(|&count| count >= fewest);
    let fitted = &counts[..above(FEWEST_REQUESTS).max(FEWEST_RANKS.min(above(2)))];
    let points: Vec<_> =
        by_rank(fitted).into_iter().map(|(rank, count)| ((rank as f64).ln(), (count as f64).ln())).collect();
    let mean = |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| of(x, y)).sum::<f64>() / points.len() as f64;
    let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
    (points.len() >= 3).then(|| (-mean(&|x, y| (x - mean_x) * (y - mean_y)) / mean(&|x, _| (x - mean_x).powi(2))).abs())
}

/// In bits.
pub(super) fn entropy(counts: &[u64]) -> f64 {
    let total = counts.iter().sum::<u64>() as f64;
    (total.log2() - counts.iter().map(|&count| count as f64 * (count as f64).log2()).sum::<f64>() / total).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_timers_do_not_bend_the_slope() {
        let counts: Vec<u64> =
            (1..=500_000).map(|rank| (20_000.0 / f64::from(rank).powf(0.9)).max(1.0).round() as u64).collect();
        assert!((zipf_alpha(&counts).unwrap() - 0.9).abs() < 0.01);
        assert_eq!(zipf_alpha(&[5, 1, 1, 1]), None);
    }
}
