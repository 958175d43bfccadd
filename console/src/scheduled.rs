//! What the console does by the clock. Each console does it for its own shards, and it is safe for two to overlap.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use siftline_bus::{Lookup, Stop, clock};
use siftline_records::index::{Posting, Term};
use siftline_records::{Day, Fate, Held, Mail, Topic, Verdict};

use crate::held_mail::Departure;
use crate::index::held::with_term;
use crate::notices::Notices;
use crate::{Console, Fault, HeldMail, Identity};

const TICK: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(30);
/// One address that the next hop refuses has all the others in its shard looked through again.
const DIGEST_RETRY: Duration = Duration::from_secs(3600);
const PURGE_INTERVAL: Duration = Duration::from_secs(3600);
/// How many short holds are ended at once, and in one round.
const RESCANS: [usize; 2] = [8, 200];

impl Console {
    /// Repeats `task` for each of this worker's shards, until `stop`. It says how long that shard can rest.
    fn repeat(
        &self,
        stop: &Stop,
        name: &str,
        retry: Duration,
        mut task: impl FnMut(&HeldMail, u32, &dyn Lookup) -> Result<Duration, Fault>,
    ) {
        let link = self.outlet.link();
        let identity = Identity::operator("siftline");
        let mut resting = HashMap::new();
        while !stop.requested() {
            let held_mail = self.held_mail(&self.index, &link, &identity);
            for (number, shard) in self.index.own_shards() {
                if !stop.requested() && resting.get(&number).is_none_or(|until| *until <= Instant::now()) {
                    let rest = task(&held_mail, number, &*shard);
                    let rest = rest.inspect_err(|fault| tracing::warn!("{name} will be tried again: {fault}"));
                    resting.insert(number, Instant::now() + rest.unwrap_or(retry));
                }
            }
            stop.sleep(TICK);
        }
    }

    pub(crate) fn run_scheduled(&self, stop: &Stop) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut sent_on = HashMap::new();
                self.repeat(stop, "sending digests", DIGEST_RETRY, |held_mail, shard, _| {
                    let now = clock::now();
                    let is_time = now.as_second() / 3600 % 24 >= i64::from(self.config.digest_hour);
                    if is_time && sent_on.get(&shard) != Some(&Day::of(now)) {
                        held_mail.send_digests_in([shard], &self.config, &self.languages, stop)?;
                        sent_on.insert(shard, Day::of(now));
                    }
                    Ok(RETRY)
                })
            });
            scope.spawn(|| {
                // One console does it for all.
                self.repeat(stop, "reading preferences", RETRY, |held_mail, shard, _| {
                    if shard == 0 { self.import(held_mail, stop) } else { Ok(RETRY) }
                })
            });
            scope.spawn(|| {
                let mut notices = Notices::default();
                self.repeat(stop, "sending notices", RETRY, |held_mail, number, shard| {
                    self.send_notices(held_mail, number, shard, &mut notices, stop).map(|()| Duration::ZERO)
                })
            });
            scope.spawn(|| {
                self.repeat(stop, "purging deleted mail", RETRY, |held_mail, _, shard| {
                    held_mail.purge_expired(shard).map(|()| PURGE_INTERVAL)
                })
            });
            let mut tried = HashMap::new();
            self.repeat(stop, "ending short holds", RETRY, |held_mail, _, shard| {
                self.end_holds(held_mail, shard, &mut tried, stop).map(|()| Duration::ZERO)
            });
        });
    }

    /// `tried` has those that should not be tried again just yet.
    fn end_holds(
        &self,
        held_mail: &HeldMail,
        shard: &dyn Lookup,
        tried: &mut HashMap<String, Instant>,
        stop: &Stop,
    ) -> Result<(), Fault> {
        tried.retain(|_, time| time.elapsed() < RETRY);
        let now = clock::now();
        let mut due = Vec::new();
        for held in with_term(shard, Term::Due, &Posting::default(), self.index.cutoff()) {
            let Some(held) = Some(held?).filter(|held| held.until <= Some(now) && due.len() < RESCANS[1]) else {
                break;
            };
            if !tried.contains_key(&held.key()) {
                due.push(held);
            }
        }
        held_mail.in_parallel(RESCANS[0], &due, |own, held| {
            if !stop.requested() {
                self.rescan(own, held)
                    .unwrap_or_else(|fault| tracing::warn!(id = %held.id, "a short hold goes on: {fault}"));
            }
        });
        tried.extend(due.iter().map(|held| (held.key(), Instant::now())));
        Ok(())
    }

    fn rescan(&self, held_mail: &HeldMail, held: &Held) -> Result<(), Fault> {
        let departure = Departure { held, marks: held.marks.clone(), raw: held_mail.content(held)? };
        let raw = [&held.marks[..], &departure.raw].concat().into();
        let mail = Mail {
            screening: held.screening.clone(),
            ..Mail::new(held.id.clone(), held.time, held.envelope.clone(), raw)
        };
        let judgement = self.pipeline.judge(mail).map_err(Fault::Failed)?;
        let own = judgement.recipients.iter().find(|one| one.address == held.recipient);
        match own.map_or((judgement.verdict, judgement.score), |own| (own.verdict, own.score)) {
            // Its owner may have released or deleted it meanwhile.
            _ if self.index.copy(&held.key())?.is_none_or(|now| now.deleted.is_some() || now.until.is_none()) => Ok(()),
            (Verdict::Ok | Verdict::Unsure, _) => held_mail
                .deliver(&[&departure], Fate::Delivered, false)?
                .into_iter()
                .try_for_each(|sent| sent.map(drop)),
            (verdict, score) => {
                let kept = Held { verdict, score, cause: judgement.cause(), until: None, ..held.clone() };
                held_mail.keep(Topic::Quarantine, [kept.to_record()])
            }
        }
    }
}
