//! Lists of hashes as strings of little-endian bytes, which a codec copies whole and not one number at a time.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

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

#[derive(Serialize, Deserialize)]
#[serde(bound(serialize = "[Bytes; N]: Serialize", deserialize = "[Bytes; N]: Deserialize<'de>"))]
pub(crate) struct Packed<const N: usize>([Bytes; N]);

impl<const N: usize> Packed<N> {
    pub(crate) fn of<T: Hash>(lists: &[Vec<T>; N]) -> Self {
        Self(lists.each_ref().map(|list| T::pack(list)))
    }

    pub(crate) fn lists<T: Hash>(&self) -> Option<[Vec<T>; N]> {
        let lists = self.0.each_ref().map(|bytes| T::unpack(bytes));
        lists.iter().all(Option::is_some).then(|| lists.map(Option::unwrap_or_default))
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
