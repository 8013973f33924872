//! A batch's column of strings: written out, or as codes into the glossary of a segment.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::url;

/// Strings end to end. Places past the last one are empty.
#[derive(Clone, Debug, Default)]
struct Strings {
    text: String,
    ends: Vec<u32>,
}

impl Strings {
    #[inline]
    fn span(&self, place: usize) -> Range<usize> {
        let Some(&end) = self.ends.get(place) else { return 0..0 };
        let start = if place == 0 { 0 } else { self.ends[place - 1] };
        start as usize..end as usize
    }
}

/// The distinct strings of one column of a segment, which all its batches share.
#[derive(Debug, Default)]
pub(crate) struct Glossary {
    strings: Strings,
    hashes: OnceLock<Vec<u64>>,
}

impl Glossary {
    /// `None` unless each entry is UTF-8.
    pub(crate) fn new(text: Vec<u8>, ends: Vec<u32>) -> Option<Self> {
        let text = String::from_utf8(text).ok()?;
        let is_whole = text.is_ascii() || ends.iter().all(|&end| text.is_char_boundary(end as usize));
        is_whole.then(|| Self { strings: Strings { text, ends }, hashes: OnceLock::new() })
    }

    fn hashes(&self) -> &[u64] {
        let Strings { text, ends } = &self.strings;
        self.hashes.get_or_init(|| (0..ends.len()).map(|code| url::hash(&text[self.strings.span(code)])).collect())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TextColumn {
    /// For the rows that a segment gave. A code past the glossary's end stands for no text.
    pub(crate) codes: Vec<u32>,
    pub(crate) glossary: Option<Arc<Glossary>>,
    /// For the rows after those.
    own: Strings,
}

impl TextColumn {
    #[inline]
    pub(crate) fn set(&mut self, row: usize, value: &str) {
        if !value.is_empty() {
            let Strings { text, ends } = &mut self.own;
            ends.resize(row, text.len() as u32);
            text.push_str(value);
            ends.push(text.len() as u32);
        }
    }

    #[inline]
    fn place(&self, row: usize) -> (&Strings, usize) {
        match self.codes.get(row).zip(self.glossary.as_deref()) {
            Some((&code, glossary)) => (&glossary.strings, code as usize),
            None => (&self.own, row),
        }
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> &str {
        let (strings, place) = self.place(row);
        &strings.text[strings.span(place)]
    }

    /// The glossary and the codes of `rows`, if a segment gave them all.
    fn coded(&self, rows: Range<usize>) -> Option<(&Glossary, &[u32])> {
        self.glossary.as_deref().zip(self.codes.get(rows))
    }

    pub(crate) fn lengths(&self, rows: Range<usize>) -> Vec<usize> {
        match self.coded(rows.clone()) {
            Some((glossary, codes)) => codes.iter().map(|&code| glossary.strings.span(code as usize).len()).collect(),
            None => rows.map(|row| self.get(row).len()).collect(),
        }
    }

    pub(crate) fn hashes(&self, rows: Range<usize>) -> Vec<u64> {
        let of_none = url::hash("");
        match self.coded(rows.clone()).map(|(glossary, codes)| (glossary.hashes(), codes)) {
            Some((hashes, codes)) => codes.iter().map(|&code| *hashes.get(code as usize).unwrap_or(&of_none)).collect(),
            None if self.is_empty() => vec![of_none; rows.len()],
            None => rows.map(|row| self.hash(row)).collect(),
        }
    }

    /// The hash of a row's text, worked out once for each entry of a glossary.
    #[inline]
    pub(crate) fn hash(&self, row: usize) -> u64 {
        let coded = self.codes.get(row).zip(self.glossary.as_deref());
        let known = coded.and_then(|(&code, glossary)| glossary.hashes().get(code as usize));
        known.copied().unwrap_or_else(|| url::hash(self.get(row)))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.codes.is_empty() && self.own.text.is_empty()
    }

    pub(crate) fn clear(&mut self) {
        self.codes.clear();
        self.own.text.clear();
        self.own.ends.clear();
    }

    pub(crate) fn bytes(&self) -> usize {
        self.own.text.len() + 4 * (self.own.ends.len() + self.codes.len())
    }
}
