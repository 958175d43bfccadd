//! The version of the rules that turn mail into hashes. All have the hashes of scheme 1. Scheme 2 adds an [`Origin`], and
//! scheme 3 an opening.

use std::fmt;
use std::marker::PhantomData;

use bytes::Bytes;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::gaps;
use crate::{Features, Origin};

/// Marks a model's hashes as those of scheme 1. No other deserializes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Scheme;

impl Scheme {
    const FIRST: u8 = 1;
    const WITH_ORIGIN: u8 = 2;
    pub(crate) const LATEST: u8 = 3;
    /// An error from serde is only text. This one goes on with the number of the scheme.
    pub(crate) const REFUSAL: &str = "it uses feature scheme ";

    fn refusal<E: Error>(number: u8) -> E {
        E::custom(format!("{}{number}", Self::REFUSAL))
    }
}

impl Serialize for Scheme {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(Self::FIRST)
    }
}

impl<'de> Deserialize<'de> for Scheme {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u8::deserialize(deserializer)? {
            Self::FIRST => Ok(Self),
            other => Err(Self::refusal(other)),
        }
    }
}

/// A message's features. They are written in the first scheme that has room for them.
pub(crate) struct Schemed<L, O> {
    pub(crate) lists: L,
    pub(crate) origin: Option<O>,
    pub(crate) opening: Vec<u32>,
}

impl<'a, L> Schemed<L, &'a Origin> {
    pub(crate) fn of(features: &'a Features, lists: L) -> Self {
        Self { lists, origin: features.origin.as_deref(), opening: features.opening.clone() }
    }
}

impl<L: Serialize> Serialize for Schemed<L, &Origin> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.origin {
            origin if !self.opening.is_empty() => {
                let opening = Bytes::from(gaps::encode_keys(&self.opening));
                (Scheme::LATEST, &self.lists, origin, opening).serialize(serializer)
            }
            None => (Scheme::FIRST, &self.lists).serialize(serializer),
            Some(origin) => (Scheme::WITH_ORIGIN, &self.lists, origin).serialize(serializer),
        }
    }
}

impl<'de, L: Deserialize<'de>> Deserialize<'de> for Schemed<L, Box<Origin>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(4, SchemedVisitor(PhantomData))
    }
}

struct SchemedVisitor<L>(PhantomData<L>);

impl<'de, L: Deserialize<'de>> Visitor<'de> for SchemedVisitor<L> {
    type Value = Schemed<L, Box<Origin>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a scheme and its features")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let missing = || A::Error::custom("its features are cut short");
        let scheme = items.next_element()?.ok_or_else(missing)?;
        if !(Scheme::FIRST..=Scheme::LATEST).contains(&scheme) {
            return Err(Scheme::refusal(scheme));
        }
        let lists = items.next_element()?.ok_or_else(missing)?;
        let (origin, opening) = match scheme {
            Scheme::FIRST => (None, Vec::new()),
            Scheme::WITH_ORIGIN => (items.next_element()?, Vec::new()),
            _ => {
                let origin = items.next_element()?.ok_or_else(missing)?;
                let opening: Bytes = items.next_element()?.ok_or_else(missing)?;
                (origin, gaps::decode_keys(&opening).ok_or_else(missing)?)
            }
        };
        Ok(Schemed { lists, origin, opening })
    }
}
