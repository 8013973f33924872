//! Meshes as people write them: flags, a TOML file or the structdef language. All become the same configuration.

mod expand;
mod flags;
mod structdef;
mod toml;

use std::path::{Path, PathBuf};

use anyhow::Context;

pub(crate) use flags::GroupArgs;

/// What is wrong in a scenario file, and on which line.
struct Mistake {
    line: usize,
    what: String,
}

fn mistake<T>(line: usize, what: impl Into<String>) -> Result<T, Mistake> {
    Err(Mistake { line, what: what.into() })
}

/// A word of the file.
#[derive(Clone, Debug)]
struct Word {
    text: String,
    line: usize,
}

/// A setting. With several values, each makes a mesh of its own.
#[derive(Clone, Debug)]
struct Setting {
    key: String,
    values: Vec<Word>,
}

#[derive(Clone, Debug)]
struct PeerPlan {
    name: Word,
    link: Option<Word>,
}

#[derive(Clone, Debug, Default)]
struct CachePlan {
    name: String,
    line: usize,
    settings: Vec<Setting>,
    /// Each with the line it begins on.
    partitions: Vec<(usize, Vec<Setting>)>,
    parents: Vec<PeerPlan>,
    siblings: Vec<PeerPlan>,
    logs: Vec<Word>,
    sources: Vec<String>,
    /// `None` leaves it to its place: a cache that is nobody's parent, and has no log or source, takes the rest.
    clients: Option<Vec<String>>,
}

/// One scenario, whose settings serve each of its caches that has none of its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scenario {
    name: String,
    line: usize,
    file: PathBuf,
    settings: Vec<Setting>,
    caches: Vec<CachePlan>,
}

fn located(file: &Path, Mistake { line, what }: Mistake) -> anyhow::Error {
    anyhow::anyhow!("{}:{line}: {what}", file.display())
}

/// Reads a file of scenarios in either language.
pub(crate) fn read(file: &Path) -> anyhow::Result<Vec<Scenario>> {
    const MOST_BYTES: u64 = 16 << 20;
    let mut bytes = Vec::new();
    let read = std::fs::File::open(file)
        .and_then(|opened| std::io::Read::read_to_end(&mut std::io::Read::take(opened, MOST_BYTES + 1), &mut bytes));
    read.with_context(|| format!("cannot read the scenario file {}", file.display()))?;
    anyhow::ensure!(
        bytes.len() as u64 <= MOST_BYTES,
        "{} is larger than 16 MiB, so it is no scenario file",
        file.display()
    );
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches('\u{feff}');
    let parsed = if structdef::fits(text) { structdef::parse(text) } else { toml::parse(text) };
    let mut scenarios = parsed.map_err(|mistake| located(file, mistake))?;
    for (number, scenario) in scenarios.iter_mut().enumerate() {
        scenario.file = file.into();
        if scenario.name.is_empty() {
            scenario.name = format!("scenario{}", number + 1);
        }
    }
    Ok(scenarios)
}

impl Scenario {
    /// Each log that its caches name, once, with the source that its requests are to carry.
    pub(crate) fn logs(&self, must_exist: bool) -> anyhow::Result<Vec<(PathBuf, String)>> {
        let mut logs = Vec::new();
        for (place, cache) in self.caches.iter().enumerate() {
            for log in &cache.logs {
                let path = self.file.with_file_name(log.text.replace('\\', "/"));
                if must_exist && !path.exists() {
                    let what = format!("there is no log {}; paths are relative to the scenario file", path.display());
                    return Err(located(&self.file, Mistake { line: log.line, what }));
                }
                logs.push((path, source_of_logs(place)));
            }
        }
        Ok(logs)
    }

    /// Whether a cache serves the command's own inputs.
    pub(crate) fn takes_inputs(&self) -> bool {
        self.caches.iter().all(|cache| cache.logs.is_empty())
            || self.caches.iter().any(|cache| {
                !cache.sources.is_empty() || cache.clients.as_ref().is_some_and(|clients| !clients.is_empty())
            })
    }
}

/// No path holds a NUL, so no real source can be mistaken for this.
fn source_of_logs(cache: usize) -> String {
    format!("\0{cache}")
}
