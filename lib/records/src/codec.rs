//! The two encodings. Nothing else in Siftline calls bincode.

use std::borrow::Cow;

use bytes::Bytes;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The most that one record may claim while it is decoded.
const MAX_DECODED_BYTES: usize = 1 << 30;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("{kind} record has format version {found}, and this Siftline reads up to {known}: upgrade it")]
    Newer { kind: &'static str, found: u64, known: u8 },
    #[error("{kind} record cannot be decoded: {cause}")]
    Malformed { kind: &'static str, cause: String },
}

impl DecodeError {
    pub fn malformed(kind: &'static str, cause: impl ToString) -> Self {
        Self::Malformed { kind, cause: cause.to_string() }
    }
}

/// An inner record: one version byte, then bincode with fixed-width little-endian integers.
pub trait Binary: Serialize + DeserializeOwned {
    const KIND: &'static str;
    const VERSION: u8 = 1;

    fn encode(&self) -> Bytes {
        let mut bytes = vec![Self::VERSION];
        bincode::serde::encode_into_std_write(self, &mut bytes, bincode::config::legacy())
            .expect("records are plain data, and a Vec takes any write");
        bytes.into()
    }

    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let (&version, body) = bytes.split_first().ok_or_else(|| DecodeError::malformed(Self::KIND, "it is empty"))?;
        if version > Self::VERSION {
            return Err(DecodeError::Newer { kind: Self::KIND, found: version.into(), known: Self::VERSION });
        }
        let config = bincode::config::legacy().with_limit::<MAX_DECODED_BYTES>();
        match bincode::serde::decode_from_slice(body, config) {
            Ok((value, used)) if version > 0 && used == body.len() => Ok(value),
            Ok(_) => Err(DecodeError::malformed(Self::KIND, "it is some other kind of data")),
            Err(bincode::error::DecodeError::OtherString(cause)) => Err(DecodeError::malformed(Self::KIND, cause)),
            Err(_) => Err(DecodeError::malformed(Self::KIND, "it is cut short or damaged")),
        }
    }
}

/// A record that other programs read or write. Its type has a `version` field of type [`Version`].
pub trait Json: Serialize + DeserializeOwned + JsonSchema {
    const KIND: &'static str;

    fn to_json(&self) -> String {
        serde_json::to_string(self).expect("records are plain data with string keys")
    }

    fn from_json(bytes: &[u8]) -> Result<Self, DecodeError> {
        #[derive(Deserialize)]
        struct Probe {
            version: u64,
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        serde_json::from_slice(bytes).map_err(|cause| match serde_json::from_slice(bytes) {
            Ok(Probe { version }) if version > Version::KNOWN.into() => {
                DecodeError::Newer { kind: Self::KIND, found: version, known: Version::KNOWN }
            }
            _ => DecodeError::malformed(Self::KIND, cause),
        })
    }

    fn schema() -> Schema {
        schemars::schema_for!(Self)
    }
}

/// The format version of a JSON record. Only the known one deserializes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Version;

impl Version {
    const KNOWN: u8 = 1;
}

impl Serialize for Version {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(Self::KNOWN)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u8::deserialize(deserializer)? {
            Self::KNOWN => Ok(Self),
            other => Err(D::Error::custom(format!("unknown version {other}"))),
        }
    }
}

impl JsonSchema for Version {
    fn schema_name() -> Cow<'static, str> {
        "Version".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"description": "The format version. New fields do not change it.", "const": Self::KNOWN})
    }
}
