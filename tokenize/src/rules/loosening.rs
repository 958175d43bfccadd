//! Rewrites a Perl pattern as a simpler one that matches wherever it does.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::HashMap;

use regex_syntax::ParserBuilder;

use super::sieve::Outline;

const LOOK_AROUNDS: [&str; 4] = ["(?=", "(?!", "(?<=", "(?<!"];
/// A shorter group is not worth sharing. A longer one is known by so many of its first bytes.
const MIN_SHARED_BYTES: usize = 100;
const MIN_WIDE_RANGE: u32 = 3;
const MAX_GROUP_REPEATS: u32 = 2;

/// The length of the escape, the class or the character that the pattern starts with.
pub(super) fn atom_length(pattern: &str) -> usize {
    let mut characters = pattern.chars();
    match characters.next() {
        Some('\\') if matches!(pattern.as_bytes(), [_, b'x' | b'u' | b'U' | b'p' | b'P', b'{', ..]) => {
            pattern.find('}').map_or(pattern.len(), |end| end + 1)
        }
        Some('\\') => 1 + characters.next().map_or(0, char::len_utf8),
        Some('[') => {
            let mut length = if pattern.starts_with("[^") { 2 } else { 1 };
            length += usize::from(pattern[length..].starts_with(']'));
            while length < pattern.len() && !pattern[length..].starts_with(']') {
                let rest = &pattern[length..];
                length +=
                    if rest.starts_with('[') { rest.find(":]").map_or(1, |end| end + 2) } else { atom_length(rest) };
            }
            pattern.len().min(length + 1)
        }
        first => first.map_or(0, char::len_utf8),
    }
}

pub(super) fn byte_parser() -> ParserBuilder {
    ParserBuilder::new().unicode(false).utf8(false).clone()
}

/// A pattern without what needs backtracking.
#[derive(Default)]
pub(super) struct Loosened<'a> {
    pub(super) pattern: String,
    /// What was in each look-around.
    pub(super) left_out: Vec<&'a str>,
    /// The highest number of a group that was referred back to, outside those.
    pub(super) last_referred: usize,
}

impl<'a> Loosened<'a> {
    pub(super) fn new(mut rest: &'a str) -> Self {
        let mut loose = Self::default();
        // How many groups are open in the look-around that is being left out, and all that follows its opening.
        let mut open = 0;
        let mut inside = "";
        let mut last_atom = "";
        while !rest.is_empty() {
            let (atom, after) = rest.split_at(if rest.starts_with("(?>") { 3 } else { atom_length(rest) });
            match atom.as_bytes() {
                [b'(', ..] if open > 0 => open += 1,
                b")" if open > 0 => {
                    open -= 1;
                    loose.left_out.extend((open == 0).then(|| &inside[..inside.len() - rest.len()]));
                }
                _ if open > 0 => {}
                b"(" if let Some(own) = LOOK_AROUNDS.iter().find_map(|start| rest.strip_prefix(start)) => {
                    open = 1;
                    inside = own;
                    loose.pattern += "(?:)";
                }
                b"(?>" => loose.pattern += "(?:",
                // A possessive run becomes a run of runs.
                b"+" if matches!(last_atom, "+" | "*" | "?" | "}") => loose.pattern += "{1,}",
                [b'\\', b'1'..=b'9'] => {
                    let digits = rest[1..].split(|one: char| !one.is_ascii_digit()).next().unwrap_or_default();
                    loose.last_referred = loose.last_referred.max(digits.parse().unwrap_or(usize::MAX));
                    loose.pattern += "(?s:.*)";
                }
                _ => loose.pattern += atom,
            }
            last_atom = atom;
            rest = after;
        }
        loose
    }
}

