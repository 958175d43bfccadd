//! The content checks and the operator's rules. They give findings, and make no tokens.

mod config;
mod files;
mod inspection;
mod lines;
mod literals;
mod operator;
mod pattern;
mod required;

pub use self::config::{Checks, Config};
pub(crate) use self::inspection::Inspection;
