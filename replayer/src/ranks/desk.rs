//! The first rank's desk, from which every thread of every rank draws its next experiment.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::Ranks;
use super::journal::Journal;
use super::wire::Wire;
use crate::sweep::Source;
use crate::{ReplayError, ReplayResult, Sweep};

/// What another rank says to the first.
#[derive(Serialize, Deserialize)]
enum Call {
    /// Answered with an experiment's place, or with none.
    Draw,
    Deliver(usize, Box<ReplayResult>),
    /// Its last word, with why it failed if it did.
    Done(Option<String>),
}

struct State<'a> {
    /// The last goes first.
    waiting: Vec<usize>,
    results: Vec<Option<ReplayResult>>,
    failure: Option<ReplayError>,
    journal: Option<&'a mut Journal>,
}

struct Desk<'a> {
    state: Mutex<State<'a>>,
    /// What names each experiment in the journal.
    keys: &'a [u128],
    ranks: usize,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Desk<'_> {
    /// No more work is handed out.
    fn fail(&self, error: ReplayError) {
        let mut state = locked(&self.state);
        state.waiting.clear();
        state.failure.get_or_insert(error);
    }

    /// Answers the other ranks until each has said its last word.
    fn serve(&self, wire: &Wire, sweep: &Sweep) {
        let mut busy = self.ranks - 1;
        while busy > 0 {
            match wire.hear(None) {
                (rank, Call::Draw) => wire.tell(rank, &self.draw()),
                (_, Call::Deliver(place, result)) => {
                    self.deliver(place, *result);
                    sweep.count_as_replayed();
                }
                (rank, Call::Done(failure)) => {
                    failure.into_iter().for_each(|message| self.fail(ReplayError::Rank { rank, message }));
                    busy -= 1;
                }
            }
        }
    }
}

impl Source for Desk<'_> {
    fn draw(&self) -> Option<usize> {
        locked(&self.state).waiting.pop()
    }

    fn deliver(&self, place: usize, result: ReplayResult) {
        let mut state = locked(&self.state);
        let kept = state.journal.as_mut().map_or(Ok(()), |journal| journal.keep(self.keys[place], &result));
        state.results[place] = Some(result);
        drop(state);
        kept.unwrap_or_else(|error| self.fail(error));
    }

    fn waiting(&self) -> Option<usize> {
        (self.ranks == 1).then(|| locked(&self.state).waiting.len())
    }

    fn ranks(&self) -> usize {
        self.ranks
    }
}

/// The desk as another rank reaches it. Its threads take turns, so that each gets the answer to its own call.
struct Remote<'a>(Mutex<&'a Wire>, usize);

impl Source for Remote<'_> {
    fn draw(&self) -> Option<usize> {
        let wire = locked(&self.0);
        wire.tell(0, &Call::Draw);
        wire.hear(Some(0)).1
    }

    fn deliver(&self, place: usize, result: ReplayResult) {
        locked(&self.0).tell(0, &Call::Deliver(place, Box::new(result)));
    }

    fn waiting(&self) -> Option<usize> {
        None
    }

    fn ranks(&self) -> usize {
        self.1
    }
}

impl Ranks {
    /// Runs `sweep` on all ranks, and gives each of them all the results in order. With several ranks or with
    /// [kept results](Self::keep_results), the workload must have been loaded [with a fingerprint](crate::WorkloadOptions::with_fingerprint).
    pub fn run(&self, sweep: &Sweep) -> Result<Vec<ReplayResult>, ReplayError> {
        let mut journal = locked(&self.journal);
        if self.wire.is_none() && journal.is_none() {
            return sweep.run();
        }
        let keys = self.agree(sweep.check().and_then(|()| sweep.fingerprints()))?;
        self.check_same(
            &keys.iter().fold(0u128, |all, key| all.rotate_left(1) ^ key).to_string(),
            "it sees other requests or another configuration than rank 0; put included files in a folder that all \
             hosts share, and let nothing write to the trace meanwhile",
        )?;
        if let Some(wire) = self.wire.as_ref().filter(|_| !self.is_first()) {
            let failure = sweep.run_from(&Remote(Mutex::new(wire), self.count())).err();
            wire.tell(0, &Call::Done(failure.map(|error| error.to_string())));
            let (_, outcome): (_, Result<_, String>) = wire.hear(Some(0));
            return outcome.map_err(|message| ReplayError::Rank { rank: 0, message });
        }
        let results: Vec<_> = keys.iter().map(|&key| journal.as_ref().and_then(|journal| journal.find(key))).collect();
        results.iter().flatten().for_each(|_| sweep.count_as_replayed());
        let waiting = (0..keys.len()).rev().filter(|&place| results[place].is_none()).collect();
        let state = Mutex::new(State { waiting, results, failure: None, journal: journal.as_mut() });
        let desk = Desk { state, keys: &keys, ranks: self.count() };
        std::thread::scope(|scope| {
            self.wire.as_ref().map(|wire| scope.spawn(|| desk.serve(wire, sweep)));
            sweep.run_from(&desk).unwrap_or_else(|error| desk.fail(error));
        });
        let State { results, failure, .. } = desk.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        let outcome = failure.map_or_else(|| Ok(results.into_iter().flatten().collect::<Vec<_>>()), Err);
        if let Some(wire) = &self.wire {
            (1..self.count).for_each(|rank| wire.tell(rank, &outcome.as_ref().map_err(ToString::to_string)));
        }
        outcome
    }

    /// From now on the first rank adds each finished result to the file at `path`, and skips those that are in it.
    /// Says how many it holds.
    pub fn keep_results(&self, path: &std::path::Path) -> Result<usize, ReplayError> {
        let journal = self.agree(self.is_first().then(|| Journal::open(path)).transpose())?;
        let count = journal.as_ref().map_or(0, Journal::len);
        *locked(&self.journal) = journal;
        Ok(count)
    }
}
