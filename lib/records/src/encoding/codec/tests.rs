//! One made-up record, as three releases might define it.

use super::*;

#[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
struct First {
    #[serde(default)]
    version: Version,
    kibibytes: u8,
}

#[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Second {
    #[serde(default)]
    version: Version<2>,
    #[serde(default)]
    bytes: u32,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Third(u64);

impl From<First> for Second {
    fn from(first: First) -> Self {
        Self { version: Version, bytes: u32::from(first.kibibytes) << 10 }
    }
}

impl From<Second> for Third {
    fn from(second: Second) -> Self {
        Self(second.bytes.into())
    }
}

impl From<First> for Third {
    fn from(first: First) -> Self {
        Second::from(first).into()
    }
}

impl Binary for First {
    const KIND: &'static str = "a size";
}

impl Binary for Second {
    const KIND: &'static str = "a size";
    const EARLIER: &'static [Upgrade<Self>] = &[<Self as Binary>::upgraded_from::<First>];
}

impl Binary for Third {
    const KIND: &'static str = "a size";
    const EARLIER: &'static [Upgrade<Self>] = &[Self::upgraded_from::<First>, Self::upgraded_from::<Second>];
}

impl Json for First {
    const KIND: &'static str = "a size";
}

impl Json for Second {
    const KIND: &'static str = "a size";
    const EARLIER: &'static [Upgrade<Self>] = &[<Self as Json>::upgraded_from::<First>];
}

const FIRST: First = First { version: Version, kibibytes: 2 };
const SECOND: Second = Second { version: Version, bytes: 2048 };

#[test]
fn a_binary_record_is_written_in_its_latest_version_and_read_in_every_one() {
    let written = [FIRST.encode(), SECOND.encode(), Third(2048).encode()];
    assert_eq!(written.each_ref().map(|bytes| bytes[0]), [1, 2, 3]);
    for bytes in written {
        assert_eq!(Third::decode(&bytes), Ok(Third(2048)));
    }
}

#[test]
fn a_json_record_is_written_in_its_latest_version_and_read_in_every_one() {
    assert_eq!(SECOND.to_json(), r#"{"version":2,"bytes":2048}"#);
    for text in [FIRST.to_json(), SECOND.to_json()] {
        assert_eq!(Second::from_json(text.as_bytes()), Ok(SECOND));
    }
}

#[test]
fn json_that_states_no_version_is_read_as_the_first() {
    assert_eq!(Second::from_json("\u{feff}{\"kibibytes\":2}".as_bytes()), Ok(SECOND));
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let refusal = Second::decode(&Third(1).encode()).unwrap_err().to_string();
    assert_eq!(refusal, "a size record has format version 3, and this Siftline reads up to 2: upgrade it");
    let newer = |found, known| DecodeError::Newer { kind: "a size", found, known };
    assert_eq!(First::from_json(SECOND.to_json().as_bytes()), Err(newer(2, 1)));
    assert_eq!(Second::from_json(br#"{"version":300}"#), Err(newer(300, 2)));
}

#[test]
fn damage_to_an_earlier_version_is_refused() {
    for bytes in [&[0, 1, 2][..], &[1], &[1, 1], &[1, 1, 2, 0]] {
        assert!(matches!(Third::decode(bytes), Err(DecodeError::Malformed { .. })), "{bytes:?}");
    }
    for text in [r#"{"version":0,"kibibytes":2}"#, r#"{"version":1,"bytes":2048}"#] {
        assert!(matches!(Second::from_json(text.as_bytes()), Err(DecodeError::Malformed { .. })), "{text}");
    }
}

#[test]
fn text_is_not_taken_for_a_newer_version() {
    for foreign in [&b"hello"[..], b"\thello", b"\x08\x96\x01\x12\x00"] {
        assert!(matches!(First::decode(foreign), Err(DecodeError::Malformed { .. })));
    }
    assert!(matches!(First::decode(&[99, 1, 2]), Err(DecodeError::Newer { found: 99, .. })));
}
