//! Reads the requests for documents, in the order and at the times of the replay, as columns of numbers.

use std::ops::Range;

use cachecast_formats::http::CacheControl;
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Batch, Columns, Flags, Number, Requests, Text};

use super::names::{HEADERS, Names};
use super::rows::{BLOCK_ROWS, Column, Rows, UNKNOWN};
use super::spread::Spreader;
use super::{LeftOut, WorkloadOptions};
use crate::ReplayError;

/// Reads the same rows each time it is asked.
pub(super) struct Reader {
    requests: Requests,
    /// The columns that are copied as they are.
    copied: Vec<(Column, Number)>,
    wanted: Columns,
    has_ranges: bool,
    spreads: bool,
    options: WorkloadOptions,
}

impl Reader {
    pub(super) fn new(requests: Requests, options: &WorkloadOptions) -> Self {
        let (extent, needs) = (requests.extent(), options.needs);
        let has = |column| extent.columns.has_number(column);
        let has_ranges = extent.flags.has(Flags::RANGE);
        // Spreading one source's untimed requests changes their times but not their order.
        let reorders = has(Number::Duration) || extent.columns.has_text(Text::Source);
        let spreads = extent.flags.has(Flags::WHOLE_SECOND) && (needs.times || reorders) && !options.is_history_only;
        let times_fetches = options.network.reads_log();
        let optional = [
            (Column::UrlHash, Number::UrlHash, has_ranges),
            (Column::ServerHash, Number::ServerHash, times_fetches || options.network.reads_probe()),
            (Column::Line, Number::Line, spreads && has(Number::Duration)),
            (Column::Duration, Number::Duration, times_fetches || has(Number::LastModified)),
            (Column::Upstream, Number::Upstream, times_fetches),
            (Column::UpstreamHeader, Number::UpstreamHeader, times_fetches),
            (Column::LastModified, Number::LastModified, true),
            (Column::Expires, Number::Expires, needs.replies),
        ];
        let mut copied = vec![
            (Column::Time, Number::Start),
            (Column::Flags, Number::Flags),
            (Column::Status, Number::Status),
            (Column::Size, Number::Size),
        ];
        copied
            .extend(optional.iter().filter(|&&(_, from, wanted)| wanted && has(from)).map(|&(to, from, _)| (to, from)));
        let derived_from = [
            (true, Columns::of(&[Number::UrlHash], &[])),
            (has_ranges, Columns::of(&[], &[Text::Range])),
            (spreads && reorders, Columns::of(&[], &[Text::Source])),
            (needs.header_lifetimes, Columns::of(&[Number::Expires], &[Text::CacheControl])),
            (needs.askers, Columns::of(&[], &[Text::Source, Text::Client])),
            (needs.replies, Columns::of(&[], &HEADERS)),
            (needs.url_lengths || needs.urls, Columns::of(&[], &[Text::Url])),
            (needs.statuses, Columns::of(&[], &[Text::CacheStatus])),
        ];
        let wanted = Columns::of(&copied.iter().map(|&(_, from)| from).collect::<Vec<_>>(), &[]);
        let wanted =
            derived_from.iter().filter(|(is_wanted, _)| *is_wanted).fold(wanted, |all, (_, more)| all.and(*more));
        Self { requests, copied, wanted, has_ranges, spreads, options: options.clone() }
    }

    /// Shows all rows to `emit`, which may trade them for empty ones. No block holds rows from both sides of the warm-up's end.
    pub(super) fn read(
        &self,
        names: &mut Names,
        mut emit: impl FnMut(&mut Rows) -> Result<(), ReplayError>,
    ) -> Result<LeftOut, ReplayError> {
        let (mut rows, mut spreader, mut left_out) = (Rows::default(), Spreader::default(), LeftOut::default());
        // What is held out begins with a block, so a short trace needs short ones.
        let parts = if self.options.holds_out { self.requests.extent().requests as usize / 200 } else { usize::MAX };
        let (most_rows, mut warm_at_us) = (parts.clamp(1, 2 * BLOCK_ROWS), None);
        let mut flush = |rows: &mut Rows, is_last: bool| {
            let ready = if self.spreads { spreader.settle(rows, is_last) } else { rows.len() };
            if ready == 0 {
                return Ok(());
            }
            rows.drain(
                ready,
                *warm_at_us.get_or_insert(rows[Column::Time][0] + self.options.warmup_us),
                most_rows,
                &mut emit,
            )
        };
        let mut flush_at = BLOCK_ROWS;
        self.requests.scan(self.wanted, |batch, stretch| {
            let before = rows.len();
            self.append(&mut rows, names, batch, stretch);
            leave_out(&mut rows, before, &mut left_out);
            if rows.len() >= flush_at {
                flush(&mut rows, false)?;
                flush_at = BLOCK_ROWS.max(2 * rows.len());
            }
            Ok::<_, ReplayError>(())
        })?;
        flush(&mut rows, true).map(|()| left_out)
    }

