//! Tells DNS and connection time from the wait for an answer, which reqwest does not.

use std::cell::Cell;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;

/// What went before a request could be sent. Empty on a reused connection.
#[derive(Clone, Copy, Default)]
pub(crate) struct Setup {
    pub(crate) dns: Option<Duration>,
    pub(crate) connected: Option<Instant>,
}

tokio::task_local! {
    // The resolver and the connector are polled inside the request that needs them.
    static SETUP: Cell<Setup>;
}

/// Runs one request.
pub(crate) async fn timed<T>(request: impl Future<Output = T>) -> (T, Setup) {
    SETUP.scope(Cell::default(), async { (request.await, SETUP.with(Cell::get)) }).await
}

fn note(change: impl FnOnce(Setup) -> Setup) {
    // A connection that finishes after its request took another belongs to no request.
    let _ = SETUP.try_with(|setup| setup.set(change(setup.get())));
}

pub(crate) fn note_dns(took: Duration) {
    note(|setup| Setup { dns: Some(took), ..setup });
}

/// Wraps reqwest's connector, to note when a connection is ready.
#[derive(Clone)]
pub(crate) struct NoteConnected<S>(pub(crate) S);

impl<S: tower::Service<R, Future: Send + 'static>, R> tower::Service<R> for NoteConnected<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, destination: R) -> Self::Future {
        let connecting = self.0.call(destination);
        Box::pin(async move {
            let connection = connecting.await;
            note(|setup| Setup { connected: Some(Instant::now()), ..setup });
            connection
        })
    }
}
