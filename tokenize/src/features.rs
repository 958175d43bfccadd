//! Decides which tokens a message gives: one module for each source of them.

mod attachment;
pub(crate) mod body;
pub(crate) mod consistency;
mod content;
pub(crate) mod header;
mod links;
pub(crate) mod origin;
mod page;
pub(crate) mod reading;
mod text;
pub(crate) mod totals;
