//! The properties that decide whether text is seen. All others are passed over.

use cssparser::{Delimiter, ParseError, Parser, match_ignore_ascii_case, parse_important};

use super::values::{Amount, Colour, EM_PIXELS, Outcome, Value, Variables};

/// An opacity or a scale below this shows nothing.
pub(super) const MIN_FACTOR: f32 = 0.05;
/// A box that is no larger shows no text.
const SLIT_PIXELS: f32 = 1.0;
/// A move so far up or to the left leaves the screen. One down or to the right must be larger.
const FAR_BACK_PIXELS: f32 = -900.0;
const FAR_ON_PIXELS: f32 = 2000.0;

/// A property of which only one thing matters.
#[derive(Clone, Copy)]
pub(super) enum Switch {
    Invisible,
    Transparent,
    FilteredAway,
    TransformedAway,
    ScaledAway,
    ContentSkipped,
    /// It is hidden in some mail clients, or in a way that is not worked out here.
    Doubtful,
    /// It is as large as its content, whatever size it is given.
    Grows,
    ClipIsEmpty,
    ClipPathIsEmpty,
    CutsOverflow,
    NoWidth,
    NoMaxWidth,
    NoHeight,
    NoMaxHeight,
    Positioned,
    OutOfFlow,
    Floats,
    FarLeft,
    FarRight,
    FarTop,
    FarBottom,
    FarIndent,
    FarSideMargin,
    FarTopMargin,
    HasPicture,
    RightToLeft,
    OverridesDirection,
}

impl Switch {
    const fn bit(self) -> u32 {
        1 << self as u32
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Display {
    None,
    Inline,
    Block,
    /// A box that has its neighbours beside it.
    Cell,
    /// A block whose children are side by side.
    Row,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Paint {
    Colour(Colour),
    /// The text's colour, or for the text itself its parent's.
    Current,
    Unknown,
}

const CLEAR: Paint = Paint::Colour([0; 4]);

/// None is a property that is not declared.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Declared {
    /// A bit for each switch that is declared, and for each of those that is on.
    switches: u32,
    on: u32,
    pub(super) display: Option<Display>,
    pub(super) font_size: Option<Amount>,
    pub(super) colour: Option<Paint>,
    pub(super) background: Option<Paint>,
}

impl Declared {
    /// `self` where it declares a property, and `under` elsewhere.
    pub(super) fn over(&self, under: &Self) -> Self {
        Self {
            switches: self.switches | under.switches,
            on: self.on | under.on & !self.switches,
            display: self.display.or(under.display),
            font_size: self.font_size.or(under.font_size),
            colour: self.colour.or(under.colour),
            background: self.background.or(under.background),
        }
    }

    pub(super) fn get(&self, switch: Switch) -> Option<bool> {
        (self.switches & switch.bit() != 0).then_some(self.on & switch.bit() != 0)
    }

    pub(super) fn has_none(&self) -> bool {
        self.on == 0
    }

    #[inline]
    pub(super) fn has_any(&self, switches: &[Switch]) -> bool {
        self.on & switches.iter().fold(0, |bits, switch| bits | switch.bit()) != 0
    }

    pub(super) fn set(&mut self, switch: Switch, is_on: bool) {
        self.switches |= switch.bit();
        self.on = if is_on { self.on | switch.bit() } else { self.on & !switch.bit() };
    }
}

/// What a rule or a `style` attribute declares.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Block {
    pub(super) normal: Declared,
    pub(super) important: Declared,
}

impl Block {
    pub(super) fn over(&self, under: &Self) -> Self {
        Self { normal: self.normal.over(&under.normal), important: self.important.over(&under.important) }
    }

    /// Reads up to the end of the input. A declaration that is not understood is left out, as in a browser.
    pub(super) fn parse<'i>(input: &mut Parser<'i>, variables: &mut Variables<'i>) -> Self {
        let mut block = Self::default();
        while !input.is_exhausted() {
            let _ = input.parse_until_after(Delimiter::Semicolon, |input| block.add(input, variables));
        }
        block
    }

    fn add<'i>(&mut self, input: &mut Parser<'i>, variables: &mut Variables<'i>) -> Outcome<()> {
        let name = input.expect_ident_cloned()?;
        let setter = setter(&name);
        if setter.is_none() && !name.starts_with("--") {
            return Err(ParseError::unexpected_token());
        }
        input.expect_colon()?;
        let start = input.position();
        let values = input.parse_until_before(Delimiter::Bang, |input| variables.values(input))?;
        let written = input.slice_from(start).trim();
        let is_important = input.try_parse(parse_important).is_ok();
        input.expect_exhausted()?;
        match setter {
            _ if values.is_empty() => {}
            Some(set) => {
                let declared = if is_important { &mut self.important } else { &mut self.normal };
                set(declared, &values);
                if matches!(values[..], [Value::Unknown]) && !name.ends_with("color") {
                    declared.set(Switch::Doubtful, true);
                }
            }
            None => variables.set(name, written, values),
        }
        Ok(())
    }
}

