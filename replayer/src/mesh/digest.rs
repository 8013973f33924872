//! Squid's Cache Digests: a Bloom filter over the MD5 of each URL.

use md5::{Digest as _, Md5};

use crate::{Doc, Workload};

const BITS_PER_ENTRY: u64 = 5;
const HEADER_BYTES: u64 = 128;
/// Squid sizes a digest for a full store of objects this large, at the least.
const MEAN_OBJECT_BYTES: u64 = 13 << 10;
const MOST_ASSUMED_ENTRIES: u64 = 1 << 24;

pub(super) type Key = [u32; 4];

fn key(url: &str) -> Key {
    const GET: u8 = 1;
    let hash: [u8; 16] = Md5::new().chain_update([GET]).chain_update(url).finalize().into();
    std::array::from_fn(|word| u32::from_be_bytes(hash.as_chunks().0[word]))
}

/// Each document's key, once it has been needed.
#[derive(Default)]
pub(super) struct Keys(Vec<Key>);

impl Keys {
    pub(super) fn of(&mut self, doc: Doc, workload: &Workload) -> Key {
        if self.0.is_empty() {
            self.0 = crate::memory::zeroed(workload.documents());
        }
        if self.0[doc as usize] == [0; 4] {
            self.0[doc as usize] = key(workload.url(doc));
        }
        self.0[doc as usize]
    }
}

/// Empty until it is first built.
#[derive(Default)]
pub(super) struct Digest {
    mask: Vec<u8>,
    entries: u64,
}

impl Digest {
    fn places(&self, key: Key) -> [usize; 4] {
        // A division of 32 bits is the faster one.
        let bits = u32::try_from(8 * self.mask.len());
        key.map(|word| bits.map_or(word, |bits| word % bits) as usize)
    }

    pub(super) fn rebuild(&mut self, keys: &[Key], store_bytes: u64) {
        let entries = (keys.len() as u64).max(1 + (store_bytes / MEAN_OBJECT_BYTES).min(MOST_ASSUMED_ENTRIES));
        if 10 * entries.abs_diff(self.entries) > self.entries {
            self.entries = entries;
        }
        self.mask = vec![0; (self.entries * BITS_PER_ENTRY).div_ceil(8) as usize];
        for &key in keys {
            self.places(key).into_iter().for_each(|bit| self.mask[bit / 8] |= 1 << (bit % 8));
        }
    }

    pub(super) fn may_hold(&self, key: Key) -> bool {
        !self.mask.is_empty() && self.places(key).iter().fold(1, |all, bit| all & self.mask[bit / 8] >> (bit % 8)) == 1
    }

    pub(super) fn bytes(&self) -> u64 {
        HEADER_BYTES + self.mask.len() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_digest_has_squids_bits_and_its_false_positives() {
        let keys: Vec<_> = (0..21_000).map(|number| key(&format!("http://example.com/{number}"))).collect();
        let mut digest = Digest::default();
        digest.rebuild(&keys[..1000], 0);
        assert_eq!((digest.places(key("http://example.com/a")), digest.bytes()), ([2680, 1479, 1248, 4901], 753));
        assert!(keys[..1000].iter().all(|&key| digest.may_hold(key)));
        let false_share = keys[1000..].iter().filter(|&&key| digest.may_hold(key)).count() as f64 / 20_000.0;
        assert!((false_share - 0.092).abs() < 0.01, "{false_share}");
    }
}
