//! Spreads the requests of one second evenly over it, where a log has only whole seconds.

use cachecast_formats::Flags;
use cachecast_formats::units::SECOND_US;

use super::rows::{Column, Rows};

/// The logged second of a request that started at `start_us` and took less than one.
fn second_us(start_us: i64) -> i64 {
    (start_us + SECOND_US - 1).div_euclid(SECOND_US) * SECOND_US
}

#[derive(Default)]
pub(super) struct Spreader {
    /// The first rows, which were spread last time but might still be overtaken.
    spread_rows: usize,
    /// The source, line and row of each request of one second.
    members: Vec<(i64, i64, usize)>,
}

impl Spreader {
    /// Gives final times and places to as many of the first rows as it can, and says how many.
    /// The caller takes those away before it calls again.
    pub(super) fn settle(&mut self, rows: &mut Rows, is_last: bool) -> usize {
        let unspread = &rows[Column::Time][self.spread_rows..];
        let settled_us = match unspread.last() {
            _ if is_last => i64::MAX,
            Some(&last_us) => second_us(last_us) - SECOND_US,
            None => return 0,
        };
        let whole = self.spread_rows + unspread.partition_point(|&start_us| start_us <= settled_us);
        let mut first = self.spread_rows;
        while first < whole {
            let second_us = second_us(rows[Column::Time][first]);
            let count = rows[Column::Time][first..whole].iter().take_while(|&&start_us| start_us <= second_us).count();
            self.spread_second(rows, first..first + count);
            first += count;
        }
        if !rows[Column::Time][..whole].is_sorted() {
            let mut order: Vec<usize> = (0..whole).collect();
            order.sort_by_key(|&row| rows[Column::Time][row]);
            rows.rearrange(0..whole, &order);
        }
        let ready = rows[Column::Time][..whole].partition_point(|&time_us| time_us <= settled_us);
        self.spread_rows = whole - ready;
        ready
    }

    fn spread_second(&mut self, rows: &mut Rows, second: std::ops::Range<usize>) {
        let coarse = || second.clone().filter(|&row| rows.flags(row).has(Flags::WHOLE_SECOND));
        // Subtracting durations has shuffled the requests, so their lines must tell the order in which they ended.
        let is_shuffled = coarse().any(|row| rows[Column::Time][row] % SECOND_US != 0);
        let line = |row| if is_shuffled { rows.get(Column::Line, row).unwrap_or(0) } else { 0 };
        self.members.clear();
        self.members.extend(coarse().map(|row| (rows.get(Column::SourceHash, row).unwrap_or(0), line(row), row)));
        self.members.sort_unstable();
        for source in self.members.chunk_by(|a, b| a.0 == b.0) {
            for (place, &(_, _, row)) in source.iter().enumerate() {
                rows[Column::Time][row] += place as i64 * SECOND_US / source.len() as i64;
            }
        }
    }
}
