//! UCL, the language of Rspamd's files. Its macros, such as `.include`, are kept as entries and are not followed.

use crate::source::Line;

const MAX_DEPTH: usize = 50;

#[derive(Debug, Clone)]
pub(super) enum Value {
    Text(String),
    List(Vec<Entry>),
    Section(Vec<Entry>),
}

/// An item of a list has no key.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub(super) line: Line,
    pub(super) key: String,
    pub(super) value: Value,
}

impl Entry {
    pub(super) fn entries(&self) -> &[Self] {
        match &self.value {
            Value::List(entries) | Value::Section(entries) => entries,
            Value::Text(_) => &[],
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.entries().iter().rfind(|entry| entry.key.eq_ignore_ascii_case(key))
    }

    /// One, or those of a list.
    pub(super) fn texts(&self) -> Vec<&str> {
        match &self.value {
            Value::Text(text) => vec![text],
            Value::List(items) => items.iter().flat_map(Self::texts).collect(),
            Value::Section(_) => Vec::new(),
        }
    }

    /// Of every entry with this key, since a key that is repeated makes a list.
    pub(super) fn texts_of(&self, key: &str) -> Vec<&str> {
        self.entries().iter().filter(|entry| entry.key.eq_ignore_ascii_case(key)).flat_map(Self::texts).collect()
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.texts_of(key).pop()
    }

    pub(super) fn flag(&self, key: &str) -> Option<bool> {
        self.text(key).map(|text| ["true", "yes", "on"].contains(&&*text.to_ascii_lowercase()))
    }

    /// Lays later entries over its own. Sections are merged, and other values are replaced.
    pub(super) fn merge(&mut self, later: Vec<Self>) {
        let Value::Section(own) = &mut self.value else { return };
        let is_section = |entry: &Self| matches!(entry.value, Value::Section(_));
        own.retain(|entry| later.iter().all(|other| other.key != entry.key || is_section(entry) && is_section(other)));
        for entry in later {
            match (own.iter_mut().find(|other| other.key == entry.key && is_section(other)), entry) {
                (Some(section), Self { value: Value::Section(inner), .. }) => section.merge(inner),
                (_, entry) => own.push(entry),
            }
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
    line: Line,
}

impl<'a> Parser<'a> {
    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line.number += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn until(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        self.advance(self.rest.find(is_end).unwrap_or(self.rest.len()))
    }

    fn take(&mut self, start: &str) -> bool {
        self.rest.starts_with(start).then(|| self.advance(start.len())).is_some()
    }

    fn through(&mut self, end: &str) -> Result<&'a str, String> {
        let length = self.rest.find(end).ok_or_else(|| self.fault(&format!("{:?}", end.trim())))?;
        Ok(&self.advance(length + end.len())[..length])
    }

    fn fault(&self, expected: &str) -> String {
        format!("{}: expected {expected}", self.line)
    }

    /// Passes over blanks, comments and these marks.
    fn skip(&mut self, marks: &str) -> Result<(), String> {
        loop {
            self.until(|one| !one.is_whitespace() && !marks.contains(one));
            if self.take("#") {
                self.until(|one| one == '\n');
            } else if self.take("/*") {
                self.through("*/")?;
            } else {
                return Ok(());
            }
        }
    }

    fn quoted(&mut self) -> Result<Option<String>, String> {
        let Some(quote) = ["\"", "'"].into_iter().find(|quote| self.take(quote)) else { return Ok(None) };
        let mut text = String::new();
        loop {
            let piece = self.through(quote)?;
            let is_escaped = (piece.len() - piece.trim_end_matches('\\').len()) % 2 == 1;
            text += &piece[..piece.len() - usize::from(is_escaped)];
            if !is_escaped {
                return Ok(Some(if quote == "'" { text } else { text.replace("\\\\", "\\") }));
            }
            text += quote;
        }
    }

    fn value(&mut self, depth: usize) -> Result<Value, String> {
        if depth > MAX_DEPTH {
            return Err(self.fault("less nesting"));
        }
        if self.take("{") {
            return self.entries("}", depth + 1).map(Value::Section);
        }
        if self.take("[") {
            return self.entries("]", depth + 1).map(Value::List);
        }
        if self.take("<<") {
            let end = format!("\n{}", self.until(|one| one == '\n'));
            return self.through(&end).map(|text| Value::Text(text.trim_start_matches('\n').into()));
        }
        let line = self.line.clone();
        let text = match self.quoted()? {
            Some(text) => text,
            None => Some(self.until(|one| ";,\n#{}]".contains(one)).trim().to_owned())
                .filter(|text| !text.is_empty())
                .ok_or_else(|| self.fault("a value"))?,
        };
        // As in `symbol "NAME" { ... }`.
        self.until(|one| one != ' ' && one != '\t');
        match self.rest.starts_with('{') {
            true => Ok(Value::Section(vec![Entry { line, key: text, value: self.value(depth + 1)? }])),
            false => Ok(Value::Text(text)),
        }
    }

    fn key(&mut self) -> Result<String, String> {
        let key = match self.quoted()? {
            Some(key) => key,
            None => self.until(|one| one.is_whitespace() || "=:{[(;".contains(one)).to_owned(),
        };
        if key.starts_with('.') && self.take("(") {
            self.through(")")?;
        }
        self.skip("=:")?;
        Ok(key)
    }

    /// Up to `end`, or with none up to the end of the file.
    fn entries(&mut self, end: &str, depth: usize) -> Result<Vec<Entry>, String> {
        let mut entries = Vec::new();
        loop {
            self.skip(";,")?;
            if self.rest.is_empty() && !end.is_empty() {
                return Err(self.fault(end));
            }
            if self.rest.is_empty() || !end.is_empty() && self.take(end) {
                return Ok(entries);
            }
            let line = self.line.clone();
            let key = if end == "]" { String::new() } else { self.key()? };
            entries.push(Entry { line, key, value: self.value(depth)? });
        }
    }
}

/// An error names the line.
pub(super) fn parse(text: &str, first: Line) -> Result<Vec<Entry>, String> {
    let mut parser = Parser { rest: text, line: first };
    parser.skip("")?;
    // JSON is UCL too.
    let end = if parser.take("{") { "}" } else { "" };
    parser.entries(end, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Entry, String> {
        let line = Line::first_of("a.conf".as_ref());
        parse(text, line.clone()).map(|entries| Entry { line, key: String::new(), value: Value::Section(entries) })
    }

    #[test]
    fn each_way_of_writing_is_read() {
        let file = read(
            "a = 1; # c\n/* d */ \"b\": ['x\\'y', z,]\ne \"f\" { g <<EOD\nh\nEOD\n}\n.include(try=true) \"i\"\na yes",
        )
        .unwrap();
        assert_eq!([file.texts_of("a"), file.texts_of("b")], [["1", "yes"], ["x'y", "z"]]);
        let inner = file.get("e").and_then(|outer| outer.get("f")).unwrap();
        assert_eq!((inner.text("g"), inner.line.number, file.text(".include")), (Some("h"), 3, Some("i")));
        assert_eq!(read("a {\nb = 1;").unwrap_err(), "a.conf:2: expected }");
    }

    #[test]
    fn any_text_is_read_or_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "=", "{", "}", "[", "]", "\"", "\\", "'", ";", "#", "\n", "<<", "/*", ".b(", "é", " "];
        let texts =
            (0..20_000).map(|_| (0..rng.usize(..10)).map(|_| pieces[rng.usize(..pieces.len())]).collect::<String>());
        assert!(texts.filter(|text| read(text).is_ok_and(|file| !file.entries().is_empty())).count() > 500);
    }
}
