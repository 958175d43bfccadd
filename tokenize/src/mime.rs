//! Takes a message's bytes apart into its parts, and tells what other filters and servers have left in it.

pub(crate) mod authentication;
pub(crate) mod flowed;
pub(crate) mod parts;
pub(crate) mod quoted;
pub(crate) mod report_safe;
pub(crate) mod verdict_fields;
pub(crate) mod verdict_tag;
