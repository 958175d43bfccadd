//! Takes a message's bytes apart into header fields and parts, and undoes their encodings and charsets.

pub(crate) mod authentication;
pub(crate) mod charset;
pub(crate) mod encoded_words;
pub(crate) mod fields;
pub(crate) mod mailbox;
pub(crate) mod parts;
pub(crate) mod report_safe;
mod seven_bit;
pub(crate) mod transfer;
pub(crate) mod verdict_fields;
pub(crate) mod verdict_tag;
