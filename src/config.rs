//! Reads each nginx.conf or squid.conf once, so that it may be a pipe and cannot change during a run.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use cachecast_formats::config::{Config, ConfigError};

pub(crate) fn read(path: &Path) -> Result<Config, ConfigError> {
    static KNOWN: Mutex<Vec<Config>> = Mutex::new(Vec::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    match known.iter().find(|config| config.main.path == path) {
        Some(config) => Ok(config.clone()),
        None => Config::read(path).inspect(|config| known.push(config.clone())),
    }
}
