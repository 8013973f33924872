//! Verdicts that a simulation reaches only after later requests have come.

use std::collections::VecDeque;

use crate::served::Served;
use crate::tally::Recorder;
use crate::workload::Block;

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
    /// A ticket names a place here. Places are used again, with the memory that they have.
    blocks: Vec<OpenBlock>,
    /// The places in use, the oldest first.
    open: VecDeque<u32>,
    spare: Vec<u32>,
}

impl LateVerdicts {
    /// Each of the block's requests must later be `close`d once, and once more for each time it is `extend`ed.
    pub(crate) fn open(&mut self, block: &Block, recorder: &Recorder) -> impl Fn(usize) -> Ticket + use<> {
        let place = self.spare.pop().unwrap_or_else(|| {
            self.blocks.push(OpenBlock { block: Block::default(), served: Vec::new(), unfinished: 0 });
            self.blocks.len() as u32 - 1
        });
        let open = &mut self.blocks[place as usize];
        if recorder.watched.is_some() {
            open.block = block.clone()
        } else {
            open.block.copy_costs(block)
        }
        open.served.clear();
        open.served.resize(block.len(), Served::OPEN);
        open.unfinished = block.len();
        self.open.push_back(place);
        move |row| Ticket { block: place, row: row as u32 }
    }

    #[inline]
    pub(crate) fn verdict(&mut self, ticket: Ticket) -> &mut Served {
        &mut self.blocks[ticket.block as usize].served[ticket.row as usize]
    }

    pub(crate) fn extend(&mut self, ticket: Ticket) {
        self.blocks[ticket.block as usize].unfinished += 1;
    }

    #[inline]
    pub(crate) fn close(&mut self, ticket: Ticket) {
        self.blocks[ticket.block as usize].unfinished -= 1;
    }

    pub(crate) fn record_finished(&mut self, recorder: &mut Recorder) {
        while let Some(oldest) = self.open.front().map(|&place| &self.blocks[place as usize]) {
            if oldest.unfinished > 0 {
                break;
            }
            recorder.record(&oldest.block, |row| oldest.served[row]);
            self.spare.extend(self.open.pop_front());
        }
    }
}
