//! How an element looks on one screen, given its parent's look and its own declarations.

use super::declarations::{Declared, Display, MIN_FACTOR, Paint, Switch};
use super::values::{Amount, Colour, EM_PIXELS};

/// Smaller text cannot be read.
const MIN_FONT_PIXELS: f32 = 2.0;
/// Colours that are nearer in each channel look the same.
const MIN_CONTRAST: u8 = 12;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::html) enum Visibility {
    Visible,
    /// Some screens or mail clients hide it, and others do not.
    Varies,
    Hidden,
}

/// How an element stands among the text around it.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::html) enum Flow {
    Inline,
    Block,
    /// In a box of its own, on the same line.
    Beside,
    /// It leaves no gap, and nothing in it can be shown.
    Removed,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Computed {
    pub(super) flow: Flow,
    pub(super) is_reversed: bool,
    /// What no child can undo.
    concealment: Visibility,
    is_row: bool,
    is_invisible: bool,
    is_right_to_left: bool,
    font_pixels: f32,
    /// None is a colour that is not known, such as that of a picture.
    colour: Option<Colour>,
    background: Option<Colour>,
}

/// `colour` as it looks over `under`.
fn blend(colour: Colour, under: Option<Colour>) -> Option<Colour> {
    let opacity = u16::from(colour[3]);
    if opacity == 255 {
        return Some(colour);
    }
    let under = under?;
    let mix = |at: usize| ((u16::from(colour[at]) * opacity + u16::from(under[at]) * (255 - opacity)) / 255) as u8;
    Some([mix(0), mix(1), mix(2), 255])
}

/// `is_box` says that it has a size of its own, as a run of text in a line has not.
fn concealment(own: &Declared, is_box: bool) -> Visibility {
    use Switch::*;
    if own.display == Some(Display::None) {
        return Visibility::Hidden;
    } else if own.has_none() {
        return Visibility::Visible;
    }
    let is_slit = own.has_any(&[CutsOverflow]) && own.has_any(&[NoWidth, NoMaxWidth, NoHeight, NoMaxHeight]);
    // Each way of hiding, and whether the element is of the kind that it works on.
    let ways = [
        (own.has_any(&[Transparent, FilteredAway, ClipPathIsEmpty, FarSideMargin]), true),
        (is_slit, is_box && !own.has_any(&[Grows])),
        (own.has_any(&[TransformedAway, ScaledAway, ContentSkipped, FarIndent, FarTopMargin]), is_box),
        (own.has_any(&[FarLeft, FarRight, FarTop, FarBottom]), own.has_any(&[Positioned])),
        (own.has_any(&[ClipIsEmpty]), own.has_any(&[OutOfFlow])),
        // What is out of the flow is no piece of the word around it, wherever it is put.
        (own.has_any(&[Doubtful, OutOfFlow]), false),
    ];
    let tried = ways.into_iter().filter(|(is_tried, _)| *is_tried);
    let effects = tried.map(|(_, works)| if works { Visibility::Hidden } else { Visibility::Varies });
    effects.max().unwrap_or(Visibility::Visible)
}

impl Computed {
    /// The window around a page. `colour` is that of text, where the page gives none.
    pub(super) fn window(colour: Option<Colour>) -> Self {
        Self {
            flow: Flow::Block,
            is_reversed: false,
            concealment: Visibility::Visible,
            is_row: false,
            is_invisible: false,
            is_right_to_left: false,
            font_pixels: EM_PIXELS,
            colour,
            background: Some([255; 4]),
        }
    }

    pub(super) fn child(&self, own: &Declared) -> Self {
        let flow = match own.display {
            Some(Display::None) => Flow::Removed,
            _ if self.is_row || own.has_any(&[Switch::Floats]) => Flow::Beside,
            Some(Display::Block | Display::Row) => Flow::Block,
            Some(Display::Cell) => Flow::Beside,
            _ => Flow::Inline,
        };
        let is_box = flow != Flow::Inline || own.has_any(&[Switch::OutOfFlow]);
        let concealment = self.concealment.max(concealment(own, is_box));
        let colour = match own.colour {
            Some(Paint::Colour(colour)) => Some(colour),
            Some(Paint::Unknown) => None,
            Some(Paint::Current) | None => self.colour,
        };
        let background = match own.background {
            _ if own.has_any(&[Switch::HasPicture]) => None,
            Some(Paint::Colour(paint)) => blend(paint, self.background),
            Some(Paint::Current) => colour.and_then(|paint| blend(paint, self.background)),
            Some(Paint::Unknown) => None,
            None => self.background,
        };
        let is_right_to_left = own.get(Switch::RightToLeft).unwrap_or(self.is_right_to_left);
        // A block that is hidden in its place still ends a line.
        let keeps_place = flow == Flow::Block && self.flow != Flow::Removed && !own.has_any(&[Switch::OutOfFlow]);
        Self {
            flow: if concealment == Visibility::Hidden && !keeps_place { Flow::Removed } else { flow },
            is_reversed: if own.has_any(&[Switch::OverridesDirection]) { is_right_to_left } else { self.is_reversed },
            concealment,
            is_row: own.display == Some(Display::Row),
            is_invisible: own.get(Switch::Invisible).unwrap_or(self.is_invisible),
            is_right_to_left,
            font_pixels: match own.font_size {
                Some(Amount::Ems(times) | Amount::Share(times)) => times * self.font_pixels,
                Some(size) => size.pixels(),
                None => self.font_pixels,
            },
            colour,
            background,
        }
    }

    /// Of its own text.
    pub(super) fn visibility(&self) -> Visibility {
        let is_faint = self.colour.is_some_and(|colour| {
            let is_near =
                |(text, under): (Colour, Colour)| (0..3).all(|at| text[at].abs_diff(under[at]) < MIN_CONTRAST);
            f32::from(colour[3]) < MIN_FACTOR * 255.0
                || blend(colour, self.background).zip(self.background).is_some_and(is_near)
        });
        match is_faint || self.is_invisible || self.font_pixels < MIN_FONT_PIXELS {
            true => Visibility::Hidden,
            false => self.concealment,
        }
    }
}
