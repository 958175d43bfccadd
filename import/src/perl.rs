//! Writes a Perl regular expression in the syntax of Siftline's rules.

/// Splits `/pattern/flags` or `m{pattern}flags`.
pub(crate) fn split(text: &str) -> Result<(&str, &str), String> {
    let malformed = || "its pattern is not between delimiters".to_owned();
    let text = text.trim();
    let text = text.strip_prefix('m').or(text.strip_prefix("qr")).unwrap_or(text);
    let close = match text.chars().next().filter(char::is_ascii_punctuation).ok_or_else(malformed)? {
        '{' => '}',
        '(' => ')',
        '[' => ']',
        '<' => '>',
        same => same,
    };
    text[1..]
        .rsplit_once(close)
        .filter(|(_, flags)| flags.bytes().all(|byte| byte.is_ascii_lowercase()))
        .ok_or_else(malformed)
}

/// It means the same in a class and outside one.
fn literal(byte: u8) -> String {
    match byte {
        _ if byte.is_ascii_alphanumeric() || b" !\"%',/;=@_`".contains(&byte) => char::from(byte).into(),
        b'<' | b'>' | b':' | 0..=0x1f | 0x7f.. => format!("\\x{byte:02x}"),
        _ => format!("\\{}", char::from(byte)),
    }
}

/// A pattern that matches just this text.
pub(crate) fn escaped(text: &str) -> String {
    text.bytes().map(literal).collect()
}

#[derive(Default, Clone, Copy)]
pub(crate) struct Dialect {
    /// Whether it matches characters, and not bytes.
    pub(crate) is_unicode: bool,
    /// Whether `^` and `$` also match at an `@`.
    pub(crate) anchors_at_sign: bool,
}

struct Translation<'a> {
    rest: &'a [u8],
    dialect: Dialect,
    is_multi_line: bool,
    ignores_spaces: bool,
}

impl<'a> Translation<'a> {
    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn take(&mut self, start: &str) -> bool {
        self.rest.strip_prefix(start.as_bytes()).inspect(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, most: usize, is_wanted: impl Fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.iter().take(most).take_while(|byte| is_wanted(byte)).count());
        self.rest = rest;
        str::from_utf8(taken).unwrap_or_default()
    }

    /// The byte just taken, or the character that starts with it.
    fn literal(&mut self, first: u8) -> String {
        if first.is_ascii() || !self.dialect.is_unicode {
            return literal(first);
        }
        let others = self.rest.split_off(..first.leading_ones() as usize - 1).unwrap_or_default();
        String::from_utf8_lossy(&[&[first], others].concat()).into_owned()
    }

    fn hexadecimal(&mut self) -> Result<String, String> {
        let has_braces = self.take("{");
        let digits = self.take_while(if has_braces { 8 } else { 2 }, u8::is_ascii_hexdigit);
        match u8::from_str_radix(if digits.is_empty() { "0" } else { digits }, 16) {
            Ok(byte) if !has_braces || self.take("}") => Ok(literal(byte)),
            Err(_) if self.dialect.is_unicode && self.take("}") => Ok(format!("\\x{{{digits}}}")),
            _ => Err("it names a character that is not a byte".into()),
        }
    }

    /// What follows a backslash.
    fn escape(&mut self, is_in_class: bool) -> Result<String, String> {
        let is_octal = |byte: &u8| (b'0'..=b'7').contains(byte);
        let digits = self.rest.iter().take(3).take_while(|byte| is_octal(byte)).count();
        if digits > 1 || digits == 1 && (is_in_class || self.rest[0] == b'0') {
            let number = u8::from_str_radix(self.take_while(3, is_octal), 8);
            return number.map(literal).map_err(|_| "it names a character that is not a byte".into());
        }
        Ok(match self.next().ok_or("it ends with a backslash")? {
            b'x' => self.hexadecimal()?,
            b'e' => literal(0x1b),
            b'c' => literal(self.next().unwrap_or_default().to_ascii_uppercase() ^ 0x40),
            b'b' if is_in_class => literal(0x08),
            b'h' => r"[\t \xa0]".into(),
            b'Z' => r"(?:\n?\z)".into(),
            b'K' => String::new(),
            letter @ (b'p' | b'P') if self.dialect.is_unicode && self.take("{") => {
                let name = self.take_while(40, |byte| byte.is_ascii_alphabetic() || *byte == b'_');
                self.take("}")
                    .then(|| format!("\\{}{{{name}}}", char::from(letter)))
                    .ok_or("a property is left open")?
            }
            letter @ (b'G' | b'H' | b'N' | b'P' | b'R' | b'V' | b'X' | b'g' | b'k' | b'p' | b'v') => {
                return Err(format!("Siftline's patterns have no \\{}", char::from(letter)));
            }
            letter if b"dDsSwWbBAznrtfa123456789".contains(&letter) => format!("\\{}", char::from(letter)),
            other => self.literal(other),
        })
    }

