//! What the lessons have shown of senders: their records, their names, and whom they write to.
//!
//! It is kept among the tokens' counts, under keys that are made from each message's [`Origin`]. So it is bounded, ages,
//! travels and is unlearnt as they are.
//!
//! Its reasons bring points, and are not features. So they work from the second lesson, with no weight to be
//! learnt first.
//!
//! Mail that is not authenticated neither uses a domain's record nor changes it. Records are kept apart by the domain
//! of the server that wrote `Authentication-Results`, so results that a sender makes up do not count as the site's.

mod key;
mod recorder;
mod signs;

use siftline_records::{Origin, Proof};

use self::key::Key;
pub(crate) use self::recorder::Recorder;
pub use self::signs::Sign;
use crate::cells::Cells;
use crate::{Model, counts};

/// How much ham makes a name, a subject or a domain known. The operator's lesson counts 1, and a report at most that.
const KNOWN_FROM: f32 = 2.0;
/// A name that is spread over more domains, for the ham that it has, is nobody's own.
const MIN_HAM_FOR_EACH_DOMAIN: f32 = 8.0;
/// A domain proves its mail if it has done so this many times as often as not.
const PROVING_RATIO: f32 = 10.0;
/// Names of this length are seldom a letter apart by chance.
const DISTINCTIVE_LETTERS: usize = 8;
/// Days are kept as a fraction of this, so that they add nothing to a slot's worth.
const DAY_SCALE: f32 = 65_536.0;

/// How much of something has been learnt.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Familiarity {
    pub ham: f32,
    pub spam: f32,
    /// Counted from 1970.
    pub first_day: Option<u16>,
}

/// What a message has that belongs to another sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Borrowed {
    /// Its author's domain, which otherwise proves its mail.
    Domain,
    Name,
    /// The name of a known domain, in its display name.
    Brand,
    Subject,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Resemblance {
    /// As honest domains can have: the same name in another country, or a short name with one letter different.
    Slight,
    Close,
}

/// What is known that bears on one message.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct History {
    /// Of the author's domain and address. They are None unless the domain vouches for the message.
    pub sender: Option<[Familiarity; 2]>,
    /// Of each linked domain.
    pub links: Vec<Familiarity>,
    pub borrowed: Option<Borrowed>,
    /// How much its author's domain, which is new, looks like a known one.
    pub lookalike: Option<Resemblance>,
    pub has_lookalike_link: bool,
    /// Whether it came through a discussion list that is known.
    pub is_discussion: bool,
    /// Whether a recipient has written to the author, and whether one had a part in an earlier message of its thread.
    pub is_correspondent: bool,
    pub is_in_thread: bool,
    /// Of all the mail whose authentication was checked: that which lacked proof, and that which had it.
    pub proofs: [Familiarity; 2],
}

/// Each key has two slots, and counts only as far as both agree. One alone would now and then be another token's.
fn count(cells: &Cells, key: Key) -> [f32; 2] {
    let [first, second] = key.tokens();
    let Some(one) = counts::get(cells, first) else { return [0.0; 2] };
    let other = counts::get(cells, second).unwrap_or_default();
    [one[0].min(other[0]), one[1].min(other[1])]
}

struct Reader<'a> {
    cells: &'a Cells,
    origin: &'a Origin,
}

impl Model {
    pub fn history(&self, origin: &Origin) -> History {
        if self.cells.all().is_empty() {
            return History::default();
        }
        let reader = Reader { cells: &self.cells, origin };
        let sender = match origin.proof {
            Proof::Given(server) => Some(
                [Key::Domain(server, origin.domain), Key::Address(server, origin.address)]
                    .map(|key| reader.standing(key)),
            ),
            _ => None,
        };
        let is_known_address = sender.is_some_and(|[_, address]| address.ham > address.spam);
        let links: Vec<_> = origin.links.iter().map(|link| reader.standing(Key::Link(link.domain))).collect();
        let mut new_links = origin.links.iter().zip(&links).filter(|(_, standing)| standing.ham == 0.0);
        let may_be_own = !matches!(origin.proof, Proof::Lacking(_));
        // Anyone can write a list's fields, so only a list that has brought ham excuses what lists do to mail.
        let is_discussion = origin.list.is_some_and(|list| reader.ham(Key::List(list)) > 0.0);
        History {
            sender,
            is_discussion,
            borrowed: (!is_known_address && !is_discussion).then(|| reader.borrowed()).flatten(),
            lookalike: (!is_discussion).then(|| reader.lookalike()).flatten(),
            has_lookalike_link: new_links.any(|(link, _)| link.shape != 0 && reader.is_known(Key::Shape(link.shape))),
            links,
            is_correspondent: may_be_own
                && origin.recipients.iter().any(|user| reader.ham(Key::Wrote(*user, origin.address)) > 0.0),
            is_in_thread: (may_be_own || is_discussion) && reader.is_in_thread(),
            proofs: if origin.proof == Proof::Unchecked {
                Default::default()
            } else {
                [false, true].map(|given| reader.standing(Key::Proofs(given)))
            },
        }
    }
}

