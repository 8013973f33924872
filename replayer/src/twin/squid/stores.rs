//! Squid's memory and disk stores, as `store/Controller.cc` and `fs/ufs` of 5.7 run them.

use super::order::Order;
use super::settings::Settings;
use crate::twin::origin::{DISK_BLOCK_BYTES, Edition, second};
use crate::twin::{RuleId, TwinResult};
use crate::{Doc, MissReason};

const PAGE_BYTES: u64 = 4096;
/// A page with its bookkeeping.
const PAGE_COST_BYTES: u64 = 4136;
/// Debian's built-in icons, which never leave memory.
const ICON_PAGES: u64 = 54;
/// What a file holds before the URL and the answer.
pub(super) const FILE_PREFIX_BYTES: u64 = 93;

pub(super) fn pages(bytes: u64) -> u64 {
    bytes.div_ceil(PAGE_BYTES)
}

/// The answer that is stored under a URL.
#[derive(Clone, Copy, Default)]
pub(super) struct Object {
    pub(super) edition: Edition,
    pub(super) fresh_until_s: i64,
    pub(super) rule: RuleId,
    pub(super) bytes: u64,
    /// Until when its body is still coming in.
    pub(super) complete_us: i64,
    /// The second of its last look-up or of its latest headers, of which only differences matter.
    pub(super) touched_s: u32,
    pub(super) uses: u16,
    /// The requests that are using it, which keeps it from being evicted.
    pub(super) users: u32,
    pub(super) is_in_memory: bool,
    /// 0 without a file.
    pub(super) file_bytes: u64,
    /// How many objects it stands for in a sample.
    pub(super) stands_for: u32,
}

impl Object {
    fn pages(&self) -> u64 {
        pages(self.bytes) * u64::from(self.stands_for)
    }

    fn disk_bytes(&self) -> u64 {
        self.file_bytes.next_multiple_of(DISK_BLOCK_BYTES) * u64::from(self.stands_for)
    }
}

/// Aligned so that it lies in two of the processor's cache lines, never three.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Slot {
    pub(super) object: Option<Object>,
    /// Counts the objects that have been here, so that a request can tell whether its own was replaced.
    pub(super) generation: u32,
    pub(super) absence: (MissReason, RuleId),
    /// When the headers of a fetch that others may wait for are due.
    pub(super) awaited_us: i64,
    /// How many wait for it. Each counts as a use.
    pub(super) joiners: u16,
}

pub(super) struct Stores<'w> {
    settings: &'w Settings,
    pub(super) slots: Vec<Slot>,
    memory: Order,
    disk: Order,
    /// Everything in memory: objects, transfers under way, and the icons.
    pub(super) used_pages: u64,
    most_pages: u64,
    last_purge_s: i64,
    disk_bytes: u64,
    objects: u64,
    pub(super) peak_pages: u64,
    pub(super) is_counted: bool,
    /// Peaks, and the evictions by cache_mem and by cache_dir.
    peak_disk_bytes: u64,
    peak_objects: u64,
    evictions: [u64; 2],
}

impl<'w> Stores<'w> {
    pub(super) fn new(settings: &'w Settings, documents: usize) -> Self {
        let order = |policy| Order::new(policy, documents);
        Self {
            settings,
            slots: crate::memory::in_huge_pages(Vec::with_capacity(documents)),
            memory: order(settings.memory_policy),
            disk: order(settings.disk_policy),
            used_pages: ICON_PAGES,
            most_pages: settings.memory_bytes.0 / PAGE_COST_BYTES,
            last_purge_s: i64::MIN,
            disk_bytes: 0,
            objects: 0,
            peak_pages: 0,
            is_counted: false,
            peak_disk_bytes: 0,
            peak_objects: 0,
            evictions: [0; 2],
        }
    }

    pub(super) fn make_room_for(&mut self, keys: usize) {
        let absence = (MissReason::FirstRequest, 0);
        self.slots.resize(keys, Slot { object: None, generation: 0, absence, awaited_us: i64::MIN, joiners: 0 });
    }

    #[inline]
    pub(super) fn prefetch(&self, key: Doc) {
        self.memory.prefetch(key);
        self.disk.prefetch(key);
        crate::memory::prefetch_whole(&self.slots, key);
    }

    #[inline]
    pub(super) fn slot(&mut self, key: Doc) -> &mut Slot {
        &mut self.slots[key as usize]
    }

    /// Whether so many more pages could be written with no one noticing when.
    pub(super) fn is_roomy(&self, more_pages: u64) -> bool {
        self.most_pages < ICON_PAGES || self.used_pages + more_pages + 4096 < self.most_pages
    }

    /// Writes to memory. Once a second at most, idle objects are first purged until just this write fits.
    #[inline(always)]
    pub(super) fn write(&mut self, bytes: u64, new_pages: u64, now_us: i64) {
        if self.used_pages + pages(bytes) > self.most_pages && second(now_us) != self.last_purge_s {
            self.purge(bytes, now_us);
        }
        self.used_pages += new_pages;
    }

    fn purge(&mut self, bytes: u64, now_us: i64) {
        self.last_purge_s = second(now_us);
        while let Some(key) = (self.used_pages + pages(bytes) > self.most_pages)
            .then(|| self.memory.victim(&self.slots, &self.disk))
            .flatten()
        {
            // Squid purges an object by letting it go idle once more, which the disk's order takes for a use.
            if let Some(object) = self.slots[key as usize].object.as_ref().filter(|object| object.file_bytes > 0) {
                self.disk.add(key, object, now_us);
            }
            self.drop_from_memory(key, (MissReason::Evicted, self.settings.memory_bytes.1));
        }
    }

