//! The content checks and the operator's rules. They give findings, and make no tokens.

mod as_written;
mod config;
mod files;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod inspection;
mod lines;
mod loosening;
mod meta;
mod operator;
mod pattern;
mod perl_pattern;
mod possessive;
mod rule_file;
mod sieve;
mod tally;

pub use self::config::{Checks, Config};
pub(crate) use self::inspection::Inspection;
pub use self::meta::Meta;
pub use self::perl_pattern::check_pattern;
