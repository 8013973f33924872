//! One run from start to end: it stops at its deadline or on a signal, and stores its findings as it goes.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use cachecast_formats::TraceError;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use crate::Error;

/// The most work that `kill -9` can undo.
const COMMIT_EVERY: Duration = Duration::from_secs(1);

/// Takes findings to the thread that stores them.
pub(crate) struct Outbox<T>(Sender<T>);

impl<T> Outbox<T> {
    pub(crate) fn put(&self, finding: T) {
        // If storing has failed, the run is about to end with that error.
        let _ = self.0.send(finding);
    }
}

fn store_all<T>(findings: &Receiver<T>, store: impl Fn(&[T]) -> Result<(), TraceError>) -> Result<(), TraceError> {
    while let Ok(first) = findings.recv() {
        let (mut batch, due) = (vec![first], Instant::now() + COMMIT_EVERY);
        while let Some(wait) = due.checked_duration_since(Instant::now()) {
            match findings.recv_timeout(wait) {
                Ok(finding) => batch.push(finding),
                Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => break,
            }
        }
        store(&batch)?;
    }
    Ok(())
}

/// Runs `work` until it is done, the deadline passes, SIGTERM or SIGINT comes, or `store` fails.
pub(crate) fn run<T: Send>(
    deadline: Option<Instant>,
    store: impl Fn(&[T]) -> Result<(), TraceError> + Send,
    work: impl AsyncFnOnce(&Outbox<T>),
) -> Result<(), Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::System)?;
    let (sender, findings) = channel();
    let (still_storing, storing_ended) = oneshot::channel::<()>();
    let result = std::thread::scope(|scope| {
        let clerk = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _until_this_thread_ends = still_storing;
            store_all(&findings, store)
        });
        let clerk = clerk.map_err(Error::System)?;
        let worked = runtime.block_on(async move {
            let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
            let outbox = Outbox(sender);
            let left = deadline.map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()));
            if !left.is_zero() {
                tokio::select! {
                    _ = tokio::time::timeout(left, work(&outbox)) => {}
                    _ = terminate.recv() => {}
                    _ = interrupt.recv() => {}
                    _ = storing_ended => {}
                }
            }
            Ok(())
        });
        clerk.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        worked.map_err(Error::System)
    });
    // A name lookup cannot be cancelled, and is not worth waiting for.
    runtime.shutdown_background();
    result
}
