//! A span of time cut into equal parts, for figures over time.

use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Periods {
    first_us: i64,
    each_us: i64,
    count: usize,
}

impl Periods {
    pub(crate) fn new(span_us: Range<i64>, count: usize) -> Self {
        Self { first_us: span_us.start, each_us: (span_us.end - 1 - span_us.start) / count as i64 + 1, count }
    }

    /// The place of the period that holds a moment. What comes before the span, such as a warm-up, is in the first.
    pub(crate) fn of(self, time_us: i64) -> usize {
        ((time_us - self.first_us) / self.each_us).clamp(0, self.count as i64 - 1) as usize
    }

    /// When a period begins, in epoch seconds.
    pub(crate) fn start_s(self, place: usize) -> f64 {
        (self.first_us + place as i64 * self.each_us) as f64 / 1e6
    }
}
