//! Steps that only pass bytes on: what the real ones would write, worked out beforehand.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use siftline_bus::kafka::Cluster;
use siftline_bus::{Context, Failure, ManualRunner, Output, Plan, Stage, Stop, health};
use siftline_records::{Json, Judgement, MessageId, Observation, Record, Reply, Scan, Step, Topic};
use siftline_tokenize::Tokenizer;

use crate::backend;
use crate::config::Config;

const STEPS: [Step; 6] = [Step::Tokenize, Step::Classify, Step::Judge, Step::Track, Step::Count, Step::Total];
const JOINING_TIME: Duration = Duration::from_secs(60);

/// What one message of the corpus comes to.
struct Prepared {
    features: Bytes,
    classified: Vec<Output>,
    reply: Reply,
}

#[derive(Clone)]
struct Relay(Step, Arc<Vec<Prepared>>);

impl Stage for Relay {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let number = || str::from_utf8(&record.key).ok()?.rsplit('-').next()?.parse::<usize>().ok();
        let own = &self.1[number().unwrap_or(0) % self.1.len()];
        let keyed = |value: &Bytes| Record::new(&record.key, value.clone());
        match self.0 {
            Step::Tokenize => context.forward(Topic::Features, keyed(&own.features)),
            Step::Classify => {
                own.classified
                    .iter()
                    .for_each(|output| context.publish(output.topic, None, keyed(&output.record.value)));
                context.reply(&own.reply);
            }
            Step::Count => context.publish(Topic::State(Step::Count), None, keyed(&"1".into())),
            step => context.publish(Topic::State(step), None, keyed(&record.value)),
        }
        Ok(())
    }
}

fn prepare(config: &Config, corpus: &[Bytes]) -> Result<Vec<Prepared>> {
    let mut tokenizer = Tokenizer::default();
    let mut classifier = config.classifier();
    let mut runner = ManualRunner::new(Step::Classify, &config.retention)?;
    let run = MessageId::random();
    let prepared = |number| {
        let tokenized = tokenizer.tokenize(super::mail(run.as_str(), number, corpus)?, Scan::Off);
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
    measure: impl FnOnce(&Cluster) -> Result<T>,
) -> Result<T> {
    let mut config = config.clone();
    let stop = Stop::default();
    config.kafka.prefix += &format!("floor-{:.8}.", MessageId::random().as_str());
    let mut cluster = backend::cluster(&config)?;
    let prepared = Arc::new(prepare(&config, corpus)?);
    cluster.create_topics()?;
    let result = std::thread::scope(|scope| {
        for step in STEPS {
            let relay = Relay(step, prepared.clone());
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
