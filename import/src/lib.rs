//! Carries another filter's configuration over to Siftline.
//!
//! It only reads, and runs nothing. What cannot be carried over with its meaning is left behind, by its line and with the
//! reason. It never grants more than its source did.

mod amavis;
mod imported;
mod perl;
mod rspamd;
mod source;
mod spamassassin;

pub use self::amavis::import as amavis;
pub use self::imported::Imported;
pub use self::rspamd::import as rspamd;
pub use self::spamassassin::import as spamassassin;
