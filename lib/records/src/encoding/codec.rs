//! The two encodings. Nothing else in Siftline calls bincode.
//!
//! Each type of record has its own version. It is written in the latest, and read in that or any earlier one.

use std::borrow::Cow;
use std::cmp::Ordering;

use bytes::Bytes;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Scheme;

/// The most that one record may claim while it is decoded.
const MAX_DECODED_BYTES: usize = 1 << 30;
/// A higher first byte is far more likely to be text, or another program's data, than a version. Protobuf often starts with 8.
const MAX_LIKELY_VERSION: u8 = 7;
const FOREIGN: &str = "it is some other kind of data";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("{kind} record has format version {found}, and this Siftline reads up to {known}: upgrade it")]
    Newer { kind: &'static str, found: u64, known: u8 },
    #[error("{kind} record uses feature scheme {found}, and this Siftline knows scheme {}: upgrade it", Scheme::LATEST)]
    NewerScheme { kind: &'static str, found: u8 },
    #[error("{kind} record cannot be decoded: {cause}")]
    Malformed { kind: &'static str, cause: String },
}

impl DecodeError {
    pub fn is_newer(&self) -> bool {
        !matches!(self, Self::Malformed { .. })
    }

    pub fn malformed(kind: &'static str, cause: impl ToString) -> Self {
        Self::Malformed { kind, cause: cause.to_string() }
    }
}

/// Reads one earlier version of a record, and gives it as today's type.
pub type Upgrade<T> = fn(&[u8]) -> Result<T, DecodeError>;

/// The reader of `version`, if that is one of the earlier ones.
fn upgrade<T>(earlier: &[Upgrade<T>], version: u64) -> Option<Upgrade<T>> {
    earlier.get(usize::try_from(version.checked_sub(1)?).ok()?).copied()
}

/// An inner record: one version byte, then bincode with fixed-width little-endian integers.
pub trait Binary: Serialize + DeserializeOwned + 'static {
    const KIND: &'static str;
    /// A reader for each earlier version, from 1 on. Most are `Self::upgraded_from::<OldType>`.
    const EARLIER: &'static [Upgrade<Self>] = &[];

    /// The version that is written. It rises only when a reader for the one before is added.
    fn version() -> u8 {
        Self::EARLIER.len() as u8 + 1
    }

    fn encode(&self) -> Bytes {
        let mut bytes = vec![Self::version()];
        bincode::serde::encode_into_std_write(self, &mut bytes, bincode::config::legacy())
            .expect("records are plain data, and a Vec takes any write");
        bytes.into()
    }

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let (&version, body) = bytes.split_first().ok_or_else(|| DecodeError::malformed(Self::KIND, "it is empty"))?;
        match version.cmp(&Self::version()) {
            Ordering::Equal => decode_body(Self::KIND, body),
            Ordering::Greater if version > MAX_LIKELY_VERSION && decode_body::<Self>(Self::KIND, body).is_err() => {
                Err(DecodeError::malformed(Self::KIND, FOREIGN))
            }
            Ordering::Greater => {
                Err(DecodeError::Newer { kind: Self::KIND, found: version.into(), known: Self::version() })
            }
            Ordering::Less => match upgrade(Self::EARLIER, version.into()) {
                Some(read) => read(body),
                None => Err(DecodeError::malformed(Self::KIND, FOREIGN)),
            },
        }
    }

    /// Reads what follows the version byte as `Old`, and converts it.
    fn upgraded_from<Old: DeserializeOwned + Into<Self>>(body: &[u8]) -> Result<Self, DecodeError> {
        decode_body::<Old>(Self::KIND, body).map(Into::into)
    }
}

/// Reads the first fields of a body, and gives the rest back.
pub(crate) fn decode_start<T: DeserializeOwned>(body: &[u8]) -> Option<(T, &[u8])> {
    let config = bincode::config::legacy().with_limit::<MAX_DECODED_BYTES>();
    bincode::serde::decode_from_slice(body, config).ok().map(|(start, used)| (start, &body[used..]))
}

fn decode_body<T: DeserializeOwned>(kind: &'static str, body: &[u8]) -> Result<T, DecodeError> {
    let config = bincode::config::legacy().with_limit::<MAX_DECODED_BYTES>();
    match bincode::serde::decode_from_slice(body, config) {
        Ok((value, used)) if used == body.len() => Ok(value),
        Ok(_) => Err(DecodeError::malformed(kind, FOREIGN)),
        Err(bincode::error::DecodeError::OtherString(cause)) => {
            let scheme = cause.strip_prefix(Scheme::REFUSAL).and_then(|number| number.parse().ok());
            Err(match scheme.filter(|found| (Scheme::LATEST..=MAX_LIKELY_VERSION).contains(found)) {
                Some(found) => DecodeError::NewerScheme { kind, found },
                None => DecodeError::malformed(kind, cause),
            })
        }
        Err(_) => Err(DecodeError::malformed(kind, "it is cut short or damaged")),
    }
}

/// A record that other programs read or write. Its type has a `version` field of type [`Version`].
pub trait Json: Serialize + DeserializeOwned + JsonSchema + 'static {
    const KIND: &'static str;
    /// A reader for each earlier version, from 1 on. With one here, the type's field is a `Version<2>`.
    const EARLIER: &'static [Upgrade<Self>] = &[];

    fn to_json(&self) -> String {
        serde_json::to_string(self).expect("records are plain data with string keys")
    }

    fn from_json(bytes: &[u8]) -> Result<Self, DecodeError> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        // The version is looked at first only where there is a choice, which saves the others a second parse.
        if !Self::EARLIER.is_empty()
            && let Some(read) = stated_version(bytes).and_then(|version| upgrade(Self::EARLIER, version))
        {
            return read(bytes);
        }
        let known = Self::EARLIER.len() as u8 + 1;
        serde_json::from_slice(bytes).map_err(|cause| match stated_version(bytes) {
            Some(found) if found > known.into() => DecodeError::Newer { kind: Self::KIND, found, known },
            _ => DecodeError::malformed(Self::KIND, cause),
        })
    }

    /// Reads the whole record as `Old`, and converts it.
    fn upgraded_from<Old: DeserializeOwned + Into<Self>>(bytes: &[u8]) -> Result<Self, DecodeError> {
        serde_json::from_slice::<Old>(bytes).map(Into::into).map_err(|cause| DecodeError::malformed(Self::KIND, cause))
    }

    fn schema() -> Schema {
        schemars::schema_for!(Self)
    }
}

/// A record that states none has version 1, since other programs may leave it out of their reports.
fn stated_version(bytes: &[u8]) -> Option<u64> {
    #[derive(Deserialize)]
    struct Probe {
        version: Option<u64>,
    }
    serde_json::from_slice(bytes).ok().map(|Probe { version }| version.unwrap_or(1))
}

/// The format version of a JSON record. Only `NUMBER` deserializes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Version<const NUMBER: u8 = 1>;

impl<const NUMBER: u8> Serialize for Version<NUMBER> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(NUMBER)
    }
}

impl<'de, const NUMBER: u8> Deserialize<'de> for Version<NUMBER> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u8::deserialize(deserializer)? {
            number if number == NUMBER => Ok(Self),
            other => Err(D::Error::custom(format!("unknown version {other}"))),
        }
    }
}

impl<const NUMBER: u8> JsonSchema for Version<NUMBER> {
    fn schema_name() -> Cow<'static, str> {
        "Version".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"description": "The format version. New fields do not change it.", "const": NUMBER})
    }
}

#[cfg(test)]
mod tests;
