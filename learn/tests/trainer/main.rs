//! The trainer, from lessons to a replica of what it publishes.
#![cfg(test)]

mod reporters;
mod training;

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use siftline_bus::{ManualRunner, Retention};
use siftline_learn::{Config, Settings, Standing, Trainer};
use siftline_model::{Campaigns, Model};
use siftline_records::*;

struct Harness {
    runner: ManualRunner,
    trainer: Trainer,
    config: Config,
    now: Timestamp,
    replica: Model,
    campaigns: Campaigns,
    reporters: HashMap<Vec<u8>, Reporter>,
}

impl Harness {
    fn new(config: Config) -> Self {
        let model = siftline_model::Config { size: "4 MiB".parse().unwrap() };
        let retention = Retention::default();
        let settings = Settings {
            learn: config.clone(),
            model,
            unsure: 0.2..0.99,
            campaign_lifetime: retention.campaigns,
            lesson_lifetime: retention.lessons,
            is_comparing: false,
            is_tracing: true,
        };
        Self {
            runner: ManualRunner::new(Step::Train, &retention).unwrap(),
            trainer: Trainer::new(Model::default(), settings),
            config,
            now: Timestamp::now(),
            replica: Model::default(),
            campaigns: Campaigns::new(retention.campaigns),
            reporters: HashMap::new(),
        }
    }

    fn teach(&mut self, batch: impl IntoIterator<Item = Record>) {
        self.runner.set_time(self.now);
        for output in self.runner.run(&mut self.trainer, batch).unwrap() {
            let Record { key, value, .. } = output.record;
            match output.topic {
                Topic::Model if !value.is_empty() => self.replica.apply(&value).unwrap(),
                Topic::Campaigns => self.campaigns.apply(&key, &value).unwrap(),
                Topic::Reporters => {
                    _ = self.reporters.insert(key.to_vec(), Reporter::decode(&value).unwrap_or_default())
                }
                _ => {}
            }
        }
    }

    fn order(&mut self, order: Order) {
        self.teach([order.to_record()]);
    }

    fn wait(&mut self, days: i64) {
        self.now += SignedDuration::from_hours(24 * days);
    }

    fn learnt(&self) -> [f64; 2] {
        [Label::Ham, Label::Spam].map(|label| self.replica.messages(label))
    }

    fn score(&self, sample: &Sample) -> f64 {
        self.replica.score(&sample.features).unwrap().total().probability()
    }

    fn status(&self, sample: &Sample) -> Option<Status> {
        self.campaigns.recognise(&sample.fingerprint, self.now).map(|campaign| campaign.status)
    }

    fn standing(&self, name: &str) -> (Standing, f32) {
        self.config.standing(&self.reporters[user(name).as_str().as_bytes()], self.now)
    }
}

fn user(name: &str) -> Address {
    format!("{name}@example.org").parse().unwrap()
}

fn sample(number: u64, words: impl Iterator<Item = u64>) -> Sample {
    let mut sample = Sample { digest: Digest(u128::from(number).to_be_bytes()), ..Sample::default() };
    sample.features.tokens[View::Word as usize] = words.map(|word| fastrand::Rng::with_seed(word).u64(..)).collect();
    sample
}

/// Messages on a topic have the same words.
fn about(topic: u64, number: u64) -> Sample {
    sample(number, topic * 1000..topic * 1000 + 200)
}

fn lesson(sample: Sample, statement: Statement) -> Record {
    Lesson { teacher: Teacher::Operator, statement, sample }.into_record()
}

/// Ham on topic 1 and spam on topic 2, in turn.
fn pairs(count: u64) -> impl Iterator<Item = Record> {
    (0..count).flat_map(|n| [lesson(about(1, 2 * n), Statement::Ham), lesson(about(2, 2 * n + 1), Statement::Spam)])
}
