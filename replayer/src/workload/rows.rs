//! Requests as columns of numbers, on their way from the trace to a block.

use std::ops::Range;

use cachecast_formats::Flags;

use crate::ReplayError;

pub(super) const UNKNOWN: i64 = i64::MIN;

/// Few enough rows for their columns to stay in the processor's cache.
pub(super) const BLOCK_ROWS: usize = 8192;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Column {
    Time,
    /// The hash of the document: of its URL and, for a part, its range.
    Key,
    Flags,
    Status,
    Size,
    UrlHash,
    ServerHash,
    Line,
    SourceHash,
    Duration,
    Upstream,
    UpstreamHeader,
    LastModified,
    HeaderLifetime,
    /// The class and the part of a sampled document.
    Stratum,
    Asker,
    UrlLength,
    UrlNumber,
    Headers,
    Expires,
    LoggedStatus,
}

/// Each column is either empty, because nothing needs it, or as long as `Time`.
#[derive(Default)]
pub(super) struct Rows([Vec<i64>; Column::LoggedStatus as usize + 1]);

impl std::ops::Index<Column> for Rows {
    type Output = Vec<i64>;
    #[inline]
    fn index(&self, column: Column) -> &Vec<i64> {
        &self.0[column as usize]
    }
}

impl std::ops::IndexMut<Column> for Rows {
    #[inline]
    fn index_mut(&mut self, column: Column) -> &mut Vec<i64> {
        &mut self.0[column as usize]
    }
}

impl Rows {
    pub(super) fn len(&self) -> usize {
        self[Column::Time].len()
    }

    #[inline]
    pub(super) fn get(&self, column: Column, row: usize) -> Option<i64> {
        self[column].get(row).copied().filter(|&value| value != UNKNOWN)
    }

    #[inline]
    pub(super) fn flags(&self, row: usize) -> Flags {
        Flags(self[Column::Flags][row] as u32)
    }

    /// All columns but the one that depends on where a log lies.
    pub(super) fn portable_columns(&self) -> impl Iterator<Item = &[i64]> {
        self.0
            .iter()
            .enumerate()
            .filter(|&(place, _)| place != Column::SourceHash as usize)
            .map(|(_, column)| &column[..])
    }

    pub(super) fn clear(&mut self) {
        self.0.iter_mut().for_each(Vec::clear);
    }

    pub(super) fn select(&self, chosen: &[usize]) -> Self {
        Self(self.0.each_ref().map(|column| super::block::select(column, chosen)))
    }

    /// Puts the rows `chosen` in the place of those in `replaced`.
    pub(super) fn rearrange(&mut self, replaced: Range<usize>, chosen: &[usize]) {
        for column in self.0.iter_mut().filter(|column| !column.is_empty()) {
            let values: Vec<i64> = chosen.iter().map(|&row| column[row]).collect();
            column.splice(replaced.clone(), values);
        }
    }

    /// Shows the first `count` rows to `emit`, a block at a time, and drops them.
    pub(super) fn drain(
        &mut self,
        count: usize,
        cut_at_us: i64,
        most_rows: usize,
        mut emit: impl FnMut(&mut Rows) -> Result<(), ReplayError>,
    ) -> Result<(), ReplayError> {
        let cut = self[Column::Time][..count].partition_point(|&time_us| time_us < cut_at_us);
        if count == self.len() && count <= most_rows && (cut == 0 || cut == count) && count > 0 {
            emit(self)?;
        } else {
            for part in [0..cut, cut..count] {
                for start in part.clone().step_by(most_rows) {
                    let rows = start..part.end.min(start + most_rows);
                    emit(&mut Rows(self.0.each_ref().map(|column| column.get(rows.clone()).unwrap_or(&[]).to_vec())))?;
                }
            }
        }
        self.0.iter_mut().for_each(|column| drop(column.drain(..count.min(column.len()))));
        Ok(())
    }
}
