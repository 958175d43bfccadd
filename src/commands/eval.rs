//! `eval`: scores each message and only then learns it, through the stages that serve real mail.

mod asking;
mod charts;
mod live;
mod measures;

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result, ensure};
use jiff::{Timestamp, TimestampRound, Unit};
use siftline_bus::{Follower, ManualRunner};
use siftline_classify::Assessment;
use siftline_ingest::{BadInput, Row, read_index};
use siftline_learn::Trainer;
use siftline_model::Model;
use siftline_records::{Address, Envelope, Lesson, Mail, MessageId, Status, Step, Teacher};

use self::asking::Labeller;
use self::live::Site;
use self::measures::Scored;
use crate::arguments::{Detector, Eval};
use crate::config::Config;
use crate::terminal::{Batch, one_line};

type Chart = fn(&[Scored]) -> Result<String>;

fn reporting(reporter: Option<String>) -> Result<Teacher> {
    let reporter = reporter.context("with --reports, its line needs a REPORTER")?;
    Ok(Teacher::User(reporter.parse::<Address>()?.mailbox()))
}

pub(crate) fn run(config: &Config, options: &Eval) -> Result<()> {
    let rows = read_index(&options.index)?;
    ensure!(
        !options.live || (2..rows.len()).contains(&options.start),
        "--live trains on the first {} messages and judges the rest, and the index has {}: give --start a number from 2 \
         that leaves some",
        options.start,
        rows.len()
    );
    // The files are made first, so that a bad path is refused before the long run.
    let mut files = Vec::new();
    for (path, chart) in [(&options.roc, charts::roc as Chart), (&options.learning_curve, charts::learning)] {
        if let Some(path) = path {
            files.push((path, File::create(path).with_context(|| path.display().to_string())?, chart));
        }
    }
    let mut runner = ManualRunner::new(Step::Train, &config.retention)?;
    let mut trainer = Trainer::new(Model::default(), config.training());
    let mut tokenizer = config.sandbox()?.tokenizer();
    let classifier = config.classifier();
    // The result must not depend on when the run is made or how long it takes, so it has a clock of its own.
    let start = Timestamp::now().round(TimestampRound::new().smallest(Unit::Hour).increment(24))?;
    let mut teach = |lessons: Vec<Lesson>, time: Timestamp| -> Result<()> {
        runner.set_time(time);
        if !lessons.is_empty() {
            classifier.replica.follow(&runner.run(&mut trainer, lessons.into_iter().map(Lesson::into_record))?)?;
        }
        Ok(())
    };
    let mut site = options.live.then(|| Site::new(start, rows.len(), options.start, options.seed));
    let mut batch = Batch::new(Some(rows.len()));
    let mut outcomes = Vec::new();
    let mut labeller = Labeller::new(options);
    for row in rows {
        let read = row.and_then(|Row { label, entry, reporter }| {
            let (name, raw) = entry.read(config.ingest.max_message_size)?;
            let teacher = if options.reports {
                reporting(reporter).map_err(|cause| BadInput::new(&name, cause))?
            } else {
                Teacher::Operator
            };
            Ok((label, teacher, name, raw))
        });
        let Some((label, teacher, name, raw)) = batch.usable(read) else { continue };
        let raw = siftline_tokenize::report::original(&raw).map_or(raw, Into::into);
        let arrival = site.as_mut().map_or(Some(start), Site::arrival);
        let time = arrival.unwrap_or(start);
        let mail = tokenizer.tokenize(Mail::new(MessageId::random(), time, Envelope::default(), raw))?;
        batch.advance();
        if arrival.is_none() {
            teach(vec![Lesson { teacher, statement: label.into(), sample: mail.sample }], time)?;
            continue;
        }
        teach(site.iter_mut().flat_map(|site| site.due(time)).collect(), time)?;
        let assessment = classifier.judge(&mail, time)?;
        let Assessment { judgement, parts, shared, campaign, .. } = &assessment;
        let confirmed = campaign.filter(|campaign| campaign.status == Status::Confirmed);
        let score = match options.only {
            None => shared.0,
            Some(Detector::Bayes) => parts.unwrap_or_default().bayes.0,
            Some(Detector::Logreg) => parts.unwrap_or_default().logreg.0,
            Some(Detector::Fingerprint) => confirmed.map_or(0.0, |campaign| campaign.resemblance.into()),
        };
        batch.print(format_args!("{label} {score} {}", one_line(name)))?;
        outcomes.push(Scored { label, score, verdict: judgement.verdict });

        let lesson = match &mut site {
            Some(site) => {
                site.deliver(time, label, judgement.verdict, &mail.sample);
                let own = classifier.automatic_label(&mail, &assessment);
                own.map(|label| Lesson { teacher: Teacher::Automatic, statement: label.into(), sample: mail.sample })
            }
            None => {
                let lesson = Lesson { teacher, statement: label.into(), sample: mail.sample };
                labeller.next(&classifier, time, judgement, lesson)
            }
        };
        teach(lesson.into_iter().collect(), time)?;
    }
    for (path, mut file, chart) in files {
        file.write_all(chart(&outcomes)?.as_bytes()).with_context(|| path.display().to_string())?;
    }
    if options.ask.is_some() {
        batch.note(format_args!("labelled: {} of {}", labeller.given, outcomes.len()));
    }
    if let Some(site) = site {
        batch.note(format_args!("reported: {} of {}", site.reports, outcomes.len()));
    }
    if options.reports {
        batch.note("these figures take each report for the truth");
    }
    measures::summary(&outcomes, options.only.is_none()).into_iter().for_each(|line| batch.note(line));
    let summary = batch.pace();
    batch.finish(Some(summary))
}
