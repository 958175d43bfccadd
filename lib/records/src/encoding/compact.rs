//! Writes a sample, or a message that has one, with its lists of hashes in [`gaps`].

use bytes::Bytes;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::codec::decode_start;
use super::gaps;
use super::scheme::Schemed;
use crate::{
    Address, Binary, Envelope, Features, MessageId, Observation, Sample, Scan, Screening, Thread, Tokenized, View,
};

#[derive(Serialize, Deserialize)]
struct Lists {
    tokens: [Bytes; View::ALL.len()],
    grams: [Bytes; 2],
}

impl Lists {
    fn of(features: &Features) -> Self {
        Self {
            tokens: features.tokens.each_ref().map(|tokens| gaps::encode(tokens).into()),
            grams: features.grams.each_ref().map(|grams| gaps::encode_keys(grams).into()),
        }
    }

    fn features(&self) -> Option<Features> {
        let mut features = Features::default();
        for (tokens, bytes) in features.tokens.iter_mut().zip(&self.tokens) {
            *tokens = gaps::decode(bytes)?;
        }
        for (grams, bytes) in features.grams.iter_mut().zip(&self.grams) {
            *grams = gaps::decode_keys(bytes)?;
        }
        Some(features)
    }
}

/// A [`Sample`] that is stored in its compact form.
#[derive(Debug, Clone, PartialEq)]
pub struct CompactSample(pub Sample);

struct Borrowed<'a>(&'a Sample);

impl Serialize for Borrowed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Sample { digest, author, fingerprint, features } = self.0;
        (digest, author, fingerprint, Schemed::of(features, Lists::of(features))).serialize(serializer)
    }
}

impl Serialize for CompactSample {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Borrowed(&self.0).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CompactSample {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (digest, author, fingerprint, Schemed { lists, origin, opening }): (_, _, _, Schemed<Lists, _>) =
            Deserialize::deserialize(deserializer)?;
        let features = lists.features().ok_or_else(|| D::Error::custom("a list of hashes is damaged"))?;
        Ok(Self(Sample { digest, author, fingerprint, features: Features { origin, opening, ..features } }))
    }
}

pub(crate) fn serialize<S: Serializer>(mail: &Tokenized, serializer: S) -> Result<S::Ok, S::Error> {
    let Tokenized { id, time, envelope, author, scan, screening, thread, sample } = mail;
    (id, time, envelope, author, scan, screening, thread, Borrowed(sample)).serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Box<Tokenized>, D::Error> {
    let (id, time, envelope, author, scan, screening, thread, CompactSample(sample)) =
        Deserialize::deserialize(deserializer)?;
    Ok(Box::new(Tokenized { id, time, envelope, author, scan, screening, thread, sample }))
}

/// A message on `features` whose sample is left as it is encoded, for one who only stores that.
pub struct UnreadMail<'a> {
    pub id: MessageId,
    pub envelope: Envelope,
    /// The bytes of a [`CompactSample`].
    pub sample: &'a [u8],
}

impl<'a> UnreadMail<'a> {
    /// None for anything but a message in the latest version.
    pub fn of(value: &'a [u8]) -> Option<Self> {
        type Head = (MessageId, jiff::Timestamp, Envelope, Option<Address>, Scan, Screening, Thread);
        let body = value.strip_prefix(&[Observation::version(), 0, 0, 0, 0])?;
        let ((id, _, envelope, ..), sample) = decode_start::<Head>(body)?;
        Some(Self { id, envelope, sample })
    }
}
