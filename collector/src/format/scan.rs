//! The words, quoted fields and numbers that log lines are made of.

use memchr::{memchr, memchr2};

/// What is left of a line. Runs of blanks separate its fields.
#[derive(Clone, Copy)]
pub(super) struct Scan<'a>(pub(super) &'a str);

fn is_blank(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

impl<'a> Scan<'a> {
    /// Moves past `bytes` and the blanks after them. A field ends at a blank or with the line.
    #[inline]
    fn advance(&mut self, bytes: usize) -> Option<()> {
        let rest = self.0.get(bytes..)?;
        let blanks = rest.bytes().take_while(|&byte| is_blank(byte)).count();
        (blanks > 0 || rest.is_empty()).then(|| self.0 = &rest[blanks..])
    }

    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(super) fn word(&mut self) -> Option<&'a str> {
        let word = &self.0[..self.0.bytes().position(is_blank).unwrap_or(self.0.len())];
        self.advance(word.len()).filter(|()| !word.is_empty()).map(|()| word)
    }

    /// The inside of `"..."`, escapes left as they are.
    #[inline]
    pub(super) fn quoted(&mut self) -> Option<&'a str> {
        let inside = self.0.strip_prefix('"')?;
        let end = quoted_len(inside)?;
        self.advance(end + 2).map(|()| &inside[..end])
    }

    /// The inside of `[...]`.
    #[inline]
    pub(super) fn bracketed(&mut self) -> Option<&'a str> {
        let inside = self.0.strip_prefix('[')?;
        let end = memchr(b']', inside.as_bytes())?;
        self.advance(end + 2).map(|()| &inside[..end])
    }
}

/// A number of digits alone.
#[inline]
pub(super) fn number(text: &str) -> Option<u64> {
    let digit = |sum: u64, byte: u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
    (1..=18).contains(&text.len()).then(|| text.bytes().try_fold(0, digit))?
}

/// A decimal number in units of 10^-`places`, without the rounding of a float.
pub(super) fn fixed_point(text: &str, places: u32) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if let Some(whole) = number(whole).filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit())) {
        let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(places as usize);
        let fraction = digits.fold(0, |sum, byte| sum * 10 + i64::from(byte - b'0'));
        return (whole as i64).checked_mul(10_i64.pow(places))?.checked_add(fraction);
    }
    // Data tools write `1e-05` and `.5`.
    let scaled = text.parse::<f64>().ok()? * 10_f64.powi(places as i32);
    (0.0..9e18).contains(&scaled).then(|| scaled.round() as i64)
}

/// An HTTP status; `Some(None)` for the ways of saying that none was sent.
#[inline]
pub(super) fn status(text: &str) -> Option<Option<u16>> {
    match if text == "-" { 0 } else { number(text)? } {
        0 => Some(None),
        status @ ..=999 => Some(Some(status as u16)),
        _ => None,
    }
}

/// A field with `-`, which stands for "not set", made empty.
#[inline]
pub(super) fn unless_dash(text: &str) -> &str {
    if text == "-" { "" } else { text }
}

/// How far it is to the closing quote, past escaped ones.
#[inline]
pub(super) fn quoted_len(inside: &str) -> Option<usize> {
    let mut end = 0;
    loop {
        end += memchr2(b'"', b'\\', inside.as_bytes().get(end..)?)?;
        if inside.as_bytes()[end] == b'"' {
            return Some(end);
        }
        end += 2;
    }
}

/// The items of an `$upstream_*` variable, which has one for each server tried.
pub(super) fn attempts(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ' ']).filter(|item| !matches!(*item, "" | ":" | "-"))
}

/// The time of all attempts together, since the client waited for them all.
pub(super) fn total_of_attempts(text: &str, places: u32) -> Option<i64> {
    attempts(text).map(|item| fixed_point(item, places)).reduce(|a, b| a?.checked_add(b?))?
}
