//! How records become bytes, and how their versions are told apart.

pub(crate) mod codec;
pub(crate) mod compact;
pub(crate) mod gaps;
pub(crate) mod packed;
pub(crate) mod record;
pub(crate) mod scheme;
pub(crate) mod sort;
