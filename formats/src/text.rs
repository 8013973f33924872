//! Keeps text from a log text, wherever it is shown.

use std::borrow::Cow;

/// Control characters, and those that reorder or hide what a terminal shows.
fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Bytes as text, with control characters and anything that is not UTF-8 percent-encoded.
#[inline]
pub fn printable(bytes: &[u8]) -> Cow<'_, str> {
    if bytes.iter().fold(true, |plain, byte| plain & (b' '..=b'~').contains(byte))
        && let Ok(text) = std::str::from_utf8(bytes)
    {
        return Cow::Borrowed(text);
    }
    let mut text = String::with_capacity(bytes.len() + 8);
    let encode = |text: &mut String, bytes: &[u8]| text.extend(bytes.iter().map(|byte| format!("%{byte:02X}")));
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if is_unprintable(c) { encode(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes()) } else { text.push(c) }
        }
        encode(&mut text, chunk.invalid());
    }
    Cow::Owned(text)
}

/// The [`printable`] beginning of `bytes`, at most `most_chars` long and an ellipsis.
pub fn excerpt(bytes: &[u8], most_chars: usize) -> String {
    let text = printable(&bytes[..bytes.len().min(4 * most_chars + 4)]);
    match text.char_indices().nth(most_chars) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.into_owned(),
    }
}

fn looks_like_formula(cell: &str) -> bool {
    cell.trim_start_matches(['\'', ' ']).starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// A CSV cell that no spreadsheet takes for a formula.
pub fn spreadsheet_cell(text: &str) -> Cow<'_, str> {
    if looks_like_formula(text) { Cow::Owned(format!("'{text}")) } else { Cow::Borrowed(text) }
}

/// Undoes [`spreadsheet_cell`].
pub fn from_spreadsheet_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| looks_like_formula(text)).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_stray_bytes_are_encoded_and_letters_kept() {
        assert_eq!(printable(b"/a\x1b[2J\xff\xc3\xa9\xc2\x9b"), "/a%1B[2J%FFé%C2%9B");
    }

    #[test]
    fn formulas_are_defused_and_come_back() {
        assert_eq!(spreadsheet_cell("=1+1"), "'=1+1");
        for text in ["=1+1", "'=1", "@x", "/plain", "'quoted"] {
            assert_eq!(from_spreadsheet_cell(&spreadsheet_cell(text)), text);
        }
    }
}
