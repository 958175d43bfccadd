//! Counts each recipient of each incoming message once.

use std::time::Duration;

use jiff::Timestamp;
use siftline_bus::{Context, Error, Failure, Stage};
use siftline_records::{Counts, Day, Json, JudgedCopy, Judgement, Outcome, RecipientVerdict, Record, Topic};

use crate::Settings;
use crate::series::Batch;

/// Whether a verdict that was written at `time` is a retry of one that was counted at the Unix second `counted`.
pub(crate) fn is_retry(counted: i64, time: Timestamp, window: Duration) -> bool {
    time.as_second() - counted <= window.as_secs() as i64
}

pub(crate) struct Counter {
    settings: Settings,
    batch: Batch<Counts>,
}

impl Counter {
    pub(crate) fn new(settings: Settings) -> Self {
        Self { batch: Batch::new(settings.on_kafka), settings }
    }

    fn is_counted(&self, id: &[u8], context: &Context) -> Result<bool, Error> {
        let time = context.position.time;
        Ok(match context.get(id)? {
            // Release 0.1.0 did not note when.
            Some(note) => note[..]
                .try_into()
                .map_or(true, |second| is_retry(i64::from_le_bytes(second), time, self.settings.retry_window)),
            // Its id may have expired since it was first read.
            None => context.is_reread && time + self.settings.verdicts_kept < context.now,
        })
    }
}

fn outcome(judgement: &Judgement, written: Timestamp) -> Outcome {
    let copy = |RecipientVerdict { address, verdict, .. }: &RecipientVerdict| {
        let domain = judgement.counted_domain(address)?;
        Some(JudgedCopy { recipient: address.mailbox_hash(), domain, verdict: *verdict })
    };
    Outcome::Judged {
        day: Day::of(judgement.time),
        written,
        copies: judgement.recipients.iter().filter_map(copy).collect(),
        is_refused_unread: judgement.is_refused_unread(),
    }
}

impl Stage for Counter {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let judgement = Judgement::from_json(&record.value)?;
        let id = judgement.id.as_str().as_bytes();
        if !self.settings.config.is_incoming(&judgement) {
            return Ok(());
        }
        // Also for a repeat, in case `outcomes` has lost the first.
        context.publish(Topic::Outcomes, None, outcome(&judgement, context.position.time).to_record(&judgement.id));
        if self.is_counted(id, context)? {
            return Ok(());
        }
        context.put(id, context.position.time.as_second().to_le_bytes().to_vec().into())?;
        for (domain, verdict) in judgement.verdicts_by_domain() {
            let mut one = Counts::default();
            one.count(verdict);
            self.batch.add(context.position, domain, Day::of(judgement.time), one);
        }
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.batch.publish(context)
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::{Binary, Step, Tally, Verdict, Version};

    use super::*;
    use crate::Config;

    fn judgement(id: &str, verdict: Verdict, recipients: &[&str]) -> Judgement {
        Judgement {
            version: Version,
            id: id.parse().unwrap(),
            time: Default::default(),
            verdict,
            score: 0.5,
            reasons: Vec::new(),
            recipients: recipients
                .iter()
                .map(|a| RecipientVerdict { address: a.parse().unwrap(), verdict, score: 0.5, reason: None })
                .collect(),
            sender: None,
            client_ip: None,
            authenticated: false,
            model: 0,
        }
    }

    fn counter(on_kafka: bool) -> Counter {
        let config = Config { internal_networks: vec!["10.0.0.0/8".to_owned()].try_into().unwrap() };
        Counter::new(Settings::new(&config, &Retention::default(), on_kafka))
    }

    fn tallies(batches: &[&[Judgement]]) -> Vec<(String, [u64; 3])> {
        let mut runner = ManualRunner::new(Step::Count, &Retention::default()).unwrap();
        let mut counter = counter(false);
        let mut run =
            |batch: &[Judgement]| runner.run(&mut counter, batch.iter().map(|j| Record::new("", j.to_json())));
        let outputs =
            batches.iter().flat_map(|batch| run(batch).unwrap()).filter(|output| output.topic == Topic::Tallies);
        let tallies = outputs.map(|output| Tally::decode(&output.record.value).unwrap());
        tallies
            .map(|Tally { domain, counts, .. }| (domain.to_string(), [counts.ok, counts.spam, counts.virus]))
            .collect()
    }

    #[test]
    fn each_recipient_counts_once_however_often_the_verdict_comes() {
        let unsure =
            judgement("1", Verdict::Unsure, &["a@one.example", "b@ONE.example", "c@two.example", "postmaster"]);
        let virus = judgement("2", Verdict::Virus, &["a@one.example"]);
        let counted = tallies(&[&[unsure.clone(), virus, unsure.clone()], &[unsure]]);
        assert_eq!(counted, [("one.example".into(), [2, 0, 1]), ("two.example".into(), [1, 0, 0])]);
    }

    #[test]
    fn a_retry_is_counted_again_only_after_eight_days() {
        let mut runner = ManualRunner::new(Step::Count, &Retention::default()).unwrap();
        let verdict = Record::new("", judgement("1", Verdict::Ok, &["a@one.example"]).to_json());
        let is_counted = [0, 7 * 24 + 12, 8 * 24, 8 * 24 + 1, 9 * 24].map(|hours| {
            runner.set_time(Timestamp::from_second(hours * 3600).unwrap());
            runner
                .run(&mut counter(true), [verdict.clone()])
                .unwrap()
                .iter()
                .any(|output| output.topic == Topic::Tallies)
        });
        assert_eq!(is_counted, [true, false, false, true, false]);
    }

    #[test]
    fn outgoing_and_internal_mail_is_left_out() {
        let spam = |id| judgement(id, Verdict::Spam, &["a@one.example"]);
        let batch = [
            Judgement { authenticated: true, ..spam("1") },
            Judgement { client_ip: "10.1.2.3".parse().ok(), ..spam("2") },
            Judgement { client_ip: "192.0.2.1".parse().ok(), ..spam("3") },
        ];
        assert_eq!(tallies(&[&batch]), [("one.example".into(), [0, 1, 0])]);
    }
}
