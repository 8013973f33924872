//! The shared memory of NGINX's zones, and the manager and loader processes that tend it.

use cachecast_formats::units::SECOND_US;
use cachecast_formats::url::hash_id;

use super::site::Zone;
use crate::policy::order::{List, Lists};
use crate::twin::origin::{DISK_BLOCK_BYTES, Edition, second};
use crate::twin::{RuleId, TwinResult};
use crate::{Doc, MissReason};

/// A page of a zone holds 32 keys, and has a descriptor of its own.
const PAGE_BYTES: u64 = 4096 + 24;
const KEYS_A_PAGE: u64 = 32;

/// A key's node, and its file if it has one.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) file: Option<File>,
    pub(super) uses: u32,
    /// Requests that are using it, which protects it from the manager.
    pub(super) users: u32,
    pub(super) idle_until_s: i64,
    /// Until when the fetch under way holds the lock, if there is one.
    pub(super) updating_until_us: Option<i64>,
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
    peak_keys: u64,
    /// Set once the zone has been full.
    watermark: Option<u64>,
}

pub(super) struct Zones<'w> {
    zones: &'w [Zone],
    pub(super) entries: Vec<Entry>,
    /// One queue a zone, weighed in disk blocks.
    queues: Lists,
    usages: Vec<Usage>,
    blocks: u64,
    peak_blocks: u64,
    /// By inactive, max_size and keys_zone.
    evictions: [u64; 3],
    pub(super) is_counted: bool,
}

fn queue(zone: usize) -> List {
    zone as List + 1
}

impl<'w> Zones<'w> {
    pub(super) fn new(zones: &'w [Zone], documents: usize) -> Self {
        let (entries, queues) = (
            crate::memory::in_huge_pages(Vec::with_capacity(documents)),
            Lists::new(documents, zones.len() as List, 0),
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

    #[inline]
    pub(super) fn prefetch(&self, key: Doc) {
        self.queues.prefetch(key);
        if let Some(entry) = self.entries.get(key as usize) {
            crate::memory::prefetch(std::slice::from_ref(entry), 0);
            crate::memory::prefetch(std::slice::from_ref(&entry.absence), 0);
        }
    }

    /// Finds or creates a key's node and makes it the youngest. A request's first look `counts` as a use.
    #[inline]
    pub(super) fn look_up(&mut self, zone: usize, key: Doc, counts: bool, now_us: i64) -> &mut Entry {
        if self.entries.len() <= key as usize {
            let new = Entry {
                file: None,
                uses: 0,
                users: 0,
                idle_until_s: 0,
                updating_until_us: None,
                absence: MissReason::FirstRequest,
            };
            self.entries.resize(key as usize + 1, new);
        }
        if self.queues.holds(key) {
            self.queues.move_to(queue(zone), key);
        } else {
            let (keys, most) = (
                self.usages[zone].keys,
                (self.zones[zone].keys_bytes / PAGE_BYTES).saturating_sub(1).max(1) * KEYS_A_PAGE - 2,
            );
            if keys >= most {
                self.usages[zone].watermark = Some(keys - keys / 8);
                self.evict_oldest(zone, MissReason::ZoneFull, now_us);
            }
            self.queues.push(queue(zone), key, 0);
            let usage = &mut self.usages[zone];
            usage.keys += 1;
            usage.peak_keys = usage.peak_keys.max(usage.keys);
        }
        let entry = &mut self.entries[key as usize];
        (entry.uses, entry.users) = (entry.uses.saturating_add(counts.into()), entry.users + u32::from(counts));
        entry.idle_until_s = second(now_us) + self.zones[zone].inactive_s;
        entry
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

    pub(super) fn store(&mut self, key: Doc, file: File, bytes: u64) {
        let blocks = bytes.div_ceil(DISK_BLOCK_BYTES);
        self.blocks = self.blocks + blocks - self.queues.reweigh(key, blocks);
        self.peak_blocks = self.peak_blocks.max(self.blocks);
        self.entries[key as usize].file = Some(file);
    }

    fn delete(&mut self, zone: usize, key: Doc) {
        self.blocks -= self.queues.remove(key);
        self.usages[zone].keys -= 1;
        let entry = &mut self.entries[key as usize];
        (entry.file, entry.uses, entry.updating_until_us) = (None, 0, None);
    }

    /// Deletes the oldest node; one that is in use is made the youngest, and 20 such end the search.
    fn evict_oldest(&mut self, zone: usize, why: MissReason, now_us: i64) -> bool {
        for _ in 0..if why == MissReason::Inactive { 1 } else { 20 } {
            let Some(key) = self.queues.front(queue(zone)) else { break };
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
            self.queues.move_to(queue(zone), key);
        }
        false
    }

    /// One pass of the cache manager, which tends every zone. Says how long it then sleeps.
    pub(super) fn manage(&mut self, now_us: i64) -> i64 {
        (0..self.zones.len()).map(|zone| self.manage_zone(zone, now_us)).min().unwrap_or(10 * SECOND_US)
    }

    fn manage_zone(&mut self, zone: usize, now_us: i64) -> i64 {
        let (limits, mut files) = (&self.zones[zone], 0);
        let idle_for_s = |zones: &Self| {
            zones.queues.front(queue(zone)).map_or(10, |key| zones.entries[key as usize].idle_until_s - second(now_us))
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
            let is_too_large =
                limits.max_bytes.is_some_and(|bytes| self.queues.weight(queue(zone)) >= bytes / DISK_BLOCK_BYTES);
            let Usage { keys, watermark, .. } = self.usages[zone];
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
            self.look_up(usize::from(self.queues.list_of(key)) - 1, key, false, now_us);
        }
    }

    pub(super) fn result(&self) -> TwinResult {
        let limits = ["inactive", "max_size", "keys_zone"].map(String::from);
        TwinResult {
            peak_disk_bytes: self.peak_blocks * DISK_BLOCK_BYTES,
            peak_keys: self.usages.iter().map(|usage| usage.peak_keys).sum(),
            keys_zone_needed_bytes: Some(
                self.usages.iter().map(|usage| ((usage.peak_keys + 2).div_ceil(KEYS_A_PAGE) + 1) * PAGE_BYTES).sum(),
            ),
            evicted_by: limits.into_iter().zip(self.evictions).collect(),
        }
    }
}
