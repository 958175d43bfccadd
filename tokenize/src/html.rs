//! Reads HTML as a mail client would show it: its text, the styles that hide text, and its links.

pub(crate) mod links;
pub(crate) mod page;
pub(crate) mod redirects;
mod style;
