//! Verdicts that a simulation reaches only after later requests have come.

use std::collections::VecDeque;

use crate::history::Version;
use crate::served::Served;
use crate::tally::Recorder;
use crate::workload::Block;
use crate::{Freshness, Status};

struct OpenBlock {
    block: Block,
    served: Vec<Served>,
    /// How many parts of its requests' work are still under way.
    unfinished: usize,
}

/// Names a request whose verdict is open.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ticket {
    block: u32,
    row: u32,
}

/// Keeps each block until all its requests have ended, and then hands it to the recorder.
#[derive(Default)]
pub(crate) struct LateVerdicts {
    blocks: VecDeque<OpenBlock>,
    recorded: u32,
}

impl LateVerdicts {
    /// Each of the block's requests must later be `close`d once, and once more for each time it is `extend`ed.
    pub(crate) fn open(&mut self, block: &Block) -> impl Fn(usize) -> Ticket + use<> {
        let served = vec![Served::from_copy(Status::Hit, Version::default(), Freshness::Uncertain); block.len()];
        let number = self.recorded.wrapping_add(self.blocks.len() as u32);
        self.blocks.push_back(OpenBlock { block: block.clone(), served, unfinished: block.len() });
        move |row| Ticket { block: number, row: row as u32 }
    }

    #[inline]
    fn block(&mut self, ticket: Ticket) -> &mut OpenBlock {
        &mut self.blocks[ticket.block.wrapping_sub(self.recorded) as usize]
    }

    #[inline]
    pub(crate) fn verdict(&mut self, ticket: Ticket) -> &mut Served {
        &mut self.block(ticket).served[ticket.row as usize]
    }

    pub(crate) fn extend(&mut self, ticket: Ticket) {
        self.block(ticket).unfinished += 1;
    }

    #[inline]
    pub(crate) fn close(&mut self, ticket: Ticket) {
        self.block(ticket).unfinished -= 1;
    }

    pub(crate) fn record_finished(&mut self, recorder: &mut Recorder) {
        while self.blocks.front().is_some_and(|oldest| oldest.unfinished == 0) {
            if let Some(OpenBlock { block, served, .. }) = self.blocks.pop_front() {
                recorder.record(&block, |row| served[row]);
            }
            self.recorded = self.recorded.wrapping_add(1);
        }
    }
}
