//! Reads HTML as a mail client would show it: its text, the styles that hide text, and its links.
//!
//! `parser` builds a `tree`, `css` says how each element of that looks, and `page` lays out the text.

mod css;
mod elements;
pub(crate) mod gateways;
pub(crate) mod links;
pub(crate) mod markup;
pub(crate) mod page;
mod parser;
pub(crate) mod redirects;
mod tree;
