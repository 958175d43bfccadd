//! Takes a message's bytes apart into header fields and parts, and undoes their encodings and charsets.

pub(crate) mod charset;
pub(crate) mod encoded_words;
pub(crate) mod fields;
pub(crate) mod parts;
pub(crate) mod transfer;
pub(crate) mod verdict_tag;
