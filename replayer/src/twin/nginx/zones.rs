//! The shared memory of NGINX's zones, and the manager and loader processes that tend it.

use cachecast_formats::units::SECOND_US;
use cachecast_formats::url::hash_id;

use super::site::Zone;
use crate::memory::prefetch;
use crate::policy::order::Queue;
use crate::twin::origin::{DISK_BLOCK_BYTES, Edition, second};
use crate::twin::{RuleId, TwinResult};
use crate::{Doc, MissReason};

/// A page of a zone holds 32 keys, and has a descriptor of its own.
const PAGE_BYTES: u64 = 4096 + 24;
const KEYS_A_PAGE: u64 = 32;

/// The zone that holds so many keys.
pub(super) fn keys_zone_bytes(keys: u64) -> u64 {
    ((keys + 2).div_ceil(KEYS_A_PAGE) + 1) * PAGE_BYTES
}

/// A moment, or none, in one word.
pub(super) type Lock = Option<std::num::NonZeroI64>;

pub(super) fn lock_until(time_us: i64) -> Lock {
    std::num::NonZeroI64::new(if time_us == 0 { 1 } else { time_us })
}

/// A key's node, and its file if it has one.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Entry {
    pub(super) file: Option<File>,
    pub(super) uses: u32,
    /// Requests that are using it, which protects it from the manager.
    pub(super) users: u32,
    /// How many keys it stands for in a sample.
    pub(super) stands_for: u32,
    pub(super) idle_until_s: i64,
    /// Until when the fetch under way holds the lock, if there is one.
    pub(super) updating_until_us: Lock,
    /// Why it would have no file.
    pub(super) absence: MissReason,
}

#[derive(Clone, Copy)]
pub(super) struct File {
    pub(super) edition: Edition,
    pub(super) valid_until_s: i64,
    pub(super) stale_for_s: u32,
    pub(super) has_validator: bool,
    /// The line that gave its lifetime.
    pub(super) rule: RuleId,
}

#[derive(Clone, Copy, Default)]
struct Usage {
    keys: u64,
    blocks: u64,
    peak_keys: u64,
    /// Set once the zone has been full.
    watermark: Option<u64>,
}

pub(super) struct Zones<'w> {
    zones: &'w [Zone],
    pub(super) entries: Vec<Entry>,
    /// One queue a zone, weighed in disk blocks.
    queues: Vec<Queue>,
    usages: Vec<Usage>,
    blocks: u64,
    peak_blocks: u64,
    /// By inactive, max_size and keys_zone.
    evictions: [u64; 3],
    pub(super) is_counted: bool,
}

impl<'w> Zones<'w> {
    pub(super) fn new(zones: &'w [Zone], documents: usize) -> Self {
        let (entries, queues) = (
            crate::memory::in_huge_pages(Vec::with_capacity(documents)),
            zones.iter().map(|_| Queue::new(documents)).collect(),
        );
        Self {
            zones,
            entries,
            queues,
            usages: vec![Usage::default(); zones.len()],
            blocks: 0,
            peak_blocks: 0,
            evictions: [0; 3],
            is_counted: false,
        }
    }

    /// Adds the next key, which stands for so many.
    pub(super) fn add_key(&mut self, stands_for: u32) {
        let absence = MissReason::FirstRequest;
        self.entries.push(Entry {
            file: None,
            uses: 0,
            users: 0,
            stands_for,
            idle_until_s: 0,
            updating_until_us: None,
            absence,
        });
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.blocks * DISK_BLOCK_BYTES
    }

    #[inline]
    pub(super) fn prefetch(&self, zone: usize, key: Doc) {
        self.queues.get(zone).inspect(|queue| queue.prefetch(key));
        prefetch(&self.entries, key);
    }

    /// Finds or creates a key's node and makes it the youngest. A request's first look `counts` as a use.
    #[inline(always)]
    pub(super) fn look_up(&mut self, zone: usize, key: Doc, counts: bool, now_us: i64) -> &mut Entry {
        if self.queues[zone].holds(key) {
            self.queues[zone].move_to_back(key);
        } else {
            self.create(zone, key, now_us);
        }
        let entry = &mut self.entries[key as usize];
        (entry.uses, entry.users) = (entry.uses.saturating_add(counts.into()), entry.users + u32::from(counts));
        entry.idle_until_s = second(now_us) + self.zones[zone].inactive_s;
        entry
    }

    fn create(&mut self, zone: usize, key: Doc, now_us: i64) {
        let keys = self.usages[zone].keys;
        if keys >= (self.zones[zone].keys_bytes / PAGE_BYTES).saturating_sub(1).max(1) * KEYS_A_PAGE - 2 {
            self.usages[zone].watermark = Some(keys - keys / 8);
            self.evict_oldest(zone, MissReason::ZoneFull, now_us);
        }
        self.queues[zone].push(key, 0);
        let usage = &mut self.usages[zone];
        usage.keys += u64::from(self.entries[key as usize].stands_for);
        usage.peak_keys = usage.peak_keys.max(usage.keys);
    }