/// Is given at least one value.
type Setter = fn(&mut Declared, &[Value]);

fn setter(property: &str) -> Option<Setter> {
    use Switch::*;
    Some(match_ignore_ascii_case! { property,
        "display" => |own, values| own.display = display(values).or(own.display),
        "visibility" => |own, values| {
            set_by_word(own, Invisible, values, &["hidden", "collapse"], &["visible", "initial", "inherit", "unset"]);
        },
        "content-visibility" => |own, values| own.set(ContentSkipped, values[0].is("hidden")),
        "mso-hide" => |own, values| own.set(Doubtful, values[0].is("all")),
        "-webkit-text-fill-color" => |own, values| own.set(Doubtful, values[0].colour().is_some_and(|fill| fill[3] == 0)),
        "opacity" => |own, values| own.set(Transparent, values[0].amount().is_some_and(is_nothing)),
        "filter" => |own, values| own.set(FilteredAway, values.iter().any(filters_away)),
        "transform" => |own, values| own.set(TransformedAway, values.iter().any(transforms_away)),
        "translate" => |own, values| own.set(TransformedAway, values.iter().any(is_far)),
        "scale" | "zoom" => |own, values| own.set(ScaledAway, values.iter().filter_map(Value::amount).any(is_nothing)),
        "clip" => |own, values| own.set(ClipIsEmpty, is_empty_shape(&values[0])),
        "clip-path" | "-webkit-clip-path" => |own, values| own.set(ClipPathIsEmpty, is_empty_shape(&values[0])),
        "overflow" | "overflow-x" | "overflow-y" => |own, values| own.set(CutsOverflow, !values[0].is("visible")),
        "width" => |own, values| own.set(NoWidth, is_slit(&values[0])),
        "max-width" => |own, values| own.set(NoMaxWidth, is_slit(&values[0])),
        "height" => |own, values| own.set(NoHeight, is_slit(&values[0])),
        "max-height" => |own, values| own.set(NoMaxHeight, is_slit(&values[0])),
        "min-width" | "min-height" => |own, values| own.set(Grows, !is_slit(&values[0])),
        "position" => |own, values| {
            own.set(Positioned, !values[0].is("static"));
            own.set(OutOfFlow, values[0].is("absolute") || values[0].is("fixed"));
        },
        "float" => |own, values| own.set(Floats, !values[0].is("none")),
        "left" => |own, values| own.set(FarLeft, is_far(&values[0])),
        "right" => |own, values| own.set(FarRight, is_far(&values[0])),
        "top" => |own, values| own.set(FarTop, is_far(&values[0])),
        "bottom" => |own, values| own.set(FarBottom, is_far(&values[0])),
        "inset" => |own, values| own.set(FarLeft, values.iter().any(is_far)),
        "text-indent" => |own, values| own.set(FarIndent, is_far(&values[0])),
        "margin-left" => |own, values| own.set(FarSideMargin, is_far(&values[0])),
        "margin-top" => |own, values| own.set(FarTopMargin, is_far(&values[0])),
        "margin" => |own, values| {
            own.set(FarTopMargin, is_far(&values[0]));
            own.set(FarSideMargin, values.get(3).or(values.get(1)).is_some_and(is_far));
        },
        "direction" => |own, values| set_by_word(own, RightToLeft, values, &["rtl"], &["ltr"]),
        "unicode-bidi" => |own, values| {
            own.set(OverridesDirection, values[0].is("bidi-override") || values[0].is("isolate-override"));
        },
        "font-size" => |own, values| own.font_size = font_size(&values[0]).or(own.font_size),
        "font" => |own, values| own.font_size = values.iter().find_map(size_in_font).or(font_size(&values[0])),
        "color" => |own, values| own.colour = text_paint(&values[0]).or(own.colour),
        "background-color" => |own, values| own.background = background_paint(&values[0]).or(own.background),
        "background-image" => |own, values| own.set(HasPicture, values.iter().any(is_picture)),
        "background" => |own, values| {
            own.background = values.iter().find_map(background_paint).or(Some(CLEAR));
            own.set(HasPicture, values.iter().any(is_picture));
        },
        _ => return None,
    })
}

fn set_by_word(declared: &mut Declared, switch: Switch, values: &[Value], on: &[&str], off: &[&str]) {
    let is_among = |words: &[&str]| words.iter().any(|word| values[0].is(word));
    if is_among(on) || is_among(off) {
        declared.set(switch, is_among(on));
    }
}

