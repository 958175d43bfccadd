//! What the history counts, and the tokens that it is counted under. Stored models depend on these numbers.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The first five count ham and spam, and the rest only ham.
#[derive(Clone, Copy)]
pub(super) enum Key {
    /// Mail that this server has found to be proven, by its author's domain or address.
    Domain(u32, u64),
    Address(u32, u64),
    /// Mail that links to the domain.
    Link(u32),
    /// All the mail that was checked, by whether it was proven.
    Proofs(bool),
    /// Mail that had this sign of an impostor when it was learnt.
    Sign(u8),
    /// Mail from the domain that lacked proof.
    Unproven(u64),
    /// Mail from, or for, a domain or its family.
    Seen(u64),
    Family(u64),
    /// Mail through the discussion list.
    List(u32),
    /// The look of the author's domain: whole, and with a letter left out.
    Shape(u32),
    Shortened(u32),
    /// The same, where its display name has it too.
    Brand(u32),
    /// A display name or a subject: in all, with one family of domains, and the number of those families.
    Mark(u32),
    Owned(u32, u64),
    Owners(u32),
    /// From one address to another.
    Wrote(u64, u64),
    /// The address wrote or was sent the message with this id.
    Took(u64, u32),
}

impl Key {
    fn token(self, seed: u64) -> u64 {
        let numbers: [u64; 3] = match self {
            Self::Domain(server, domain) => [1, server.into(), domain],
            Self::Address(server, address) => [2, server.into(), address],
            Self::Link(domain) => [3, domain.into(), 0],
            Self::Proofs(is_given) => [4, is_given.into(), 0],
            Self::Unproven(domain) => [5, domain, 0],
            Self::Family(family) => [6, family, 0],
            Self::Shape(shape) => [7, shape.into(), 0],
            Self::Shortened(shape) => [8, shape.into(), 0],
            Self::Brand(shape) => [9, shape.into(), 0],
            Self::Mark(mark) => [10, mark.into(), 0],
            Self::Owned(mark, family) => [11, mark.into(), family],
            Self::Owners(mark) => [12, mark.into(), 0],
            Self::Wrote(from, to) => [13, from, to],
            Self::Took(address, id) => [14, address, id.into()],
            Self::Seen(domain) => [15, domain, 0],
            Self::List(list) => [16, list.into(), 0],
            Self::Sign(sign) => [17, sign.into(), 0],
        };
        xxh3_64_with_seed(numbers.map(u64::to_le_bytes).as_flattened(), seed)
    }

    pub(super) fn tokens(self) -> [u64; 2] {
        [self.token(1), self.token(2)]
    }

    /// Its slot has the count of all the key's mail, and the day of the first.
    pub(super) fn first_day_token(self) -> u64 {
        self.token(3)
    }
}
