//! Shares scans out among the clamd servers, so that each has no more at once than it has threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_executor::block_on;
use parking_lot::{Condvar, Mutex};
use siftline_neighbours::{Kind, Neighbour, Unanswered};
use siftline_records::Scan;

use super::reach::Reach;
use super::{Unavailable, protocol};

/// clamd's own default, for one that has not said.
const USUAL_THREADS: usize = 10;
const MAX_THREADS: usize = 256;
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// One failure proves nothing: a clamd that is stopping, or that hung for a while, can drop a scan and answer the probe.
const MAX_FAILURES: usize = 3;
/// A scan that fails within this time has cost its server little.
const QUICK_FAILURE: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// How often a busy server is asked how many threads it has, and one that is down whether it is back.
const CHECK_INTERVALS: [Duration; 2] = [Duration::from_secs(60), Duration::from_secs(1)];

struct Server {
    address: String,
    timeout: Duration,
    neighbour: Arc<Neighbour>,
    threads: AtomicUsize,
    checked: Mutex<Option<Instant>>,
    reach: Reach,
}

impl Server {
    fn threads(&self) -> usize {
        self.threads.load(Ordering::Relaxed)
    }

    fn ask<T>(&self, question: impl FnOnce() -> Result<T, String>) -> Result<T, Unanswered> {
        block_on(self.neighbour.ask(async { question() }, async { self.probe() }))
    }

    fn scan(&self, pieces: &[&[u8]]) -> Result<Scan, String> {
        let scan = |pieces: &[&[u8]]| protocol::scan(&self.address, self.timeout, pieces);
        let bytes = pieces.iter().map(|piece| piece.len()).sum();
        Ok(match scan(pieces)? {
            Scan::Clean if !self.reach.covers(bytes, |test| scan(&[test]))? => {
                Scan::Unscanned("the message is over clamd's MaxFileSize or MaxScanSize".into())
            }
            scan => scan,
        })
    }

    /// A clamd with a full disk answers `PING`, and can scan nothing. One that is slow to scan may only be busy.
    fn probe(&self) -> Result<(), String> {
        protocol::ping(&self.address, PROBE_TIMEOUT)?;
        let started = Instant::now();
        match protocol::scan(&self.address, QUICK_FAILURE, &[b"a probe\n"]) {
            Err(cause) if started.elapsed() < QUICK_FAILURE => Err(cause),
            _ => Ok(()),
        }
    }

    /// It does not wait.
    fn check_if_due(self: &Arc<Self>) {
        let interval = CHECK_INTERVALS[usize::from(self.neighbour.is_down())];
        let mut checked = self.checked.lock();
        if checked.is_some_and(|time| time.elapsed() < interval) {
            return;
        }
        *checked = Some(Instant::now());
        let server = self.clone();
        let _ = std::thread::Builder::new().name("clamd".into()).spawn(move || {
            let is_up = !server.neighbour.is_down() || server.ask(|| Ok(())).is_ok();
            if let Some(threads) = is_up.then(|| protocol::threads(&server.address, server.timeout)).flatten() {
                server.threads.store(threads.clamp(1, MAX_THREADS), Ordering::Relaxed);
            }
        });
    }
}

pub(super) struct Servers {
    all: Vec<Arc<Server>>,
    /// How many scans each has.
    scans: Mutex<Vec<usize>>,
    freed: Condvar,
}

impl Servers {
    pub(super) fn new<'a>(addresses: impl Iterator<Item = &'a str>, timeout: Duration) -> Self {
        let server = |address: &str| Server {
            address: address.into(),
            timeout,
            neighbour: Neighbour::named(Kind::Clamd, format!("clamd at {address}")),
            threads: USUAL_THREADS.into(),
            checked: Mutex::default(),
            reach: Reach::new(),
        };
        let all = Vec::from_iter(addresses.map(server).map(Arc::new));
        Self { scans: vec![0; all.len()].into(), all, freed: Condvar::new() }
    }

    pub(super) fn threads(&self) -> usize {
        self.all.iter().map(|server| server.threads()).sum()
    }

    /// Waits for a thread of the least busy of `untried`. One that is down is chosen only if they all are.
    fn choose(&self, untried: &[usize]) -> usize {
        let mut scans = self.scans.lock();
        loop {
            let (down, up): (Vec<_>, Vec<_>) = untried.iter().partition(|at| self.all[**at].neighbour.is_down());
            if !up.is_empty() {
                down.iter().for_each(|at: &usize| self.all[*at].check_if_due());
            }
            let usable = if up.is_empty() { down } else { up };
            let free = usable.into_iter().filter(|at| scans[*at] < self.all[*at].threads());
            if let Some(at) = free.min_by_key(|at| scans[*at] * MAX_THREADS / self.all[*at].threads()) {
                scans[at] += 1;
                if scans[at] > 1 {
                    self.all[at].check_if_due();
                }
                return at;
            }
            self.freed.wait(&mut scans);
        }
    }

    /// A scan that has taken long to fail is tried again only if its server is down or the caller insists, so that one
    /// message cannot tie them all up.
    pub(super) fn scan(&self, pieces: &[&[u8]], insists: bool) -> Result<Scan, Unavailable> {
        let mut untried = Vec::from_iter(0..self.all.len());
        let mut failures = 0;
        loop {
            let at = self.choose(&untried);
            let started = Instant::now();
            let Server { address, timeout, .. } = &*self.all[at];
            let outcome = self.all[at].ask(|| self.all[at].scan(pieces));
            self.scans.lock()[at] -= 1;
            self.freed.notify_all();
            if matches!(outcome, Err(Unanswered::Failed(_))) {
                failures += 1;
                if failures < MAX_FAILURES && (insists || started.elapsed() < QUICK_FAILURE.min(*timeout)) {
                    std::thread::sleep(RETRY_PAUSE);
                    continue;
                }
            }
            untried.retain(|other| *other != at);
            match outcome {
                Err(Unanswered::Down(_)) if !untried.is_empty() => {}
                outcome => {
                    return outcome.map_err(|cause| Unavailable {
                        address: address.clone(),
                        is_down: matches!(cause, Unanswered::Down(_)),
                        cause: cause.to_string(),
                    });
                }
            }
        }
    }
}
