//! Finds the files that a configuration includes: on disk, or further down in the output of `nginx -T`.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::edit::Inclusion;
use super::{ConfigError, ConfigFile, Dialect, Directive, Place, nginx, squid};

/// For all files together, each counted as often as it is included.
const MOST_BYTES: usize = 64 << 20;
const MOST_DEPTH: usize = 16;

pub(super) fn read(path: &Path) -> io::Result<Arc<ConfigFile>> {
    let mut bytes = Vec::new();
    if std::fs::File::open(path)?.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes)? > MOST_BYTES {
        return Err(io::Error::other("it is larger than 64 MiB"));
    }
    Ok(Arc::new(ConfigFile { path: path.into(), bytes }))
}

/// The files in the output of `nginx -T`; none if `bytes` is something else.
fn dumped_files(bytes: &[u8]) -> Vec<Arc<ConfigFile>> {
    let mut files: Vec<ConfigFile> = Vec::new();
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let path =
            line.trim_ascii_end().strip_prefix(b"# configuration file ").and_then(|rest| rest.strip_suffix(b":"));
        let is_noise = line.starts_with(b"nginx: ") || files.is_empty() && line.trim_ascii().is_empty();
        match (path, files.last_mut()) {
            (Some(path), _) => {
                files.push(ConfigFile { path: String::from_utf8_lossy(path).as_ref().into(), bytes: Vec::new() })
            }
            _ if is_noise => {}
            (None, Some(file)) => file.bytes.extend(line),
            (None, None) => break,
        }
    }
    files.into_iter().map(Arc::new).collect()
}

pub(super) struct Includes {
    dialect: Dialect,
    /// What relative paths start from.
    folder: PathBuf,
    dumped: Vec<Arc<ConfigFile>>,
    changed: Vec<Arc<ConfigFile>>,
    pub(super) inclusions: Vec<Inclusion>,
    depth: usize,
    bytes: usize,
    pub(super) unread: Vec<(Place, String)>,
}

impl Includes {
    /// Also gives the file to begin with.
    pub(super) fn new(
        main: &Arc<ConfigFile>,
        dialect: Dialect,
        changed: Vec<Arc<ConfigFile>>,
    ) -> (Self, Arc<ConfigFile>) {
        let dumped = dumped_files(&main.bytes);
        let first = dumped.first().unwrap_or(main).clone();
        let folder = first.path.parent().unwrap_or(Path::new("")).into();
        (
            Self { dialect, folder, dumped, changed, inclusions: Vec::new(), depth: 0, bytes: 0, unread: Vec::new() },
            first,
        )
    }

    pub(super) fn parse(&mut self, file: &Arc<ConfigFile>) -> Result<Vec<Directive>, ConfigError> {
        let file = self.changed.iter().find(|changed| changed.path == file.path).unwrap_or(file);
        self.bytes += file.bytes.len() + 512;
        let directives = match self.dialect {
            Dialect::Nginx => nginx::parse(file)?,
            Dialect::Squid => squid::parse(file),
        };
        self.expand(directives)
    }

    fn expand(&mut self, directives: Vec<Directive>) -> Result<Vec<Directive>, ConfigError> {
        let mut expanded = Vec::new();
        for mut directive in directives {
            if directive.name != "include" {
                directive.block = directive.block.take().map(|block| self.expand(block)).transpose()?;
                expanded.push(directive);
                continue;
            }
            let found: Vec<_> = directive.args.iter().flat_map(|pattern| self.find(pattern)).collect();
            let files = found.iter().flatten().cloned().collect();
            self.inclusions.push(Inclusion { directive: directive.clone(), files });
            for found in found {
                if self.depth == MOST_DEPTH || self.bytes > MOST_BYTES {
                    return Err(directive
                        .mistake("includes nest more than 16 deep or pass 64 MiB; does a file include itself?"));
                }
                self.depth += 1;
                match found {
                    Ok(file) => expanded.extend(self.parse(&file)?),
                    Err(why) => self.unread.push((directive.place.clone(), why)),
                }
                self.depth -= 1;
            }
        }
        Ok(expanded)
    }

    fn find(&self, pattern: &str) -> Vec<Result<Arc<ConfigFile>, String>> {
        let full = Path::new(&glob::Pattern::escape(&self.folder.to_string_lossy())).join(pattern);
        let full = full.to_string_lossy();
        let options = glob::MatchOptions {
            require_literal_separator: true,
            require_literal_leading_dot: true,
            case_sensitive: true,
        };
        let from_disk = |path: PathBuf| read(&path).map_err(|cause| format!("cannot read {}: {cause}", path.display()));
        let found: Vec<_> = match glob::Pattern::new(&full) {
            Ok(pattern) if !self.dumped.is_empty() => self
                .dumped
                .iter()
                .filter(|file| pattern.matches_path_with(&file.path, options))
                .cloned()
                .map(Ok)
                .collect(),
            _ => glob::glob_with(&full, options)
                .into_iter()
                .flatten()
                .flatten()
                .filter(|path| path.is_file())
                .map(from_disk)
                .collect(),
        };
        // A pattern may rightly match nothing, but not if its whole folder is missing.
        let path = self.folder.join(pattern);
        let has_folder = !self.dumped.is_empty() || path.parent().is_some_and(|folder| folder.join(".").is_dir());
        if found.is_empty() && !(pattern.contains(['*', '?', '[']) && has_folder) {
            return vec![Err(format!("cannot find {}", path.display()))];
        }
        found
    }
}
