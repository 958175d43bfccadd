//! Leaves word of what a door has done with each copy: for the console, and for the counts of quality.

use siftline_records::trail::{Entry, Handling, Key};
use siftline_records::{Address, Fate, Judgement, Outcome, Topic};
use siftline_smtp::plain;

use super::{Arrival, Scanner};
use crate::delivery::disposition::Disposition;

const MAX_REPLY_CHARS: usize = 300;

pub(crate) struct Settled<'a> {
    /// As the mail server named them.
    pub(crate) recipient: &'a Address,
    pub(crate) fate: Fate,
    pub(crate) reply: Option<&'a str>,
    /// Whether the filter chose its fate. It has not in shadow, or where the next hop would not take the copy.
    pub(crate) is_chosen: bool,
}

impl Scanner {
    pub(crate) async fn note_fates(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        door: &str,
        copies: Vec<Settled<'_>>,
    ) {
        let id = &arrival.id;
        let time = siftline_bus::clock::now();
        let mut records = Vec::new();
        let mut unpresumed = Vec::new();
        records.extend(arrival.aliases_of_mailboxes().filter(|_| self.checks.is_tracing()).map(|(alias, mailbox)| {
            (Topic::Trail, Key::Alias(id, mailbox.mailbox_hash()).with(&Entry::Alias(alias.clone(), judgement.time)))
        }));
        for Settled { recipient, fate, reply, is_chosen } in copies {
            let recipient = arrival.judged_as(recipient);
            let Some(own) = judgement.recipients.iter().find(|one| one.address == *recipient) else { continue };
            if is_chosen && fate != Fate::presumed(own.verdict) {
                unpresumed.push((recipient.mailbox_hash(), fate));
            }
            if self.checks.is_tracing() {
                let reply = reply.map(|reply| plain(reply, MAX_REPLY_CHARS));
                let handling = Handling { time, fate, place: door.into(), reply };
                records
                    .push((Topic::Trail, Key::Settled(id, recipient.mailbox_hash()).with(&Entry::Handling(handling))));
            }
        }
        records.extend((!unpresumed.is_empty()).then(|| (Topic::Outcomes, Outcome::Settled(unpresumed).to_record(id))));
        self.pipeline.note(records).await;
    }

    /// For a door that has one answer for all the recipients.
    pub(crate) async fn note_common_fate(
        &self,
        arrival: &Arrival,
        judgement: &Judgement,
        door: &str,
        disposition: &Disposition,
        fate: Fate,
    ) {
        let is_chosen = !disposition.is_shadow;
        let copies =
            judgement.recipients.iter().map(|own| Settled { recipient: &own.address, fate, reply: None, is_chosen });
        self.note_fates(arrival, judgement, door, copies.collect()).await;
    }
}
