//! The syntax of nginx.conf: words, ended by `;` or followed by a block.

use std::sync::Arc;

use super::{ConfigError, ConfigFile, Directive, Place};

const MOST_DEPTH: usize = 32;

/// Whether a line ends as only NGINX's do.
pub(super) fn fits(bytes: &[u8]) -> bool {
    bytes
        .split(|&byte| byte == b'\n')
        .map(|line| line.split(|&byte| byte == b'#').next().unwrap_or(line).trim_ascii())
        .any(|line| {
            let may_hold_anything = ["logformat", "acl", "refresh_pattern", "request_header", "reply_header"];
            let is_block = line.ends_with(b"{") || line.ends_with(b"}") && line.contains(&b';');
            (line.ends_with(b";") || is_block)
                && !may_hold_anything.iter().any(|name| line.starts_with(name.as_bytes()))
        })
}

/// Splits an NGINX value into text and `$variables`, each with whether it is a variable. Names are in lower case.
pub fn split_variables(mut text: &str) -> Vec<(bool, String)> {
    let mut pieces = Vec::new();
    while let Some((literal, rest)) = text.split_once('$') {
        let bare = || rest.split_at(rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len()));
        let (name, after) = rest.strip_prefix('{').and_then(|braced| braced.split_once('}')).unwrap_or_else(bare);
        pieces.extend([(false, literal.into()), (true, name.to_ascii_lowercase())]);
        text = after;
    }
    pieces.push((false, text.into()));
    pieces.retain(|(is_variable, text)| *is_variable || !text.is_empty());
    pieces
}

pub(super) fn parse(file: &Arc<ConfigFile>) -> Result<Vec<Directive>, ConfigError> {
    let at = if file.bytes.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
    Reader { file, at, line: 1 }.block(None, 0)
}

struct Reader<'a> {
    file: &'a Arc<ConfigFile>,
    at: usize,
    line: usize,
}

impl Reader<'_> {
    fn peek(&self) -> Option<u8> {
        self.file.bytes.get(self.at).copied()
    }

    fn take(&mut self) -> Option<u8> {
        let byte = self.peek()?;
        self.at += 1;
        self.line += usize::from(byte == b'\n');
        Some(byte)
    }

    fn mistake(&self, line: usize, what: &str) -> ConfigError {
        let place = Place { file: self.file.clone(), line }.to_string();
        ConfigError::Mistake { place, what: format!("{what}; check the file with `nginx -t`") }
    }

    fn skip_line(&mut self) {
        while self.take().is_some_and(|byte| byte != b'\n') {}
    }

    fn skip_blanks(&mut self) {
        loop {
            match self.peek() {
                Some(b'#') => self.skip_line(),
                Some(byte) if byte.is_ascii_whitespace() => drop(self.take()),
                _ => return,
            }
        }
    }

    /// The directives up to the `}` of the block that began on `opened_line`, or to the end of the file.
    fn block(&mut self, opened_line: Option<usize>, depth: usize) -> Result<Vec<Directive>, ConfigError> {
        let mut directives = Vec::new();
        loop {
            self.skip_blanks();
            match (self.peek(), opened_line) {
                _ if depth > MOST_DEPTH => return Err(self.mistake(self.line, "blocks nest more than 32 deep")),
                (None, None) => return Ok(directives),
                (None, Some(line)) => return Err(self.mistake(line, "this { is never closed")),
                (Some(b'}'), Some(_)) => {
                    self.take();
                    return Ok(directives);
                }
                (Some(byte @ (b'}' | b'{' | b';')), _) => {
                    return Err(self.mistake(self.line, &format!("unexpected {}", byte as char)));
                }
                _ => directives.push(self.directive(depth)?),
            }
        }
    }

    fn directive(&mut self, depth: usize) -> Result<Directive, ConfigError> {
        let (start, line, name) = (self.at, self.line, self.word()?);
        let mut args = Vec::new();
        self.skip_blanks();
        while !matches!(self.peek(), None | Some(b';' | b'{' | b'}')) {
            args.push(self.word()?);
            self.skip_blanks();
        }
        let (end, span) = (self.take(), start..self.at);
        let block = match end {
            Some(b';') => None,
            Some(b'{') if name.ends_with("_by_lua_block") => {
                self.skip_lua();
                Some(Vec::new())
            }
            Some(b'{') => Some(self.block(Some(line), depth + 1)?),
            _ => return Err(self.mistake(line, "this directive does not end with ;")),
        };
        Ok(Directive { name, args, block, place: Place { file: self.file.clone(), line }, span })
    }

    fn word(&mut self) -> Result<String, ConfigError> {
        let (line, mut word) = (self.line, Vec::new());
        let quote = self.peek().filter(|byte| b"'\"".contains(byte));
        self.at += usize::from(quote.is_some());
        loop {
            let ends_word =
                |byte: u8| byte.is_ascii_whitespace() || byte == b';' || byte == b'{' && word.last() != Some(&b'$');
            if quote.is_none() && self.peek().is_none_or(ends_word) {
                break;
            }
            match (self.take(), self.peek()) {
                (None, _) => return Err(self.mistake(line, "this quote is never closed")),
                (byte, _) if byte == quote => break,
                (Some(b'\\'), Some(escaped)) => {
                    self.take();
                    match escaped {
                        b'"' | b'\'' | b'\\' => word.push(escaped),
                        b't' => word.push(b'\t'),
                        b'r' => word.push(b'\r'),
                        b'n' => word.push(b'\n'),
                        _ => word.extend([b'\\', escaped]),
                    }
                }
                (Some(byte), _) => word.push(byte),
            }
        }
        Ok(String::from_utf8_lossy(&word).into_owned())
    }

    /// Moves past a block of Lua, minding its strings and comments.
    fn skip_lua(&mut self) {
        let mut depth = 1;
        while depth > 0 {
            match (self.take(), self.peek()) {
                (None, _) => return,
                (Some(b'{'), _) => depth += 1,
                (Some(b'}'), _) => depth -= 1,
                (Some(b'-'), Some(b'-')) => self.skip_line(),
                (Some(quote @ (b'"' | b'\'')), _) => {
                    while let Some(byte) = self.take().filter(|&byte| byte != quote && byte != b'\n') {
                        if byte == b'\\' {
                            self.take();
                        }
                    }
                }
                _ => {}
            }
        }
    }
}