impl Reader<'_> {
    fn ham(&self, key: Key) -> f32 {
        count(self.cells, key)[0]
    }

    fn is_known(&self, key: Key) -> bool {
        self.ham(key) >= KNOWN_FROM
    }

    fn standing(&self, key: Key) -> Familiarity {
        let [ham, spam] = count(self.cells, key);
        let first = (ham + spam > 0.0).then(|| counts::get(self.cells, key.first_day_token())).flatten();
        Familiarity { ham, spam, first_day: first.map(|[_, day]| (day * DAY_SCALE) as u16).filter(|day| *day > 0) }
    }

    /// Whether a name or a subject belongs to few domains, and the author's is not among them.
    fn is_another_s(&self, mark: u32) -> bool {
        let ham = self.ham(Key::Mark(mark));
        let other_owners = || (self.ham(Key::Owners(mark)) - 1.0).max(0.0);
        ham >= KNOWN_FROM
            && self.ham(Key::Owned(mark, self.origin.family)) == 0.0
            && ham >= other_owners() * MIN_HAM_FOR_EACH_DOMAIN
    }

    fn borrowed(&self) -> Option<Borrowed> {
        let origin = self.origin;
        if let Proof::Lacking(server) = origin.proof
            && self.ham(Key::Domain(server, origin.domain))
                >= KNOWN_FROM.max(PROVING_RATIO * self.ham(Key::Unproven(origin.domain)))
        {
            return Some(Borrowed::Domain);
        }
        let has_own_name = origin.names.first().is_some_and(|name| self.ham(Key::Owned(*name, origin.family)) > 0.0);
        let is_known_service = self.ham(Key::Family(origin.family)) > 0.0
            && (origin.is_on_behalf || self.ham(Key::Brand(origin.shape.whole)) > 0.0);
        if is_known_service && !matches!(origin.proof, Proof::Lacking(_)) {
            return None;
        }
        // `Example` from `example.net` is a matter for its domain's look, not for its name.
        let is_brand = |word: &u32| *word != origin.shape.whole && self.is_known(Key::Brand(*word));
        let has_other_s_name = !has_own_name && origin.names.iter().any(|name| self.is_another_s(*name));
        // Many honest names have a brand's among their words, so that alone is not enough.
        let has_brand = origin.core_name.as_ref().is_some_and(is_brand)
            || (has_other_s_name || matches!(origin.proof, Proof::Lacking(_)))
                && origin.name_words.iter().any(is_brand);
        let goes_by_own_domain = origin.name_words.contains(&origin.shape.whole);
        if has_brand && !has_own_name {
            Some(Borrowed::Brand)
        } else if has_other_s_name {
            Some(Borrowed::Name)
        } else {
            origin
                .subject
                .filter(|subject| !goes_by_own_domain && self.is_another_s(*subject))
                .map(|_| Borrowed::Subject)
        }
    }

    fn lookalike(&self) -> Option<Resemblance> {
        let Origin { shape, family, domain, .. } = self.origin;
        if self.ham(Key::Seen(*domain)) > 0.0 {
            return None;
        }
        if self.is_known(Key::Shape(shape.whole)) {
            return Some(if self.ham(Key::Family(*family)) > 0.0 { Resemblance::Slight } else { Resemblance::Close });
        }
        if shape.words.iter().any(|word| self.is_known(Key::Brand(*word))) {
            return Some(Resemblance::Close);
        }
        let is_known = |hash: &u32| self.is_known(Key::Shape(*hash)) || self.is_known(Key::Shortened(*hash));
        let is_long = shape.shortened.len() >= DISTINCTIVE_LETTERS;
        (is_known(&shape.whole) || shape.shortened.iter().any(is_known)).then_some(if is_long {
            Resemblance::Close
        } else {
            Resemblance::Slight
        })
    }

    fn is_in_thread(&self) -> bool {
        let Origin { ancestors, recipients, .. } = self.origin;
        ancestors.iter().any(|id| recipients.iter().any(|user| self.ham(Key::Took(*user, *id)) > 0.0))
    }
}
