//! `settings.toml` in a trace folder, which holds flags so that the cron line stays short.
//!
//! A key is a flag's name. At the top it serves `enrich` and `probe`, and under `[command]` that command alone.
//! Each setting becomes the flag it stands for, so both go through the same checks.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use clap::parser::ValueSource;
use clap::{ArgMatches, Command};
use toml::{Table, Value};

pub(crate) const FILE: &str = "settings.toml";
const SECTIONS: [&str; 4] = ["collect", "enrich", "probe", "prune"];
const SERVED_FROM_THE_TOP: [&str; 2] = ["enrich", "probe"];

/// The call with the settings of its trace added, where the call itself does not give them.
pub(crate) fn apply(program: &Command, mut call: Vec<OsString>) -> anyhow::Result<Vec<OsString>> {
    // What the call lacks, the file may supply. Any other mistake in it is reported by the real parse.
    let lenient = program.clone().ignore_errors(true).try_get_matches_from(&call).unwrap_or_default();
    let Some((name, given)) = lenient.subcommand().filter(|(name, _)| SECTIONS.contains(name)) else { return Ok(call) };
    let Some(path) = given
        .try_get_one::<PathBuf>("trace")
        .ok()
        .flatten()
        .map(|folder| folder.join(FILE))
        .filter(|path| path.exists())
    else {
        return Ok(call);
    };
    let flags = flags(program, name, given, &path).with_context(|| format!("in {}", path.display()))?;
    let end = call.iter().position(|word| word == "--").unwrap_or(call.len());
    call.splice(end..end, flags);
    Ok(call)
}

fn flags(program: &Command, name: &str, given: &ArgMatches, path: &Path) -> anyhow::Result<Vec<OsString>> {
    let find = |command: &str, key: &str| {
        program.find_subcommand(command)?.get_arguments().find(|flag| flag.get_long() == Some(key))
    };
    let mut settings = std::collections::BTreeMap::new();
    let (sections, top): (Vec<_>, Vec<_>) =
        std::fs::read_to_string(path)?.parse::<Table>()?.into_iter().partition(|(_, value)| value.is_table());
    for (key, value) in top.into_iter().map(|(key, value)| (key.replace('_', "-"), value)) {
        if SERVED_FROM_THE_TOP.iter().all(|command| find(command, &key).is_none()) {
            bail!("'{key}' is no flag of enrich or probe; see `cachecast enrich --help`");
        } else if SERVED_FROM_THE_TOP.contains(&name) && find(name, &key).is_some() {
            settings.insert(key, value);
        }
    }
    for (section, table) in sections {
        match table {
            _ if !SECTIONS.contains(&section.as_str()) => bail!("[{section}] is not one of {}", SECTIONS.join(", ")),
            Value::Table(table) if section == name => {
                settings.extend(table.into_iter().map(|(key, value)| (key.replace('_', "-"), value)))
            }
            _ => {}
        }
    }
    let mut flags = Vec::new();
    for (key, value) in settings {
        let flag =
            find(name, &key).ok_or_else(|| anyhow!("'{key}' is no flag of {name}; see `cachecast {name} --help`"))?;
        if given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine) {
            continue;
        }
        for value in value.as_array().map_or(std::slice::from_ref(&value), |values| values) {
            let is_path = flag.get_value_names().is_some_and(|names| names[0] == "FILE");
            let word = match value {
                Value::Boolean(false) => continue,
                Value::Boolean(true) => format!("--{key}"),
                Value::String(file) if is_path => format!("--{key}={}", path.with_file_name(file).display()),
                Value::String(text) => format!("--{key}={text}"),
                number => format!("--{key}={number}"),
            };
            let alone = Command::new("settings").arg(flag.clone()).try_get_matches_from(["settings", &word]);
            alone.map_err(|error| {
                anyhow!("{}", error.to_string().lines().next().unwrap_or("").trim_start_matches("error: "))
            })?;
            flags.push(word.into());
        }
    }
    Ok(flags)
}
