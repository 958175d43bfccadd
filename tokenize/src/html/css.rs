//! As much of CSS as it takes to tell whether text can be seen.
//!
//! `cssparser` reads the syntax, `selectors` matches, and `csscolorparser` reads colours. The cascade is worked out for a
//! phone and for a desktop, and text is hidden only if both hide it. It runs in the tokenizer's own process, so matching has
//! a limit on its steps. Past that, only the `style` attributes count.

mod cascade;
mod computed;
mod declarations;
mod matching;
mod media;
mod selector_syntax;
mod sheet;
mod values;

pub(super) use self::cascade::{Cascade, Source};
pub(super) use self::computed::{Flow, Visibility};