    fn drop_from_memory(&mut self, key: Doc, why: (MissReason, RuleId)) {
        let Some(object) = &mut self.slots[key as usize].object else { return };
        self.memory.take(key);
        self.used_pages -= object.pages() * u64::from(std::mem::take(&mut object.is_in_memory));
        if object.file_bytes == 0 {
            self.evictions[0] += u64::from(self.is_counted && why.0 == MissReason::Evicted);
            self.release(key, why);
        }
    }

    /// Forgets the object under `key`, in both stores.
    pub(super) fn release(&mut self, key: Doc, why: (MissReason, RuleId)) {
        let slot = self.slot(key);
        slot.absence = why;
        let Some(object) = slot.object.take() else { return };
        slot.generation = slot.generation.wrapping_add(1);
        self.memory.take(key);
        self.disk.take(key);
        self.used_pages -= object.pages() * u64::from(object.is_in_memory);
        self.disk_bytes -= object.disk_bytes();
        self.objects -= 1;
    }

    /// Makes a new answer the one under `key`, and gives its generation. Its fetch is using it.
    pub(super) fn publish(&mut self, key: Doc, object: Object) -> u32 {
        self.release(key, (MissReason::Evicted, 0));
        self.objects += 1;
        self.peak_objects = self.peak_objects.max(self.objects);
        self.slots[key as usize].object = Some(object);
        self.slots[key as usize].generation
    }

    /// Whether a file may be begun.
    pub(super) fn has_disk_room(&self) -> bool {
        self.settings.disk_bytes.0 > 0 && self.disk_bytes <= self.settings.disk_bytes.0
    }

    /// A published object's body is complete. It takes over the pages of its transfer, and `file_bytes` on disk.
    pub(super) fn complete(&mut self, key: Doc, file_bytes: u64) {
        if let Some(object) = &mut self.slots[key as usize].object {
            (object.is_in_memory, object.file_bytes) = (true, file_bytes);
            self.used_pages += object.pages();
            self.disk_bytes += object.disk_bytes();
            self.peak_disk_bytes = self.peak_disk_bytes.max(self.disk_bytes);
        }
    }

    /// A request begins to use the object under `key`, which is read back into memory if only the disk has it.
    #[inline]
    pub(super) fn lock(&mut self, key: Doc, now_us: i64) {
        let Some(object) = &mut self.slots[key as usize].object else { return };
        (object.users, object.uses) = (object.users + 1, object.uses.wrapping_add(1));
        object.touched_s = second(now_us) as u32;
        if !object.is_in_memory && object.file_bytes > 0 && object.bytes <= self.settings.most_memory_object_bytes.0 {
            object.is_in_memory = true;
            let (bytes, pages) = (object.bytes, object.pages());
            self.write(bytes.min(PAGE_BYTES), pages, now_us);
        }
    }

    /// A request is done with it. If it was the last, the object stays in memory only if everything there fits.
    #[inline]
    pub(super) fn unlock(&mut self, key: Doc, now_us: i64) {
        let Some(object) = &mut self.slots[key as usize].object else { return };
        object.users -= 1;
        if object.users > 0 {
            return;
        } else if object.file_bytes > 0 {
            self.disk.add(key, object, now_us);
        }
        if object.bytes > self.settings.most_memory_object_bytes.0 {
            self.drop_from_memory(key, (MissReason::Evicted, self.settings.disk_bytes.1));
        } else if self.used_pages > self.most_pages || !object.is_in_memory {
            self.drop_from_memory(key, (MissReason::Evicted, self.settings.memory_bytes.1));
        } else {
            self.memory.add(key, object, now_us);
            self.peak_pages = self.peak_pages.max(self.used_pages - ICON_PAGES);
        }
    }

    pub(super) fn is_disk_crowded(&self) -> bool {
        self.disk_bytes > 0 && self.disk_bytes as f64 >= self.settings.swap_low * self.settings.disk_bytes.0 as f64
    }

    /// The disk's pass of each second, which evicts down to the low mark; the high one only sets the pace.
    pub(super) fn maintain_disk(&mut self) {
        let Settings { swap_low, swap_high, disk_bytes: (bytes, rule), .. } = *self.settings;
        let urgency = if swap_high > swap_low {
            (self.disk_bytes as f64 / bytes as f64 - swap_low) / (swap_high - swap_low)
        } else {
            1.0
        };
        for _ in 0..(20.0 + 300.0 * urgency) as u64 {
            let Some(key) = self.is_disk_crowded().then(|| self.disk.victim(&self.slots, &self.memory)).flatten()
            else {
                break;
            };
            self.evictions[1] += u64::from(self.is_counted);
            self.release(key, (MissReason::Evicted, rule));
        }
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        if self.settings.disk_bytes.0 > 0 { self.disk_bytes } else { (self.used_pages - ICON_PAGES) * PAGE_BYTES }
    }

    pub(super) fn result(&self) -> (u64, TwinResult) {
        let evicted_by = ["cache_mem", "cache_dir"].map(String::from).into_iter().zip(self.evictions).collect();
        let twin = TwinResult {
            peak_disk_bytes: self.peak_disk_bytes,
            peak_keys: self.peak_objects,
            keys_zone_needed_bytes: None,
            evicted_by,
        };
        (self.peak_disk_bytes.max(self.peak_pages * PAGE_BYTES), twin)
    }
}
