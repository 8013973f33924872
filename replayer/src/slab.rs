//! Things that come and go, in one array.

/// Each item is known by its place while it lasts.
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
