//! One module for each command, or pair of commands.

pub(crate) mod check;
pub(crate) mod config;
pub(crate) mod eval;
pub(crate) mod explain;
pub(crate) mod filter;
pub(crate) mod orders;
pub(crate) mod serve;
pub(crate) mod stats;
pub(crate) mod submit;
pub(crate) mod teach;
pub(crate) mod topics;
mod verdicts;
