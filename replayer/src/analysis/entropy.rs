//! The entropy of a stream of requests, which rises as its locality is used up (Benevenuto, Duarte, Almeida and
//! Almeida, "Web cache replacement policies: properties, limitations and implications").

use std::sync::LazyLock;

use crate::Doc;
use crate::memory::{LOOKAHEAD, prefetch};

/// The mean is over windows of this many requests, which makes streams of different lengths comparable.
const WINDOW: usize = 100_000;

/// What n·log2(n) gains from each n to the next.
static STEPS: LazyLock<Vec<f64>> =
    LazyLock::new(|| (0..=WINDOW as u64).map(|n| weighted_log(n + 1) - weighted_log(n)).collect());

fn weighted_log(count: u64) -> f64 {
    count as f64 * (count.max(1) as f64).log2()
}

/// The entropy, in bits, of documents with these request counts; `None` without a request.
pub(crate) fn entropy(counts: impl Iterator<Item = u64>) -> Option<f64> {
    let (total, sum) = counts.fold((0, 0.0), |(total, sum), count| (total + count, sum + weighted_log(count)));
    (total > 0).then(|| ((total as f64).log2() - sum / total as f64).max(0.0))
}

/// The mean entropy over a window that slides one request at a time.
#[derive(Default)]
pub(crate) struct MeanEntropy {
    /// The window, then the requests that are yet to be taken in. They wait so that their counts can be prefetched.
    recent: Vec<Doc>,
    taken: usize,
    counts: Vec<u32>,
    weighted_logs: f64,
    sum: f64,
    windows: u64,
}

impl MeanEntropy {
    #[inline]
    pub(crate) fn add(&mut self, doc: Doc) {
        self.recent.push(doc);
        if self.recent.len() == 2 * WINDOW {
            self.take_in();
        }
    }

    fn take_in(&mut self) {
        let (steps, highest) = (&STEPS[..], self.recent.iter().copied().max().unwrap_or(0));
        self.counts.resize(self.counts.len().max(highest as usize + 1), 0);
        for place in self.taken..self.recent.len() {
            prefetch(&self.counts, self.recent.get(place + LOOKAHEAD).copied().unwrap_or(0));
            if let Some(leaving) = place.checked_sub(WINDOW) {
                prefetch(&self.counts, self.recent[leaving + LOOKAHEAD]);
                let count = &mut self.counts[self.recent[leaving] as usize];
                *count -= 1;
                self.weighted_logs -= steps[*count as usize];
            }
            let count = &mut self.counts[self.recent[place] as usize];
            self.weighted_logs += steps[*count as usize];
            *count += 1;
            if place + 1 >= WINDOW {
                self.sum += self.weighted_logs;
                self.windows += 1;
            }
        }
        self.recent.drain(..self.recent.len().saturating_sub(WINDOW));
        self.taken = self.recent.len();
    }

    /// In bits. A stream shorter than the window is its one window.
    pub(crate) fn finish(&mut self) -> Option<f64> {
        self.take_in();
        match self.windows {
            0 => entropy(self.counts.iter().map(|&count| count.into())),
            windows => Some(((WINDOW as f64).log2() - self.sum / windows as f64 / WINDOW as f64).max(0.0)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean(docs: impl Iterator<Item = Doc>) -> f64 {
        let mut mean = MeanEntropy::default();
        docs.for_each(|doc| mean.add(doc));
        mean.finish().unwrap()
    }

    #[test]
    fn the_window_forgets() {
        assert_eq!(mean([0, 0, 1, 2].into_iter()), 1.5);
        assert!((mean((0..450_000).map(|request| request % 8)) - 3.0).abs() < 1e-6);
        assert!((mean(0..450_000) - 1e5f64.log2()).abs() < 1e-6);
    }
}
