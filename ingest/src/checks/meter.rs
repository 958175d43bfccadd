//! The step that counts what every door must agree on: greylisting, rates, and each client's spam.
//!
//! Reads `knocks`, keyed by what is counted. Writes `replies` and `reputation`. While it is down, mail is let through.
//!
//! On Kafka the ingest workers divide these records among themselves and ask each other, so they all agree.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Plan, Stage};
use siftline_records::{Binary, Knock, MessageId, Record, Reply, Reputation, Step, Topic, client_network};
use xxhash_rust::xxh3::xxh3_64;

use super::config::Settings;

/// Times are in Unix milliseconds.
#[derive(Serialize, Deserialize)]
enum Memory {
    /// A greylisted sender first tried then.
    Waiting(i64),
    /// A network that has come back for this sender domain.
    Known,
    /// Messages and recipients in the window with this number, and in the one before.
    Rate(i64, [[u32; 2]; 2]),
    /// Each one's time, and the hash of its id.
    Spams(Vec<(i64, u64)>),
}

impl Binary for Memory {
    const KIND: &'static str = "a meter's";
}

/// A client's last time on the reputation list, in milliseconds.
#[derive(Serialize, Deserialize)]
struct LastListing {
    until: i64,
    length: i64,
}

impl Binary for LastListing {
    const KIND: &'static str = "a listing's";
}

#[derive(Clone)]
struct Meter(Settings);

pub fn meter_plan(settings: Settings) -> Plan {
    Plan::new(Step::Meter, move |_| Ok(Meter(settings.clone())))
        .owned_by(|key| key.split(|byte| *byte == b'\n').next().unwrap_or(key))
}

fn millis(duration: std::time::Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Stage for Meter {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        let subject = &record.key[..];
        let now = context.position.time.as_millisecond();
        let answer = match Knock::decode(&record.value)? {
            Knock::Greylist { sender_domain, sender_and_recipient } => {
                let keys =
                    [sender_domain, sender_and_recipient].map(|hash| [subject, b"\n", &hash.to_be_bytes()].concat());
                self.greylist(context, keys, now)?
            }
            Knock::Rate { added, limits } => self.rate(context, subject, added, limits, now)?,
            Knock::Refund(taken) => refund(context, subject, taken).map(|()| 0)?,
            Knock::Spam { client, id, trapped } => {
                return Ok(self.spam(context, subject, client, &id, trapped, now)?);
            }
        };
        context.reply(&Reply::Done(answer));
        Ok(())
    }
}

/// A window may have ended since they were counted.
fn refund(context: &mut Context, subject: &[u8], mut taken: [u32; 2]) -> Result<(), Error> {
    let Some(Memory::Rate(number, mut windows)) = context.load(subject)? else { return Ok(()) };
    for counts in &mut windows {
        for (count, left) in counts.iter_mut().zip(&mut taken) {
            let share = (*count).min(*left);
            *count -= share;
            *left -= share;
        }
    }
    context.put(subject, Memory::Rate(number, windows).encode())
}

impl Meter {
    fn greylist(&self, context: &mut Context, [domain, triplet]: [Vec<u8>; 2], now: i64) -> Result<u64, Error> {
        let [delay, retry_within] = [self.0.greylist.delay, self.0.greylist.retry_within].map(millis);
        let wait = match (context.load(&domain)?, context.load(&triplet)?) {
            (Some(Memory::Known), _) => 0,
            (_, Some(Memory::Waiting(first))) if now - first <= retry_within => (first + delay - now).max(0),
            _ => context.put(&triplet, Memory::Waiting(now).encode()).map(|()| delay)?,
        };
        if wait == 0 {
            context.put(&domain, Memory::Known.encode())?;
        }
        Ok((wait as u64).div_ceil(1000))
    }

    /// The window slides: the one before counts for as much of it as is still in range.
    fn rate(
        &self,
        context: &mut Context,
        subject: &[u8],
        added: [u32; 2],
        limits: [u32; 2],
        now: i64,
    ) -> Result<u64, Error> {
        let length = millis(self.0.rates.window);
        let (number, [mut current, before]) = match context.load(subject)? {
            // Another door's clock can be a little behind.
            Some(Memory::Rate(number, counts)) if (0..=1).contains(&(number - now / length)) => (number, counts),
            Some(Memory::Rate(number, [before, _])) if number + 1 == now / length => (number + 1, [[0; 2], before]),
            _ => (now / length, Default::default()),
        };
        let share = (((number + 1) * length - now) as f64 / length as f64).min(1.0);
        let mut percent = 0;
        for kind in 0..2 {
            current[kind] = current[kind].saturating_add(added[kind]);
            if limits[kind] > 0 && added[kind] > 0 {
                let used = u64::from(current[kind]) + (f64::from(before[kind]) * share).round() as u64;
                percent = percent.max((100 * used).div_ceil(limits[kind].into()));
            }
        }
        if percent <= 100 {
            context.put(subject, Memory::Rate(number, [current, before]).encode())?;
        }
        Ok(percent)
    }

