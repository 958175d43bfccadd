//! The doors' protocols, and the marking of a message, as pure functions of bytes.

pub(crate) mod header;
pub(crate) mod milter;
pub(crate) mod received;
pub(crate) mod spamd;
