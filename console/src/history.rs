//! The `history` topic: recent verdicts, by recipient and by id.
//!
//! A key is a mailbox and a line end, and then what sorts the newest first; or a line end, and an id. Those that start
//! with a tab are for the comparison with an old filter.

use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Failure, Stage};
use siftline_records::trail::Key;
use siftline_records::{Address, Binary, HistoryKind, Json, Judgement, MessageId, Record, Topic, newest_first};

use crate::{Fault, View};

#[derive(Serialize, Deserialize)]
pub(crate) struct Past(Judgement);

impl Binary for Past {
    const KIND: &'static str = "a past verdict's";
}

const BY_ID: &str = HistoryKind::ById.prefix();

fn prefix(user: &Address) -> String {
    format!("{}\n", user.mailbox())
}

pub(crate) struct Indexer;

impl Stage for Indexer {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        // `count` makes the dead letter.
        let Ok(judgement) = Judgement::from_json(&record.value) else { return Ok(()) };
        for own in &judgement.recipients {
            let key = format!("{}{}{}", prefix(&own.address), newest_first(judgement.time), judgement.id);
            context.publish(Topic::History, None, Record::new(key, Past(judgement.only_for(own)).encode()));
        }
        context.publish(
            Topic::History,
            None,
            Record::new(format!("{BY_ID}{}", judgement.id), Past(judgement).encode()),
        );
        Ok(())
    }
}

impl View {
    /// Newest first. Each has only this recipient.
    pub(crate) fn recent(&self, user: &Address, most: usize) -> Result<Vec<Judgement>, Fault> {
        self.received(user, "", most)
    }

    /// The same, of those whose [`newest_first`] starts with `when`.
    pub(crate) fn received(&self, user: &Address, when: &str, most: usize) -> Result<Vec<Judgement>, Fault> {
        let mut seen = std::collections::HashSet::new();
        let mut all = self.verdicts_under(&(prefix(user) + when), most)?;
        // A retried delivery has one id, and several times.
        all.retain(|judgement| seen.insert(judgement.id.clone()));
        Ok(all)
    }

    /// Ids are hashes, so the first by id are as good as a random sample.
    pub(crate) fn some_verdicts(&self, most: usize) -> Result<Vec<Judgement>, Fault> {
        self.verdicts_under(BY_ID, most)
    }

    fn verdicts_under(&self, prefix: &str, most: usize) -> Result<Vec<Judgement>, Fault> {
        self.list(Topic::History, prefix, most)?.iter().map(|(_, value)| Ok(Past::decode(value)?.0)).collect()
    }

    pub(crate) fn verdict(&self, id: &MessageId) -> Result<Option<Judgement>, Fault> {
        Ok(self
            .get(Topic::History, &format!("{BY_ID}{id}"))?
            .map(|value| Past::decode(&value))
            .transpose()?
            .map(|past| past.0))
    }
}

/// The records that delete what is known of these mailboxes' recent mail, by topic. What is known of a whole message goes
/// with its last recipient.
pub fn erasure(view: &View, users: &[Address]) -> Result<[(Topic, Vec<Record>); 3], Fault> {
    let mut history = Vec::new();
    let mut trail = Vec::new();
    let mut subjects = Vec::new();
    for user in users {
        for (key, value) in view.list(Topic::History, &prefix(user), usize::MAX)? {
            let id = &Past::decode(&value)?.0.id;
            trail.extend([Key::Settled(id, user), Key::LetOut(id, user), Key::Said(id, user)].map(Key::removal));
            let mut rest = view.verdict(id)?;
            rest.iter_mut().for_each(|mail| mail.recipients.retain(|own| !users.contains(&own.address.mailbox())));
            let rest = rest.filter(|mail| !mail.recipients.is_empty());
            if rest.is_none() {
                trail.extend([Key::Arrival(id), Key::Doubt(id)].map(Key::removal));
                subjects.push(Record::new(id.as_str(), ""));
            }
            let shared = rest.map(|mail| Past(mail).encode()).unwrap_or_default();
            history.extend([Record::new(format!("{BY_ID}{id}"), shared), Record::new(key, "")]);
        }
    }
    // The history goes last, since the others are found by it.
    Ok([(Topic::Trail, trail), (Topic::Subjects, subjects), (Topic::History, history)])
}
