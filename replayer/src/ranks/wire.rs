//! Messages between ranks. This is all that knows of MPI; without the feature there can be no `Wire`.

#[cfg(feature = "mpi")]
mod real {
    use std::sync::{Mutex, PoisonError};
    use std::time::Duration;

    use mpi::environment::Universe;
    use mpi::topology::SimpleCommunicator;
    use mpi::traits::{Communicator, Destination, Source};

    /// MPI's own waiting spins, and would take a core from the simulations.
    const NAP: Duration = Duration::from_micros(500);

    pub(in crate::ranks) struct Wire {
        /// Any thread may call MPI, but only one at a time.
        turn: Mutex<()>,
        _universe: Universe,
    }

    impl Wire {
        /// With this rank and the number of ranks. `None` if MPI does not understand the launcher.
        pub(in crate::ranks) fn open() -> Option<(Self, i32, i32)> {
            let (universe, threading) = mpi::initialize_with_threading(mpi::Threading::Serialized)?;
            let (rank, count) = (universe.world().rank(), universe.world().size());
            let is_usable = count > 1 && threading >= mpi::Threading::Serialized;
            is_usable.then(|| (Self { turn: Mutex::new(()), _universe: universe }, rank, count))
        }

        pub(in crate::ranks) fn send(&self, to: i32, bytes: &[u8]) {
            let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
            SimpleCommunicator::world().process_at_rank(to).send(bytes);
        }

        /// The next message from one rank, or from any, with its sender.
        pub(in crate::ranks) fn receive(&self, from: Option<i32>) -> (i32, Vec<u8>) {
            loop {
                let (turn, world) = (self.turn.lock(), SimpleCommunicator::world());
                let found = match from {
                    Some(rank) => world.process_at_rank(rank).immediate_probe(),
                    None => world.any_process().immediate_probe(),
                };
                if let Some(rank) = found.map(|status| status.source_rank()) {
                    return (rank, world.process_at_rank(rank).receive_vec().0);
                }
                drop(turn);
                std::thread::sleep(NAP);
            }
        }
    }
}

#[cfg(not(feature = "mpi"))]
mod real {
    pub(in crate::ranks) enum Wire {}

    impl Wire {
        pub(in crate::ranks) fn open() -> Option<(Self, i32, i32)> {
            None
        }

        pub(in crate::ranks) fn send(&self, _: i32, _: &[u8]) {
            match *self {}
        }

        pub(in crate::ranks) fn receive(&self, _: Option<i32>) -> (i32, Vec<u8>) {
            match *self {}
        }
    }
}

pub(super) use real::Wire;

impl Wire {
    pub(super) fn tell(&self, to: i32, message: &impl serde::Serialize) {
        self.send(to, &serde_json::to_vec(message).unwrap_or_default());
    }

    /// Ranks are known to run the same release, so a message that cannot be read is a fault of this program.
    pub(super) fn hear<T: serde::de::DeserializeOwned>(&self, from: Option<i32>) -> (i32, T) {
        let (rank, bytes) = self.receive(from);
        (rank, serde_json::from_slice(&bytes).expect("ranks make the same calls in the same order"))
    }
}
