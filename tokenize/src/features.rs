//! Decides which tokens a message gives: one module for each source of them.
//!
//! A message gives the same words whatever its line endings, charset and transfer encoding, and with or without an
//! mbox `From ` line. Every alternative part is read, and damage, such as a missing boundary or bad base64, is a
//! feature itself. Words are found behind invisible characters, lookalike letters, digits, punctuation, spaces and
//! tags. Scripts with no spaces give overlapping runs of characters. Text that styles hide is a feature of its own,
//! and a page's scripts are not text. A header's tokens stand under its name, as in `Subject*offer`. The headers'
//! order, whether their domains, hops and dates agree, and the results in the first `Authentication-Results` are
//! features too. So are traits of the whole message: image-only mail, needless encoding, its writing systems, very
//! short text, a body with no word of its subject, and one that says nothing besides a link or an attachment.

mod attachment;
pub(crate) mod body;
pub(crate) mod consistency;
mod content;
pub(crate) mod header;
mod links;
pub(crate) mod origin;
mod page;
pub(crate) mod reading;
mod text;
pub(crate) mod totals;
