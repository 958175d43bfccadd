//! One module for each command, or pair of commands.

pub(crate) mod backup;
pub(crate) mod bench;
pub(crate) mod brake;
pub(crate) mod check;
pub(crate) mod compare;
pub(crate) mod config;
pub(crate) mod dead;
pub(crate) mod describe;
pub(crate) mod dkim;
pub(crate) mod doctor;
pub(crate) mod eval;
pub(crate) mod explain;
pub(crate) mod filter;
pub(crate) mod import;
pub(crate) mod lists;
pub(crate) mod manual;
pub(crate) mod orders;
pub(crate) mod preferences;
pub(crate) mod quarantine;
pub(crate) mod serve;
pub(crate) mod stats;
pub(crate) mod status;
pub(crate) mod submit;
pub(crate) mod teach;
pub(crate) mod topics;
pub(crate) mod trace;
mod verdicts;
