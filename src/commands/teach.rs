//! `train` and `report`. Messages are tokenized here, so their text never reaches a topic.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use jiff::Timestamp;
use siftline_bus::Link;
use siftline_ingest::{Answer, BadInput, Entries, Entry, Exchange, read_index};
use siftline_records::{
    Binary, Feedback, Json, Label, Lesson, MessageId, Observation, Receipt, Record, Reply, Report, Sample, Statement,
    Teacher, Topic, Version,
};
use siftline_tokenize::Tokenizer;

use crate::arguments;
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::Batch;

/// Kafka keeps feedback until a worker comes, so a command need not wait long to hear what came of it.
const KAFKA_PATIENCE: Duration = Duration::from_secs(10);

struct Teaching<'a> {
    config: &'a Config,
    link: &'a Link,
    exchange: Exchange<'a, String>,
    tokenizer: Tokenizer,
    batch: Batch,
    /// None counts those that no worker has answered for.
    receipts: BTreeMap<Option<Receipt>, u64>,
}

impl<'a> Teaching<'a> {
    fn new(config: &'a Config, link: &'a Link, total: Option<usize>) -> Self {
        let patience =
            if config.on_kafka() { KAFKA_PATIENCE.min(config.ingest.timeout) } else { config.ingest.timeout };
        let (exchange, batch) = (Exchange::new(link, patience), Batch::new(total));
        Self { config, link, exchange, tokenizer: Tokenizer::default(), batch, receipts: BTreeMap::new() }
    }

    fn send_message(
        &mut self,
        entry: Result<Entry, BadInput>,
        topic: Topic,
        record: impl FnOnce(Sample) -> Record,
    ) -> Result<()> {
        let read = entry.and_then(|entry| entry.read(self.config.ingest.max_message_size));
        let Some((name, raw)) = self.batch.usable(read) else { return Ok(()) };
        let sample = self.tokenizer.sample(&raw);
        self.send(name, topic, record(sample))
    }

    fn send(&mut self, name: String, topic: Topic, record: Record) -> Result<()> {
        self.exchange.send(name, topic, record)?;
        while let Some(answer) = self.exchange.ready()? {
            self.take(answer)?;
        }
        Ok(())
    }

    fn take(&mut self, (name, answer): (String, Answer)) -> Result<()> {
        let receipt = match answer {
            Answer::Reply(Reply::Taught(receipt)) => Some(receipt),
            Answer::Silence(_) => None,
            Answer::Reply(Reply::Refused(cause)) => {
                self.batch.skip(format_args!("{name}: {cause}"));
                return Ok(());
            }
            Answer::Reply(other) => bail!("{name}: the pipeline answered {other:?}"),
        };
        *self.receipts.entry(receipt).or_default() += 1;
        self.batch.advance();
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        self.link.flush()?;
        while let Some(answer) = self.exchange.wait()? {
            self.take(answer)?;
        }
        let outcomes = self.receipts.iter().map(|(receipt, count)| {
            let outcome = match receipt {
                None => "queued for a learn worker",
                Some(Receipt::Learnt) => "learnt",
                Some(Receipt::AlreadyKnown) => "already known",
                Some(Receipt::Moved) => "moved from the other label",
                Some(Receipt::Forgotten) => "forgotten",
                Some(Receipt::NothingToForget) => "had not been learnt",
                Some(Receipt::NotNeeded) => "judged rightly already",
            };
            format!("{count} {outcome}")
        });
        let summary = format!("{}: {}", self.batch.pace(), outcomes.collect::<Vec<_>>().join(", "));
        self.batch.finish(Some(summary))
    }
}

pub(crate) fn train(config: &Config, options: &arguments::Train) -> Result<()> {
    let rows = options.index.as_deref().map(read_index).transpose()?.unwrap_or_default();
    let total = (options.ham.is_empty() && options.spam.is_empty()).then_some(rows.len());
    let listed = rows.into_iter().map(|row| row.map(|row| (row.label, row.entry)));
    let named = [(Label::Ham, &options.ham), (Label::Spam, &options.spam)].into_iter().flat_map(|(label, paths)| {
        Entries::new(paths, config.ingest.max_message_size).map(move |entry| entry.map(|entry| (label, entry)))
    });

    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut teaching = Teaching::new(config, &connection.link, total);
    for input in listed.chain(named) {
        let Some((label, entry)) = teaching.batch.usable(input) else { continue };
        let lesson =
            |sample| Lesson { time: Timestamp::now(), teacher: Teacher::Operator, statement: label.into(), sample };
        teaching.send_message(Ok(entry), Topic::Lessons, |sample| lesson(sample).to_record())?;
    }
    teaching.finish()
}

/// What is not a file, and does not look like the name of one, is an id.
fn as_id(target: &Path) -> Option<MessageId> {
    let text = target.to_str().filter(|text| *text != "-" && !text.contains('/') && !target.exists())?;
    text.parse()
        .ok()
        .filter(|_| !target.extension().is_some_and(|end| ["eml", "mbox", "msg", "txt"].iter().any(|e| end == *e)))
}

pub(crate) fn report(config: &Config, options: &arguments::Report) -> Result<()> {
    let statement = match options.label {
        arguments::Label::Spam => Statement::Spam,
        arguments::Label::Ham => Statement::Ham,
        arguments::Label::Forget => Statement::Forget,
    };
    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut teaching = Teaching::new(config, &connection.link, None);
    for target in &options.targets {
        if let Some(id) = as_id(target) {
            let feedback = Feedback { version: Version, id: id.clone(), user: options.user.clone(), label: statement };
            teaching.send(id.to_string(), Topic::Feedback, Record::new(id.as_str(), feedback.to_json()))?;
            continue;
        }
        for entry in Entries::new(std::slice::from_ref(target), config.ingest.max_message_size) {
            teaching.send_message(entry, Topic::Features, |sample| {
                let key = sample.digest.to_string();
                Record::new(
                    key,
                    Observation::Report(Report::ByMessage {
                        user: options.user.clone(),
                        statement,
                        sample: sample.into(),
                    })
                    .encode(),
                )
            })?;
        }
    }
    teaching.finish()
}
