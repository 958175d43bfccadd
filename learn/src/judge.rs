//! Remembers the features of recent mail, and turns reports into lessons.

use siftline_bus::{Context, Failure, Stage};
use siftline_records::{Binary, Feedback, Lesson, Observation, Record, Reply, Report, Teacher, Topic};

pub(crate) struct Judge;

impl Stage for Judge {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let (user, statement, sample) = match Observation::decode(&record.value)? {
            Observation::Mail(mail) => return Ok(context.put(mail.id.as_str().as_bytes(), record.value.clone())?),
            Observation::Report(Report::ByMessage { user, statement, sample }) => (user, statement, *sample),
            Observation::Report(Report::ById(Feedback { id, user, label, .. })) => {
                let Some(Observation::Mail(mail)) = context.load(id.as_str().as_bytes())? else {
                    // Users report old mail every day. That is no fault, so it must not count as a dead letter.
                    tracing::info!(%id, "a report names an unknown or expired message");
                    context.reply(&Reply::Refused("no message with this id was seen within retention.reports".into()));
                    return Ok(());
                };
                (user, label, mail.sample)
            }
        };
        let lesson = Lesson { time: context.now, teacher: Teacher::User(user), statement, sample };
        context.forward(Topic::Lessons, lesson.to_record());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{Retention, Rig};
    use siftline_records::{Digest, MessageId, Sample, Scan, Statement, Step, Tokenized, Version};

    use super::*;

    #[test]
    fn a_report_by_id_teaches_that_message_until_it_expires() {
        let (retention, id) = (Retention::default(), MessageId::random());
        let mut rig = Rig::new(Step::Judge, &retention).unwrap();
        let (time, envelope, features) = Default::default();
        let sample = Sample { digest: Digest([7; 16]), features };
        let mail = Tokenized { id: id.clone(), time, envelope, scan: Scan::Off, sample: sample.clone() };
        let feedback =
            Feedback { version: Version, id, user: "ann@example.org".parse().unwrap(), label: Statement::Spam };
        let lessons = |rig: &mut Rig, observation: Observation| -> Vec<_> {
            let outputs = rig.run(&mut Judge, [Record::new("", observation.encode())]).unwrap();
            let lessons = outputs.iter().filter(|output| output.topic == Topic::Lessons);
            lessons.map(|output| Lesson::decode(&output.record.value).unwrap().sample).collect()
        };
        let report = Observation::Report(Report::ById(feedback));

        rig.set_time(time);
        assert_eq!(lessons(&mut rig, report.clone()), []);
        assert_eq!(lessons(&mut rig, Observation::Mail(mail)), []);
        rig.set_time(time + retention.reports);
        assert_eq!(lessons(&mut rig, report.clone()), [sample]);
        rig.set_time(time + 2 * retention.reports);
        assert_eq!(lessons(&mut rig, report), []);
    }
}
