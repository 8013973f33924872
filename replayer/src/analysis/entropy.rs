//! The entropy of a stream of requests, which rises as its locality is used up (Benevenuto, Duarte, Almeida and
//! Almeida, "Web cache replacement policies: properties, limitations and implications").

use std::sync::LazyLock;

use crate::Doc;
use crate::memory::{LOOKAHEAD, prefetch, zeroed};

/// The mean is over windows of this many requests, which makes streams of different lengths comparable.
const WINDOW: usize = 100_000;

/// What n·log2(n) gains from each n to the next.
static STEPS: LazyLock<Vec<f64>> =
    LazyLock::new(|| (0..=WINDOW as u64).map(|n| weighted_log(n + 1) - weighted_log(n)).collect());

fn weighted_log(count: u64) -> f64 {
    count as f64 * (count.max(1) as f64).log2()
}

/// Room to count one window's requests in, which many streams share. Between uses all counts are zero.
pub(crate) struct WindowCounts(Vec<u32>);

impl WindowCounts {
    pub(crate) fn new(documents: usize) -> Self {
        Self(zeroed(documents))
    }
}

/// The mean entropy over a window that slides one request at a time.
#[derive(Default)]
pub(crate) struct MeanEntropy {
    /// The last window, then the requests that are yet to be taken in.
    recent: Vec<Doc>,
    sum: f64,
    windows: u64,
}

impl MeanEntropy {
    #[inline]
    pub(crate) fn add(&mut self, doc: Doc, counts: &mut WindowCounts) {
        self.recent.push(doc);
        prefetch(&self.recent, self.recent.len() + 16);
        if self.recent.len() == 5 * WINDOW {
            self.take_in(counts);
        }
    }

    /// Gives the sum of n·log2(n) over the last window.
    fn take_in(&mut self, WindowCounts(counts): &mut WindowCounts) -> f64 {
        let (steps, mut weighted_logs) = (&STEPS[..], 0.0);
        for (place, &doc) in self.recent.iter().enumerate() {
            prefetch(counts, self.recent.get(place + LOOKAHEAD).copied().unwrap_or(0));
            let mut lost = 0.0;
            if let Some(leaving) = place.checked_sub(WINDOW) {
                prefetch(counts, self.recent[leaving + LOOKAHEAD]);
                let count = &mut counts[self.recent[leaving] as usize];
                *count -= 1;
                lost = steps[*count as usize];
            }
            weighted_logs += steps[counts[doc as usize] as usize] - lost;
            counts[doc as usize] += 1;
            if place >= WINDOW || place + 1 == WINDOW && self.windows == 0 {
                self.sum += weighted_logs;
                self.windows += 1;
            }
        }
        self.recent.drain(..self.recent.len().saturating_sub(WINDOW));
        self.recent.iter().for_each(|&doc| counts[doc as usize] = 0);
        weighted_logs
    }

    /// In bits. A stream shorter than the window is its one window.
    pub(crate) fn finish(&mut self, counts: &mut WindowCounts) -> Option<f64> {
        let last = self.take_in(counts);
        let (mean, requests) =
            (if self.windows == 0 { last } else { self.sum / self.windows as f64 }, self.recent.len() as f64);
        (requests > 0.0).then(|| (requests.log2() - mean / requests).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean(docs: impl Iterator<Item = Doc>) -> f64 {
        let (mut mean, mut counts) = (MeanEntropy::default(), WindowCounts::new(1 << 20));
        docs.for_each(|doc| mean.add(doc, &mut counts));
        mean.finish(&mut counts).unwrap()
    }

    #[test]
    fn the_window_forgets() {
        assert_eq!(mean([0, 0, 1, 2].into_iter()), 1.5);
        assert!((mean((0..950_000).map(|request| request % 8)) - 3.0).abs() < 1e-6);
        assert!((mean(0..950_000) - 1e5f64.log2()).abs() < 1e-6);
    }
}
