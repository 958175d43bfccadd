//! The content checks and the operator's rules. They give findings, and make no tokens.

mod as_written;
mod config;
mod files;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod inspection;
mod lines;
mod literals;
mod meta;
mod operator;
mod pattern;
mod perl_pattern;
mod required;
mod rule_file;

pub use self::config::{Checks, Config};
pub(crate) use self::inspection::Inspection;
pub use self::meta::Meta;
pub use self::perl_pattern::check_pattern;
