//! Lists of hashes as strings of little-endian bytes, which a codec copies whole and not one number at a time.

use bytes::Bytes;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) trait Hash: Sized {
    fn pack(list: &[Self]) -> Bytes;
    /// None if the bytes end within a number.
    fn unpack(bytes: &[u8]) -> Option<Vec<Self>>;
}

macro_rules! hash {
    ($number:ty) => {
        impl Hash for $number {
            fn pack(list: &[Self]) -> Bytes {
                list.iter().map(|hash| hash.to_le_bytes()).collect::<Vec<_>>().into_flattened().into()
            }

            fn unpack(bytes: &[u8]) -> Option<Vec<Self>> {
                let (hashes, rest) = bytes.as_chunks();
                rest.is_empty().then(|| hashes.iter().copied().map(Self::from_le_bytes).collect())
            }
        }
    };
}

hash!(u32);
hash!(u64);

pub(crate) fn serialize<S, T, const N: usize>(lists: &[Vec<T>; N], serializer: S) -> Result<S::Ok, S::Error>
where
    S: Serializer,
    T: Hash,
    [Bytes; N]: Serialize,
{
    lists.each_ref().map(|list| T::pack(list)).serialize(serializer)
}

pub(crate) fn deserialize<'de, D, T, const N: usize>(deserializer: D) -> Result<[Vec<T>; N], D::Error>
where
    D: Deserializer<'de>,
    T: Hash,
    [Bytes; N]: Deserialize<'de>,
{
    let lists = <[Bytes; N]>::deserialize(deserializer)?.map(|bytes| T::unpack(&bytes));
    match lists.iter().all(Option::is_some) {
        true => Ok(lists.map(Option::unwrap_or_default)),
        false => Err(D::Error::custom("a list of hashes is cut short")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_comes_back_whole_or_not_at_all() {
        let packed = u32::pack(&[1, 0x0203_0405]);
        assert_eq!(*packed, [1, 0, 0, 0, 5, 4, 3, 2]);
        assert_eq!(u32::unpack(&packed), Some(vec![1, 0x0203_0405]));
        assert_eq!(u64::unpack(&packed), Some(vec![0x0203_0405_0000_0001]));
        assert_eq!(u32::unpack(&packed[1..]), None);
    }
}
