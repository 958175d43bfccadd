//! `train`, `report` and `compare settle`. Messages are tokenized here, so their text never reaches a topic.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use bytes::Bytes;
use jiff::Timestamp;
use siftline_bus::Link;
use siftline_bus::{Answer, Exchange};
use siftline_ingest::{BadInput, Entries, Entry, read_index};
use siftline_old_filter::Lack;
use siftline_records::{
    Feedback, Label, Lesson, MessageId, Observation, Order, Receipt, Record, Reply, Statement, Teacher, Topic, Version,
};
use siftline_tokenize::old_verdict;
use siftline_tokenize::report::Report;

use super::orders;
use crate::arguments;
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{Batch, one_line};

/// Kafka keeps feedback until a worker comes, so a command need not wait long to hear what came of it.
const KAFKA_TIMEOUT: Duration = Duration::from_secs(10);
/// For each reason. The rest are only counted.
const MAX_NAMED_LEFT_OUT: u64 = 3;

struct Teaching<'a> {
    config: &'a Config,
    link: &'a Link,
    exchange: Exchange<'a, String>,
    batch: Batch,
    /// None counts those that no worker has answered for.
    receipts: BTreeMap<Option<Receipt>, u64>,
    left_out: BTreeMap<String, u64>,
    has_old_verdicts: bool,
}

impl<'a> Teaching<'a> {
    fn new(config: &'a Config, link: &'a Link, total: Option<usize>) -> Self {
        let timeout = if config.on_kafka() { KAFKA_TIMEOUT.min(config.ingest.timeout) } else { config.ingest.timeout };
        let exchange = Exchange::new(link, timeout);
        let batch = Batch::new(total);
        Self {
            config,
            link,
            exchange,
            batch,
            receipts: BTreeMap::new(),
            left_out: BTreeMap::new(),
            has_old_verdicts: false,
        }
    }

    fn read(&mut self, entry: Result<Entry, BadInput>) -> Option<(String, Bytes)> {
        self.usable(entry.and_then(|entry| entry.read(self.config.ingest.max_message_size)))
    }

    fn usable<T>(&mut self, input: Result<T, BadInput>) -> Option<T> {
        match input {
            Err(bad @ BadInput { left_out: Some(reason), .. }) => {
                let count = self.left_out.entry(reason.to_string()).or_default();
                *count += 1;
                if *count <= MAX_NAMED_LEFT_OUT {
                    self.batch.note(format_args!("left out {}", one_line(bad)));
                }
                None
            }
            input => self.batch.usable(input),
        }
    }

    /// The label that the old filter was sure of. Without one, the message is counted as left out.
    fn old_label(&mut self, raw: &[u8]) -> Option<Label> {
        let config = &self.config.old_filter;
        let label = match old_verdict::of_stored_mail(config, raw) {
            Ok(verdict) => config.sure_label(verdict).ok_or("the old filter was not sure"),
            Err(Lack::NoField) => Err("no verdict of the old filter's"),
            Err(Lack::Unproven) => Err("a verdict that the sender could have written"),
        };
        label.inspect_err(|reason| *self.left_out.entry((*reason).to_owned()).or_default() += 1).ok()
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
                Some(Receipt::NotNeeded) if self.has_old_verdicts => "outweighed for now",
                Some(Receipt::NotNeeded) => "judged rightly already",
                Some(Receipt::Personal) => "learnt for this user only",
            };
            format!("{count} {outcome}")
        });
        let mut summary = format!("{}: {}", self.batch.pace(), outcomes.collect::<Vec<_>>().join(", "));
        if !self.left_out.is_empty() {
            let reasons: Vec<_> = self.left_out.iter().map(|(reason, count)| format!("{count} ({reason})")).collect();
            let left_out = format!("left out {}", reasons.join(", "));
            match self.receipts.is_empty() {
                true => self.batch.skip(format_args!("there is no mail to learn: {left_out}")),
                false => summary = format!("{summary}; {left_out}"),
            }
        }
        self.batch.finish(Some(summary))
    }
}