fn display(values: &[Value]) -> Option<Display> {
    let [Value::Word(word)] = values else { return None };
    Some(match_ignore_ascii_case! { word,
        "none" => Display::None,
        "inline" | "contents" | "initial" | "unset" => Display::Inline,
        "inline-block" | "inline-table" | "inline-flex" | "inline-grid" | "table-cell" | "inherit" | "revert" => Display::Cell,
        "flex" | "grid" | "table-row" => Display::Row,
        "block" | "flow-root" | "list-item" | "table" | "table-row-group" | "table-header-group" | "table-footer-group"
            | "table-caption" => Display::Block,
        _ => return None,
    })
}

fn is_nothing(amount: Amount) -> bool {
    amount.factor().is_some_and(|factor| factor < MIN_FACTOR)
}

fn is_slit(value: &Value) -> bool {
    value.amount().is_some_and(|amount| (0.0..=SLIT_PIXELS).contains(&amount.pixels()))
}

fn is_far_move(amount: Amount) -> bool {
    !(FAR_BACK_PIXELS..FAR_ON_PIXELS).contains(&amount.pixels())
}

fn is_far(value: &Value) -> bool {
    value.amount().is_some_and(is_far_move)
}

fn filters_away(value: &Value) -> bool {
    matches!(value, Value::Function { name, amounts, .. }
        if name.eq_ignore_ascii_case("opacity") && amounts.iter().copied().any(is_nothing))
}

fn transforms_away(value: &Value) -> bool {
    let Value::Function { name, amounts, .. } = value else { return false };
    let is_flat = |amount: &Amount| amount.factor().is_some_and(|factor| factor.abs() < MIN_FACTOR);
    match_ignore_ascii_case! { name,
        "scale" | "scalex" | "scaley" | "scale3d" => amounts.iter().take(2).any(is_flat),
        "matrix" => amounts.iter().take(4).all(is_flat),
        // A percentage is of the element's own size.
        "translate" | "translatex" | "translatey" | "translate3d" => {
            amounts.iter().any(|amount| !matches!(amount, Amount::Share(-2.0..=2.0)) && is_far_move(*amount))
        },
        _ => false,
    }
}

fn is_empty_shape(value: &Value) -> bool {
    let Value::Function { name, amounts, .. } = value else { return false };
    let side = |at: usize| amounts.get(at).map(|amount| amount.pixels());
    let whole = Amount::Share(1.0).pixels();
    let is_flat = |first: usize| amounts.iter().skip(first).step_by(2).all(|own| Some(own.pixels()) == side(first));
    match_ignore_ascii_case! { name,
        "rect" => matches!(amounts[..], [top, right, bottom, left]
            if (bottom.pixels() - top.pixels()).min(right.pixels() - left.pixels()) <= SLIT_PIXELS),
        "inset" => side(0).is_some_and(|top| {
            let right = side(1).unwrap_or(top);
            (top + side(2).unwrap_or(top)).max(right + side(3).unwrap_or(right)) >= whole
        }),
        "circle" | "ellipse" => side(0).is_some_and(|radius| radius <= SLIT_PIXELS),
        "polygon" => !amounts.is_empty() && (is_flat(0) || is_flat(1)),
        _ => false,
    }
}

fn font_size(value: &Value) -> Option<Amount> {
    match value {
        Value::Amount(amount, _) => Some(*amount).filter(|amount| amount.pixels() >= 0.0),
        _ if ["inherit", "unset", "smaller", "larger"].iter().any(|word| value.is(word)) => Some(Amount::Ems(1.0)),
        _ => Some(Amount::Pixels(EM_PIXELS)),
    }
}

/// A bare number before the size is the font's weight.
fn size_in_font(value: &Value) -> Option<Amount> {
    value.amount().filter(|amount| !matches!(amount, Amount::Number(1.0..)))
}

fn paint(value: &Value) -> Option<Paint> {
    match value {
        _ if value.is("currentcolor") => Some(Paint::Current),
        Value::Unknown => Some(Paint::Unknown),
        Value::Function { .. } => Some(value.colour().map_or(Paint::Unknown, Paint::Colour)),
        _ => value.colour().map(Paint::Colour),
    }
}

fn text_paint(value: &Value) -> Option<Paint> {
    match value {
        _ if value.is("inherit") || value.is("unset") => Some(Paint::Current),
        // Such as Word's `windowtext`.
        Value::Word(_) => paint(value).or(Some(Paint::Unknown)),
        _ => paint(value),
    }
}

fn background_paint(value: &Value) -> Option<Paint> {
    if ["inherit", "initial", "unset"].iter().any(|word| value.is(word)) { Some(CLEAR) } else { paint(value) }
}

fn is_picture(value: &Value) -> bool {
    match value {
        Value::Url | Value::Unknown => true,
        Value::Function { .. } => value.colour().is_none(),
        _ => false,
    }
}
