//! Works on decoded text: folds it to one spelling, splits it into words, and takes its fingerprint.

mod chunks;
pub(crate) mod defanged;
pub(crate) mod echo;
pub(crate) mod fingerprint;
pub(crate) mod fold;
pub(crate) mod hosts;
pub(crate) mod marks;
pub(crate) mod prefix;
pub(crate) mod shown;
pub(crate) mod skeleton;
pub(crate) mod telephone;
pub(crate) mod tone;
pub(crate) mod words;
