//! A message on its way from a listener to its verdict.

pub(crate) mod cause;
pub(crate) mod features;
pub(crate) mod finding;
pub(crate) mod fingerprint;
pub(crate) mod mail;
pub(crate) mod origin;
pub(crate) mod reply;
pub(crate) mod verdict;
