//! The classify stage: features and what has been learnt in, a verdict with reasons out.
//!
//! Reads `features`, and follows `model`, `campaigns`, `personal`, `lists` and `preferences`. Writes `verdicts`,
//! `sightings`, `trail`, `replies` for a sender that waits, and what can be learnt automatically. It keeps no state of its own:
//! after a crash it judges some messages again, and those who read it count each id once.
//!
//! It passes over features that are older than `retention.mail`, so a group that has lost its offsets does not count
//! old mail again.

mod automatic;
mod checks;
mod config;
pub mod history;
mod label_queue;
mod links;
mod old_filter;
mod replica;
mod verdict;

use std::sync::Arc;

use siftline_bus::{Context, Failure, Plan, Stage, metrics};
use siftline_lists::Lists;
use siftline_records::trail::{self, Entry, Key};
use siftline_records::{Binary, Doubt, Json, Observation, Observed, Record, Reply, Step, Topic};

pub use self::config::{Automatic, Config};
pub use self::replica::Replica;
pub use self::verdict::Assessment;

#[derive(Clone)]
pub struct Classifier {
    pub config: Config,
    pub history: history::Config,
    pub automatic: Automatic,
    /// How many copies make a message bulk.
    pub bulk_from: u64,
    pub replica: Arc<Replica>,
    pub lists: Arc<Lists>,
    pub observed: Observed,
    /// Whether the reputation list is told of each spam.
    pub tells_of_spam: bool,
    /// Whether the console is told of unsure mail.
    pub is_tracing: bool,
    /// None unless Siftline runs beside one.
    pub old_filter: Option<siftline_old_filter::Config>,
}

impl Classifier {
    pub fn plan(self) -> Plan {
        Plan::new(Step::Classify, move |_| Ok(self.clone()))
    }
}

impl Stage for Classifier {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let (mail, reading) = match Observation::decode(&record.value)? {
            Observation::Mail(mail) => {
                let reading = self.read(&mail);
                (mail, reading)
            }
            Observation::LookedUp(scored) => links::resume(*scored),
            Observation::Report(..) | Observation::Ruling(..) => return Ok(()),
        };
        let assessment = self.assess(&mail, reading, context.now).map_err(|cause| Failure::Retry(cause.to_string()))?;
        if links::are_worth_looking_up(&mail, &assessment, context.now) {
            context.reply(&Reply::LookUp(self.put_off(mail, &assessment).into()));
            return Ok(());
        }
        if let Some(record) = self.knock(&mail, &assessment) {
            context.publish(Topic::Knocks, None, record);
        }
        metrics::count_verdict(assessment.judgement.verdict);
        context.announce(Topic::Verdicts, Record::new(mail.id.as_str(), assessment.judgement.to_json()));
        automatic::sighting(&mail, &assessment)
            .into_iter()
            .for_each(|record| context.publish(Topic::Sightings, None, record));
        for compared in self.comparisons(&mail, &assessment.judgement) {
            context.publish(Topic::History, None, compared.to_record());
        }
        let recipients = assessment.judgement.recipients.iter();
        let in_doubt = recipients.filter(|one| self.is_tracing && Doubt::arises(one.verdict, one.score));
        for mailbox in trail::mailboxes(in_doubt.map(|one| &one.address)) {
            let doubt = Entry::Doubt(mail.sample.fingerprint.clone().into());
            context.publish(Topic::Trail, None, Key::Doubt(&mail.id, mailbox).with(&doubt));
        }
        self.teach(*mail, reading.is_whole, &assessment, context);
        context.reply(&Reply::Judged(assessment.judgement));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_model::{Editor, Example, Fit, Model};
    use siftline_records::{Effect, Finding, Label, MessageId, Scan, Tokenized, Verdict, View};

    use super::*;

