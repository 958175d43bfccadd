//! The ReplaceTags plugin's macros, such as `<A>` for every spelling of that letter.

use std::collections::{HashMap, HashSet};

/// A tag's text can have tags in it.
const MAX_PASSES: usize = 5;
/// A pattern that has grown to this is left as it is.
const MAX_BYTES: usize = 50_000;

#[derive(Default)]
pub(super) struct ReplaceTags {
    /// By what is between the brackets, such as `A` or `post P2`.
    texts: HashMap<String, String>,
    rules: HashSet<String>,
}

impl ReplaceTags {
    /// `kind` is what follows `replace_`.
    pub(super) fn take(&mut self, kind: &str, value: &str) -> Result<(), String> {
        let (name, text) = value.split_once(char::is_whitespace).unwrap_or((value, ""));
        match kind {
            "rules" => self.rules.extend(value.split_whitespace().map(str::to_owned)),
            "tag" => drop(self.texts.insert(name.into(), text.trim().into())),
            "pre" | "inter" | "post" => drop(self.texts.insert(format!("{kind} {name}"), text.trim().into())),
            "start" | "end" if ["<", ">"].contains(&value) => {}
            _ => return Err("only tags in angle brackets are replaced".into()),
        }
        Ok(())
    }

    fn pass(&self, pattern: &str) -> String {
        let mut pattern = pattern.to_owned();
        let [pre, inter, post] = ["pre ", "inter ", "post "].map(|kind| {
            let mut own = self.texts.iter().filter(|(name, _)| name.starts_with(kind));
            let found = own.find(|(name, _)| pattern.contains(&format!("<{name}>")));
            found.inspect(|(name, _)| pattern = pattern.replace(&format!("<{name}>"), "")).map_or("", |(_, text)| text)
        });
        let mut pieces = pattern.split('<');
        let mut replaced = pieces.next().unwrap_or_default().to_owned();
        let mut follows_tag = false;
        for piece in pieces {
            let tag = piece.split_once('>').and_then(|(name, after)| Some((self.texts.get(name)?, after)));
            replaced += &match tag {
                Some((text, after)) => [if follows_tag { inter } else { "" }, pre, text, post, after].concat(),
                None => format!("<{piece}"),
            };
            follows_tag = tag.is_some_and(|(_, after)| after.is_empty());
        }
        replaced
    }

    pub(super) fn apply(&self, rule: &str, pattern: &str) -> String {
        let passes = if self.rules.contains(rule) { MAX_PASSES } else { 0 };
        (0..passes).fold(
            pattern.to_owned(),
            |pattern, _| if pattern.len() < MAX_BYTES { self.pass(&pattern) } else { pattern },
        )
    }
}
