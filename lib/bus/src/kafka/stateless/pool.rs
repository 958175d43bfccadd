//! A step's threads. They are started once, and share a batch only when it is worth waking them.
//!
//! `tokenize`, `classify` and the partitioned steps with state each have a thread for every core. So a worker's threads
//! grow with the cores and the brokers, and not with the partitions or the mail.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Error;

/// A batch that should take less than this stays in the step's own thread.
const MIN_SHARED_WORK: Duration = Duration::from_millis(4);

pub(crate) struct Pool {
    /// None where the step has only its own thread.
    helpers: Option<ThreadPool>,
    /// What a record has lately taken.
    cost: Duration,
}

impl Pool {
    /// `threads` includes the caller's, whose priority the others take.
    pub(crate) fn new(name: &'static str, threads: usize) -> Result<Self, Error> {
        let builder = ThreadPoolBuilder::new().num_threads(threads - 1).thread_name(move |_| name.to_owned());
        let helpers = (threads > 1).then(|| builder.build()).transpose();
        let failed = |cause: rayon::ThreadPoolBuildError| Error::Io {
            action: format!("start the {name} threads"),
            cause: cause.to_string(),
        };
        Ok(Self { helpers: helpers.map_err(failed)?, cost: Duration::ZERO })
    }

    /// How many threads a batch of so many records is worth.
    pub(crate) fn threads_for(&self, records: usize) -> usize {
        let is_worth_sharing = self.cost.saturating_mul(records as u32) >= MIN_SHARED_WORK;
        let helpers = self.helpers.as_ref().filter(|_| is_worth_sharing).map_or(0, ThreadPool::current_num_threads);
        (helpers + 1).min(records.max(1))
    }

    /// Does `work` on each item, in so many threads. `work` returns how many records it handled.
    pub(crate) fn run<T: Send>(
        &mut self,
        threads: usize,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(T) -> Result<usize, Error> + Sync,
    ) -> Result<(), Error> {
        let items = Mutex::new(items);
        let next = || items.lock().next();
        let results = Mutex::new(Vec::new());
        let drain = || {
            while let Some(item) = next() {
                let started = Instant::now();
                let result = work(item);
                results.lock().push((result, started.elapsed()));
            }
        };
        match self.helpers.as_ref().filter(|_| threads > 1) {
            Some(helpers) => helpers.in_place_scope(|scope| {
                (1..threads).for_each(|_| scope.spawn(|_| drain()));
                drain();
            }),
            None => drain(),
        }
        let mut records = 0;
        let mut time = Duration::ZERO;
        for (result, elapsed) in results.into_inner() {
            records += result?;
            time += elapsed;
        }
        if records > 0 {
            self.cost = (self.cost * 3 + time / records as u32) / 4;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_records_are_shared_out() {
        let mut pool = Pool::new("test", 3).unwrap();
        assert_eq!(pool.threads_for(100), 1);
        let slow = |()| {
            std::thread::sleep(4 * MIN_SHARED_WORK);
            Ok(1)
        };
        pool.run(1, [()].into_iter(), slow).unwrap();
        assert_eq!([1, 2, 100].map(|records| pool.threads_for(records)), [1, 2, 3]);

        // It passes only if all three are at work at once.
        let barrier = std::sync::Barrier::new(3);
        let leaders = Mutex::new(0);
        let meet = |_| {
            let is_leader = barrier.wait().is_leader();
            *leaders.lock() += usize::from(is_leader);
            Ok(1)
        };
        pool.run(3, 0..3, meet).unwrap();
        assert_eq!(leaders.into_inner(), 1);
    }
}
