//! Brings the console's records of formats 1 and 2 into the mailbox index.
//!
//! Those kept each verdict on `history`, by its id and by each recipient. What else was known of a message was on `trail` and
//! `subjects` by its id alone, with a pointer for each name. A deleted copy waited on `held`.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::trail::{self, Arrival, EarlierArrival, Entry, Key, Titles};
use crate::{Binary, DecodeError, Held, HistoryKind, Json, Judgement, Record, Topic};

const DELETED_COPY: &[u8] = b" deleted ";
const VERDICT_BY_ID: &[u8] = b"\n";

#[derive(Serialize, Deserialize)]
struct Past(Judgement);

impl Binary for Past {
    const KIND: &'static str = "a past verdict's";
}

#[derive(Serialize, Deserialize)]
struct Deleted {
    time: Timestamp,
    record: Vec<u8>,
}

impl Binary for Deleted {
    const KIND: &'static str = "a deleted message's";
}

/// For a key of `held`. A piece's starts with an id, which has no space in it.
pub(crate) fn is_of_a_deletion(key: &[u8]) -> bool {
    key.starts_with(b" ")
}

/// Fails if a value of `history` or `held` that is in no present format is in no earlier one either.
pub fn check_earlier_record(topic: Topic, key: &[u8], value: &[u8]) -> Result<(), DecodeError> {
    match topic {
        Topic::History => Past::decode(value).map(drop),
        Topic::Held if key.starts_with(DELETED_COPY) => Held::decode(&Deleted::decode(value)?.record).map(drop),
        _ => Ok(()),
    }
}

type Replacements = Vec<(Topic, Record)>;

/// Each recipient's mailbox gets all that was known of the message.
fn of_verdict<E: From<DecodeError>>(
    judgement: &Judgement,
    get: impl Fn(Topic, &str) -> Result<Option<Bytes>, E>,
) -> Result<Replacements, E> {
    let id = &judgement.id;
    let arrival = match get(Topic::Trail, &format!("{id} arrival"))?.map(|value| Entry::decode(&value)).transpose()? {
        Some(Entry::EarlierArrival(EarlierArrival { author, helo, queue_id, message_id })) => {
            Some(Arrival { time: judgement.time, author, helo, queue_id, message_id, ..Arrival::default() })
        }
        _ => None,
    };
    let arrival = arrival.map(|arrival| Entry::Arrival(arrival).encode());
    let doubt = get(Topic::Trail, &format!("{id} doubt"))?;
    let titles = get(Topic::Subjects, id.as_str())?;
    let mut records = Vec::from_iter(trail::of_verdict(judgement).map(|record| (Topic::Trail, record)));
    for mailbox in trail::mailboxes(judgement.recipients.iter().map(|own| &own.address)) {
        for (topic, key, value) in [
            (Topic::Trail, Key::Arrival(id, mailbox).to_string(), &arrival),
            (Topic::Trail, Key::Doubt(id, mailbox).to_string(), &doubt),
            (Topic::Subjects, Titles::key(id, mailbox), &titles),
        ] {
            records.extend(value.clone().map(|value| (topic, Record::new(key, value))));
        }
    }
    Ok(records)
}

/// What takes a record's place. None if it stays as it is.
///
/// `get` reads the tables as they were, so `verdicts` and `history` must be gone through before `trail` and `subjects`.
pub fn upgraded<E: From<DecodeError>>(
    topic: Topic,
    key: &[u8],
    value: &[u8],
    get: impl Fn(Topic, &str) -> Result<Option<Bytes>, E>,
) -> Result<Option<Replacements>, E> {
    Ok(Some(match topic {
        // It had yet to be indexed. One that cannot be read becomes a dead letter where it is counted.
        Topic::Verdicts => Judgement::from_json(value).map_or(Ok(Vec::new()), |own| of_verdict(&own, get))?,
        Topic::History if key.starts_with(VERDICT_BY_ID) => of_verdict(&Past::decode(value)?.0, get)?,
        Topic::History if HistoryKind::of(key).is_none() => Vec::new(),
        Topic::Held if key.starts_with(DELETED_COPY) => {
            let Deleted { time, record } = Deleted::decode(value)?;
            let held = Held { deleted: Some(time), ..Held::decode(&record)? };
            // A crash could leave a copy in both places, and it was then not deleted.
            let is_listed = get(Topic::Quarantine, &held.key())?.is_some();
            Vec::from_iter((!is_listed).then(|| (Topic::Quarantine, held.to_record())))
        }
        Topic::Held if is_of_a_deletion(key) => Vec::new(),
        Topic::Trail | Topic::Subjects if topic.mailbox_in(key).is_none() && !Key::is_of_a_campaign(key) => Vec::new(),
        _ => return Ok(None),
    }))
}
