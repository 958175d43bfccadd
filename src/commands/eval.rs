//! `eval`: scores each message and only then learns it, through the stages that serve real mail.

mod charts;
mod measures;

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};
use jiff::Timestamp;
use siftline_bus::Rig;
use siftline_ingest::{Row, read_index};
use siftline_learn::Trainer;
use siftline_model::Model;
use siftline_records::{Envelope, Lesson, Mail, MessageId, Scan, Step, Teacher, Topic};
use siftline_tokenize::Tokenizer;

use self::measures::Outcome;
use crate::arguments::{Detector, Eval};
use crate::config::Config;
use crate::terminal::{Batch, one_line};

type Chart = fn(&[Outcome]) -> Result<String>;

pub(crate) fn run(config: &Config, options: &Eval) -> Result<()> {
    let rows = read_index(&options.index)?;
    // The files are made first, so that a bad path is refused before the long run.
    let mut files = Vec::new();
    for (path, chart) in [(&options.roc, charts::roc as Chart), (&options.learning_curve, charts::learning)] {
        if let Some(path) = path {
            files.push((path, File::create(path).with_context(|| path.display().to_string())?, chart));
        }
    }
    let mut rig = Rig::new(Step::Train, &config.retention)?;
    let (mut tokenizer, mut trainer) = (Tokenizer::default(), Trainer::new(Model::default(), config.training())?);
    let (mut replica, mut batch, mut outcomes) = (Model::default(), Batch::new(Some(rows.len())), Vec::new());
    for row in rows {
        let read = row.and_then(|Row { label, entry, .. }| Ok((label, entry.read(config.ingest.max_message_size)?)));
        let Some((label, (name, raw))) = batch.usable(read) else { continue };
        let time = Timestamp::now();
        let mail =
            tokenizer.tokenize(Mail { id: MessageId::random(), time, envelope: Envelope::default(), raw }, Scan::Off);
        let (judgement, parts) = siftline_classify::judge(&config.classify, &replica, &mail);
        let score = match options.only {
            None => parts.total().0,
            Some(Detector::Bayes) => parts.bayes.0,
            Some(Detector::Logreg) => parts.logreg.0,
        };
        batch.print(format_args!("{label} {score} {}", one_line(name)))?;
        outcomes.push(Outcome { label, score, verdict: judgement.verdict });

        let lesson = Lesson { time, teacher: Teacher::Operator, statement: label.into(), sample: mail.sample };
        for output in rig.run(&mut trainer, [lesson.to_record()])? {
            if output.topic == Topic::Model && !output.record.value.is_empty() {
                replica.apply(&output.record.value)?;
            }
        }
        batch.advance();
    }
    for (path, mut file, chart) in files {
        file.write_all(chart(&outcomes)?.as_bytes()).with_context(|| path.display().to_string())?;
    }
    measures::summary(&outcomes, options.only.is_none()).into_iter().for_each(|line| batch.note(line));
    let summary = batch.pace();
    batch.finish(Some(summary))
}
