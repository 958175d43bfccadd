//! Works on decoded text: folds it to one spelling, splits it into words, and takes its fingerprint.

mod chunks;
pub(crate) mod echo;
pub(crate) mod fingerprint;
pub(crate) mod fold;
pub(crate) mod hosts;
pub(crate) mod skeleton;
pub(crate) mod tone;
pub(crate) mod words;
