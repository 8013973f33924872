//! Changes a configuration in its text, so that comments and layout stay as they are.

use std::ops::Range;
use std::sync::Arc;

use super::{Config, ConfigError, ConfigFile, Dialect, Directive};

/// Some bytes of a file, and what takes their place.
#[derive(Clone, Debug, PartialEq)]
pub struct Edit {
    file: Arc<ConfigFile>,
    span: Range<usize>,
    text: Vec<u8>,
}

impl ConfigFile {
    fn line_end(&self) -> &'static str {
        if self.bytes.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" }
    }

    /// The line that holds the byte `at`, with its line end.
    fn line_at(&self, at: usize) -> Range<usize> {
        let start = memchr::memrchr(b'\n', &self.bytes[..at]).map_or(0, |end| end + 1);
        start..memchr::memchr(b'\n', &self.bytes[at..]).map_or(self.bytes.len(), |end| at + end + 1)
    }

    fn indent_at(&self, at: usize) -> String {
        self.bytes[self.line_at(at)].iter().take_while(|byte| b" \t".contains(byte)).map(|&byte| byte as char).collect()
    }

    /// With those of `edits` that are for it. Of two that overlap, the first counts.
    fn with<'a>(&self, edits: impl IntoIterator<Item = &'a Edit>) -> Vec<u8> {
        let mut edits: Vec<_> = edits.into_iter().filter(|edit| edit.file.path == self.path).collect();
        edits.sort_by_key(|edit| (edit.span.start, edit.span.end));
        let (mut bytes, mut copied) = (Vec::new(), 0);
        for edit in edits {
            if let Some(kept) = self.bytes.get(copied..edit.span.start) {
                bytes.extend([kept, &edit.text].concat());
                copied = edit.span.end;
            }
        }
        [&bytes, &self.bytes[copied..]].concat()
    }
}

impl Directive {
    fn edit(&self, span: Range<usize>, text: impl Into<Vec<u8>>) -> Edit {
        Edit { file: self.place.file.clone(), span, text: text.into() }
    }

    /// Where its blank-separated words are. Quotes are not minded, so arguments are counted from the end.
    fn words(&self) -> Vec<Range<usize>> {
        let (bytes, mut words, mut at) = (&self.place.file.bytes[..self.span.end], Vec::new(), self.span.start);
        while at < bytes.len() {
            let rest = &bytes[at..];
            let ends = |byte: &u8| if rest[0] == b'#' { *byte == b'\n' } else { byte.is_ascii_whitespace() };
            let word = &rest[..rest.iter().position(ends).unwrap_or(rest.len())];
            let bare = word.strip_suffix(b";").or(word.strip_suffix(b"\\")).unwrap_or(word);
            words.extend((!bare.is_empty() && bare[0] != b'#').then_some(at..at + bare.len()));
            at += word.len() + 1;
        }
        words
    }

    /// Puts `text` in the place of the arguments `args`. An empty range adds it before the argument that it names.
    pub fn replace_args(&self, args: Range<usize>, text: &str) -> Edit {
        let words = self.words();
        let end_before = |arg: usize| words[words.len().saturating_sub(self.args.len() - arg + 1)].end;
        match args.is_empty() {
            true => self.edit(end_before(args.start)..end_before(args.start), format!(" {text}")),
            false => {
                let first = &words[words.len().saturating_sub(self.args.len() - args.start)];
                self.edit(first.start..end_before(args.end), text)
            }
        }
    }

    /// Adds a directive before this one, on a line of its own if this one begins a line.
    pub fn add_before(&self, directive: &str) -> Edit {
        let (file, at) = (&self.place.file, self.span.start);
        let (indent, line) = (file.indent_at(at), file.line_at(at));
        let gap = if line.start + indent.len() == at { format!("{}{indent}", file.line_end()) } else { " ".into() };
        self.edit(at..at, format!("{directive}{gap}"))
    }

    /// Adds a directive at the top of this one's block.
    pub fn add_inside(&self, directive: &str) -> Edit {
        let (file, at) = (&self.place.file, self.span.end);
        let line = file.line_at(at);
        if !matches!(file.bytes[at..line.end].trim_ascii().first(), None | Some(b'#')) {
            return self.edit(at..at, format!(" {directive}"));
        }
        let next = file.bytes.len() - file.bytes[line.end..].trim_ascii_start().len();
        let deeper = if file.bytes.get(next) == Some(&b'}') { "    " } else { "" };
        self.edit(line.end..line.end, format!("{}{deeper}{directive}{}", file.indent_at(next), file.line_end()))
    }
}

/// An `include`, and the files that it brought in.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Inclusion {
    pub(super) directive: Directive,
    pub(super) files: Vec<Arc<ConfigFile>>,
}

impl Config {
    /// The path of each file that it was read from, the first one first.
    pub fn paths(&self) -> impl Iterator<Item = &std::path::Path> {
        [&self.first]
            .into_iter()
            .chain(self.inclusions.iter().flat_map(|one| &one.files))
            .map(|file| file.path.as_path())
    }

