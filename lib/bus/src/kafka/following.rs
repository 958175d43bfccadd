//! A worker's own copies of compacted topics.

pub(crate) mod cache;
pub(crate) mod caches;
pub(crate) mod content;
pub(crate) mod mirror;
pub(crate) mod replica;
pub(crate) mod unreadable;
