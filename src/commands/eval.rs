//! `eval`: scores each message and only then learns it, through the stages that serve real mail.

use anyhow::Result;
use jiff::Timestamp;
use siftline_bus::Rig;
use siftline_ingest::{Row, read_index};
use siftline_learn::Trainer;
use siftline_model::Model;
use siftline_records::{Envelope, Lesson, Mail, MessageId, Scan, Step, Teacher, Topic};
use siftline_tokenize::Tokenizer;

use crate::arguments::Eval;
use crate::config::Config;
use crate::terminal::{Batch, one_line};

pub(crate) fn run(config: &Config, options: &Eval) -> Result<()> {
    let rows = read_index(&options.index)?;
    let mut rig = Rig::new(Step::Train, &config.retention)?;
    let (mut tokenizer, mut trainer) = (Tokenizer::default(), Trainer::new(Model::default(), &config.model)?);
    let (mut replica, mut batch) = (Model::default(), Batch::new(Some(rows.len())));
    for row in rows {
        let read = row.and_then(|Row { label, entry, .. }| Ok((label, entry.read(config.ingest.max_message_size)?)));
        let Some((label, (name, raw))) = batch.usable(read) else { continue };
        let time = Timestamp::now();
        let mail =
            tokenizer.tokenize(Mail { id: MessageId::random(), time, envelope: Envelope::default(), raw }, Scan::Off);
        let (_, odds) = siftline_classify::judge(&config.classify, &replica, &mail);
        batch.print(format_args!("{label} {} {}", odds.0, one_line(name)))?;

        let lesson = Lesson { time, teacher: Teacher::Operator, statement: label.into(), sample: mail.sample };
        for output in rig.run(&mut trainer, [lesson.to_record()])? {
            if output.topic == Topic::Model && !output.record.value.is_empty() {
                replica.apply(&output.record.value)?;
            }
        }
        batch.advance();
    }
    let summary = batch.pace();
    batch.finish(Some(summary))
}