    fn mail(label: Label, scan: Scan) -> Tokenized {
        let mut mail = Tokenized {
            id: MessageId::random(),
            time: Default::default(),
            envelope: Default::default(),
            author: None,
            scan,
            screening: Default::default(),
            thread: Default::default(),
            sample: Default::default(),
        };
        mail.sample.features.tokens[View::Word as usize] =
            (1..100).map(|n| (2 * n + label as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
        mail
    }

    fn trained(labels: &[Label]) -> Classifier {
        let mut editor = Editor::new(Model::default(), &Default::default()).unwrap();
        for label in labels.repeat(30) {
            let features = mail(label, Scan::Off).sample.features;
            editor.revise();
            editor.learn(&features, label, 1.0);
            editor.fit(&Example::new(&features), label, 1.0, Fit::default());
        }
        let replica = Arc::new(Replica::new(Default::default()));
        editor
            .publish(Default::default())
            .iter()
            .for_each(|(_, record)| replica.model.write().apply(&record.value).unwrap());
        Classifier {
            config: Config::default(),
            history: Default::default(),
            automatic: Automatic::default(),
            bulk_from: 10,
            replica,
            lists: Default::default(),
            observed: Default::default(),
            tells_of_spam: false,
            is_tracing: false,
            old_filter: None,
        }
    }

    fn verdict(classifier: &Classifier, label: Label, scan: Scan) -> Verdict {
        classifier.judge(&mail(label, scan), Default::default()).unwrap().judgement.verdict
    }

    #[test]
    fn a_model_that_has_not_seen_both_kinds_is_unsure() {
        assert_eq!(verdict(&trained(&[]), Label::Spam, Scan::Off), Verdict::Unsure);
        assert_eq!(verdict(&trained(&[Label::Spam]), Label::Spam, Scan::Off), Verdict::Unsure);
        assert_eq!(verdict(&trained(&[]), Label::Ham, Scan::Infected("x".into())), Verdict::Virus);
    }

    #[test]
    fn doubts_count_only_while_the_classifier_is_not_sure_of_ham() {
        let judge = |classifier: Classifier, effect| {
            let mut mail = mail(Label::Ham, Scan::Off);
            mail.screening.findings.push(Finding::new("image-only", "", effect));
            classifier.judge(&mail, Default::default()).unwrap().judgement.verdict
        };
        let sure = trained(&[Label::Ham, Label::Spam]);
        assert_eq!(
            [judge(trained(&[]), Effect::Doubt(100.0)), judge(sure.clone(), Effect::Points(100.0))],
            [Verdict::Spam; 2]
        );
        assert_eq!(judge(sure, Effect::Doubt(100.0)), Verdict::Ok);
    }

    #[test]
    fn mail_whose_links_are_looked_up_gets_the_same_verdict_and_keeps_its_tokens_only_to_be_learnt() {
        for rate in [0.0, 1.0] {
            let mut classifier = trained(&[Label::Ham, Label::Spam]);
            classifier.automatic.rate = rate;
            let mut mail = mail(Label::Ham, Scan::Off);
            mail.envelope.auth_user = Some("ann".into());
            let judge = |mail: &Tokenized| classifier.judge(mail, Default::default()).unwrap();
            let record =
                Observation::LookedUp(classifier.put_off(mail.clone().into(), &judge(&mail)).into()).to_record();
            let Ok(Observation::LookedUp(scored)) = Observation::decode(&record.value) else { panic!() };
            let (mut resumed, reading) = links::resume(*scored);
            assert_eq!(
                (reading.is_whole, resumed.sample.features.view(View::Word).len()),
                (rate > 0.0, 99 * rate as usize)
            );
            for one in [&mut mail, &mut resumed] {
                one.screening.findings.push(Finding::new("uribl", "", Effect::Points(3.0)));
            }
            let assessment = classifier.assess(&resumed, reading, Default::default()).unwrap();
            assert_eq!((assessment.shared, assessment.judgement), (judge(&mail).shared, judge(&mail).judgement));
        }
    }

    #[test]
    fn unscanned_mail_is_never_ok() {
        let classifier = trained(&[Label::Ham, Label::Spam]);
        assert_eq!(verdict(&classifier, Label::Ham, Scan::Clean), Verdict::Ok);
        assert_eq!(verdict(&classifier, Label::Ham, Scan::Unscanned("down".into())), Verdict::Unsure);
        assert_eq!(verdict(&classifier, Label::Spam, Scan::Unscanned("down".into())), Verdict::Spam);
    }
}
