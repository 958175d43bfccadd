//! The servers' latest answers.

use std::time::{Duration, Instant};

use hashlink::LruCache;
use parking_lot::Mutex;
use siftline_records::Address;

const MAX_REMEMBERED: usize = 200_000;

pub(crate) trait Answer: Clone {
    fn lifetime(&self) -> Duration;
    /// Whether it is used past that while the server is down.
    fn outlasts_failure(&self) -> bool;
}

/// Whether an address exists. While a server is down, those whom it knew go on getting mail.
impl Answer for bool {
    fn lifetime(&self) -> Duration {
        Duration::from_secs(if *self { 600 } else { 10 })
    }

    fn outlasts_failure(&self) -> bool {
        *self
    }
}

/// Where an address goes.
impl Answer for Vec<Address> {
    fn lifetime(&self) -> Duration {
        Duration::from_secs(60)
    }

    fn outlasts_failure(&self) -> bool {
        true
    }
}

pub(crate) struct Memory<T>(Mutex<LruCache<Address, (T, Instant)>>);

impl<T: Answer> Memory<T> {
    pub(crate) fn new() -> Self {
        Self(LruCache::new(MAX_REMEMBERED).into())
    }

    pub(crate) async fn or_ask(
        &self,
        address: &Address,
        question: impl Future<Output = Result<T, String>>,
    ) -> Result<T, String> {
        let remembered = match self.0.lock().get(address).cloned() {
            Some((answer, time)) if time.elapsed() < answer.lifetime() => return Ok(answer),
            old => old.map(|(answer, _)| answer).filter(T::outlasts_failure),
        };
        let answer = question.await;
        let answer =
            answer.inspect(|answer| drop(self.0.lock().insert(address.clone(), (answer.clone(), Instant::now()))));
        answer.or_else(|cause| remembered.ok_or(cause))
    }
}