    /// It doubles each time that a client is listed again, until the client has been off the list for the longest time.
    fn listing_length(&self, context: &mut Context, subject: &[u8], now: i64) -> Result<i64, Error> {
        let [first, longest] = [self.0.reputation.duration, self.0.reputation.longest].map(millis);
        if longest == 0 {
            return Ok(first);
        }
        let key = [subject, b"\nlisted"].concat();
        let length = match context.load(&key)? {
            // Mail that was on its way when the listing began is no second offence.
            Some(LastListing { until, length }) if now < until => length,
            Some(LastListing { until, length }) if now - until <= longest => (2 * length).min(longest),
            _ => first,
        };
        context.put(&key, LastListing { until: now + length, length }.encode())?;
        Ok(length)
    }

    fn spam(
        &self,
        context: &mut Context,
        subject: &[u8],
        client: IpAddr,
        id: &MessageId,
        trapped: bool,
        now: i64,
    ) -> Result<(), Error> {
        let Settings { policy, reputation, .. } = &self.0;
        if policy.forwarders.contains(client) || policy.networks.contains(client) {
            return Ok(());
        }
        let mut spams = if let Some(Memory::Spams(spams)) = context.load(subject)? { spams } else { Vec::new() };
        let id = xxh3_64(id.as_str().as_bytes());
        spams.retain(|(time, other)| now - time <= millis(reputation.window) && *other != id);
        spams.push((now, id));
        if trapped || spams.len() >= reputation.spams {
            let expires = Timestamp::from_millisecond(now + self.listing_length(context, subject, now)?);
            let listed = Reputation::Client(client_network(client), expires.unwrap_or(Timestamp::MAX));
            context.publish(Topic::Reputation, None, listed.to_record());
            return context.put(subject, Default::default());
        }
        context.put(subject, Memory::Spams(spams).encode())
    }
}

#[cfg(test)]
mod tests {
    use siftline_bus::{ManualRunner, Retention};

    use super::*;

    /// For each knock at its second: the answer, or for how many hours it listed the client.
    fn answers(knocks: &[(i64, Knock)]) -> Vec<u64> {
        let mut meter = Meter(Settings {
            policy: Default::default(),
            dns: Default::default(),
            authentication: Default::default(),
            recipients: Default::default(),
            greylist: Default::default(),
            rates: Default::default(),
            reputation: Default::default(),
            pyzor: Default::default(),
            signing: Default::default(),
            user_domain: None,
            traps: Default::default(),
            is_tracing: false,
        });
        meter.0.reputation.spams = 3;
        meter.0.reputation.longest = 5 * meter.0.reputation.duration;
        let mut runner = ManualRunner::new(Step::Meter, &Retention::default()).unwrap();
        let answer = |(second, knock): &(i64, Knock)| {
            let mut record = Record::new("subject", knock.encode());
            record.headers.push("reply-to", "0/0/0");
            runner.set_time(Timestamp::from_second(*second).unwrap());
            let outputs = runner.run(&mut meter, [record]).unwrap();
            match outputs
                .iter()
                .find(|output| output.topic == Topic::Replies)
                .map(|output| Reply::decode(&output.record.value))
            {
                Some(Ok(Reply::Done(answer))) => answer,
                _ => outputs.iter().find(|output| output.topic == Topic::Reputation).map_or(0, |output| {
                    let Ok(Reputation::Client(_, expires)) = Reputation::decode(&output.record.value) else { panic!() };
                    (expires.as_second() - second) as u64 / 3600
                }),
            }
        };
        knocks.iter().map(answer).collect()
    }

    #[test]
    fn a_sender_that_comes_back_in_time_is_known_until_it_has_long_been_away() {
        let knock = |sender_and_recipient| Knock::Greylist { sender_domain: 1, sender_and_recipient };
        let day = 86_400;
        let tries = [(0, 2), (299, 2), (3 * day, 2), (3 * day + 300, 2), (30 * day, 3), (66 * day, 3)];
        assert_eq!(answers(&tries.map(|(second, triplet)| (second, knock(triplet)))), [300, 1, 300, 0, 0, 300]);
    }

    #[test]
    fn a_rate_slides_and_what_is_put_off_does_not_count() {
        let knock = |second| (second, Knock::Rate { added: [1, 9], limits: [2, 0] });
        assert_eq!(
            answers(&[3500, 3550, 3590, 3610, 5400, 5401, 11_000].map(knock)),
            [50, 100, 150, 150, 100, 150, 50]
        );
    }

    #[test]
    fn a_client_is_listed_for_different_spams_close_together_or_for_one_trap() {
        let spam = |(second, id): (i64, &str)| {
            (second, Knock::Spam { client: [192, 0, 2, 1].into(), id: id.parse().unwrap(), trapped: id == "trap" })
        };
        assert_eq!(
            answers(&[(0, "a"), (601, "b"), (602, "c"), (603, "c"), (604, "d"), (605, "trap")].map(spam)),
            [0, 0, 0, 0, 1, 1]
        );
    }

    #[test]
    fn a_client_that_is_listed_again_is_listed_for_longer_until_it_has_behaved() {
        let trap = Knock::Spam { client: [192, 0, 2, 1].into(), id: "a".parse().unwrap(), trapped: true };
        assert_eq!(answers(&[0, 1, 2, 4, 9, 20].map(|hour| (hour * 3600, trap.clone()))), [1, 2, 2, 4, 5, 1]);
    }
}
