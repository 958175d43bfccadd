//! Remembers recent mail, so that its recipients can report it by its id.
//!
//! On Kafka it notes each message's offset and time in `features`, and a report fetches the message from there: by the
//! offset, or else by the time, which a mirror keeps. Without Kafka it stores a copy. If the topic has grown since the
//! message came, it passes the report on to each partition that the key had before.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Place, Stage};
use siftline_records::{
    Address, Binary, CompactSample, Feedback, Lesson, MailboxHash, Observation, Record, Reply, Sample, Teacher,
    Tokenized, Topic, UnreadMail, Upgrade, UserEvent, trail,
};

pub(crate) struct Judge;

#[derive(Serialize, Deserialize)]
enum Seen {
    /// Where `features` keeps it for as long as it can be reported.
    At(Place),
    Copy(Box<JudgedMessage>),
}

#[derive(Serialize, Deserialize)]
struct JudgedMessage {
    /// Hashed, so that this long-lived store names nobody.
    recipients: Vec<MailboxHash>,
    sample: CompactSample,
}

#[derive(Deserialize)]
struct SeenV1 {
    recipients: Vec<MailboxHash>,
    sample: Sample,
}

impl From<SeenV1> for Seen {
    fn from(SeenV1 { recipients, sample }: SeenV1) -> Self {
        Self::Copy(JudgedMessage { recipients, sample: CompactSample(sample) }.into())
    }
}

impl Binary for Seen {
    const KIND: &'static str = "a seen message's";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<SeenV1>];
}

/// It encodes as the start of a [`Seen::Copy`], up to the sample.
#[derive(Serialize, Deserialize)]
enum SeenStart {
    At,
    Copy(Vec<MailboxHash>),
}

impl Binary for SeenStart {
    const KIND: &'static str = Seen::KIND;

    fn version() -> u8 {
        Seen::version()
    }
}

impl Seen {
    /// To decode the sample and encode it again would be most of the judge's work.
    fn copy_of(mail: &UnreadMail) -> Bytes {
        let start = SeenStart::Copy(mail.envelope.recipients.iter().map(Address::mailbox_hash).collect());
        [&start.encode(), mail.sample].concat().into()
    }
}

impl JudgedMessage {
    fn of(mail: Tokenized) -> Self {
        Self {
            recipients: mail.envelope.recipients.iter().map(Address::mailbox_hash).collect(),
            sample: CompactSample(mail.sample),
        }
    }

    fn find(context: &Context, id: &[u8]) -> Result<Option<Self>, Error> {
        Ok(match context.load(id)? {
            None => None,
            Some(Seen::Copy(copy)) => Some(*copy),
            Some(Seen::At(place)) => match context.look_back(id, place)?.map(|value| Observation::decode(&value)) {
                Some(Ok(Observation::Mail(mail))) => Some(Self::of(*mail)),
                _ => None,
            },
        })
    }
}

impl Stage for Judge {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        if Observation::is_mail(&record.value)
            && let Some(place) = context.lasting_place()
        {
            return Ok(context.put(&record.key, Seen::At(place).encode())?);
        }
        if let Some(mail) = UnreadMail::of(&record.value) {
            return Ok(context.put(mail.id.as_str().as_bytes(), Seen::copy_of(&mail))?);
        }
        let (id, report, statement) = match Observation::decode(&record.value)? {
            Observation::Report(Feedback { id, user, label, .. }, time) => (id, Some((user, time)), label),
            Observation::Ruling(id, statement) => (id, None, statement),
            Observation::LookedUp(_) => return Ok(()),
            Observation::Mail(mail) => {
                let id = mail.id.clone();
                return Ok(context.put(id.as_str().as_bytes(), Seen::Copy(JudgedMessage::of(*mail).into()).encode())?);
            }
        };
        let cause = match (JudgedMessage::find(context, id.as_str().as_bytes())?, report) {
            (Some(JudgedMessage { sample: CompactSample(sample), .. }), None) => {
                context.forward(Topic::Lessons, Lesson { teacher: Teacher::Operator, statement, sample }.into_record());
                return Ok(());
            }
            (Some(JudgedMessage { recipients, sample }), Some((user, time)))
                if recipients.contains(&user.mailbox_hash()) =>
            {
                for (topic, note) in trail::of_report(&id, &user, time, statement) {
                    context.publish(topic, None, note);
                }
                let event = UserEvent::Report { time, statement, sample: sample.0.into() };
                context.forward(Topic::Users, event.to_record(&user));
                return Ok(());
            }
            (Some(_), _) => "this user was not a recipient of the message",
            (None, _) if context.try_another_partition(record)? => return Ok(()),
            (None, _) => "no message with this id was seen within retention.reports: report a copy of it instead",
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
    use siftline_records::{Envelope, MessageId, Scan, Statement, Step, Version};

    use super::*;

    #[test]
    fn a_note_keeps_its_bytes() {
        let note = [&[2, 0, 0, 0, 0][..], &7i64.to_le_bytes(), &9i64.to_le_bytes()].concat();
        let seen = Seen::decode(&note).unwrap();
        assert!(matches!(seen, Seen::At(_)) && seen.encode() == note);
    }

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

        let record = Observation::Mail(mail.clone().into()).to_record();
        assert_eq!(
            Seen::copy_of(&UnreadMail::of(&record.value).unwrap()),
            Seen::Copy(JudgedMessage::of(mail.clone()).into()).encode()
        );

        runner.set_time(time);
        assert!(!is_taken(&mut runner, "ann@example.org"));
        runner.run(&mut Judge, [Observation::Mail(mail.into()).to_record()]).unwrap();
        runner.set_time(time + retention.reports);
        assert!(is_taken(&mut runner, "ann@example.org") && !is_taken(&mut runner, "bob@example.org"));
        runner.set_time(time + 2 * retention.reports);
        assert!(!is_taken(&mut runner, "ann@example.org"));
    }
}