pub(crate) fn train(config: &Config, options: &arguments::Train) -> Result<()> {
    if options.forget_old_verdicts {
        let done = orders::send(config, Topic::Lessons, [Order::UndoOldFilter.to_record()])?;
        return orders::tell(done, |count| format!("{count} lessons undone"));
    }
    let rows = options.index.as_deref().map(read_index).transpose()?.unwrap_or_default();
    let given =
        [(Statement::Ham, &options.ham), (Statement::Spam, &options.spam), (Statement::Forget, &options.forget)];
    let is_only_index = given.iter().all(|(_, paths)| paths.is_empty()) && options.old_verdicts.is_empty();
    let total = is_only_index.then_some(rows.len());
    let listed = rows.into_iter().map(|row| row.map(|row| (row.label.into(), row.entry)));
    let named = given.into_iter().flat_map(|(statement, paths)| {
        Entries::to_learn(paths, config.ingest.max_message_size).map(move |entry| entry.map(|entry| (statement, entry)))
    });

    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut teaching = Teaching::new(config, &connection.link, total);
    let mut tokenizer = config.plain_sandbox().tokenizer();
    for input in listed.chain(named) {
        let Some((statement, entry)) = teaching.usable(input) else { continue };
        let Some((name, raw)) = teaching.read(Ok(entry)) else { continue };
        let lesson = Lesson { teacher: Teacher::Operator, statement, sample: tokenizer.sample(&raw)? };
        teaching.send(name, Topic::Lessons, lesson.into_record())?;
    }
    for entry in Entries::to_learn(&options.old_verdicts, config.ingest.max_message_size) {
        teaching.has_old_verdicts = true;
        let Some((name, raw)) = teaching.read(entry) else { continue };
        let Some(label) = teaching.old_label(&raw) else { continue };
        let lesson = Lesson { teacher: Teacher::OldFilter, statement: label.into(), sample: tokenizer.sample(&raw)? };
        teaching.send(name, Topic::Lessons, lesson.into_record())?;
    }
    teaching.finish()
}

pub(super) fn settle(config: &Config, statement: Statement, ids: Vec<MessageId>) -> Result<()> {
    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut teaching = Teaching::new(config, &connection.link, Some(ids.len()));
    for id in ids {
        teaching.send(id.to_string(), Topic::Features, Observation::Ruling(id, statement).to_record())?;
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
        arguments::Label::Spam => Some(Statement::Spam),
        arguments::Label::Ham => Some(Statement::Ham),
        arguments::Label::Forget => Some(Statement::Forget),
        arguments::Label::Arf => None,
    };
    let connection = backend::connect(config, Traffic::Feedback)?;
    let mut teaching = Teaching::new(config, &connection.link, None);
    let mut tokenizer = config.plain_sandbox().tokenizer();
    for target in &options.targets {
        if let (Some(id), Some(user), Some(label)) = (as_id(target), options.user.clone(), statement) {
            let name = id.to_string();
            let feedback = Feedback { version: Version, id, user, label };
            teaching.send(name, Topic::Features, Observation::Report(feedback, Timestamp::now()).to_record())?;
            continue;
        }
        for entry in Entries::to_learn(std::slice::from_ref(target), config.ingest.max_message_size) {
            let Some((name, raw)) = teaching.read(entry) else { continue };
            let report = Report { user: options.user.clone(), statement, time: Timestamp::now(), must_forward: false };
            let reports = tokenizer.read_report(&raw, &report)?;
            for (topic, record) in
                teaching.batch.usable(reports.map_err(|cause| BadInput::new(&name, cause))).unwrap_or_default()
            {
                match topic.spec().is_aside {
                    true => drop(connection.link.tell(vec![(topic, record)])?),
                    false => teaching.send(name.clone(), topic, record)?,
                }
            }
        }
    }
    teaching.finish()
}