/// Lets all that may be repeated many times be repeated for ever. To count, an automaton needs a state for each number,
/// and one for each mixture of the numbers that it is counting.
pub(super) fn uncounted(mut rest: &str) -> String {
    let mut pattern = String::with_capacity(rest.len());
    while !rest.is_empty() {
        let open_range = || {
            let (range, after) = rest.strip_prefix('{')?.split_once('}')?;
            let (least, most) = range.split_once(',').unwrap_or((range, range));
            let (least, most) = (least.parse::<u32>().ok()?, most.parse::<u32>().ok()?);
            match pattern.ends_with(')') {
                true if least > MAX_GROUP_REPEATS => Some((MAX_GROUP_REPEATS, after)),
                _ => (most.saturating_sub(least) >= MIN_WIDE_RANGE).then_some((least, after)),
            }
        };
        if let Some((least, after)) = open_range() {
            pattern += &format!("{{{least},}}");
            rest = after;
        } else {
            let (atom, after) = rest.split_at(atom_length(rest));
            pattern += atom;
            rest = after;
        }
    }
    pattern
}

/// The long groups that a file's patterns have had.
///
/// SpamAssassin's rules spell a disguised word with some 500 bytes for each letter, which comes to nine tenths of its stock
/// rules. To parse all of that would take longer than the rest of a start.
#[derive(Default)]
pub(super) struct SharedGroups<'a>(HashMap<&'a [u8], SharedGroup<'a>>);

struct SharedGroup<'a> {
    source: &'a str,
    /// None unless it stands for one letter.
    outline: OnceCell<Option<String>>,
}

impl SharedGroup<'_> {
    fn outline(&self) -> Option<&str> {
        let draw = || {
            // Under any flags, the outline must match all that the group does.
            let hir = byte_parser().dot_matches_new_line(true).build().parse(self.source).ok()?;
            let properties = hir.properties();
            let is_letter = properties.minimum_len() == Some(1) && properties.maximum_len().is_some();
            (is_letter && properties.explicit_captures_len() == 0 && is_plain(self.source))
                .then(|| format!("(?:{})", Outline::of(&hir).to_hir()))
        };
        self.outline.get_or_init(draw).as_deref()
    }
}

/// Whether the group sets flags under which a text means something else: `u` or `x`.
fn changes_syntax(group: &str) -> bool {
    let flags = group.strip_prefix("(?").unwrap_or_default().bytes();
    flags.take_while(|flag| flag.is_ascii_alphabetic() || *flag == b'-').any(|flag| b"ux".contains(&flag))
}

/// Whether each part of the pattern means the same when it is read alone, but for the case of ASCII letters. It does not
/// under those flags, or where one class is cut by another.
pub(super) fn is_plain(mut rest: &str) -> bool {
    while !rest.is_empty() {
        let (atom, after) = rest.split_at(atom_length(rest));
        if changes_syntax(rest) || atom.starts_with('[') && ["&&", "--", "~~"].iter().any(|cut| atom.contains(cut)) {
            return false;
        }
        rest = after;
    }
    true
}

impl<'a> SharedGroups<'a> {
    fn starting(&self, rest: &str) -> Option<&SharedGroup<'a>> {
        self.0.get(rest.as_bytes().get(..MIN_SHARED_BYTES)?).filter(|group| rest.starts_with(group.source))
    }

    /// Puts its [outline](Outline) in the place of each letter's group that has come before.
    pub(super) fn shorten(&mut self, source: &'a str) -> Cow<'a, str> {
        let mut short = String::new();
        let mut copied = 0;
        let mut openings = Vec::new();
        let mut at = 0;
        while at < source.len() {
            let rest = &source[at..];
            match rest.as_bytes()[0] {
                b'(' if changes_syntax(rest) => return source.into(),
                b'(' => match self.starting(rest).and_then(|group| Some((group.source, group.outline()?))) {
                    Some((group, outline)) => {
                        short.extend([&source[copied..at], outline]);
                        at += group.len();
                        copied = at;
                        continue;
                    }
                    None => openings.push(at),
                },
                b')' => {
                    let source = &source[openings.pop().unwrap_or(at)..=at];
                    if let Some(start) = source.as_bytes().get(..MIN_SHARED_BYTES)
                        && source.starts_with("(?:")
                        && copied + source.len() <= at + 1
                    {
                        self.0.entry(start).or_insert(SharedGroup { source, outline: OnceCell::new() });
                    }
                }
                _ => {}
            }
            at += atom_length(rest);
        }
        if copied == 0 { source.into() } else { (short + &source[copied..]).into() }
    }
}
