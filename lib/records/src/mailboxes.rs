//! What is kept for operators and users: held mail, lists, preferences and traces.

pub(crate) mod held;
pub(crate) mod listing;
pub(crate) mod preference;
pub(crate) mod reputation;
pub mod trail;
