//! Every metric. Each is kept for `/metrics`, and is also sent by OTLP if that is set up before its first use.
//!
//! Labels are `&'static str`, so no input can add one.

use std::sync::LazyLock;
use std::time::Duration;

use jiff::Timestamp;
use opentelemetry::{KeyValue, metrics as otlp};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use siftline_records::{ModelSummary, Step, Topic, Verdict};

const SECONDS: [f64; 14] = [1e-4, 2.5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0];

type Labels = Vec<(&'static str, &'static str)>;

/// One name in both systems.
struct Metric<P, O>(Family<Labels, P>, O);

/// One set of its labels.
pub struct Series<P, O>(P, O, Vec<KeyValue>);

pub type Count = Series<Counter, otlp::Counter<u64>>;
pub type Timing = Series<Histogram, otlp::Histogram<f64>>;

impl<P: Clone, O: Clone> Metric<P, O> {
    fn with(&self, labels: &[(&'static str, &'static str)]) -> Series<P, O> {
        let attributes = labels.iter().map(|(name, value)| KeyValue::new(*name, *value)).collect();
        Series(self.0.get_or_create(&labels.to_vec()).clone(), self.1.clone(), attributes)
    }
}

impl Count {
    pub fn add(&self, count: u64) {
        self.0.inc_by(count);
        self.1.add(count, &self.2);
    }
}

impl Timing {
    pub fn observe(&self, time: Duration) {
        self.0.observe(time.as_secs_f64());
        self.1.record(time.as_secs_f64(), &self.2);
    }
}

impl Series<Gauge, otlp::Gauge<i64>> {
    fn set(&self, value: i64) {
        self.0.set(value);
        self.1.record(value, &self.2);
    }
}

type Counts = Metric<Counter, otlp::Counter<u64>>;
type Timings = Metric<Histogram, otlp::Histogram<f64>>;
type Levels = Metric<Gauge, otlp::Gauge<i64>>;

struct Builder(Registry, otlp::Meter);

impl Builder {
    fn counts(&mut self, name: &str, help: &'static str) -> Counts {
        let family = Family::default();
        self.0.register(name, help, family.clone());
        Metric(family, self.1.u64_counter(name.to_owned()).with_description(help).build())
    }

    fn timings(&mut self, name: &str, help: &'static str) -> Timings {
        let family = Family::new_with_constructor((|| Histogram::new(SECONDS)) as fn() -> _);
        self.0.register(name, help, family.clone());
        let builder = self.1.f64_histogram(name.to_owned()).with_description(help).with_unit("s");
        Metric(family, builder.with_boundaries(SECONDS.to_vec()).build())
    }

    fn levels(&mut self, name: &str, help: &'static str) -> Levels {
        let family = Family::default();
        self.0.register(name, help, family.clone());
        Metric(family, self.1.i64_gauge(name.to_owned()).with_description(help).build())
    }
}

struct Metrics {
    records: Counts,
    record_seconds: Timings,
    wait_seconds: Timings,
    restarts: Counts,
    expired: Counts,
    unreadable: Counts,
    braked: Levels,
    missing_keys: Levels,
    verdicts: Counts,
    arrivals: Counts,
    checks: Counts,
    undeliverable: Counts,
    outgoing_spam: Counts,
    answers: Counts,
    questions: Counts,
    neighbour_seconds: Timings,
    neighbour_failing: Levels,
    clock_error: Levels,
    costly: Counts,
    verdict_seconds: Timings,
    lag: Levels,
    ready: Levels,
    model_revision: Levels,
    model_age: Levels,
    model_size: Levels,
    model_messages: Levels,
    registry: Registry,
}

