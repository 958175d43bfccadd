//! Steps that only pass bytes on. What they write is worked out beforehand.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use siftline_bus::kafka::Cluster;
use siftline_bus::{Context, Failure, ManualRunner, Output, Plan, Stage, Stop, health};
use siftline_records::{Json, Judgement, MessageId, Observation, Record, Reply, Step, Topic};

use crate::backend;
use crate::config::Config;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Floor {
    /// What the real steps would write, on the same topics.
    SameRecords,
    /// The raw message in, and a verdict out.
    Bare,
}

impl Floor {
    fn steps(self) -> &'static [Step] {
        match self {
            Self::SameRecords => &[Step::Tokenize, Step::Classify, Step::Judge, Step::Track, Step::Count, Step::Total],
            Self::Bare => &[Step::Tokenize],
        }
    }
}

/// The size of the judge's note of where a message lies.
const NOTE: [u8; 21] = [0; 21];
const JOINING_TIME: Duration = Duration::from_secs(60);

/// What one message of the corpus comes to.
struct Prepared {
    features: Bytes,
    classified: Vec<Output>,
    reply: Reply,
}

#[derive(Clone)]
struct Relay {
    floor: Floor,
    step: Step,
    corpus: Arc<Vec<Prepared>>,
}

impl Stage for Relay {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let key = record.headers.text("id").map_or(&record.key[..], str::as_bytes);
        let number = || str::from_utf8(key).ok()?.rsplit('-').next()?.parse::<usize>().ok();
        let own = &self.corpus[number().unwrap_or(0) % self.corpus.len()];
        let keyed = |value: &Bytes| Record::new(key, value.clone());
        match self.step {
            Step::Tokenize if self.floor == Floor::SameRecords => {
                context.forward(Topic::Features, keyed(&own.features))
            }
            Step::Tokenize | Step::Classify => {
                let is_written = |output: &&Output| self.floor == Floor::SameRecords || output.topic == Topic::Verdicts;
                for output in own.classified.iter().filter(is_written) {
                    context.publish(output.topic, None, keyed(&output.record.value));
                }
                context.reply(&own.reply);
            }
            Step::Judge => context.publish(Topic::State(Step::Judge), None, keyed(&Bytes::from_static(&NOTE))),
            Step::Count => context.publish(Topic::State(Step::Count), None, keyed(&"1".into())),
            step => context.publish(Topic::State(step), None, keyed(&record.value)),
        }
        Ok(())
    }
}

fn prepare(config: &Config, corpus: &[Bytes]) -> Result<Vec<Prepared>> {
    let mut tokenizer = config.plain_sandbox().tokenizer();
    let mut classifier = config.classifier();
    let mut runner = ManualRunner::new(Step::Classify, &config.retention)?;
    let run = MessageId::random();
    let prepared = |number| {
        let mut tokenized = tokenizer.tokenize(super::mail(run.as_str(), number, corpus)?)?;
        tokenized.sample.features.shorten(siftline_model::key_bits(config.model.size));
        let features = Observation::Mail(tokenized.into()).to_record();
        let classified = runner.run(&mut classifier, [features.clone()])?;
        let verdict = classified
            .iter()
            .find(|output| output.topic == Topic::Verdicts)
            .ok_or(anyhow!("a message got no verdict"))?;
        Ok(Prepared {
            features: features.value,
            reply: Reply::Judged(Judgement::from_json(&verdict.record.value)?),
            classified,
        })
    };
    (0..corpus.len() as u64).map(prepared).collect()
}

/// Makes a set of topics, calls `measure` while relays serve them, and deletes them.
pub(super) fn with_relays<T>(
    config: &Config,
    corpus: &[Bytes],
    floor: Floor,
    measure: impl FnOnce(&Cluster) -> Result<T>,
) -> Result<T> {
    let mut config = config.clone();
    let stop = Stop::default();
    config.kafka.prefix += &format!("floor-{:.8}.", MessageId::random().as_str());
    let mut cluster = backend::cluster(&config)?;
    let prepared = Arc::new(prepare(&config, corpus)?);
    cluster.create_topics()?;
    let result = std::thread::scope(|scope| {
        for &step in floor.steps() {
            let relay = Relay { floor, step, corpus: prepared.clone() };
            let cluster = &cluster;
            let stop = &stop;
            health::set_ready(step.name(), false);
            scope.spawn(move || {
                let relayed = cluster.relay(&Plan::new(step, move |_| Ok(relay.clone())), stop);
                relayed.inspect_err(|cause| tracing::error!("{cause}"))
            });
        }
        let result = await_relays().and_then(|()| measure(&cluster));
        stop.request();
        result
    });
    cluster.delete_topics()?;
    result
}

fn await_relays() -> Result<()> {
    let started = Instant::now();
    while !health::waiting().is_empty() {
        ensure!(started.elapsed() < JOINING_TIME, "the relays could not join their groups");
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
