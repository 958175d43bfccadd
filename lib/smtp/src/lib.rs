//! SMTP's syntax, and the client through which the doors and the console hand mail on.
//!
//! These are our own, because a content filter must pass on each envelope address and its parameters exactly as they
//! were written, and must accept XFORWARD. Every door must also count its bytes against one shared budget.

mod next_hop;
pub mod syntax;
pub mod tls;

use std::collections::BTreeMap;

pub use self::next_hop::{NextHop, NotTaken, Outgoing, Reservation};
pub use self::syntax::Path;

/// What a client has said of the message in hand.
#[derive(Default)]
pub struct Transaction {
    /// XFORWARD's attributes, still in xtext.
    pub forwarded: BTreeMap<&'static str, Vec<u8>>,
    pub sender: Option<Path>,
    pub recipients: Vec<Path>,
}

/// Text from outside, made safe for a field's value or a reply.
pub fn plain(text: &str, most: usize) -> String {
    text.chars().take(most).map(|character| if character.is_ascii_graphic() { character } else { ' ' }).collect()
}