static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let mut new = Builder(Registry::default(), opentelemetry::global::meter("siftline"));
    Metrics {
        records: new.counts("siftline_records", "Records offered to a step, by outcome"),
        record_seconds: new.timings("siftline_record_seconds", "Time that a step took over one record"),
        wait_seconds: new
            .timings("siftline_wait_seconds", "Time that a record spent on its topic before a step took it"),
        restarts: new.counts("siftline_restarts", "Times that a part started again from its last commit"),
        expired: new.counts("siftline_expired_records", "Records that Kafka deleted before a step read them"),
        unreadable: new.counts("siftline_unreadable_records", "Records of a followed topic that were set aside"),
        braked: new.levels("siftline_braked", "1 while a step waits for its brake to be released"),
        missing_keys: new.levels("siftline_missing_keys", "Keys in signing.keys that could not be read"),
        verdicts: new.counts("siftline_verdicts", "Messages judged, by verdict"),
        arrivals: new.counts("siftline_arrivals", "Messages at the doors, by outcome"),
        checks: new.counts("siftline_checks", "What the doors' checks came to, by outcome"),
        undeliverable: new.counts("siftline_undeliverable", "Copies that are held because the next hop refused them"),
        outgoing_spam: new.counts("siftline_outgoing_spam", "Spam and viruses from users who have signed in"),
        answers: new.counts("siftline_answers", "What the mail server was finally told of each message"),
        questions: new.counts("siftline_neighbour_questions", "Questions for a neighbour, by outcome"),
        neighbour_seconds: new.timings("siftline_neighbour_seconds", "Time that a neighbour was waited for"),
        neighbour_failing: new.levels("siftline_neighbour_failing", "Neighbours of a kind that are failing"),
        clock_error: new.levels("siftline_clock_error_seconds", "How far this host's clock is ahead of the brokers'"),
        costly: new.counts("siftline_costly", "Messages that were large or slow to read, by outcome"),
        verdict_seconds: new.timings("siftline_verdict_seconds", "Time that a door waited for a verdict"),
        lag: new.levels("siftline_lag_records", "Records that a step has yet to finish, over all its workers"),
        ready: new.levels("siftline_ready", "1 if the process is ready"),
        model_revision: new.levels("siftline_model_revision", "Changes that the shared model has had"),
        model_age: new.levels("siftline_model_age_seconds", "Time since the shared model last changed"),
        model_size: new.levels("siftline_model_size_bytes", "Memory that the shared model takes"),
        model_messages: new.levels("siftline_model_messages", "Messages that the shared model has learnt, by label"),
        registry: new.0,
    }
});

/// In the OpenMetrics format.
pub fn text() -> String {
    let mut text = String::new();
    let _ = prometheus_client::encoding::text::encode(&mut text, &METRICS.registry);
    text
}

pub struct StepMetrics {
    pub done: Count,
    pub retried: Count,
    pub dead: Count,
    /// Its sender had been deferred already, or was deferred for want of room.
    pub skipped: Count,
    pub work: Timing,
    pub wait: Timing,
}

impl StepMetrics {
    pub fn of(step: Step) -> Self {
        let step = ("step", step.name());
        let [done, retried, dead, skipped] =
            ["done", "retried", "dead", "skipped"].map(|outcome| METRICS.records.with(&[step, ("outcome", outcome)]));
        Self {
            done,
            retried,
            dead,
            skipped,
            work: METRICS.record_seconds.with(&[step]),
            wait: METRICS.wait_seconds.with(&[step]),
        }
    }
}

pub fn restarts(part: &'static str) -> Count {
    METRICS.restarts.with(&[("part", part)])
}

pub fn count_expired(step: Step, records: u64) {
    METRICS.expired.with(&[("step", step.name())]).add(records);
}

pub fn count_unreadable(topic: Topic) {
    static NAMES: LazyLock<[(Topic, String); Topic::ALL.len()]> =
        LazyLock::new(|| Topic::ALL.map(|topic| (topic, topic.to_string())));
    let names = NAMES.iter().filter(|(own, _)| *own == topic);
    names.for_each(|(_, name)| METRICS.unreadable.with(&[("topic", name)]).add(1));
}

pub fn set_braked(step: Step, is_braked: bool) {
    METRICS.braked.with(&[("step", step.name())]).set(is_braked.into());
}

pub fn set_missing_keys(count: usize) {
    METRICS.missing_keys.with(&[]).set(count as i64);
}

pub fn count_verdict(verdict: Verdict) {
    static COUNTS: LazyLock<[Count; 4]> =
        LazyLock::new(|| Verdict::ALL.map(|verdict| METRICS.verdicts.with(&[("verdict", verdict.name())])));
    COUNTS[verdict as usize].add(1);
}