    /// Adds a directive at the end of the first file.
    pub fn add_last(&self, directive: &str) -> Edit {
        let (file, end) = (self.first.clone(), self.first.bytes.len());
        let before = if file.bytes.last().is_none_or(|&byte| byte == b'\n') { "" } else { file.line_end() };
        Edit { text: format!("{before}{directive}{}", file.line_end()).into(), span: end..end, file }
    }

    /// Each file that `edits` change, with its new bytes.
    pub fn changed_files<'a>(&self, edits: &'a [Edit]) -> Vec<(&'a ConfigFile, Vec<u8>)> {
        let mut changed: Vec<(&ConfigFile, _)> = Vec::new();
        for edit in edits {
            if changed.iter().all(|(file, _)| file.path != edit.file.path) {
                changed.push((&edit.file, edit.file.with(edits)));
            }
        }
        changed
    }

    /// The first file with `edits`. An included file that they change stands in the place of its `include`.
    pub fn copy_with(&self, edits: &[Edit]) -> Vec<u8> {
        self.inlined(&self.first, edits).unwrap_or_else(|| self.first.bytes.clone())
    }

    /// `None` if nothing changes in `file` or below it.
    fn inlined(&self, file: &ConfigFile, edits: &[Edit]) -> Option<Vec<u8>> {
        let mut all: Vec<Edit> = edits.iter().filter(|edit| edit.file.path == file.path).cloned().collect();
        let folder = self.first.path.parent().unwrap_or(&self.first.path);
        for Inclusion { directive, files } in
            self.inclusions.iter().filter(|one| one.directive.place.file.path == file.path)
        {
            let inlined: Vec<_> = files.iter().map(|file| self.inlined(file, edits)).collect();
            if inlined.iter().all(Option::is_none) {
                continue;
            }
            let (end, mut text) = (file.line_end(), Vec::new());
            for (file, bytes) in files.iter().zip(inlined) {
                let path = file.path.display();
                text.extend(match (bytes, self.dialect) {
                    (Some(bytes), _) => {
                        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
                        [format!("# {path}, changed:{end}").as_bytes(), bytes, end.as_bytes()].concat()
                    }
                    (None, Dialect::Nginx) => {
                        format!("include \"{}\";{end}", file.path.strip_prefix(folder).unwrap_or(&file.path).display())
                            .into()
                    }
                    (None, Dialect::Squid) => format!("include {path}{end}").into(),
                });
            }
            all.push(directive.edit(directive.span.clone(), text));
        }
        (!all.is_empty()).then(|| file.with(&all))
    }

    /// The configuration that `edits` make of this one.
    pub fn edited(&self, edits: &[Edit]) -> Result<Self, ConfigError> {
        let changed =
            self.changed_files(edits).into_iter().map(|(file, bytes)| ConfigFile { path: file.path.clone(), bytes });
        Self::parse(self.main.clone(), changed.map(Arc::new).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changed(text: &str, edits: impl Fn(&Config, &[&Directive]) -> Vec<Edit>) -> String {
        let config = Config::from_bytes("conf".as_ref(), text.into()).unwrap();
        String::from_utf8(config.copy_with(&edits(&config, &config.all()))).unwrap()
    }

    #[test]
    fn only_the_named_words_change() {
        let text =
            "path '/a b' size=1m # was size=2m\r\n\tidle=5s ;  # why\r\nblock {\r\n\r\n\tx 1;\r\n}\r\none { y 2; }";
        let edits = |_: &Config, all: &[&Directive]| {
            vec![
                all[0].replace_args(1..2, "size=9m"),
                all[0].replace_args(3..3, "more"),
                all[1].add_inside("new;"),
                all[2].add_before("first;"),
                all[3].add_inside("z;"),
                all[4].replace_args(0..1, "3"),
            ]
        };
        assert_eq!(
            changed(text, edits),
            "path '/a b' size=9m # was size=2m\r\n\tidle=5s more ;  # why\r\nblock {\r\n\tnew;\r\n\r\n\tfirst;\r\n\tx 1;\r\n}\r\none { z; y 3; }"
        );
        let edits =
            |config: &Config, all: &[&Directive]| vec![all[0].replace_args(0..2, "1 GB"), config.add_last("b 1")];
        assert_eq!(changed("cache_mem \\\n  8 MB # small", edits), "cache_mem \\\n  1 GB # small\nb 1\n");
    }

    #[test]
    fn a_changed_include_is_copied_in() {
        let dump = "# configuration file /n/nginx.conf:\nhttp {\ninclude d/*;\n}\n# configuration file /n/d/a:\nx 1;\n\
                    # configuration file /n/d/b:\ny 1;\n";
        let edits = |_: &Config, all: &[&Directive]| vec![all[2].replace_args(0..1, "2")];
        assert_eq!(changed(dump, edits), "http {\ninclude \"d/a\";\n# /n/d/b, changed:\ny 2;\n\n\n}\n");
        let config = Config::from_bytes("dump".as_ref(), dump.into()).unwrap();
        assert_eq!(config.edited(&edits(&config, &config.all())).unwrap().all()[2].args, ["2"]);
    }
}
