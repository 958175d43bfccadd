//! Splits Perl into statements, without running any of it.

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Token {
    /// A name with its sigil, a number, or a bare word.
    Word(String),
    /// One that needs no variable to make sense of.
    Text(String),
    /// With its flags.
    Pattern(String, String),
    /// A command, or text with a variable in it.
    Computed,
    Mark(char),
}

pub(super) struct Statement {
    pub(super) line: usize,
    pub(super) tokens: Vec<Token>,
}

fn closing(open: char) -> char {
    "({[<".find(open).and_then(|place| ")}]>".chars().nth(place)).unwrap_or(open)
}

/// Takes all up to the delimiter that closes the one that `rest` starts with.
fn quoted<'a>(rest: &mut &'a str) -> &'a str {
    let mut characters = rest.char_indices();
    let open = characters.next().map_or(' ', |(_, open)| open);
    let mut depth = 1;
    while let Some((at, character)) = characters.next() {
        match character {
            '\\' => drop(characters.next()),
            _ if character == closing(open) => depth -= 1,
            _ if character == open => depth += 1,
            _ => {}
        }
        if depth == 0 {
            let inner = &rest[open.len_utf8()..at];
            *rest = characters.as_str();
            return inner;
        }
    }
    std::mem::take(rest)
}

fn take_while<'a>(rest: &mut &'a str, is_wanted: impl Fn(char) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.find(|one| !is_wanted(one)).unwrap_or(rest.len()));
    *rest = after;
    taken
}

fn interpolated(text: &str) -> Token {
    match text.replace("\\@", "").contains(['$', '@', '\\']) {
        true => Token::Computed,
        false => Token::Text(text.replace("\\@", "@")),
    }
}

/// The tokens that `rest` starts with: none for a blank or a comment, and several for a `qw` list.
fn next_tokens(rest: &mut &str, first: char) -> Vec<Token> {
    let is_in_word = |one: char| one.is_alphanumeric() || "_$@%.".contains(one);
    match first {
        '#' => {
            take_while(rest, |one| one != '\n');
            Vec::new()
        }
        '\'' => vec![Token::Text(quoted(rest).replace("\\'", "'"))],
        '"' => vec![interpolated(quoted(rest))],
        '`' => {
            quoted(rest);
            vec![Token::Computed]
        }
        _ if is_in_word(first) => match take_while(rest, is_in_word) {
            word @ ("qw" | "qr") => {
                *rest = rest.trim_start();
                let inner = quoted(rest);
                match word {
                    "qw" => inner.split_whitespace().map(|text| Token::Text(text.into())).collect(),
                    _ => vec![Token::Pattern(inner.into(), take_while(rest, |one| one.is_ascii_lowercase()).into())],
                }
            }
            word => vec![Token::Word(word.into())],
        },
        _ => {
            *rest = &rest[first.len_utf8()..];
            Vec::from_iter((!first.is_whitespace()).then_some(Token::Mark(first)))
        }
    }
}

/// A block, such as that of an `if`, is one statement with all that is in it.
pub(super) fn split(text: &str) -> Vec<Statement> {
    let mut statements = Vec::new();
    let mut current = Statement { line: 1, tokens: Vec::new() };
    let mut rest = text;
    let mut line = 1;
    let mut depth = 0usize;
    while let Some(first) = rest.chars().next() {
        if current.tokens.is_empty() {
            current.line = line;
        }
        let before = rest;
        current.tokens.extend(next_tokens(&mut rest, first));
        line += before[..before.len() - rest.len()].matches('\n').count();
        depth = (depth + usize::from("([{".contains(first))).saturating_sub(usize::from(")]}".contains(first)));
        let is_assignment =
            matches!(current.tokens.first(), Some(Token::Word(word)) if word.starts_with(['$', '@', '%']));
        if depth == 0 && (first == ';' || first == '}' && !is_assignment) {
            current.tokens.pop();
            statements.push(std::mem::replace(&mut current, Statement { line, tokens: Vec::new() }));
        }
    }
    statements.push(current);
    statements.retain(|statement| !statement.tokens.is_empty());
    statements
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_comments_and_blocks_hide_their_semicolons() {
        let statements = split("$a = ';'; # ;\n\nif ($b) { $c = 1; }\n@d = qw(; #);\n$e = qr'#;'i");
        assert_eq!(
            Vec::from_iter(statements.iter().map(|one| (one.line, one.tokens.len()))),
            [(1, 3), (3, 9), (4, 4), (5, 3)]
        );
    }

    #[test]
    fn any_text_is_split_within_its_lines() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["qw", "qr", "'", "\"", "`", "\\", "(", ")", "}", ";", "#", "\n", "é", "$a", " "];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..12)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            assert!(split(&text).iter().all(|one| one.line <= text.lines().count()), "{text:?}");
        }
    }
}