    fn append(&self, rows: &mut Rows, names: &mut Names, batch: &Batch, stretch: Range<usize>) {
        let stretch = || stretch.clone();
        for &(column, from) in &self.copied {
            batch.copy_numbers(from, stretch(), UNKNOWN, &mut rows[column]);
        }
        if self.has_ranges {
            rows[Column::Key].extend(stretch().map(|row| batch.document_hash(row) as i64));
        } else {
            batch.copy_numbers(Number::UrlHash, stretch(), UNKNOWN, &mut rows[Column::Key]);
        }
        if self.spreads && self.wanted.has_text(Text::Source) {
            rows[Column::SourceHash]
                .extend(batch.text_hashes(Text::Source, stretch()).into_iter().map(|hash| hash as i64));
        }
        if self.options.needs.header_lifetimes {
            rows[Column::HeaderLifetime].extend(stretch().map(|row| {
                let expires_in_s =
                    batch.number(Number::Expires, row).map(|at| at.saturating_sub(batch.start_us(row) / SECOND_US));
                header_lifetime_s(batch.text(Text::CacheControl, row), expires_in_s).map_or(UNKNOWN, i64::from)
            }));
        }
        if self.options.needs.askers {
            names.number_askers(batch, stretch(), &mut rows[Column::Asker]);
        }
        if self.options.needs.url_lengths {
            rows[Column::UrlLength]
                .extend(batch.text_lengths(Text::Url, stretch()).into_iter().map(|bytes| bytes as i64));
        }
        if self.options.needs.urls {
            names.number_urls(batch, stretch(), &mut rows[Column::UrlNumber]);
        }
        if self.options.needs.replies {
            if HEADERS.into_iter().any(|column| batch.may_have_text(column)) {
                rows[Column::Headers].extend(names.number_headers(batch, stretch()));
            } else {
                let none: i64 = names.number_headers(batch, stretch().start..stretch().start + 1).sum();
                rows[Column::Headers].extend(stretch().map(|_| none));
            }
        }
        if self.options.needs.statuses {
            rows[Column::LoggedStatus].extend(stretch().map(|row| names.status_number(batch, row)));
        }
    }
}

/// Drops the rows from `first` on that ask for no document.
fn leave_out(rows: &mut Rows, first: usize, left_out: &mut LeftOut) {
    let asks = |flags: &i64| Flags(*flags as u32).outcome().asks_for_document();
    if rows[Column::Flags][first..].iter().fold(true, |all, flags| all & asks(flags)) {
        return;
    }
    let (kept, dropped): (Vec<usize>, Vec<usize>) =
        (first..rows.len()).partition(|&row| asks(&rows[Column::Flags][row]));
    for row in dropped {
        left_out.requests += 1;
        left_out.bytes = left_out.bytes.saturating_add(rows.get(Column::Size, row).unwrap_or(0) as u64);
    }
    rows.rearrange(first..rows.len(), &kept);
}

/// The lifetime that RFC 9111 §4.2.1 gives a shared cache's copy, if the headers give one.
pub(super) fn header_lifetime_s(cache_control: &str, expires_in_s: Option<i64>) -> Option<u32> {
    let control = CacheControl::parse(cache_control);
    let by_expires = expires_in_s.map(|seconds| seconds.clamp(0, 1 << 31) as u32);
    if control.no_cache { Some(0) } else { control.lifetime_s().or(by_expires) }
}
