//! The tokenize stage: a raw message in, its features out.
//!
//! Reads `mail`. Writes `features`, with clamd's answer if one is configured. It keeps no state: after a crash it reads
//! some messages again, and they keep their ids.
//!
//! Reading never fails. It follows what a mail client would show, and whatever is broken becomes a feature. A [`Tokenizer`]
//! has no limit on its time or memory, so mail from strangers goes through the [`sandbox`].
//!
//! It flows one way. `mime` finds the parts; `text`, `html`, `payloads` and `attachments` find what is in them; `features`
//! makes tokens of that and shows it to `rules`; and `tokens` hashes them. No module imports one that imports it.

mod attachments;
pub mod clamd;
mod features;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod html;
mod identity;
mod mime;
pub mod old_verdict;
mod payloads;
pub mod report;
mod rules;
pub mod sandbox;
#[cfg(feature = "stage")]
mod stage;
mod text;
mod tokenizer;
mod tokens;
#[cfg(feature = "stage")]
mod trail;

#[cfg(feature = "stage")]
pub use self::stage::{KeyBits, feedback_plan, plan};
pub use self::tokenizer::{Token, Tokenizer};

/// The `[content]` section, and the checks that are made as a message is read.
pub mod content {
    pub use crate::rules::{Checks, Config, Meta, check_pattern};
}
