//! When the next request to a server may start.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use crate::outcome::Delay;

/// The longest that a run without a budget waits for one turn.
const PATIENCE: Duration = Duration::from_secs(300);

/// No server can push a clock further than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(365 * 86_400);

pub(crate) struct Pace {
    period: Cell<Duration>,
    limiter: RefCell<DefaultDirectRateLimiter>,
    paused_until: Cell<Instant>,
    /// Keeps waiting requests in their order.
    queue: Mutex<()>,
}

/// One request a period, with no burst.
fn limiter(period: Duration) -> DefaultDirectRateLimiter {
    RateLimiter::direct(Quota::with_period(period.max(Duration::from_nanos(1))).expect("the period is not zero"))
}

impl Pace {
    pub(crate) fn new(period: Duration) -> Self {
        let limiter = limiter(period).into();
        Self { period: period.into(), limiter, paused_until: Instant::now().into(), queue: Mutex::new(()) }
    }

    pub(crate) fn period(&self) -> Duration {
        self.period.get()
    }

    /// Lengthens the period, beginning with the one that is running. It is never shortened.
    pub(crate) fn slow_to(&self, period: Duration) {
        if period > self.period.get() {
            self.period.set(period);
            self.limiter.replace(limiter(period));
            self.pause(period);
        }
    }

    pub(crate) fn pause(&self, span: Duration) {
        self.paused_until.set(self.paused_until.get().max(Instant::now() + span.min(LONGEST_PAUSE)));
    }

    /// Waits until both this server and `slots` have room for a request, which must then start at once.
    pub(crate) async fn turn<'a>(
        &self,
        slots: &'a Semaphore,
        deadline: Option<Instant>,
    ) -> Result<SemaphorePermit<'a>, Delay> {
        let _first_in_queue = self.queue.lock().await;
        loop {
            // The slot comes first, or turns that waited for one would start in a burst.
            let slot = slots.acquire().await.map_err(|_| Delay::OutOfTime)?;
            let now = Instant::now();
            let (wait, why) = match self.paused_until.get().saturating_duration_since(now) {
                Duration::ZERO => {
                    let limiter = self.limiter.borrow();
                    let Err(not_yet) = limiter.check() else { return Ok(slot) };
                    (not_yet.wait_time_from(limiter.clock().now()), Delay::OutOfTime)
                }
                pause => (pause, Delay::Throttled),
            };
            drop(slot);
            if wait > deadline.map_or(PATIENCE, |deadline| deadline.saturating_duration_since(now)) {
                return Err(why);
            }
            tokio::time::sleep(wait).await;
        }
    }
}
