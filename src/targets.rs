//! The files that a call writes, none of which may be one that it reads.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::output::WrongCall;

/// Writes a file that, if new, no more people can read than can read `model`.
pub(crate) fn write_like(path: &Path, model: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let (mut options, mode) =
        (std::fs::OpenOptions::new(), model.metadata().map_or(0o600, |model| model.mode() & 0o666 | 0o600));
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode)
        .write(true)
        .create(true)
        .truncate(true)
        .open(path)?
        .write_all(bytes)
}

/// Checks each of a call's output files, and that no two are the same.
pub(crate) fn check_all<const N: usize>(targets: [&Option<PathBuf>; N], inputs: &[PathBuf]) -> anyhow::Result<()> {
    let targets: Vec<_> = targets.into_iter().flatten().collect();
    for (place, path) in targets.iter().enumerate() {
        if targets[..place].iter().any(|other| std::path::absolute(other).ok() == std::path::absolute(path).ok())
            && !path.starts_with("/dev")
        {
            anyhow::bail!(WrongCall(format!("{} is named for two outputs; give each its own file", path.display())));
        }
        check(path, inputs)?;
    }
    Ok(())
}

/// Refuses, before any long work, a file that cannot be written or that is one of the inputs.
pub(crate) fn check(path: &Path, inputs: &[PathBuf]) -> anyhow::Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|found| found.is_file()).map(|found| (found.dev(), found.ino()));
    let mut read =
        inputs.iter().flat_map(|input| if input.is_dir() { files_of_trace(input) } else { vec![input.clone()] });
    let target = identity(path);
    if target.is_some() && read.any(|input| identity(&input) == target) {
        anyhow::bail!(WrongCall(format!("{} is an input and would be overwritten; name another file", path.display())));
    }
    let is_new = path.symlink_metadata().is_err();
    if is_new || target.is_some() || path.is_dir() {
        let opened = std::fs::OpenOptions::new().append(true).create(true).open(path);
        opened.map_err(|cause| {
            anyhow::anyhow!("cannot write {}: {cause}; name a file in a folder of yours", path.display())
        })?;
    }
    if is_new {
        std::fs::remove_file(path)?;
    }
    Ok(())
}

fn files_of_trace(folder: &Path) -> Vec<PathBuf> {
    let segments = folder.join("segments").read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    segments.chain(["trace.sqlite", "secret", crate::settings::FILE].map(|name| folder.join(name))).collect()
}
