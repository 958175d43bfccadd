//! What becomes of a message once it has a verdict: the action, the header fields, and the memory of deferred copies.

pub(crate) mod actions;
pub(crate) mod disposition;
pub(crate) mod fields;
pub(crate) mod marking;
pub(crate) mod retries;
