//! Takes away what the mailbox index has of one user: the mail that they got, and the mail that they sent.

use itertools::Itertools;
use siftline_records::index::{Posting, Term};
use siftline_records::trail::{Key, Titles};
use siftline_records::{Address, Binary, Held, Record, Scope, Topic};

use crate::{Fault, HeldMail};

const AT_ONCE: usize = 1000;

impl HeldMail<'_> {
    /// Gives `work` the keys of the records that have a term, some at a time.
    fn with_keys(
        &self,
        topic: Topic,
        term: Term,
        work: impl Fn(Vec<bytes::Bytes>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let keys = self.index.walk(topic, term.key()).filter_map_ok(|(key, _)| Some(Posting::parse(&key)?.key));
        keys.chunks(AT_ONCE).into_iter().try_for_each(|some| work(some.collect::<Result<_, _>>()?))
    }

    fn erase_copies(&self, term: Term, is_theirs: impl Fn(&Held) -> Result<bool, Fault>) -> Result<(), Fault> {
        self.with_keys(Topic::Quarantine, term, |keys| {
            let mut copies = Vec::new();
            for value in self.index.values(Topic::Quarantine, keys)?.values() {
                let held = Held::decode(value)?;
                copies.extend(is_theirs(&held)?.then_some(held));
            }
            self.erase(&copies)
        })
    }

    fn erase_traces(&self, term: Term) -> Result<(), Fault> {
        self.with_keys(Topic::Trail, term, |keys| {
            let copies = Vec::from_iter(keys.iter().filter_map(|key| Key::copy_in(key)));
            // The trail goes last, since the subjects are found by it.
            self.keep(Topic::Subjects, copies.iter().map(|(id, mailbox)| Record::new(Titles::key(id, *mailbox), "")))?;
            self.keep(
                Topic::Trail,
                copies.iter().flat_map(|(id, mailbox)| Key::of_copy(id, *mailbox).map(Key::removal)),
            )
        })
    }

    /// A copy that they sent to another of the site's users is that user's, and stays.
    pub fn erase_mail_of(&self, user: &Address) -> Result<(), Fault> {
        let scope = Scope::User(user.clone());
        let sent = Term::Name(user.as_str());
        // With no domains named, a colleague who has had no mail from outside is not known as a user.
        let stays =
            |held: &Held| Ok::<_, Fault>(held.recipient.domain() == user.domain() || self.is_user(&held.recipient)?);
        self.erase_copies(sent, |held| Ok(held.own_senders().any(|one| scope.has(&one)) && !stays(held)?))?;
        for term in [Term::Held(&scope), Term::Deleted(&scope)] {
            self.erase_copies(term, |held| Ok(scope.has(&held.recipient)))?;
        }
        [sent, Term::Received(user.mailbox_hash())].into_iter().try_for_each(|term| self.erase_traces(term))
    }
}
