//! Carries another filter's configuration over to Siftline.
//!
//! Whatever was in force is carried over with its meaning, or is listed with the reason. An import never grants more than its
//! source did, and never protects less without saying so. It runs none of the files, but asks `rspamadm` to read Rspamd's.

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

/// The reason where there is no better one. Siftline may well have the like.
const NOT_CARRIED_OVER: &str = "it is not carried over";
