//! One language's messages, and the checks on a file of them.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use fluent_bundle::concurrent::FluentBundle;
use fluent_bundle::{FluentArgs, FluentResource};

use crate::{BUILT_IN, Phrase};

const ENGLISH_FILE: &str = BUILT_IN[0].1;
/// Between them, these choose each plural form of a language.
const PLURAL_SAMPLES: [u32; 10] = [0, 1, 2, 3, 5, 7, 11, 20, 100, 1_000_000];

pub(crate) struct Language {
    pub(crate) tag: String,
    /// The site's own file.
    own: Option<String>,
    /// Most commands never need it.
    bundle: OnceLock<FluentBundle<FluentResource>>,
}

impl Language {
    pub(crate) fn new(tag: &str, own: Option<String>) -> Self {
        Self { tag: tag.to_owned(), own, bundle: OnceLock::new() }
    }

    /// A message that the site's file lacks is the built-in one, or else is in English.
    fn bundle(&self) -> &FluentBundle<FluentResource> {
        self.bundle.get_or_init(|| {
            let mut bundle = FluentBundle::new_concurrent(vec![
                self.tag.parse().unwrap_or_else(|_| unic_langid::LanguageIdentifier::default()),
            ]);
            // Those marks would show in some mail programs, and would become part of a link.
            bundle.set_use_isolating(false);
            let built_in = BUILT_IN.iter().find(|(tag, _)| self.tag.split('-').next() == Some(tag));
            let unnamed =
                built_in.is_none_or(|(tag, _)| *tag != self.tag).then(|| format!("language-name = {}", self.tag));
            let texts = [Some(ENGLISH_FILE), built_in.map(|(_, text)| *text), unnamed.as_deref(), self.own.as_deref()];
            for text in texts.into_iter().flatten() {
                bundle
                    .add_resource_overriding(FluentResource::try_new(text.into()).unwrap_or_else(|(usable, _)| usable));
            }
            bundle
        })
    }

    pub(crate) fn has(&self, id: &str) -> bool {
        self.bundle().has_message(id)
    }

    /// With the first thing that was wrong with it.
    fn format(&self, id: &str, arguments: &FluentArgs) -> (String, Option<String>) {
        let bundle = self.bundle();
        let Some(pattern) = bundle.get_message(id).and_then(|message| message.value()) else {
            return (id.to_owned(), Some("it has no text".into()));
        };
        let mut errors = Vec::new();
        let text = bundle.format_pattern(pattern, Some(arguments), &mut errors).into_owned();
        (text, errors.first().map(ToString::to_string))
    }

    pub(crate) fn say(&self, phrase: &Phrase) -> String {
        self.format(&phrase.id, &phrase.arguments()).0
    }
}

/// A message of a file, as it is written there.
struct Written<'a> {
    id: &'a str,
    line: usize,
    variables: BTreeSet<&'a str>,
}

fn messages(text: &str) -> Vec<Written<'_>> {
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
    let mut all = Vec::<Written>::new();
    for (line, content) in (1..).zip(text.lines()).filter(|(_, content)| !content.starts_with('#')) {
        if let Some((id, _)) = content.split_once('=').filter(|_| content.starts_with(is_in_name)) {
            all.push(Written { id: id.trim(), line, variables: BTreeSet::new() });
        }
        let placeables = content.split('{').skip(1).filter_map(|rest| rest.trim_start().strip_prefix('$'));
        if let Some(message) = all.last_mut() {
            message.variables.extend(placeables.filter_map(|rest| rest.split(|letter| !is_in_name(letter)).next()));
        }
    }
    // Those are a translator's own terms.
    all.retain(|message| !message.id.starts_with('-'));
    all
}

/// The English file says what a message is given: in its text, or in the comment above it.
fn given_to(id: &str) -> Option<BTreeSet<&'static str>> {
    let Written { line, mut variables, .. } = messages(ENGLISH_FILE).into_iter().find(|message| message.id == id)?;
    let comment = ENGLISH_FILE.lines().nth(line.saturating_sub(2)).filter(|above| above.starts_with("# "));
    let named = comment.into_iter().flat_map(|comment| comment.split(' ')).filter_map(|word| word.strip_prefix('$'));
    variables.extend(named.map(|name| name.trim_end_matches(['.', ','])));
    Some(variables)
}

/// An error starts with its line.
pub(crate) fn check(tag: &str, text: &str) -> Result<(), String> {
    if let Err((_, errors)) = FluentResource::try_new(text.into())
        && let Some(error) = errors.first()
    {
        let start = error.slice.as_ref().unwrap_or(&error.pos).start;
        let line = text.bytes().take(start).filter(|byte| *byte == b'\n').count() + 1;
        return Err(format!("line {line}: {error}"));
    }
    let language = Language::new(tag, Some(text.into()));
    let mut seen = BTreeSet::new();
    for Written { id, line, variables } in messages(text) {
        let given = given_to(id).ok_or_else(|| format!("line {line}: there is no message {id} to translate"))?;
        if !seen.insert(id) {
            return Err(format!("line {line}: {id} is there twice"));
        }
        if let Some(name) = variables.difference(&given).next() {
            return Err(format!("line {line}: {id} is given no ${name}"));
        }
        if given.contains("link") && !variables.contains("link") {
            return Err(format!("line {line}: {id} must have {{ $link }} in it"));
        }
        for count in PLURAL_SAMPLES {
            let (said, fault) = language.format(id, &given.iter().map(|name| (*name, count)).collect());
            let as_time = || {
                jiff::fmt::strtime::format(&said, &jiff::ZonedDateTime::default()).err().map(|cause| cause.to_string())
            };
            if let Some(cause) = fault.or_else(|| id.starts_with("format-").then(as_time).flatten()) {
                return Err(format!("line {line}: {id}: {cause}"));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn ids(text: &str) -> Vec<&str> {
        messages(text).iter().map(|message| message.id).collect()
    }

    #[test]
    fn each_built_in_language_is_sound_and_has_every_message() {
        for (tag, text) in BUILT_IN {
            assert_eq!(check(tag, text), Ok(()), "{tag}");
            assert_eq!(ids(text), ids(ENGLISH_FILE), "{tag}");
        }
    }

    fn sources(path: &Path) -> String {
        match std::fs::read_dir(path) {
            Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
            Err(_) => std::fs::read_to_string(path).unwrap(),
        }
    }

    #[test]
    fn the_code_says_each_message_and_no_other() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let code = ["../../console/src", "../../ingest/src/scanner", "src/lib.rs"]
            .map(|path| sources(&root.join(path)))
            .concat();
        let known = ids(ENGLISH_FILE);
        // The code makes these names of others.
        let is_made = |id: &str| ["check-", "fate-", "verdict-", "done-"].iter().any(|start| id.starts_with(start));
        let unused = known.iter().filter(|id| !is_made(id) && !code.contains(&format!("\"{id}\"")));
        assert_eq!(Vec::from_iter(unused), [""; 0].iter().collect::<Vec<_>>());
        for call in ["say(\"", "Phrase::new(\"", "declined(\"", ".time(\""] {
            let said = code.split(call).skip(1).filter_map(|rest| rest.split('"').next());
            assert_eq!(Vec::from_iter(said.filter(|id| !known.contains(id))), [""; 0]);
        }
    }
}
