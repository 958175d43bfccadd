//! Remembers the features of recent mail, so that its recipients can report it by its id.

use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Failure, Stage};
use siftline_records::{Address, Binary, Feedback, Observation, Record, Reply, Sample, Topic, UserEvent};

pub(crate) struct Judge;

#[derive(Serialize, Deserialize)]
struct Seen {
    /// Hashed, so that this long-lived store names nobody.
    recipients: Vec<u64>,
    sample: Sample,
}

impl Binary for Seen {
    const KIND: &'static str = "a seen message's";
}

fn hash(address: &Address) -> u64 {
    xxhash_rust::xxh3::xxh3_64(address.mailbox().as_str().as_bytes())
}

impl Stage for Judge {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let (Feedback { id, user, label: statement, .. }, time) = match Observation::decode(&record.value)? {
            Observation::Report(feedback, time) => (feedback, time),
            Observation::Mail(mail) => {
                let seen =
                    Seen { recipients: mail.envelope.recipients.iter().map(hash).collect(), sample: mail.sample };
                return Ok(context.put(mail.id.as_str().as_bytes(), seen.encode())?);
            }
        };
        let cause = match context.load(id.as_str().as_bytes())? {
            Some(Seen { recipients, sample }) if recipients.contains(&hash(&user)) => {
                context.forward(
                    Topic::Users,
                    UserEvent::Report { time, statement, sample: sample.into() }.to_record(&user),
                );
                return Ok(());
            }
            Some(_) => "this user was not a recipient of the message",
            None => "no message with this id was seen within retention.reports: report a copy of it instead",
        };
        // Users report old mail every day. That is no fault, so it must not count as a dead letter.
        tracing::info!(%id, "a report is refused: {cause}");
        context.reply(&Reply::Refused(cause.into()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::{Envelope, MessageId, Scan, Statement, Step, Tokenized, Version};

    use super::*;

    #[test]
    fn a_recipient_can_report_by_id_until_the_message_expires() {
        let retention = Retention::default();
        let id = MessageId::random();
        let time = Default::default();
        let mut runner = ManualRunner::new(Step::Judge, &retention).unwrap();
        let envelope = Envelope { recipients: vec!["ann+lists@example.org".parse().unwrap()], ..Envelope::default() };
        let mail = Tokenized {
            id: id.clone(),
            time,
            envelope,
            author: None,
            scan: Scan::Off,
            screening: Default::default(),
            thread: Default::default(),
            sample: Default::default(),
        };
        let is_taken = |runner: &mut ManualRunner, user: &str| {
            let feedback =
                Feedback { version: Version, id: id.clone(), user: user.parse().unwrap(), label: Statement::Spam };
            let outputs = runner.run(&mut Judge, [Observation::Report(feedback, time).to_record()]).unwrap();
            outputs.iter().any(|output| output.topic == Topic::Users && output.record.key == user)
        };

        runner.set_time(time);
        assert!(!is_taken(&mut runner, "ann@example.org"));
        runner.run(&mut Judge, [Observation::Mail(mail.into()).to_record()]).unwrap();
        runner.set_time(time + retention.reports);
        assert!(is_taken(&mut runner, "ann@example.org") && !is_taken(&mut runner, "bob@example.org"));
        runner.set_time(time + 2 * retention.reports);
        assert!(!is_taken(&mut runner, "ann@example.org"));
    }
}