    /// A request is done with its node. Without a file the node stays only to count uses.
    #[inline]
    pub(super) fn release(&mut self, zone: usize, key: Doc, counts_uses: bool) {
        let entry = &mut self.entries[key as usize];
        entry.users -= 1;
        if entry.file.is_none() && entry.users == 0 && !counts_uses {
            self.delete(zone, key);
        }
    }

    #[inline]
    pub(super) fn store(&mut self, zone: usize, key: Doc, file: File, bytes: u64) {
        let blocks = bytes.div_ceil(DISK_BLOCK_BYTES) * u64::from(self.entries[key as usize].stands_for);
        let blocks = blocks.min(cachecast_formats::MAX_SIZE_BYTES);
        let old_blocks = self.queues[zone].reweigh(key, blocks);
        self.blocks = self.blocks + blocks - old_blocks;
        self.usages[zone].blocks = self.usages[zone].blocks + blocks - old_blocks;
        self.peak_blocks = self.peak_blocks.max(self.blocks);
        self.entries[key as usize].file = Some(file);
    }

    fn delete(&mut self, zone: usize, key: Doc) {
        let blocks = self.queues[zone].remove(key);
        self.blocks -= blocks;
        self.usages[zone].blocks -= blocks;
        let entry = &mut self.entries[key as usize];
        self.usages[zone].keys -= u64::from(entry.stands_for);
        (entry.file, entry.uses, entry.updating_until_us) = (None, 0, None);
    }

    #[inline]
    fn oldest(&mut self, zone: usize) -> Option<Doc> {
        let queue = &mut self.queues[zone];
        (queue.len() > 0).then(|| queue.front_foreseeing(|coming| prefetch(&self.entries, coming)))
    }

    /// Deletes the oldest node; one that is in use is made the youngest, and 20 such end the search.
    fn evict_oldest(&mut self, zone: usize, why: MissReason, now_us: i64) -> bool {
        for _ in 0..if why == MissReason::Inactive { 1 } else { 20 } {
            let Some(key) = self.oldest(zone) else { break };
            let entry = &mut self.entries[key as usize];
            if entry.users == 0 {
                entry.absence = if entry.file.is_some() { why } else { entry.absence };
                self.evictions
                    [usize::from(why == MissReason::Evicted) + 2 * usize::from(why == MissReason::ZoneFull)] +=
                    u64::from(self.is_counted);
                self.delete(zone, key);
                return true;
            }
            entry.idle_until_s = second(now_us) + self.zones[zone].inactive_s.max(1);
            self.queues[zone].move_to_back(key);
        }
        false
    }

    pub(super) fn keys(&self) -> usize {
        self.queues.iter().map(Queue::len).sum()
    }

    /// One pass of the cache manager, which tends every zone. Says how long it then sleeps.
    pub(super) fn manage(&mut self, now_us: i64) -> i64 {
        (0..self.zones.len()).map(|zone| self.manage_zone(zone, now_us)).min().unwrap_or(10 * SECOND_US)
    }

    fn manage_zone(&mut self, zone: usize, now_us: i64) -> i64 {
        let (limits, mut files) = (&self.zones[zone], 0);
        let idle_for_s = |zones: &mut Self| {
            zones.oldest(zone).map_or(10, |key| zones.entries[key as usize].idle_until_s - second(now_us))
        };
        while idle_for_s(self) <= 0 {
            self.evict_oldest(zone, MissReason::Inactive, now_us);
            files += 1;
            if files >= limits.manager_files {
                return limits.manager_sleep_us;
            }
        }
        let sleep_us = idle_for_s(self).min(10) * SECOND_US;
        loop {
            let Usage { keys, blocks, watermark, .. } = self.usages[zone];
            let is_too_large = limits.max_bytes.is_some_and(|bytes| blocks >= bytes / DISK_BLOCK_BYTES);
            if keys == 0 || !is_too_large && watermark.is_none_or(|watermark| keys < watermark) {
                return sleep_us;
            } else if !self.evict_oldest(
                zone,
                if is_too_large { MissReason::Evicted } else { MissReason::ZoneFull },
                now_us,
            ) {
                return SECOND_US;
            }
            files += 1;
            if files >= limits.manager_files {
                return limits.manager_sleep_us;
            }
        }
    }

    /// The loader takes every file for just used, in the order of the directory, which is that of a hash.
    pub(super) fn load(&mut self, now_us: i64) {
        let mut keys: Vec<Doc> =
            (0..self.entries.len() as Doc).filter(|&key| self.entries[key as usize].file.is_some()).collect();
        keys.sort_by_key(|&key| hash_id(key.into()));
        for key in keys {
            let zone = self.queues.iter().position(|queue| queue.holds(key));
            self.look_up(zone.unwrap_or(0), key, false, now_us);
        }
    }

    pub(super) fn result(&self) -> TwinResult {
        let limits = ["inactive", "max_size", "keys_zone"].map(String::from);
        TwinResult {
            peak_disk_bytes: self.peak_blocks * DISK_BLOCK_BYTES,
            peak_keys: self.usages.iter().map(|usage| usage.peak_keys).sum(),
            keys_zone_needed_bytes: Some(self.usages.iter().map(|usage| keys_zone_bytes(usage.peak_keys)).sum()),
            evicted_by: limits.into_iter().zip(self.evictions).collect(),
        }
    }
}
