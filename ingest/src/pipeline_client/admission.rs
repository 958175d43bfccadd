//! Turns mail away at once when more comes than the pipeline can judge, so that what is let in is answered in time.
//!
//! A burst is no overload, and neither is a pause. The sign is a standing queue: for a while, no message has had a quick
//! answer. Only so much is then let in as the pipeline is seen to finish within a part of `ingest.timeout`.
//!
//! The limit starts when, for a thirtieth of the timeout, no verdict has come within that same time, and more is in
//! hand than the pipeline finishes in a sixth of the timeout. The first quick verdict lifts it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// As parts of the timeout: the longest wait that is quick, and the wait that is aimed at in an overload.
const QUICK_SHARE: u32 = 30;
const TARGET_SHARE: u32 = 6;
/// So many are always let in.
const MIN_LIMIT: usize = 8;

#[derive(Default)]
struct State {
    in_hand: usize,
    /// Since when every answer has been slow, and how many there have been.
    slow: Option<(Instant, usize)>,
    limit: Option<usize>,
}

pub(super) struct Admission {
    timeout: Duration,
    state: Mutex<State>,
}

/// A message that has been let in.
pub(super) struct Admitted(Arc<Admission>, Instant);

impl Admission {
    pub(super) fn new(timeout: Duration) -> Arc<Self> {
        Arc::new(Self { timeout, state: Mutex::default() })
    }

    pub(super) fn admit(self: &Arc<Self>, now: Instant) -> Option<Admitted> {
        let mut state = self.state.lock();
        if state.in_hand == 0 {
            *state = State::default();
        }
        if state.limit.is_some_and(|limit| state.in_hand >= limit) {
            return None;
        }
        state.in_hand += 1;
        Some(Admitted(self.clone(), now))
    }
}

impl Admitted {
    pub(super) fn answer(self, now: Instant) {
        let Admission { timeout, state } = &*self.0;
        let quick = *timeout / QUICK_SHARE;
        let mut state = state.lock();
        match state.slow {
            _ if now - self.1 < quick => (state.slow, state.limit) = (None, None),
            None => state.slow = Some((now, 0)),
            Some((since, answers)) if now - since < quick => state.slow = Some((since, answers + 1)),
            Some((since, answers)) => {
                let finished_in_time = (answers + 1) as f64 * (*timeout / TARGET_SHARE).div_duration_f64(now - since);
                let limit = MIN_LIMIT.max(finished_in_time as usize);
                // With little in hand, the pipeline is slow and not full, and its answers show nothing of its capacity.
                let is_full = state.in_hand > if state.limit.is_some() { limit / 2 } else { limit };
                state.limit = is_full.then_some(limit);
                state.slow = Some((now, 0));
            }
        }
    }
}

impl Drop for Admitted {
    fn drop(&mut self) {
        self.0.state.lock().in_hand -= 1;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// The pipeline judges one message each tick, of 10 ms. Returns how many were judged and turned away, and the longest wait.
    fn run(arrivals_by_tick: impl Iterator<Item = usize>) -> (usize, usize, Duration) {
        let admission = Admission::new(Duration::from_secs(30));
        let start = Instant::now();
        let mut queue = VecDeque::new();
        let (mut judged, mut turned_away, mut longest) = (0, 0, Duration::ZERO);
        for (tick, arrivals) in (0..).zip(arrivals_by_tick) {
            let now = start + Duration::from_millis(10 * tick);
            let before = queue.len();
            queue.extend((0..arrivals).filter_map(|_| admission.admit(now)));
            turned_away += before + arrivals - queue.len();
            if let Some(first) = queue.pop_front() {
                judged += 1;
                longest = longest.max(now - first.1);
                first.answer(now);
            }
        }
        (judged, turned_away, longest)
    }

    #[test]
    fn at_three_times_its_capacity_the_pipeline_stays_busy_and_answers_in_time() {
        let (judged, turned_away, longest) = run(std::iter::repeat_n(3, 12_000));
        assert!(judged == 12_000 && turned_away > 23_000 && longest < Duration::from_secs(6), "{longest:?}");
    }

    #[test]
    fn slow_verdicts_for_little_mail_are_no_overload() {
        let admission = Admission::new(Duration::from_secs(30));
        let start = Instant::now();
        let mut last = admission.admit(start).unwrap();
        for second in 1..10 {
            let now = start + Duration::from_secs(second);
            std::mem::replace(&mut last, admission.admit(now).unwrap()).answer(now + Duration::from_millis(200));
        }
        let burst = Vec::from_iter((0..20).map(|_| admission.admit(start + Duration::from_secs(10))));
        assert!(burst.iter().all(Option::is_some));
    }

    #[test]
    fn a_burst_is_all_let_in() {
        let (judged, turned_away, _) = run([500].into_iter().chain([0; 500]));
        assert_eq!((judged, turned_away), (500, 0));
    }
}
