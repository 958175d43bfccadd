//! The servers that Siftline asks. Each question is timed and counted, and a server that has failed is left alone for a while.
//!
//! A stranger chooses what many questions are about, and can make those fail. So a failed question only raises a doubt. A
//! *probe*, which is the same whatever the mail, decides whether the server is down.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use siftline_metrics::NeighbourMetrics;

/// A server that is down rests for so many times as long as its probe took. One that refuses connections costs nothing to
/// ask, and is back in use at once.
const REST_FACTOR: u32 = 3;
const MAX_REST: Duration = Duration::from_secs(30);
/// A server that has answered so lately needs no probe, and a probe that fails so soon is worth waiting for.
const MOMENT: Duration = Duration::from_secs(1);
/// After so many failures in a row the operator is told, even if the server answers its probe.
const FAILURES_TO_TELL: u32 = 5;
/// Nothing is said of a server that has not been asked for so long.
const MEMORY: Duration = Duration::from_secs(600);

static ALL: Mutex<Vec<Arc<Neighbour>>> = Mutex::new(Vec::new());

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    NextHop,
    Clamd,
    Dns,
    Directory,
    Pyzor,
    Kafka,
}

impl Kind {
    /// Where it matters to the mail whether the server or the question is to blame.
    fn is_always_probed(self) -> bool {
        self == Self::Clamd
    }

    fn label(self) -> &'static str {
        ["next-hop", "clamd", "dns", "directory", "pyzor", "kafka"][self as usize]
    }
}

/// Each has its cause.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Unanswered {
    #[error("{0}")]
    Down(String),
    /// The server is up, so the question may be to blame.
    #[error("{0}")]
    Failed(String),
}

#[derive(Default)]
struct State {
    /// The last answer, to a question or to a probe.
    heard: Option<Instant>,
    failures_in_a_row: u32,
    /// When the last failure was, and its cause.
    failure: Option<(Instant, String)>,
    outage: Option<Outage>,
}

#[derive(Clone, Copy)]
struct Outage {
    probed: Instant,
    rest: Duration,
}

impl State {
    fn is_failing(&self) -> bool {
        self.outage.is_some() || self.failures_in_a_row >= FAILURES_TO_TELL
    }

    fn cause(&self) -> String {
        self.failure.as_ref().map(|(_, cause)| cause.clone()).unwrap_or_default()
    }
}

pub struct Neighbour {
    kind: Kind,
    name: String,
    metrics: NeighbourMetrics,
    state: Mutex<State>,
    /// Is held during a probe.
    probing: tokio::sync::Mutex<()>,
}

/// A line for each of this process's neighbours that is failing.
pub fn failing() -> Vec<String> {
    ALL.lock().iter().filter_map(|one| one.complaint()).collect()
}

pub fn update_gauges() {
    let all = ALL.lock();
    for kind in all.iter().map(|one| one.kind) {
        let failing = all.iter().filter(|one| one.kind == kind && one.complaint().is_some());
        siftline_metrics::set_failing(kind.label(), failing.count());
    }
}

impl Neighbour {
    /// `name` is such as "clamd at ADDRESS", and has no secret in it. All who use one name share what is known of it.
    pub fn named(kind: Kind, name: String) -> Arc<Self> {
        let mut all = ALL.lock();
        if let Some(known) = all.iter().find(|one| one.name == name) {
            return known.clone();
        }
        let metrics = NeighbourMetrics::of(kind.label());
        let new = Arc::new(Self { kind, name, metrics, state: Mutex::default(), probing: Default::default() });
        all.push(new.clone());
        new
    }

    pub fn is_down(&self) -> bool {
        self.state.lock().outage.is_some()
    }

    fn complaint(&self) -> Option<String> {
        let state = self.state.lock();
        let (_, cause) = state.failure.as_ref().filter(|(time, _)| state.is_failing() && time.elapsed() < MEMORY)?;
        Some(format!("{} is failing: {cause}", self.name))
    }

    /// Asks, unless the server is down. Both futures must end by themselves, and `probe` is polled only in a doubt.
    pub async fn ask<T>(
        &self,
        question: impl Future<Output = Result<T, String>>,
        probe: impl Future<Output = Result<(), String>>,
    ) -> Result<T, Unanswered> {
        let mut probe = Some(probe);
        if let Err(down) = self.admit(&mut probe).await {
            self.metrics.skipped.add(1);
            return Err(down);
        }
        let started = Instant::now();
        let answer = question.await;
        self.count(started, answer.as_ref().err());
        let cause = match answer {
            Ok(answer) => return Ok(answer),
            Err(cause) => cause,
        };
        let is_doubted =
            self.kind.is_always_probed() || self.state.lock().heard.is_none_or(|time| time.elapsed() > MOMENT);
        if is_doubted && !self.is_down() {
            self.settle_doubt(&mut probe).await;
        }
        Err(if self.is_down() { Unanswered::Down(cause) } else { Unanswered::Failed(cause) })
    }

