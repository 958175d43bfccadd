//! The pieces of a property's value.

use std::collections::HashMap;

use cssparser::{CowRcStr, ParseError, Parser, Token, match_ignore_ascii_case};

/// In one value, or in one function's brackets.
const MAX_VALUES: usize = 16;
/// A variable's value is read again at each use.
const MAX_COLOUR_BYTES: usize = 100;
pub(super) const EM_PIXELS: f32 = 16.0;
/// What a percentage of a length is taken to be of.
const WINDOW_PIXELS: f32 = 1000.0;

pub(super) type Outcome<T> = Result<T, ParseError<()>>;
/// Red, green, blue and opacity.
pub(super) type Colour = [u8; 4];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Amount {
    Number(f32),
    Pixels(f32),
    Ems(f32),
    /// A percentage, where 1 is the whole.
    Share(f32),
}

impl Amount {
    pub(super) fn of(token: &Token) -> Option<Self> {
        Some(match *token {
            Token::Number { value, .. } => Self::Number(value),
            Token::Percentage { unit_value, .. } => Self::Share(unit_value),
            Token::Dimension { value, ref unit, .. } => match_ignore_ascii_case! { unit,
                "px" | "q" => Self::Pixels(value),
                "pt" => Self::Pixels(value * 96.0 / 72.0),
                "in" => Self::Pixels(value * 96.0),
                "cm" => Self::Pixels(value * 96.0 / 2.54),
                "mm" => Self::Pixels(value * 96.0 / 25.4),
                "rem" | "pc" => Self::Pixels(value * EM_PIXELS),
                "vw" | "vh" | "vmin" | "vmax" => Self::Pixels(value * WINDOW_PIXELS / 100.0),
                "em" => Self::Ems(value),
                "ex" | "ch" => Self::Ems(value / 2.0),
                _ => return None,
            },
            _ => return None,
        })
    }

    pub(super) fn pixels(self) -> f32 {
        match self {
            Self::Number(pixels) | Self::Pixels(pixels) => pixels,
            Self::Ems(ems) => ems * EM_PIXELS,
            Self::Share(share) => share * WINDOW_PIXELS,
        }
    }

    /// As an opacity or a scale.
    pub(super) fn factor(self) -> Option<f32> {
        if let Self::Number(factor) | Self::Share(factor) = self { Some(factor) } else { None }
    }
}

#[derive(Clone)]
pub(super) enum Value<'i> {
    Word(CowRcStr<'i>),
    /// With how it is written, since old pages leave the `#` off a colour.
    Amount(Amount, &'i str),
    Hash(&'i str),
    Function {
        name: CowRcStr<'i>,
        amounts: Vec<Amount>,
        written: &'i str,
    },
    Url,
    /// A variable whose value is not known, or a sum.
    Unknown,
    Other,
}

impl Value<'_> {
    pub(super) fn is(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own.eq_ignore_ascii_case(word))
    }

    pub(super) fn amount(&self) -> Option<Amount> {
        if let Self::Amount(amount, _) = self { Some(*amount) } else { None }
    }

    pub(super) fn colour(&self) -> Option<Colour> {
        match self {
            Self::Word(word) => colour(word),
            Self::Amount(_, written) if written.len() == 6 => colour(written),
            Self::Hash(written) | Self::Function { written, .. } => colour(written),
            _ => None,
        }
    }
}

pub(super) fn colour(written: &str) -> Option<Colour> {
    (written.len() <= MAX_COLOUR_BYTES).then(|| csscolorparser::parse(written).ok())?.map(|colour| colour.to_rgba8())
}

/// A page's custom properties, whichever elements they are set on. One that is set in two ways is not known.
#[derive(Default)]
pub(super) struct Variables<'i>(HashMap<CowRcStr<'i>, (&'i str, Vec<Value<'i>>)>);

impl<'i> Variables<'i> {
    pub(super) fn set(&mut self, name: CowRcStr<'i>, written: &'i str, values: Vec<Value<'i>>) {
        let known = self.0.entry(name).or_insert((written, values));
        if known.0 != written {
            known.1 = vec![Value::Unknown];
        }
    }

    /// Reads up to the end of the input.
    pub(super) fn values(&self, input: &mut Parser<'i>) -> Outcome<Vec<Value<'i>>> {
        let mut values = Vec::new();
        loop {
            input.skip_whitespace();
            let start = input.position();
            let Ok(token) = input.next().cloned() else { return Ok(values) };
            match token {
                Token::Ident(word) => values.push(Value::Word(word)),
                Token::Hash(_) | Token::IDHash(_) => values.push(Value::Hash(input.slice_from(start))),
                Token::UnquotedUrl(_) => values.push(Value::Url),
                Token::Function(name) => {
                    let mut inner = input.parse_nested_block(|input| self.values(input))?;
                    match_ignore_ascii_case! { &name,
                        "var" => values.extend(self.substitute(inner)),
                        "calc" | "min" | "max" | "clamp" => {
                            values.push(inner.pop().filter(|_| inner.is_empty()).unwrap_or(Value::Unknown));
                        },
                        _ => {
                            let amounts = inner.iter().filter_map(Value::amount).collect();
                            values.push(Value::Function { name: name.clone(), amounts, written: input.slice_from(start) });
                        },
                    }
                }
                Token::Comma => {}
                _ => values
                    .push(Amount::of(&token).map_or(Value::Other, |own| Value::Amount(own, input.slice_from(start)))),
            }
            values.truncate(MAX_VALUES);
        }
    }

    /// `arguments` are a variable's name, and what stands in for it if it is not set.
    fn substitute(&self, mut arguments: Vec<Value<'i>>) -> Vec<Value<'i>> {
        match &arguments[..] {
            [Value::Word(name), ..] if let Some((_, values)) = self.0.get(name) => values.clone(),
            [_, _, ..] => arguments.split_off(1),
            _ => vec![Value::Unknown],
        }
    }
}
