//! Addresses, times and the other plain values that records are made of.

pub(crate) mod address;
pub(crate) mod endpoint;
pub(crate) mod id;
pub(crate) mod locale;
pub(crate) mod network;
pub(crate) mod period;
pub(crate) mod pseudonym;