    /// What follows an opening bracket.
    fn class(&mut self) -> Result<String, String> {
        let mut class = String::from(if self.take("^") { "[^" } else { "[" });
        let start = class.len();
        // Whether the last member was one byte, from which a range can start.
        let mut may_range = false;
        let mut is_in_range = false;
        loop {
            let is_set_next = matches!(self.rest, [b'-', b'\\', letter, ..] if b"dDsSwWh".contains(letter));
            let member = match self.next().ok_or("a class is left open")? {
                b']' if class.len() > start => return Ok(class + "]"),
                b'-' if may_range && !is_set_next && !self.rest.starts_with(b"]") => {
                    class.push('-');
                    may_range = false;
                    is_in_range = true;
                    continue;
                }
                b'[' if self.rest.starts_with(b":") && self.rest.windows(2).take(10).any(|pair| pair == b":]") => {
                    let name = self.take_while(10, |byte| *byte != b']');
                    self.take("]");
                    format!("[{name}]")
                }
                b'\\' => self.escape(true)?,
                byte => self.literal(byte),
            };
            let is_set =
                member.starts_with('[') || matches!(member.as_bytes(), [b'\\', letter] if b"dDsSwW".contains(letter));
            may_range = !std::mem::take(&mut is_in_range) && !is_set;
            class += &member;
        }
    }

    /// What follows an opening brace, which in Perl is itself unless it gives a count.
    fn brace(&mut self) -> String {
        let before = self.rest;
        let count = self.take_while(12, |byte| byte.is_ascii_digit() || *byte == b',');
        if count.contains(|one: char| one.is_ascii_digit()) && count.matches(',').count() < 2 && self.take("}") {
            return format!("{{{}{count}}}", if count.starts_with(',') { "0" } else { "" });
        }
        self.rest = before;
        literal(b'{')
    }

    /// What follows an opening parenthesis.
    fn group(&mut self) -> Result<String, String> {
        if !self.take("?") {
            return Ok("(".into());
        }
        if self.take("#") {
            self.take_while(usize::MAX, |byte| *byte != b')');
            self.take(")");
            return Ok(String::new());
        }
        if let Some(kind) = ["=", "!", "<=", "<!", ">"].into_iter().find(|kind| self.take(kind)) {
            return Ok(format!("(?{kind}"));
        }
        if self.take("<") || self.take("P<") {
            self.take_while(usize::MAX, |byte| *byte != b'>');
            self.take(">");
            return Ok("(".into());
        }
        let flags = self.take_while(8, |byte| b"ism-".contains(byte));
        self.is_multi_line |= flags.split('-').next().is_some_and(|on| on.contains('m'));
        match self.next() {
            Some(end @ (b':' | b')')) => Ok(format!("(?{flags}{}", char::from(end))),
            _ => Err("it has a kind of group that Siftline's patterns lack".into()),
        }
    }

    fn whole(&mut self) -> Result<String, String> {
        let mut pattern = String::new();
        while let Some(byte) = self.next() {
            pattern += &match byte {
                b'\\' => self.escape(false)?,
                b'[' => self.class()?,
                b'{' => self.brace(),
                b'(' => self.group()?,
                b'^' if self.dialect.anchors_at_sign => r"(?:\A|@)".into(),
                b'$' if self.dialect.anchors_at_sign => r"(?:@|\n?\z)".into(),
                // In Perl it also matches before a last line end.
                b'$' if !self.is_multi_line => r"(?:\n?\z)".into(),
                b' ' | b'\t' if self.ignores_spaces => String::new(),
                _ if b".^$|)*+?-<>:".contains(&byte) => char::from(byte).into(),
                _ => self.literal(byte),
            };
        }
        Ok(pattern)
    }
}

pub(crate) fn translated(pattern: &str, flags: &str, dialect: Dialect) -> Result<String, String> {
    let mut translation = Translation {
        dialect,
        rest: pattern.as_bytes(),
        is_multi_line: flags.contains('m'),
        ignores_spaces: flags.contains('x'),
    };
    let kept: String =
        "ims".chars().filter(|flag| flags.contains(*flag)).chain(dialect.is_unicode.then_some('u')).collect();
    Ok(format!("{}{}", if kept.is_empty() { String::new() } else { format!("(?{kept})") }, translation.whole()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn translate(text: &str) -> Result<String, String> {
        split(text).and_then(|(pattern, flags)| translated(pattern, flags, Dialect::default()))
    }

    #[test]
    fn what_perl_spells_its_own_way_is_rewritten() {
        for (perl, ours) in [
            (r"/\<a\@b\/\012\x9\e$/i", r"(?i)\x3ca@b/\x0a\x09\x1b(?:\n?\z)"),
            (r"m{^a{,3} b{x}(?#no)$}mx", r"(?m)^a{0,3}b\{x\}$"),
            (r"m![]\w-a-z[&&[:digit:]-](?<n>.)\1!", r"[\]\w\-a-z\[\&\&[:digit:]\-](.)\1"),
        ] {
            assert_eq!(translate(perl).unwrap(), ours);
        }
        assert!([r"/\p{L}/", r"/\x{100}/", "/(?{1})/", "/[a/", "a"].into_iter().all(|text| translate(text).is_err()));
    }

    #[test]
    fn any_text_is_translated_or_refused_and_an_escaped_one_matches_itself() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["\\", "[", "]", "(?", ")", "{", "}", ":", "-", "^", "x", "1", "é", "<", "#", "&", "~"];
        for _ in 0..2000 {
            let text: String = (0..rng.usize(..9)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            assert!(
                translated(&text, "", Dialect::default()).is_ok_and(|pattern| pattern.is_ascii())
                    || text.contains(['\\', '[', '('])
            );
            assert!(regex::bytes::Regex::new(&format!("(?-u)^{}$", escaped(&text))).unwrap().is_match(text.as_bytes()));
        }
    }
}
