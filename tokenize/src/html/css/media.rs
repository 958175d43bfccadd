//! Which screens a media query is for.

use cssparser::{Parser, Token, match_ignore_ascii_case};

use super::values::{Amount, Outcome};

/// Whether something holds on a phone, and on a desktop.
pub(super) type Screens = [bool; 2];

pub(super) const BOTH: Screens = [true; 2];
pub(super) const NEITHER: Screens = [false; 2];
const WIDTHS: [f32; 2] = [375.0, 1000.0];
const HEIGHTS: [f32; 2] = [700.0; 2];
/// What is not understood may hold somewhere.
const ONLY_SOME: Screens = [true, false];

pub(super) fn on_both(first: Screens, second: Screens) -> Screens {
    [first[0] && second[0], first[1] && second[1]]
}

fn on_either(first: Screens, second: Screens) -> Screens {
    [first[0] || second[0], first[1] || second[1]]
}

/// Reads queries with commas between them, up to the end of the input.
pub(super) fn screens(input: &mut Parser) -> Screens {
    input.parse_comma_separated_ignoring_errors(query).into_iter().fold(NEITHER, on_either)
}

fn query(input: &mut Parser) -> Outcome<Screens> {
    let mut screens = BOTH;
    let mut is_negated = false;
    let mut join: fn(Screens, Screens) -> Screens = on_both;
    while let Ok(token) = input.next() {
        match token {
            Token::Ident(word) => match_ignore_ascii_case! { word,
                "not" => is_negated = !is_negated,
                "or" => join = on_either,
                "only" | "and" | "all" | "screen" => {},
                _ => screens = NEITHER,
            },
            Token::ParenthesisBlock => screens = join(screens, input.parse_nested_block(in_brackets)?),
            _ => screens = NEITHER,
        }
    }
    Ok(screens.map(|holds| holds != is_negated))
}

fn in_brackets(input: &mut Parser) -> Outcome<Screens> {
    let start = input.state();
    let is_query = match input.next()? {
        Token::Ident(word) => word.eq_ignore_ascii_case("not"),
        other => *other == Token::ParenthesisBlock,
    };
    input.reset(&start);
    if is_query { query(input) } else { Ok(feature(input)) }
}

/// Such as `max-width: 600px` or `400px <= width < 700px`.
fn feature(input: &mut Parser) -> Screens {
    let mut words = Vec::new();
    let mut least = f32::MIN;
    let mut most = f32::MAX;
    let mut before_name = None;
    let mut is_less = None;
    while let Ok(token) = input.next() {
        match (token, Amount::of(token).map(Amount::pixels)) {
            (Token::Ident(word), _) if words.len() < 2 => words.push(word.to_ascii_lowercase()),
            (Token::Delim(sign @ ('<' | '>')), _) => {
                is_less = Some(*sign == '<');
                if let Some(bound) = before_name.take() {
                    *(if *sign == '<' { &mut least } else { &mut most }) = bound;
                }
            }
            (_, Some(bound)) => match words.first() {
                None => before_name = Some(bound),
                Some(name) if is_less.unwrap_or(name.contains("max-")) => most = bound,
                Some(_) => least = bound,
            },
            _ => {}
        }
    }
    let within = |sizes: [f32; 2]| sizes.map(|size| least <= size && size <= most);
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        [name] if name.ends_with("width") => within(WIDTHS),
        [name] if name.ends_with("height") => within(HEIGHTS),
        ["prefers-color-scheme", scheme] => [scheme == "light"; 2],
        ["color"] => BOTH,
        [name] if name.contains("min-") && least <= 1.0 => BOTH,
        _ => ONLY_SOME,
    }
}
