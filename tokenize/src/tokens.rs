//! Turns tokens into a message's hashed features. It knows nothing of where they come from.

mod collector;
mod kind;
mod seen;

pub(crate) use self::collector::{Collector, Grams};
pub(crate) use self::kind::Kind;
