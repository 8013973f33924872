//! Undoes the ways in which logs escape text.

use std::borrow::Cow;

fn hex(digits: Option<&[u8]>) -> Option<u32> {
    digits?.iter().try_fold(0, |sum, &digit| Some(16 * sum + char::from(digit).to_digit(16)?))
}

/// The bytes as text, those that are not UTF-8 percent-encoded.
pub(crate) fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
        let encoded = |chunk: std::str::Utf8Chunk| {
            chunk.invalid().iter().fold(chunk.valid().to_owned(), |text, byte| format!("{text}%{byte:02X}"))
        };
        Cow::Owned(bytes.utf8_chunks().map(encoded).collect())
    })
}

/// The character of `\uXXXX`, or of two that form a surrogate pair, and how many bytes spell it.
fn unicode(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| hex(text.get(at..)?.strip_prefix(b"\\u")?.get(..4)).map(|unit| unit as u16);
    let decoded = char::decode_utf16([unit(0)?].into_iter().chain(unit(6))).next()?.ok()?;
    Some((decoded, 6 * decoded.len_utf16()))
}

/// Undoes NGINX's `\x22`, JSON's escapes and Squid's `\"`, which never contradict each other.
pub(super) fn backslashes(text: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\\', text.as_bytes()).is_none() {
        return Cow::Borrowed(text);
    }
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::with_capacity(text.len()));
    while let [first, after @ ..] = rest {
        if let Some((decoded, used)) = unicode(rest) {
            bytes.extend(decoded.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[used..];
            continue;
        }
        let escaped = match (first, after.first()) {
            (b'\\', Some(b'x')) => hex(after.get(1..3)).map(|byte| (byte as u8, 4)),
            (b'\\', Some(&byte @ (b'"' | b'\\' | b'/'))) => Some((byte, 2)),
            (b'\\', Some(letter)) => {
                b"btnfr".iter().position(|known| known == letter).map(|at| (b"\x08\t\n\x0c\r"[at], 2))
            }
            _ => None,
        };
        let (byte, used) = escaped.unwrap_or((*first, 1));
        bytes.push(byte);
        rest = &rest[used..];
    }
    Cow::Owned(as_text(&bytes).into_owned())
}

/// Undoes `%22`.
pub(super) fn percents(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains('%') {
        return text;
    }
    Cow::Owned(as_text(&Cow::from(percent_encoding::percent_decode_str(&text))).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_escape_gives_the_same_text() {
        for text in [r#"\x22caf\xC3\xA9\x22/\xF0\x9F\x98\x80"#, r#"\"caf\u00e9\"\/\ud83d\ude00"#] {
            assert_eq!(backslashes(text), "\"café\"/😀");
        }
        assert_eq!(backslashes(r"\xFF\x\ud83d\"), r"%FF\x\ud83d\");
        assert_eq!(percents("a%20b%2".into()), "a b%2");
    }
}
