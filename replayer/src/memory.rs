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
