//! Numbers the URLs, clients, headers and statuses of the rows, and keeps their text.

use std::ops::Range;

use cachecast_formats::{Batch, Text};

use crate::memory::LOOKAHEAD;

/// A client, and the log or node that it was seen in.
pub(crate) struct Asker {
    pub(crate) source: String,
    pub(crate) client: String,
}

/// The text that numbers in the rows stand for.
#[derive(Default)]
pub(super) struct Names {
    /// Every URL once.
    url_text: String,
    url_numbers: super::Ids,
    url_starts: Vec<usize>,
    pub(super) headers: super::replies::HeaderSets,
    pub(super) askers: Vec<Asker>,
    asker_numbers: super::Ids,
    pub(super) statuses: Vec<String>,
    status_numbers: super::Ids,
}

impl Names {
    pub(super) fn url(&self, number: u32) -> &str {
        let start = |number: usize| self.url_starts.get(number).copied().unwrap_or(self.url_text.len());
        &self.url_text[start(number as usize)..start(number as usize + 1)]
    }

    pub(super) fn number_urls(&mut self, batch: &Batch, rows: Range<usize>, out: &mut Vec<i64>) {
        for row in rows {
            self.url_numbers.prefetch(Some(&(batch.url_hash(row + LOOKAHEAD) as i64)));
            let number = self.url_numbers.number(batch.url_hash(row)) as usize;
            if number == self.url_starts.len() {
                self.url_starts.push(self.url_text.len());
                self.url_text.push_str(batch.text(Text::Url, row));
            }
            out.push(number as i64);
        }
    }

    /// Appends each row's asker to `out`. Whoever asks for no document gets no number.
    pub(super) fn number_askers(&mut self, batch: &Batch, rows: Range<usize>, out: &mut Vec<i64>) {
        let keys = joint_hashes(batch, &[Text::Source, Text::Client], rows.clone());
        out.extend(rows.zip(&keys).enumerate().map(|(place, (row, &key))| {
            if !batch.flags(row).outcome().asks_for_document() {
                return 0;
            }
            self.asker_numbers.prefetch(keys.get(place + LOOKAHEAD).map(|&key| key as i64).as_ref());
            let number = self.asker_numbers.number(key);
            if number as usize == self.askers.len() {
                let [source, client] = [Text::Source, Text::Client].map(|column| batch.text(column, row).into());
                self.askers.push(Asker { source, client });
            }
            number.into()
        }));
    }

    pub(super) fn status_number(&mut self, batch: &Batch, row: usize) -> i64 {
        let number = self.status_numbers.number(batch.text_hash(Text::CacheStatus, row));
        if number as usize == self.statuses.len() {
            self.statuses.push(batch.text(Text::CacheStatus, row).into());
        }
        number.into()
    }

    pub(super) fn number_headers(&mut self, batch: &Batch, rows: Range<usize>) -> impl Iterator<Item = i64> {
        joint_hashes(batch, &HEADERS, rows.clone())
            .into_iter()
            .zip(rows)
            .map(move |(key, row)| self.headers.number_of(key, || HEADERS.map(|column| batch.text(column, row))).into())
    }
}

pub(super) const HEADERS: [Text; 4] = [Text::CacheControl, Text::AccelExpires, Text::Vary, Text::SetVariables];

fn joint_hashes(batch: &Batch, columns: &[Text], rows: Range<usize>) -> Vec<u64> {
    let mut joint = vec![0u64; rows.len()];
    for &column in columns {
        let hashes = batch.text_hashes(column, rows.clone());
        joint.iter_mut().zip(hashes).for_each(|(all, hash)| *all = all.rotate_left(23) ^ hash);
    }
    joint
}
