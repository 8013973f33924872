//! The syntax of nginx.conf and squid.conf. What the directives mean is left to those who read them.

mod edit;
mod files;
mod nginx;
mod squid;

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use edit::Edit;
pub use nginx::split_variables;

/// Whose configuration a file is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// nginx.conf, or the output of `nginx -T`.
    Nginx,
    /// squid.conf
    Squid,
}

/// A file of a configuration, as it was read.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub struct ConfigFile {
    /// Where it was read from. For a part of `nginx -T` output, the path that the output gives.
    pub path: PathBuf,
    /// Its bytes, which need not be UTF-8.
    pub bytes: Vec<u8>,
}

/// A line of a configuration, shown as `file:line`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Place {
    /// Its file.
    pub file: Arc<ConfigFile>,
    /// Its number, from 1.
    pub line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.file.path.display(), self.line)
    }
}

/// One directive, with those inside its braces.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Directive {
    /// Its first word.
    pub name: String,
    /// The other words, NGINX's without their quotes and escapes.
    pub args: Vec<String>,
    /// What its braces hold, if it has any.
    pub block: Option<Vec<Directive>>,
    /// Where it begins.
    pub place: Place,
    /// Its bytes in the file, up to and with its `;` or `{`.
    pub span: Range<usize>,
}

impl Directive {
    /// An error at this directive.
    pub fn mistake(&self, what: impl fmt::Display) -> ConfigError {
        ConfigError::Mistake { place: self.place.to_string(), what: what.to_string() }
    }
}

/// A configuration with its includes put in their places.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// Whose it is.
    pub dialect: Dialect,
    /// The file that was named.
    pub main: Arc<ConfigFile>,
    /// Its directives, in order.
    pub directives: Vec<Directive>,
    /// Includes that could not be read, each with the reason. A copied configuration often lacks some.
    pub unread_includes: Vec<(Place, String)>,
    /// The file that reading begins with: `main`, or the first in the output of `nginx -T`.
    first: Arc<ConfigFile>,
    inclusions: Vec<edit::Inclusion>,
}

/// Why a configuration could not be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages are the documentation")]
pub enum ConfigError {
    #[error("cannot read {}: {cause}; name an nginx.conf, a squid.conf or the saved output of `nginx -T`", .path.display())]
    Unreadable { path: PathBuf, cause: std::io::Error },
    #[error("{place}: {what}")]
    Mistake { place: String, what: String },
}

impl Config {
    /// Reads nginx.conf, the output of `nginx -T`, or squid.conf, told apart by content.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let main = files::read(path).map_err(|cause| ConfigError::Unreadable { path: path.into(), cause })?;
        Self::parse(main, Vec::new())
    }

    /// The same for a file that is already in memory. Includes are sought beside `path`.
    pub fn from_bytes(path: &Path, bytes: Vec<u8>) -> Result<Self, ConfigError> {
        Self::parse(Arc::new(ConfigFile { path: path.into(), bytes }), Vec::new())
    }

    /// Each of `changed` is read in the place of the file with its path.
    fn parse(main: Arc<ConfigFile>, changed: Vec<Arc<ConfigFile>>) -> Result<Self, ConfigError> {
        let dialect = if nginx::fits(&main.bytes) { Dialect::Nginx } else { Dialect::Squid };
        let (mut includes, first) = files::Includes::new(&main, dialect, changed);
        let directives = includes.parse(&first)?;
        Ok(Self { dialect, main, directives, unread_includes: includes.unread, first, inclusions: includes.inclusions })
    }

    /// Every directive at any depth, in the order written.
    pub fn all(&self) -> Vec<&Directive> {
        fn walk<'a>(directives: &'a [Directive], all: &mut Vec<&'a Directive>) {
            for directive in directives {
                all.push(directive);
                walk(directive.block.as_deref().unwrap_or_default(), all);
            }
        }
        let mut all = Vec::new();
        walk(&self.directives, &mut all);
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(config: &Config) -> Vec<String> {
        config.all().iter().map(|d| format!("{} {} {}", d.place.line, d.name, d.args.join("|"))).collect()
    }

    fn parse(text: &str) -> Result<Config, ConfigError> {
        Config::from_bytes(Path::new("/no-such-folder/conf"), text.into())
    }

    #[test]
    fn nginx_words_lose_their_quotes_and_lua_is_passed_over() {
        let text = "http { # a } here\n log_format a '${host}x \\'y\\'' \"z;\";\n init_by_lua_block { if a then b = {'}'} end }\n k ${a}b#c; }";
        assert_eq!(
            words(&parse(text).unwrap()),
            ["1 http ", "2 log_format a|${host}x 'y'|z;", "3 init_by_lua_block ", "4 k ${a}b#c"]
        );
    }

    #[test]
    fn the_output_of_nginx_t_holds_its_own_includes() {
        let text = "nginx: the configuration file /e/nginx.conf syntax is ok\n# configuration file /e/nginx.conf:\nhttp {\n include d/*.conf;\n include /e/gone; }\n\n# configuration file /e/d/a.conf:\n\nroot /a;\n";
        let config = parse(text).unwrap();
        assert_eq!(words(&config), ["1 http ", "2 root /a"]);
        assert_eq!((config.all()[1].place.to_string(), config.unread_includes.len()), ("/e/d/a.conf:2".into(), 1));
    }

    #[test]
    fn squid_lines_continue_and_a_logformat_keeps_its_blanks() {
        let config = parse("# a;\ncache_mem \\\n  8 MB # small\nlogformat f %ts  %#ru # x\n").unwrap();
        assert_eq!(
            (config.dialect, words(&config)),
            (Dialect::Squid, vec!["2 cache_mem 8|MB".into(), "4 logformat f|%ts  %#ru # x".into()])
        );
    }

    #[test]
    fn mistakes_are_named_by_line() {
        for (text, message) in [
            ("a;\nb {\nc;", "conf:2: this { is never closed"),
            ("a;\n}", "conf:2: unexpected }"),
            ("a;\nb 'c;", "conf:2: this quote"),
        ] {
            assert!(parse(text).unwrap_err().to_string().contains(message), "{text}");
        }
        assert!(parse(&"a {\n".repeat(100_000)).is_err());
    }

    #[test]
    fn an_include_of_itself_is_a_mistake() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.conf"), "include *.conf;").unwrap();
        assert!(Config::read(&folder.path().join("a.conf")).unwrap_err().to_string().contains("include"));
    }
}
