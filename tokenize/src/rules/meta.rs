//! An expression over other rules, written as SpamAssassin's `meta` rules are.

mod bounds;

pub(super) use self::bounds::Bounds;
use self::bounds::Operator::{self, *};

/// From those that bind least.
const LEVELS: [&[(&str, Operator)]; 6] = [
    &[("||", Or)],
    &[("&&", And)],
    &[("==", Equal), ("!=", Unequal)],
    &[("<=", AtMost), (">=", AtLeast), ("<", Less), (">", More)],
    &[("+", Plus), ("-", Minus)],
    &[("*", Times), ("/", Over)],
];
const MAX_DEPTH: usize = 50;
const MAX_BYTES: usize = 10_000;

#[derive(Debug)]
enum Term {
    Number(f64),
    /// By its place among the names.
    Name(usize),
    Not(Box<Term>),
    /// Operators of one level, from the left.
    Chain(Box<Term>, Vec<(Operator, Term)>),
}

#[derive(Debug)]
pub struct Meta {
    term: Term,
    names: Vec<String>,
}

struct Parser<'a> {
    rest: &'a str,
    names: Vec<String>,
}

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn fault(&self) -> String {
        match self.rest.trim() {
            "" => "the expression ends too soon".into(),
            rest => format!("the expression cannot be read from {:?}", rest.chars().take(20).collect::<String>()),
        }
    }

    fn chain(&mut self, level: usize, depth: usize) -> Result<Term, String> {
        let Some(operators) = LEVELS.get(level) else { return self.operand(depth) };
        let first = self.chain(level + 1, depth)?;
        let mut others = Vec::new();
        while let Some((_, operator)) = operators.iter().find(|(sign, _)| self.take(sign)) {
            others.push((*operator, self.chain(level + 1, depth)?));
        }
        Ok(if others.is_empty() { first } else { Term::Chain(first.into(), others) })
    }

    fn operand(&mut self, depth: usize) -> Result<Term, String> {
        if depth > MAX_DEPTH {
            return Err(format!("the expression is nested over {MAX_DEPTH} deep"));
        }
        if self.take("!") {
            return Ok(Term::Not(self.operand(depth + 1)?.into()));
        }
        if self.take("(") {
            let inner = self.chain(0, depth + 1)?;
            return if self.take(")") { Ok(inner) } else { Err(self.fault()) };
        }
        let text = self.rest.trim_start();
        let length = text.find(|one: char| !one.is_ascii_alphanumeric() && !"_.".contains(one)).unwrap_or(text.len());
        let (word, rest) = text.split_at(length);
        let term = match word.parse() {
            Ok(number) if !word.starts_with(char::is_alphabetic) => Term::Number(number),
            _ if word.is_empty() || word.contains('.') => return Err(self.fault()),
            _ => {
                self.names.push(word.to_owned());
                Term::Name(self.names.len() - 1)
            }
        };
        self.rest = rest;
        Ok(term)
    }
}

impl Term {
    fn bounds(&self, of_name: &impl Fn(usize) -> Bounds) -> Bounds {
        match self {
            Self::Number(number) => Bounds::exactly(*number),
            Self::Name(place) => of_name(*place),
            Self::Not(inner) => Equal.apply(inner.bounds(of_name), || Bounds::ZERO),
            Self::Chain(first, others) => others
                .iter()
                .fold(first.bounds(of_name), |left, (operator, term)| operator.apply(left, || term.bounds(of_name))),
        }
    }

    fn find_open(&self, of_name: &impl Fn(usize) -> Bounds, open: &mut Vec<usize>) {
        match self {
            _ if self.bounds(of_name).is_exact() => {}
            Self::Number(_) => {}
            Self::Name(place) => open.push(*place),
            Self::Not(inner) => inner.find_open(of_name, open),
            Self::Chain(first, others) => {
                first.find_open(of_name, open);
                others.iter().for_each(|(_, term)| term.find_open(of_name, open));
            }
        }
    }
}

impl Meta {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("an expression may have up to {MAX_BYTES} characters"));
        }
        let mut parser = Parser { rest: text, names: Vec::new() };
        let term = parser.chain(0, 0)?;
        if parser.rest.trim().is_empty() { Ok(Self { term, names: parser.names }) } else { Err(parser.fault()) }
    }

    /// In order, and as often as each is named.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// `of_name` is given a place in [`Self::names`]. Any value but 0 is true.
    pub fn value(&self, of_name: impl Fn(usize) -> f64) -> f64 {
        self.bounds(|place| Bounds::exactly(of_name(place))).least
    }

    /// The same, where some names' values are not yet known.
    pub(super) fn bounds(&self, of_name: impl Fn(usize) -> Bounds) -> Bounds {
        self.term.bounds(&of_name)
    }

    /// The places of the names whose values it still needs.
    pub(super) fn open_names(&self, of_name: impl Fn(usize) -> Bounds) -> Vec<usize> {
        let mut open = Vec::new();
        self.term.find_open(&of_name, &mut open);
        open
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_in_perl() {
        for (text, expected) in [
            ("YES || NO && NO", 1.0),
            ("!NO && (YES + YES + NO) >= 2", 1.0),
            ("1 + 2 * 3 - 4 / 2", 5.0),
            ("!YES + 1.5 > 1 == YES", 1.0),
            ("YES != YES || 1 / NO", 0.0),
        ] {
            let meta = Meta::parse(text).unwrap();
            assert_eq!(meta.value(|place| f64::from(meta.names()[place] == "YES")), expected, "{text}");
        }
    }

    #[test]
    fn a_name_that_is_not_open_changes_nothing_and_every_value_is_within_the_bounds() {
        fn expression(rng: &mut fastrand::Rng, depth: u32) -> String {
            let signs = LEVELS.concat();
            match rng.u8(..5) {
                _ if depth == 0 => ["A", "B", "C", "0", "1", "2"][rng.usize(..6)].into(),
                0 => format!("!{}", expression(rng, depth - 1)),
                _ => {
                    let sign = signs[rng.usize(..signs.len())].0;
                    format!("({} {sign} {})", expression(rng, depth - 1), expression(rng, depth / 2))
                }
            }
        }
        let mut rng = fastrand::Rng::with_seed(1);
        let mut spared = 0;
        for _ in 0..5000 {
            let text = expression(&mut rng, 3);
            let meta = Meta::parse(&text).unwrap();
            let values = Vec::from_iter(meta.names().iter().map(|_| f64::from(rng.u8(..3))));
            let known = |place: usize| match &*meta.names()[place] {
                "A" => Bounds::exactly(values[place]),
                _ => Bounds { least: 0.0, most: 2.0 },
            };
            let (value, bounds, open) = (meta.value(|place| values[place]), meta.bounds(known), meta.open_names(known));
            assert!(bounds.least <= value && value <= bounds.most, "{text}");
            let guessed = |place| if open.contains(&place) { values[place] } else { known(place).least };
            assert_eq!(meta.value(guessed), value, "{text}");
            spared += (0..values.len()).filter(|place| !known(*place).is_exact() && !open.contains(place)).count();
        }
        assert!(spared > 500, "{spared}");
    }

    #[test]
    fn any_text_is_read_or_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["A", "1", ".", "(", ")", "!", "&&", "|", "<", "=", " ", "é", "/"];
        let read = (0..20_000).filter_map(|_| {
            let text: String = (0..rng.usize(..9)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            Meta::parse(&text).ok()
        });
        assert!(read.filter(|meta| meta.value(|_| 0.0).is_finite()).count() > 500);
        assert!(Meta::parse(&"(".repeat(5000)).unwrap_err().contains("nested"));
    }
}
