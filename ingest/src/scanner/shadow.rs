//! Keeps mail in shadow from waiting for a pipeline that is slow.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

/// After so many late verdicts in a row, only one message in so many waits the whole time.
const MAX_LATE: u32 = 10;
/// Enough for the others to be sent, so that they are counted when the pipeline catches up.
const MOMENT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Limiter {
    late: AtomicU32,
}

impl Limiter {
    pub(super) async fn limit<T>(
        &self,
        timeout: Duration,
        work: impl Future<Output = Result<T, String>>,
    ) -> Result<T, String> {
        let late = self.late.load(Ordering::Relaxed);
        let timeout = if late < MAX_LATE || late.is_multiple_of(MAX_LATE) { timeout } else { MOMENT };
        let Ok(outcome) = tokio::time::timeout(timeout, work).await else {
            self.late.fetch_add(1, Ordering::Relaxed);
            return Err("the pipeline did not answer in time (actions.shadow_timeout)".into());
        };
        self.late.store(0, Ordering::Relaxed);
        outcome
    }
}