    /// For a server that one thread asks the same thing all the time. Two failures in a row mean that it is down.
    pub fn watch(&self, question: impl FnOnce() -> Result<(), String>) {
        let started = Instant::now();
        self.count(started, question().as_ref().err());
        self.change(|state| {
            let outage = Outage { probed: Instant::now(), rest: Duration::ZERO };
            state.outage = (state.failures_in_a_row > 1).then_some(outage);
        });
    }

    async fn admit(&self, probe: &mut Option<impl Future<Output = Result<(), String>>>) -> Result<(), Unanswered> {
        let outage = self.state.lock().outage;
        let is_being_probed = self.probing.try_lock().is_err();
        match outage {
            None if is_being_probed => drop(self.probing.lock().await),
            None => return Ok(()),
            Some(Outage { rest, .. }) if rest < MOMENT => self.settle_doubt(probe).await,
            Some(Outage { probed, rest }) if probed.elapsed() > rest && !is_being_probed => {
                self.settle_doubt(probe).await
            }
            Some(_) => {}
        }
        let state = self.state.lock();
        state.outage.map_or(Ok(()), |_| Err(Unanswered::Down(state.cause())))
    }

    /// Those who come during a probe share its outcome.
    async fn settle_doubt(&self, probe: &mut Option<impl Future<Output = Result<(), String>>>) {
        let called = Instant::now();
        let _turn = self.probing.lock().await;
        let is_settled = {
            let State { heard, outage, .. } = *self.state.lock();
            heard.max(outage.map(|outage| outage.probed)) > Some(called)
        };
        let Some(probe) = probe.take().filter(|_| !is_settled) else { return };
        let started = Instant::now();
        let outcome = probe.await;
        let now = Instant::now();
        self.change(|state| match outcome {
            Ok(()) => {
                state.heard = Some(now);
                state.outage = None;
            }
            // An answer to some other question meanwhile shows that it is up.
            Err(_) if state.heard > Some(started) => {}
            Err(cause) => {
                state.failure = Some((now, cause));
                state.outage = Some(Outage { probed: now, rest: MAX_REST.min(REST_FACTOR * (now - started)) });
            }
        });
    }

    fn count(&self, started: Instant, failure: Option<&String>) {
        self.metrics.wait.observe(started.elapsed());
        self.change(|state| match failure {
            None => {
                self.metrics.answered.add(1);
                *state = State { heard: Some(Instant::now()), ..State::default() };
            }
            Some(cause) => {
                self.metrics.failed.add(1);
                state.failures_in_a_row = state.failures_in_a_row.saturating_add(1);
                state.failure = Some((Instant::now(), cause.clone()));
            }
        });
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        let was_failing = state.is_failing();
        change(&mut state);
        match (was_failing, state.is_failing()) {
            (false, true) => tracing::warn!("{} is failing: {}", self.name, state.cause()),
            (true, false) => tracing::info!("{} answers again", self.name),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_executor::block_on;

    use super::*;

    fn ask(neighbour: &Neighbour, answers: bool, answers_probe: bool) -> Result<(), Unanswered> {
        let outcome = async |is_good: bool, cause: &str| if is_good { Ok(()) } else { Err(cause.to_owned()) };
        block_on(neighbour.ask(outcome(answers, "question"), outcome(answers_probe, "probe")))
    }

    #[test]
    fn no_number_of_failed_questions_stops_the_asking_while_the_probe_is_answered() {
        let neighbour = Neighbour::named(Kind::Clamd, "a fussy server".into());
        for _ in 0..100 {
            assert_eq!(ask(&neighbour, false, true), Err(Unanswered::Failed("question".into())));
        }
        assert_eq!(neighbour.complaint().unwrap(), "a fussy server is failing: question");
        assert_eq!((ask(&neighbour, true, false), neighbour.complaint()), (Ok(()), None));
    }

    #[test]
    fn a_server_that_fails_at_once_is_back_in_use_at_once() {
        let neighbour = Neighbour::named(Kind::Clamd, "a stopped server".into());
        assert_eq!(ask(&neighbour, false, false), Err(Unanswered::Down("question".into())));
        assert_eq!(ask(&neighbour, true, false), Err(Unanswered::Down("probe".into())));
        assert_eq!(ask(&neighbour, true, true), Ok(()));
    }

    #[test]
    fn a_server_that_hangs_is_not_even_probed_until_it_has_rested() {
        let neighbour = Neighbour::named(Kind::Clamd, "a hung server".into());
        let probed_at = |probed| neighbour.state.lock().outage = Some(Outage { probed, rest: MAX_REST });
        probed_at(Instant::now());
        assert!(matches!(ask(&neighbour, true, true), Err(Unanswered::Down(_))));
        probed_at(Instant::now() - 2 * MAX_REST);
        assert_eq!(ask(&neighbour, true, true), Ok(()));
    }
}
