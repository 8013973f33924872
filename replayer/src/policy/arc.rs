//! ARC (Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", 2003): documents seen once and
//! documents seen again each have an LRU list, and the ghosts of both move the line between them.

use super::order::{List, Lists};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const RECENT: List = 1;
const FREQUENT: List = 2;
const RECENT_GHOSTS: List = 3;
const FREQUENT_GHOSTS: List = 4;

pub(super) struct Arc {
    lists: Lists,
    capacity: u64,
    /// The room that the recent ones should have.
    target: f64,
    steps_by_size: bool,
    /// The ghost list that the newcomer was found in, or 0, and its weight.
    newcomer: (List, u64),
}

impl Arc {
    fn recent_side_is_full(&self) -> bool {
        self.lists.weight(RECENT) + self.lists.weight(RECENT_GHOSTS) + self.newcomer.1 > self.capacity
    }

    /// Case IV.A of the paper, where the recent list alone fills the cache.
    fn leaves_no_ghost(&self) -> bool {
        self.newcomer.0 == 0 && self.recent_side_is_full() && self.lists.front(RECENT_GHOSTS).is_none()
    }
}

impl Policy for Arc {
    // The paper's pages are all of one size. A step of one byte, as in libCacheSim, hardly moves the line.
    const PARAMS: &[Param] = &[Param::words("step", &["1", "size"], "how far a ghost's return moves the line: 1, or its size")];

    fn new(room: Room, params: &Params) -> Self {
        let lists = Lists::new(room.documents, 2, 2);
        Self { lists, capacity: room.capacity, target: 0.0, steps_by_size: params[0] == 1.0, newcomer: (0, 0) }
    }

    kept_in!(lists);

    fn touch(&mut self, used: &Use) {
        self.lists.move_to(FREQUENT, used.doc);
    }

    fn expect(&mut self, newcomer: &Use) {
        let [recent, frequent] = [RECENT_GHOSTS, FREQUENT_GHOSTS].map(|list| self.lists.weight(list).max(1) as f64);
        let step = if self.steps_by_size { newcomer.weight as f64 } else { 1.0 };
        self.newcomer = (self.lists.take_ghost(newcomer.doc), newcomer.weight);
        match self.newcomer.0 {
            RECENT_GHOSTS => self.target = (self.target + step * (frequent / recent).max(1.0)).min(self.capacity as f64),
            FREQUENT_GHOSTS => self.target = (self.target - step * (recent / frequent).max(1.0)).max(0.0),
            _ => {}
        }
    }

    fn victim(&mut self) -> Doc {
        let recent = self.lists.weight(RECENT) as f64;
        let is_over = recent > self.target || recent == self.target && self.newcomer.0 == FREQUENT_GHOSTS;
        self.lists.first_front(if is_over || self.leaves_no_ghost() { [RECENT, FREQUENT] } else { [FREQUENT, RECENT] })
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        if self.leaves_no_ghost() {
            return self.lists.remove(victim);
        }
        let is_all_full = (RECENT..=FREQUENT_GHOSTS).map(|list| self.lists.weight(list)).sum::<u64>() >= 2 * self.capacity;
        let crowded = if self.recent_side_is_full() { Some(RECENT_GHOSTS) } else { is_all_full.then_some(FREQUENT_GHOSTS) };
        if let Some(ghost) = crowded.filter(|_| self.newcomer.0 == 0).and_then(|list| self.lists.front(list)) {
            self.lists.remove(ghost);
        }
        self.lists.move_to(self.lists.list_of(victim) + 2, victim)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.lists.push(if self.newcomer.0 == 0 { RECENT } else { FREQUENT }, newcomer.doc, newcomer.weight);
    }
}