/// What became of a message at a door.
pub enum ArrivalOutcome {
    /// After this long.
    Judged(Duration),
    Deferred,
    Unscanned,
}

pub fn count_arrival(outcome: ArrivalOutcome) {
    static COUNTS: LazyLock<[Count; 3]> = LazyLock::new(|| {
        ["judged", "deferred", "unscanned"].map(|outcome| METRICS.arrivals.with(&[("outcome", outcome)]))
    });
    let [judged, deferred, unscanned] = &*COUNTS;
    match outcome {
        ArrivalOutcome::Judged(time) => {
            judged.add(1);
            METRICS.verdict_seconds.with(&[]).observe(time);
        }
        ArrivalOutcome::Deferred => deferred.add(1),
        ArrivalOutcome::Unscanned => unscanned.add(1),
    }
}

/// What the mail server is told of a message in the end.
#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Accepted,
    Deferred,
    Refused,
    /// It has the verdict, and decides for itself.
    Advised,
}

impl Answer {
    pub fn of_smtp(reply: &str) -> Self {
        match reply.as_bytes().first() {
            Some(b'2') => Self::Accepted,
            Some(b'5') => Self::Refused,
            _ => Self::Deferred,
        }
    }

    /// At a door that only gives verdicts.
    pub fn of_advice<T, E>(advice: &Result<T, E>) -> Self {
        if advice.is_ok() { Self::Advised } else { Self::Deferred }
    }

    pub fn count(self) {
        self.add(1);
    }

    pub fn add(self, messages: u64) {
        static COUNTS: LazyLock<[Count; 4]> = LazyLock::new(|| {
            ["accepted", "deferred", "refused", "advised"].map(|answer| METRICS.answers.with(&[("answer", answer)]))
        });
        COUNTS[self as usize].add(messages);
    }
}

/// Those of one kind of neighbour.
pub struct NeighbourMetrics {
    pub answered: Count,
    pub failed: Count,
    /// Not asked, since the neighbour was down.
    pub skipped: Count,
    pub wait: Timing,
}

impl NeighbourMetrics {
    pub fn of(kind: &'static str) -> Self {
        let kind = ("neighbour", kind);
        let [answered, failed, skipped] =
            ["answered", "failed", "skipped"].map(|outcome| METRICS.questions.with(&[kind, ("outcome", outcome)]));
        Self { answered, failed, skipped, wait: METRICS.neighbour_seconds.with(&[kind]) }
    }
}

pub fn set_failing(kind: &'static str, neighbours: usize) {
    METRICS.neighbour_failing.with(&[("neighbour", kind)]).set(neighbours as i64);
}

pub fn set_clock_error(seconds: i64) {
    METRICS.clock_error.with(&[]).set(seconds);
}

/// Of the messages that have been among the slow.
pub fn count_costly(read: u64, unopened: u64) {
    METRICS.costly.with(&[("outcome", "read")]).add(read);
    METRICS.costly.with(&[("outcome", "unopened")]).add(unopened);
}

pub fn count_check(check: &'static str, outcome: &'static str) {
    METRICS.checks.with(&[("check", check), ("outcome", outcome)]).add(1);
}

pub fn count_undeliverable(copies: usize) {
    METRICS.undeliverable.with(&[]).add(copies as u64);
}

pub fn count_outgoing_spam(messages: u64) {
    METRICS.outgoing_spam.with(&[]).add(messages);
}

pub fn set_lag(step: Step, records: u64) {
    METRICS.lag.with(&[("step", step.name())]).set(records as i64);
}

pub fn set_ready(ready: bool) {
    METRICS.ready.with(&[]).set(ready.into());
}

pub fn set_model(model: &ModelSummary, now: Timestamp) {
    METRICS.model_revision.with(&[]).set(model.revision as i64);
    METRICS.model_size.with(&[]).set(model.bytes as i64);
    for (label, count) in ["ham", "spam"].into_iter().zip(model.messages) {
        METRICS.model_messages.with(&[("label", label)]).set(count.round() as i64);
    }
    if let Some(changed) = model.changed {
        METRICS.model_age.with(&[]).set(now.duration_since(changed).as_secs().max(0));
    }
}
