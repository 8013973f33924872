//! Brings a file or a trace from the first rank to those that cannot see it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::Ranks;
use super::wire::Wire;
use crate::ReplayError;

const CHUNK_BYTES: u64 = 8 << 20;
/// Files up to this size, such as configurations, are compared by content, and larger ones by their beginning.
const COMPARED_BYTES: u64 = 1 << 16;

/// The path of each file below the one named, with its size and a hash.
type Listing = Vec<(String, u64, u64)>;

fn within(root: &Path, name: &str) -> PathBuf {
    if name.is_empty() { root.into() } else { root.join(name) }
}

fn list(root: &Path, name: &str, listing: &mut Listing) -> io::Result<()> {
    let path = within(root, name);
    if path.metadata()?.is_file() {
        let (file, mut head) = (File::open(&path)?, Vec::new());
        (&file).take(COMPARED_BYTES).read_to_end(&mut head)?;
        listing.push((name.into(), file.metadata()?.len(), xxhash_rust::xxh3::xxh3_64(&head)));
        return Ok(());
    } else if !path.is_dir() {
        return Err(io::Error::other("only one rank could read a pipe; collect it into a trace first"));
    }
    let mut names: Vec<_> = path
        .read_dir()?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<io::Result<_>>()?;
    names.retain(|own| {
        if name.is_empty() { own == "segments" || own.starts_with("trace.sqlite") } else { own.ends_with(".parquet") }
    });
    names.sort();
    names.iter().try_for_each(|own| list(root, Path::new(name).join(own).to_str().unwrap_or(own), listing))
}

/// Sends each file in chunks, and an empty one after it even if reading fails.
fn send(wire: &Wire, to: &[i32], root: &Path, listing: &Listing) -> io::Result<()> {
    let send_file = |name: &str| {
        let (file, mut chunk) = (File::open(within(root, name))?, Vec::new());
        while (&file).take(CHUNK_BYTES).read_to_end(&mut chunk)? > 0 {
            to.iter().for_each(|&rank| wire.send(rank, &chunk));
            chunk.clear();
        }
        Ok(())
    };
    let sent = listing.iter().map(|(name, ..)| (send_file(name), to.iter().for_each(|&rank| wire.send(rank, &[]))).0);
    sent.collect::<Vec<_>>().into_iter().collect()
}

/// Takes every chunk even if writing fails, so that the sender is not left waiting.
fn receive(wire: &Wire, root: &Path, listing: &Listing) -> io::Result<()> {
    let receive_file = |(name, ..): &(String, u64, u64)| {
        let path = within(root, name);
        let mut file = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| File::create(&path));
        while let chunk @ [_, ..] = &wire.receive(Some(0)).1[..] {
            file = file.and_then(|mut file| file.write_all(chunk).map(|()| file));
        }
        file.map(drop)
    };
    listing.iter().map(receive_file).collect::<Vec<_>>().into_iter().collect()
}

impl Ranks {
    /// A new path, in a private temporary folder, that ends as `path` does.
    fn place_for(&self, path: &Path) -> io::Result<PathBuf> {
        let private =
            || tempfile::Builder::new().prefix("cachecast-").permissions(PermissionsExt::from_mode(0o700)).tempdir();
        let folder = match self.copies.get() {
            Some(folder) => folder,
            None => private().map(|folder| self.copies.get_or_init(|| folder))?,
        };
        let names = path.components().filter(|part| matches!(part, std::path::Component::Normal(_)));
        Ok(tempfile::tempdir_in(folder)?.keep().join(names.collect::<PathBuf>()))
    }

    /// Where this rank can read the file or trace that the first rank has at `path`: there, or in a copy.
    pub fn locate(&self, path: &Path) -> Result<PathBuf, ReplayError> {
        let Some(wire) = &self.wire else { return Ok(path.into()) };
        let failed = |cause| ReplayError::Unshared { path: path.into(), cause };
        let mut listing = Listing::new();
        let listed = list(if path == Path::new("-") { Path::new("/dev/null") } else { path }, "", &mut listing);
        self.agree(if self.is_first() { listed.map_err(failed) } else { Ok(()) })?;
        let digests = self.gather(xxhash_rust::xxh3::xxh3_64(format!("{listing:?}").as_bytes()));
        let lacking: Vec<i32> = (0..self.count).filter(|&rank| digests[rank as usize] != digests[0]).collect();
        if lacking.is_empty() {
            return Ok(path.into());
        }
        let is_lacking = lacking.contains(&self.rank);
        let place = self.agree(if is_lacking { self.place_for(path).map_err(failed) } else { Ok(path.into()) })?;
        let copied = if self.is_first() {
            lacking.iter().for_each(|&rank| wire.tell(rank, &listing));
            send(wire, &lacking, path, &listing)
        } else if is_lacking {
            receive(wire, &place, &wire.hear(Some(0)).1)
        } else {
            Ok(())
        };
        self.agree(copied.map(|()| place).map_err(failed))
    }
}
