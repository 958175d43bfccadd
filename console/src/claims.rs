//! Lets one process, of however many, do a thing once: release a message, use a link, or send a digest.

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Failure, Link, Stage};
use siftline_records::{Binary, Record, Reply, Topic};

use crate::Fault;

/// If a claimant dies, another may try after this long. So a crash can repeat a thing, but cannot lose it.
const LEASE: SignedDuration = SignedDuration::from_mins(5);
const TIMEOUT: Duration = Duration::from_secs(20);

const PAUSE: Duration = Duration::from_millis(100);
/// The answers.
const ALREADY_DONE: u64 = 0;
const GRANTED: u64 = 1;
const BUSY: u64 = 2;

/// A request, and also what is stored of the last one that succeeded.
#[derive(Serialize, Deserialize)]
enum Claim {
    Take(Timestamp),
    /// Only the claim that was taken at this time.
    GiveUp(Timestamp),
    Done,
}

impl Binary for Claim {
    const KIND: &'static str = "a claim";
}

pub(crate) struct Claims;

impl Stage for Claims {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let answer = match (Claim::decode(&record.value)?, context.load(&record.key)?) {
            (_, Some(Claim::Done)) => ALREADY_DONE,
            (Claim::Take(now), Some(Claim::Take(before))) if now.duration_since(before) <= LEASE => BUSY,
            (Claim::GiveUp(own), Some(Claim::Take(taken))) if own != taken => BUSY,
            _ => GRANTED,
        };
        if answer == GRANTED {
            context.put(&record.key, record.value.clone())?;
        }
        context.reply(&Reply::Done(answer));
        Ok(())
    }
}

/// Does `work`, or returns None if it has been done under this name. After a failure it may be tried again.
pub(crate) fn once<T>(link: &Link, name: &str, work: impl FnOnce() -> Result<T, Fault>) -> Result<Option<T>, Fault> {
    let send = |claim: Claim, timeout| link.call(Topic::Claims, Record::new(name, claim.encode()), timeout);
    let started = Instant::now();
    let time = siftline_bus::clock::now();
    loop {
        match send(Claim::Take(time), TIMEOUT)? {
            Some(Reply::Done(GRANTED)) => break,
            Some(Reply::Done(ALREADY_DONE)) => return Ok(None),
            Some(_) if started.elapsed() < TIMEOUT => std::thread::sleep(PAUSE),
            Some(_) => return Err(Fault::Failed("another process is still at it".into())),
            None => {
                // The request may yet be granted.
                send(Claim::GiveUp(time), Duration::ZERO)?;
                link.flush()?;
                return Err(Fault::Failed("no console worker answers, so nothing was done".into()));
            }
        }
    }
    let result = work();
    send(if result.is_ok() { Claim::Done } else { Claim::GiveUp(time) }, TIMEOUT)?;
    result.map(Some)
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};
    use siftline_records::Step;

    use super::*;

    #[test]
    fn a_claim_is_free_again_when_it_is_given_up_or_lapses_and_never_once_it_is_done() {
        let at = |minutes: i64| Claim::Take(Timestamp::constant(minutes * 60, 0));
        let give_up = |minutes: i64| Claim::GiveUp(Timestamp::constant(minutes * 60, 0));
        let claims =
            [at(0), at(5), at(6), give_up(0), give_up(6), at(6), Claim::Done, give_up(6), at(999)].map(|claim| {
                let mut record = Record::new("name", claim.encode());
                record.headers.push("reply-to", "0/0/0");
                record
            });
        let outputs = ManualRunner::new(Step::Claim, &Retention::default()).unwrap().run(&mut Claims, claims).unwrap();
        let replies = outputs
            .iter()
            .filter(|output| output.topic == Topic::Replies)
            .map(|output| Reply::decode(&output.record.value).unwrap());
        assert_eq!(replies.collect::<Vec<_>>(), [1, 2, 1, 2, 1, 1, 1, 0, 0].map(Reply::Done));
    }
}
