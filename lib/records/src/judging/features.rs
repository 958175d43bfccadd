//! The `features` topic: what was read from a message, as hashes.

use jiff::Timestamp;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::encoding::packed::Packed;
use crate::encoding::scheme::Schemed;
use crate::encoding::sort::sort_hashes;
use crate::{
    Address, Binary, Digest, Envelope, Feedback, Fingerprint, MessageId, Origin, Record, Screening, Statement, Upgrade,
};

/// A family of tokens. A message's views are weighed separately, so that a long one cannot drown a short one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum View {
    /// What the author's mailer wrote.
    Header,
    /// What servers and mailing lists added on the way.
    Route,
    Word,
    Pair,
    /// MIME structure and HTML.
    Markup,
    /// Links and attachments.
    Link,
    /// Facts about the whole, such as damage, sizes, and whether its domains agree.
    Fact,
}

impl View {
    pub const ALL: [Self; 7] =
        [Self::Header, Self::Route, Self::Word, Self::Pair, Self::Markup, Self::Link, Self::Fact];
}

/// Each list holds a feature at most once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Features {
    /// Indexed by [`View`].
    pub tokens: [Vec<u64>; View::ALL.len()],
    /// Character 4-grams: of the headers, then of the text.
    pub grams: [Vec<u32>; 2],
    /// None if the message names no author, or was read under the first scheme.
    pub origin: Option<Box<Origin>>,
    /// The keys of the words that a long text begins with. Those are among [`View::Word`]'s too.
    pub opening: Vec<u32>,
}

impl Serialize for Features {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Schemed::of(self, (Packed::of(&self.tokens), Packed::of(&self.grams))).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Features {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Schemed::<(Packed<_>, Packed<_>), _> { lists: (tokens, grams), origin, opening } =
            Schemed::deserialize(deserializer)?;
        let cut_short = || D::Error::custom("a list of hashes is cut short");
        Ok(Self {
            tokens: tokens.lists().ok_or_else(cut_short)?,
            grams: grams.lists().ok_or_else(cut_short)?,
            origin,
            opening,
        })
    }
}

impl Features {
    /// A token's high half is its key, which places it in the model. Of the low half, the model compares only these
    /// bits, to tell the tokens in one bucket apart.
    pub const TAG_MASK: u32 = (1 << 14) - 1;
    /// With fewer bits of each key, a [`Sketch`](crate::Sketch) would choose other tokens.
    pub const MIN_KEY_BITS: u32 = 24;
    pub const MAX_KEY_BITS: u32 = u32::BITS;

    /// Clears the bits that the model does not use, so that they need not travel. Facts stay whole, since the model
    /// multiplies them in pairs.
    pub fn shorten(&mut self, key_bits: u32) {
        let key_mask = u32::MAX << (Self::MAX_KEY_BITS - key_bits.clamp(Self::MIN_KEY_BITS, Self::MAX_KEY_BITS));
        let token_mask = u64::from(key_mask) << 32 | u64::from(Self::TAG_MASK);
        for (_, tokens) in View::ALL.iter().zip(&mut self.tokens).filter(|(view, _)| **view != View::Fact) {
            tokens.iter_mut().for_each(|token| *token &= token_mask);
        }
        self.grams.iter_mut().flatten().for_each(|gram| *gram &= key_mask);
        self.opening.iter_mut().for_each(|key| *key &= key_mask);
    }

    pub fn view(&self, view: View) -> &[u64] {
        &self.tokens[view as usize]
    }

    /// Hashes in reading order would give the text away to anyone with a dictionary, so sort before they travel.
    pub fn sort(&mut self) {
        self.tokens.iter_mut().for_each(|tokens| sort_hashes(tokens, |token| (token >> 32) as u32));
        self.grams.iter_mut().chain([&mut self.opening]).for_each(|keys| sort_hashes(keys, |key| key));
    }
}

/// All that learning needs of a message.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sample {
    pub digest: Digest,
    /// The hash of the address in `From`, or 0.
    pub author: u64,
    pub fingerprint: Fingerprint,
    pub features: Features,
}

impl Binary for Sample {
    const KIND: &'static str = "a sample";
}

/// The hashes of a message's `Message-ID` and `In-Reply-To`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thread {
    pub own: Option<u64>,
    pub parent: Option<u64>,
}

/// What the virus scanner said.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scan {
    /// No scanner is configured.
    Off,
    Clean,
    /// With the signature's name.
    Infected(String),
    /// With the cause.
    Unscanned(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tokenized {
    pub id: MessageId,
    pub time: Timestamp,
    pub envelope: Envelope,
    /// The address in `From`.
    pub author: Option<Address>,
    pub scan: Scan,
    pub screening: Screening,
    pub thread: Thread,
    pub sample: Sample,
}

/// Reports by id share this topic, keyed as their message is, so that one judge sees both and sees the message first.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Observation {
    Mail(#[serde(with = "crate::encoding::compact")] Box<Tokenized>),
    /// With when it was made.
    Report(Feedback, Timestamp),
    /// The operator's label for the message with this id.
    Ruling(MessageId, Statement),
    /// A message comes again, with what its listener has found of its links.
    LookedUp(Box<Scored>),
}

/// A message whose content has been scored, and whose verdict waits for its links to be looked up.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Scored {
    #[serde(with = "crate::encoding::compact")]
    pub mail: Box<Tokenized>,
    /// Whether it still has its tokens. Those are most of its bytes, and few messages need them again.
    pub is_whole: bool,
    /// The log-odds by each detector, and then by each expert. None if the model is untrained.
    pub parts: Option<[f64; 4]>,
    /// The revision of the model that gave them.
    pub revision: u64,
}

/// It has every hash at its full width.
#[derive(Deserialize)]
enum ObservationV1 {
    Mail(Box<Tokenized>),
    Report(Feedback, Timestamp),
}

impl From<ObservationV1> for Observation {
    fn from(old: ObservationV1) -> Self {
        match old {
            ObservationV1::Mail(mail) => Self::Mail(mail),
            ObservationV1::Report(feedback, time) => Self::Report(feedback, time),
        }
    }
}

impl Binary for Observation {
    const KIND: &'static str = "a features";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<ObservationV1>, Self::upgraded_from::<Self>];
}

impl Observation {
    /// Whether an encoded one is a message, by its first bytes alone. The record's key is then the message's id.
    pub fn is_mail(value: &[u8]) -> bool {
        matches!(value, [version, 0, 0, 0, 0, ..] if (1..=Self::version()).contains(version))
    }

    pub fn to_record(&self) -> Record {
        let id = match self {
            Self::Mail(mail) => &mail.id,
            Self::Report(feedback, _) => &feedback.id,
            Self::Ruling(id, _) => id,
            Self::LookedUp(scored) => &scored.mail.id,
        };
        Record::new(id.as_str(), self.encode())
    }
}
