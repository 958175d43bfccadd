//! `check`: scores mail in this process, against the model as it is when the command starts.

use std::sync::Mutex;

use anyhow::Result;
use bytes::Bytes;
use jiff::Timestamp;
use siftline_classify::{Assessment, Classifier};
use siftline_ingest::{BadInput, Entries, Entry, read_index};
use siftline_records::{Envelope, Mail, MessageId, Tokenized};
use siftline_tokenize::clamd::Scanner;
use siftline_tokenize::sandbox::GuardedTokenizer;

use super::verdicts::{self, Style, Verdicts};
use crate::arguments::Check;
use crate::backend;
use crate::config::Config;

/// The most messages that a thread takes at a time. Fewer would spend the time on waking the printer.
const TURN: usize = 32;
/// A turn also ends at this size, for messages that come already read.
const TURN_BYTES: usize = 4 << 20;

pub(super) struct Checker<'a> {
    pub(super) config: &'a Config,
    pub(super) classifier: &'a Classifier,
    pub(super) clamd: &'a Scanner,
    pub(super) envelope: &'a Envelope,
}

impl Checker<'_> {
    pub(super) fn mail(&self, raw: Bytes) -> Mail {
        Mail::new(MessageId::random(), Timestamp::now(), self.envelope.clone(), raw)
    }

    pub(super) fn judge(&self, tokenizer: &mut GuardedTokenizer, mail: Mail) -> Result<(Tokenized, Assessment)> {
        let raw = mail.raw.clone();
        let mut mail = tokenizer.tokenize_to_score(mail)?;
        self.clamd.scan(&raw, &mut mail, false)?;
        let assessment = self.classifier.judge(&mail, Timestamp::now())?;
        Ok((mail, assessment))
    }
}

type Inputs = Box<dyn Iterator<Item = Result<Entry, BadInput>> + Send>;

fn take_turn(inputs: &mut Inputs) -> Vec<Result<Entry, BadInput>> {
    let mut turn = Vec::new();
    let mut bytes = 0;
    while turn.len() < TURN && bytes < TURN_BYTES {
        let Some(entry) = inputs.next() else { break };
        bytes += entry.as_ref().map_or(0, Entry::bytes_held);
        turn.push(entry);
    }
    turn
}

pub(crate) fn run(config: &Config, options: &Check) -> Result<()> {
    let envelope = options.envelope.envelope()?;
    let limit = config.ingest.max_message_size;
    let (total, inputs): (_, Inputs) = match options.index.as_deref().map(read_index).transpose()? {
        Some(rows) => (Some(rows.len()), Box::new(rows.into_iter().map(|row| Ok(row?.entry)))),
        None => (None, Box::new(Entries::new(&options.paths, limit))),
    };
    let sandbox = config.sandbox()?;
    let classifier = backend::classifier(config)?;
    let checker = Checker { config, classifier: &classifier, clamd: &Scanner::new(&config.clamd), envelope: &envelope };
    let style = if options.json { Style::Json } else { Style::Plain };
    let check = |tokenizer: &mut GuardedTokenizer, entry: Result<Entry, BadInput>| {
        let (name, raw) = entry?.read(limit)?;
        let judged = checker.judge(tokenizer, checker.mail(raw));
        let judgement = judged.map_err(|cause| BadInput::new(&name, cause))?.1.judgement;
        Ok::<_, BadInput>((judgement.verdict, verdicts::line(style, &name, &judgement)))
    };

    let threads = options
        .threads
        .map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), |n| n.get().min(512).into());
    let inputs = Mutex::new(inputs);
    let mut verdicts = Verdicts::new(total);
    std::thread::scope(|scope| {
        // A thread queues a place for its results as it takes its turn, which keeps the output in the input's order.
        let (places, queue) = crossbeam_channel::bounded(4 * threads);
        for _ in 0..threads {
            let places = places.clone();
            let inputs = &inputs;
            let check = &check;
            let mut tokenizer = sandbox.tokenizer();
            scope.spawn(move || {
                while let Ok(mut inputs) = inputs.lock() {
                    let turn = take_turn(&mut inputs);
                    let (place, results) = crossbeam_channel::bounded(1);
                    if turn.is_empty() || places.send(results).is_err() {
                        break;
                    }
                    drop(inputs);
                    let _ = place.send(turn.into_iter().map(|entry| check(&mut tokenizer, entry)).collect::<Vec<_>>());
                }
            });
        }
        drop(places);
        for result in queue.into_iter().flatten().flatten() {
            if let Some((verdict, line)) = verdicts.batch.usable(result) {
                verdicts.print(verdict, &line)?;
            }
        }
        anyhow::Ok(())
    })?;
    verdicts.finish()
}
