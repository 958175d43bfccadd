//! Joins each message's verdict with what was done with it, and with what its recipients then said.
//!
//! It keeps what it knows of each copy, and tallies only the difference that an outcome makes, so outcomes can come
//! twice and in any order. What a withdrawn report takes off is summed apart, so that a running total never falls.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Stage};
use siftline_records::{
    Binary, Day, Domain, Envelope, Fate, JudgedCopy, MailboxHash, Outcome, Position, Quality, QualityChange, Record,
    Statement, Verdict,
};

use crate::series::Batch;

/// What is known of one mailbox's copy.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct MailboxCopy {
    /// Until this comes, the copy counts for nothing. It never comes for outgoing mail, or for a stranger's report.
    judged: Option<(Domain, Day, Verdict)>,
    settled: Option<Fate>,
    let_out: Option<Fate>,
    said: Option<(Timestamp, Statement)>,
}

impl MailboxCopy {
    fn quality(&self) -> Quality {
        let Some((.., verdict)) = self.judged else { return Quality::default() };
        let first = self.settled.unwrap_or(Fate::presumed(verdict));
        let was_stopped = first.is_stop() && self.let_out != Some(Fate::Delivered);
        let said = self.said.map_or(Statement::Forget, |(_, statement)| statement);
        let is_wanted = said == Statement::Ham || self.let_out == Some(Fate::Released) && said != Statement::Spam;
        Quality {
            refused: (first == Fate::Refused).into(),
            held: (first == Fate::Held).into(),
            unsure: (verdict == Verdict::Unsure).into(),
            missed_spam: (!was_stopped && said == Statement::Spam).into(),
            stopped_ham: (was_stopped && is_wanted).into(),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Copies(BTreeMap<MailboxHash, MailboxCopy>);

impl Binary for Copies {
    const KIND: &'static str = "an assessment";
}

impl Copies {
    fn of(&mut self, recipient: MailboxHash) -> &mut MailboxCopy {
        self.0.entry(recipient).or_default()
    }

    /// An outcome that comes again changes nothing.
    fn take(&mut self, outcome: Outcome) {
        // Anyone can report under any name, so such copies must leave room for the real ones.
        let is_full = self.0.len() >= 2 * Envelope::MAX_RECIPIENTS;
        match outcome {
            Outcome::Judged { day, copies, is_refused_unread, .. } => {
                for JudgedCopy { recipient, domain, verdict } in copies {
                    let copy = self.of(recipient);
                    copy.judged.get_or_insert((domain, day, verdict));
                    copy.settled = copy.settled.or(is_refused_unread.then_some(Fate::Refused));
                }
            }
            Outcome::Settled(fates) => {
                fates.into_iter().for_each(|(recipient, fate)| _ = self.of(recipient).settled.get_or_insert(fate))
            }
            Outcome::LetOut(recipient, fate) => _ = self.of(recipient).let_out.get_or_insert(fate),
            Outcome::Reported(recipient, ..) if is_full && !self.0.contains_key(&recipient) => {}
            Outcome::Reported(recipient, time, statement) => {
                // Of two at one time, the same one must win in either order.
                let rank = |(time, statement): (Timestamp, Statement)| (time, statement as u8);
                let said = &mut self.of(recipient).said;
                *said = said.iter().copied().chain([(time, statement)]).max_by_key(|one| rank(*one));
            }
        }
    }
}

pub(crate) struct Assessor(pub(crate) Batch<QualityChange>);

impl Stage for Assessor {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let outcome = Outcome::decode(&record.value)?;
        let time = if let Outcome::Judged { written, .. } = outcome { written } else { context.position.time };
        let old: Copies = context.load(&record.key)?.unwrap_or_default();
        let mut new = old.clone();
        new.take(outcome);
        if new == old {
            return Ok(());
        }
        context.put(&record.key, new.encode())?;
        for (recipient, copy) in &new.0 {
            let change = QualityChange::between(
                old.0.get(recipient).map(MailboxCopy::quality).unwrap_or_default(),
                copy.quality(),
            );
            if let Some((domain, day, _)) = copy.judged.as_ref().filter(|_| change != QualityChange::default()) {
                self.0.add(Position { time, ..context.position }, domain.clone(), *day, change);
            }
        }
        Ok(())
    }

    fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        self.0.publish(context)
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::{Address, DailyQuality, Json, Step, Topic};

    use super::*;
    use crate::total::Totaller;

    fn hash(name: &str) -> MailboxHash {
        name.parse::<Address>().unwrap().mailbox_hash()
    }

    fn judged(verdict: Verdict) -> Outcome {
        let copy = JudgedCopy { recipient: hash("ann"), domain: "example.org".parse().unwrap(), verdict };
        Outcome::Judged {
            day: "20261201".parse().unwrap(),
            written: Timestamp::now(),
            copies: vec![copy],
            is_refused_unread: false,
        }
    }

    #[test]
    fn outcomes_count_the_same_in_any_order_and_however_often_they_and_their_tallies_come() {
        use {Fate::*, Statement::*};
        let settled = |fate| Outcome::Settled(vec![(hash("ann"), fate)]);
        let let_out = |fate| Outcome::LetOut(hash("ann"), fate);
        let said = |name, second, statement| Outcome::Reported(hash(name), Timestamp::constant(second, 0), statement);
        let stories = [
            (vec![judged(Verdict::Ok), said("ann", 1, Spam)], [0, 0, 0, 1, 0]),
            (vec![judged(Verdict::Ok), said("ann", 1, Spam), said("ann", 2, Forget), said("eve", 3, Spam)], [0; 5]),
            (vec![judged(Verdict::Spam), said("ann", 1, Spam), said("ann", 2, Ham)], [0, 0, 0, 0, 1]),
            (vec![judged(Verdict::Spam), settled(Held), let_out(Released), said("ann", 1, Ham)], [0, 1, 0, 0, 1]),
            (vec![judged(Verdict::Spam), settled(Held), let_out(Released), said("ann", 1, Spam)], [0, 1, 0, 0, 0]),
            (vec![judged(Verdict::Unsure), settled(Held), let_out(Delivered), said("ann", 1, Spam)], [0, 1, 1, 1, 0]),
            (vec![judged(Verdict::Virus), settled(Refused)], [1, 0, 0, 0, 0]),
            (vec![settled(Refused), said("ann", 1, Ham)], [0; 5]),
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        let retention = Retention::default();
        for (story, expected) in stories.iter().cycle().take(3 * stories.len()) {
            let mut outcomes = [&story[..], story].concat();
            rng.shuffle(&mut outcomes);
            let mut runner = ManualRunner::new(Step::Assess, &retention).unwrap();
            let mut tallies = Vec::new();
            for outcome in outcomes {
                let record = outcome.to_record(&"m1".parse().unwrap());
                let outputs = runner.run(&mut Assessor(Batch::new(true)), [record]).unwrap();
                tallies.extend(outputs.into_iter().filter(|one| one.topic == Topic::Tallies).map(|one| one.record));
            }
            tallies.extend(tallies.clone());
            rng.shuffle(&mut tallies);
            let mut runner = ManualRunner::new(Step::Total, &retention).unwrap();
            let totals = runner.run(&mut Totaller::new(retention.retry_window()), tallies).unwrap();
            let total = totals.iter().find(|one| one.topic == Topic::StatsQuality);
            let figures = total.map(|one| DailyQuality::from_json(&one.record.value).unwrap().quality.figures());
            assert_eq!(figures.unwrap_or_default(), *expected, "{story:?}");
        }
    }

    #[test]
    fn golden_bytes() {
        let mut copies = Copies::default();
        copies.take(judged(Verdict::Spam));
        copies.take(Outcome::Settled(vec![(hash("ann"), Fate::Held)]));
        let rest = b"\x01\x0b\0\0\0\0\0\0\0example.org\x0a\0\0\0\0\0\0\x002026-12-01\x02\0\0\0\x01\x02\0\0\0\0\0";
        let hash = xxhash_rust::xxh3::xxh3_64(b"ann").to_le_bytes();
        assert_eq!(copies.encode(), [&b"\x01\x01\0\0\0\0\0\0\0"[..], &hash, rest].concat());
    }
}
