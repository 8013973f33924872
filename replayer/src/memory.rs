//! Large flat arrays, and the hints that make random access to them fast. All `unsafe` is here.

#![allow(unsafe_code)]

use bytemuck::Zeroable;

/// How many requests ahead a loop asks for the memory that it will need.
pub(crate) const LOOKAHEAD: usize = 16;

/// An array of zeros, of which only the pages that get touched take memory.
pub(crate) fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    in_huge_pages(bytemuck::zeroed_vec(len))
}

/// Asks for the room of `array` to be mapped in huge pages when it is first touched, which spares address look-ups.
pub(crate) fn in_huge_pages<T>(array: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    advise(array.as_ptr() as usize, array.capacity() * size_of::<T>(), 2 << 20, libc::MADV_HUGEPAGE);
    array
}

/// Maps an array that will be used whole. A page that is read before it is written is otherwise mapped twice, and the
/// second time interrupts every other thread.
pub(crate) fn map_now<T>(array: &[T]) {
    #[cfg(target_os = "linux")]
    advise(array.as_ptr() as usize, size_of_val(array), 64 << 10, libc::MADV_POPULATE_WRITE);
    #[cfg(not(target_os = "linux"))]
    let _ = array;
}

/// Gives `advice` on the whole pages of an array. A kernel that does not know it does nothing.
#[cfg(target_os = "linux")]
fn advise(start: usize, bytes: usize, page_bytes: usize, advice: libc::c_int) {
    let first = start.next_multiple_of(page_bytes);
    if first + page_bytes <= start + bytes {
        let whole_bytes = (start + bytes - first) / page_bytes * page_bytes;
        // SAFETY: the range lies inside the array, and both advices change how it is mapped, never its contents.
        unsafe { libc::madvise(first as *mut libc::c_void, whole_bytes, advice) };
    }
}

/// Starts to load `array[index]` into the processor's cache.
#[inline(always)]
pub(crate) fn prefetch<T>(array: &[T], index: impl TryInto<usize>) {
    fetch_early(array.as_ptr().wrapping_add(index.try_into().unwrap_or(0)));
}

#[inline(always)]
fn fetch_early<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The same for an item that may lie across two of the processor's cache lines.
#[inline(always)]
pub(crate) fn prefetch_whole<T>(array: &[T], index: crate::Doc) {
    prefetch(array, index);
    fetch_early(array.as_ptr().wrapping_add(index as usize + 1).cast::<u8>().wrapping_sub(1));
}

/// Items grouped by document, in one array.
pub(crate) struct PerDocument<T> {
    /// Where each document's items begin; documents past its end have none.
    starts: Vec<u32>,
    pub(crate) items: Vec<T>,
}

impl<T> Default for PerDocument<T> {
    fn default() -> Self {
        Self { starts: Vec::new(), items: Vec::new() }
    }
}

impl<T> PerDocument<T> {
    pub(crate) fn with_capacity(documents: usize, items: usize) -> Self {
        Self { starts: in_huge_pages(Vec::with_capacity(documents)), items: in_huge_pages(Vec::with_capacity(items)) }
    }

    /// Adds an item. Documents must come in rising order.
    pub(crate) fn push(&mut self, doc: crate::Doc, item: T) {
        self.starts.resize(doc as usize + 1, self.items.len() as u32);
        self.items.push(item);
    }

    /// Groups items, keeping the order of each document's.
    pub(crate) fn grouped(mut items: Vec<(crate::Doc, T)>) -> Self {
        items.sort_by_key(|(doc, _)| *doc);
        let mut grouped = Self::default();
        items.into_iter().for_each(|(doc, item)| grouped.push(doc, item));
        grouped
    }

    #[inline]
    pub(crate) fn range(&self, doc: crate::Doc) -> std::ops::Range<usize> {
        let start = |doc: usize| self.starts.get(doc).map_or(self.items.len(), |&start| start as usize);
        start(doc as usize)..start(doc as usize + 1)
    }

    #[inline]
    pub(crate) fn of(&self, doc: crate::Doc) -> &[T] {
        &self.items[self.range(doc)]
    }

    /// Prefetches for the requests that follow `docs[0]`: first where their items are, then the items.
    #[inline]
    pub(crate) fn prefetch(&self, docs: &[crate::Doc]) {
        if let Some(&far) = docs.get(2 * LOOKAHEAD) {
            prefetch(&self.starts, far);
            let range = self.range(docs[LOOKAHEAD]);
            [range.start, range.start.midpoint(range.end), range.end.wrapping_sub(1)]
                .into_iter()
                .for_each(|place| prefetch(&self.items, place));
        }
    }
}

/// Things that come and go, each known by its place meanwhile.
pub(crate) struct Slab<T> {
    items: Vec<T>,
    free: Vec<u32>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { items: Vec::new(), free: Vec::new() }
    }
}

impl<T> Slab<T> {
    #[inline(always)]
    pub(crate) fn add(&mut self, item: T) -> u32 {
        self.add_with(|_| item)
    }

    /// Adds an item that is to know its place.
    #[inline(always)]
    pub(crate) fn add_with(&mut self, item: impl FnOnce(u32) -> T) -> u32 {
        let Some(free) = self.free.pop() else {
            self.items.push(item(self.items.len() as u32));
            return self.items.len() as u32 - 1;
        };
        let place = &mut self.items[free as usize];
        *place = item(free);
        free
    }

    /// Gives a place back. Its item can still be read until the next is added.
    #[inline]
    pub(crate) fn free(&mut self, place: u32) {
        self.free.push(place);
    }
}

impl<T> std::ops::Index<u32> for Slab<T> {
    type Output = T;
    #[inline]
    fn index(&self, place: u32) -> &T {
        &self.items[place as usize]
    }
}

impl<T> std::ops::IndexMut<u32> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, place: u32) -> &mut T {
        &mut self.items[place as usize]
    }
}
