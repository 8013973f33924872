//! Each server's latency and bandwidth, estimated from the probe's samples.

use std::collections::BTreeMap;

use super::ProbeSample;

/// A body that arrives faster than this shows the scheduler's delays, not the link's.
const SHORTEST_TIMED_US: i64 = 1000;

/// What the probe's samples say of one server. Medians, so that no outlier throws them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ServerFigures {
    /// The hash of the server as the trace has it.
    pub server_hash: u64,
    /// The server's name in its latest sample.
    pub server: String,
    /// The median wait for the first byte.
    pub latency_us: f64,
    /// The median of [`rates`](Self::rates); `None` if no transfer was large and long enough to time.
    pub bytes_per_s: Option<f64>,
    /// Every sample's wait for the first byte, sorted.
    pub latencies_us: Vec<i64>,
    /// Bytes a second of every transfer that could be timed, sorted.
    pub rates: Vec<f64>,
}

impl ProbeSample {
    /// A smaller body fits TCP's first window and arrives together with its headers.
    pub const SMALLEST_TIMED_BYTES: u64 = 16 << 10;

    fn bytes_per_s(&self) -> Option<f64> {
        let can_be_timed = self.bytes >= Self::SMALLEST_TIMED_BYTES && self.transfer_us >= SHORTEST_TIMED_US;
        can_be_timed.then(|| self.bytes as f64 * 1e6 / self.transfer_us as f64)
    }
}

impl ServerFigures {
    /// The figures of every server that has a sample, in the order of their names.
    pub fn from_samples(samples: &[ProbeSample]) -> Vec<Self> {
        let mut by_hash = BTreeMap::<u64, Self>::new();
        for sample in samples {
            let figures = by_hash.entry(sample.server_hash).or_default();
            figures.server_hash = sample.server_hash;
            figures.server.clone_from(&sample.server);
            figures.latencies_us.push(sample.first_byte_us.max(0));
            figures.rates.extend(sample.bytes_per_s());
        }
        let mut servers: Vec<Self> = by_hash.into_values().collect();
        for figures in &mut servers {
            figures.latencies_us.sort_unstable();
            figures.rates.sort_unstable_by(f64::total_cmp);
            figures.latency_us = median(&figures.latencies_us, |us| us as f64).unwrap_or(0.0);
            figures.bytes_per_s = median(&figures.rates, |rate| rate);
        }
        servers.sort_by(|a, b| a.server.cmp(&b.server));
        servers
    }
}

fn median<T: Copy>(sorted: &[T], value: impl Fn(T) -> f64) -> Option<f64> {
    let last = sorted.len().checked_sub(1)?;
    Some(f64::midpoint(value(sorted[last / 2]), value(sorted[sorted.len() / 2])))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(server: &str, first_byte_us: i64, bytes: u64, transfer_us: i64) -> ProbeSample {
        let server_hash = crate::url::server_hash(server);
        ProbeSample { server_hash, server: server.into(), first_byte_us, bytes, transfer_us, ..ProbeSample::default() }
    }

    #[test]
    fn one_outlier_moves_neither_figure() {
        let samples = [(9_000_000, 5_000_000), (20_000, 100_000), (21_000, 100_000)];
        let servers = ServerFigures::from_samples(&samples.map(|(wait, took)| sample("a", wait, 100_000, took)));
        assert_eq!((servers[0].latency_us, servers[0].bytes_per_s), (21_000.0, Some(1e6)));
        assert_eq!(servers[0].latencies_us, [20_000, 21_000, 9_000_000]);
    }

    #[test]
    fn small_or_instant_transfers_give_latency_alone() {
        let samples = [sample("b", 10, 3000, 50_000), sample("b", 20, 1 << 20, 0), sample("a", 5, 0, 0)];
        let servers = ServerFigures::from_samples(&samples);
        let figures: Vec<_> = servers.iter().map(|s| (s.server.as_str(), s.latency_us, s.bytes_per_s)).collect();
        assert_eq!(figures, [("a", 5.0, None), ("b", 15.0, None)]);
    }
}
