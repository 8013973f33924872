//! A batch's column of strings: written out, or as codes into the glossary of a segment.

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
    fn span(&self, place: usize) -> std::ops::Range<usize> {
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

    /// The length of a row's text, which is not itself fetched from memory.
    #[inline]
    pub(crate) fn length(&self, row: usize) -> usize {
        let (strings, place) = self.place(row);
        strings.span(place).len()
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
