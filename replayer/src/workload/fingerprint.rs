//! A hash of all that a workload is made from, by which ranks and resumed jobs know that they replay the same.

use std::fmt::Debug;

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::rows::Rows;

#[derive(Default)]
pub(super) struct Fingerprint {
    /// A hash for each column, so that it does not matter where blocks end.
    columns: Vec<Xxh3>,
    /// A sum, so that their order does not matter.
    facts: u128,
}

impl Fingerprint {
    pub(super) fn add_rows(&mut self, rows: &Rows) {
        for (place, column) in rows.portable_columns().enumerate() {
            self.columns.resize(self.columns.len().max(place + 1), Xxh3::new());
            self.columns[place].update(bytemuck::cast_slice(column));
        }
    }

    pub(super) fn add(&mut self, fact: impl Debug) {
        self.facts = self.facts.wrapping_add(xxh3_128(format!("{fact:?}").as_bytes()));
    }

    pub(super) fn finish(mut self) -> u128 {
        self.add(self.columns.iter().map(Xxh3::digest).collect::<Vec<_>>());
        self.facts
    }
}
