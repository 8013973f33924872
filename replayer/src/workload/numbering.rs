//! Numbers the documents and servers of the rows as they are read, while another thread works on those before.

use std::sync::mpsc;

use super::names::Names;
use super::reader::Reader;
use super::rows::{Column, Rows};
use super::sample::{CLASSES, Sampler};
use super::{Ids, LeftOut};
use crate::{Doc, ReplayError};

/// Blocks change threads this many at a time, since waking a thread is slow.
const BUNDLE_BLOCKS: usize = 4;

/// The numbers for a block of rows; in a sample, for the sampled ones.
pub(super) struct Numbered {
    pub(super) sampled: Option<Rows>,
    /// All the rows by class, in a sample.
    pub(super) totals: [u64; CLASSES],
    pub(super) first_new_doc: Doc,
    pub(super) docs: Vec<Doc>,
    pub(super) servers: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Numbering {
    pub(super) documents: Ids,
    pub(super) servers: Ids,
}

impl Numbering {
    fn number(&mut self, rows: &Rows, sampler: Option<&Sampler>) -> Result<Numbered, ReplayError> {
        let (mut totals, first_new_doc) = ([0; CLASSES], self.documents.len() as Doc);
        let sampled = sampler.map(|sampler| sampler.thin(rows, &mut totals));
        let rows = sampled.as_ref().unwrap_or(rows);
        let docs = self.documents.number_all(&rows[Column::Key])?;
        let servers = self.servers.number_all(&rows[Column::ServerHash])?;
        Ok(Numbered { sampled, totals, first_new_doc, docs, servers })
    }

    /// Shows all of `reader`'s rows to `take`, in order.
    pub(super) fn read(
        &mut self,
        reader: &Reader,
        names: &mut Names,
        sampler: Option<&Sampler>,
        mut take: impl FnMut(&Rows, Numbered) + Send,
    ) -> Result<LeftOut, ReplayError> {
        if rayon::current_num_threads() == 1 {
            return reader.read(names, |rows| self.number(rows, sampler).map(|numbered| take(rows, numbered)));
        }
        let (send_filled, filled) = mpsc::sync_channel::<Vec<(Rows, Numbered)>>(1);
        let (send_spent, spent) = mpsc::channel();
        std::thread::scope(move |scope| {
            scope.spawn(move || {
                for (mut rows, numbered) in filled.into_iter().flatten() {
                    take(&rows, numbered);
                    rows.clear();
                    let _ = send_spent.send(rows);
                }
            });
            // A send fails only if the other thread panicked, which the scope passes on.
            let (mut bundle, send) = (Vec::new(), |bundle| drop(send_filled.send(bundle)));
            let left_out = reader.read(names, |rows| {
                let numbered = self.number(rows, sampler)?;
                bundle.push((std::mem::replace(rows, spent.try_recv().unwrap_or_default()), numbered));
                if bundle.len() == BUNDLE_BLOCKS {
                    send(std::mem::take(&mut bundle));
                }
                Ok(())
            });
            send(bundle);
            left_out
        })
    }
}
