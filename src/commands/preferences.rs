//! `preferences`, `console link` and `console translation`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use siftline_lists::Lists;
use siftline_records::{Address, Binary, Preference, Scope, Setting, Topic};
use siftline_translations::{BUILT_IN, Languages};

use crate::arguments::{Listing, PreferenceAction};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::lookup;
use crate::terminal::{self, one_line};

const LINK_LIFETIME: Duration = Duration::from_secs(3600);

pub(crate) fn run(config: &Config, listing: &Listing, action: Option<PreferenceAction>) -> Result<()> {
    let Some(action) = action else { return list(config, listing) };
    let source = if matches!(action, PreferenceAction::Set { .. }) { lookup::index } else { lookup::copy };
    let lists = lookup::lists(&source(config, &[Topic::Preferences])?);
    let mut changes = Changes { lists, languages: config.languages()?, by_scope: BTreeMap::new() };
    match action {
        PreferenceAction::Set { scope, settings } => {
            lookup::note_alias(config, &scope);
            changes.add(scope, &settings)?
        }
        PreferenceAction::Load { file } => {
            super::lists::read_rows(&file, |words| changes.add(words[0].parse()?, &words[1..]))?;
        }
    }
    let records = changes.by_scope.into_iter().map(|(scope, preference)| Setting::Own(scope, preference).to_record());
    Ok(backend::connect(config, Traffic::Feedback)?.link.keep(Topic::Preferences, records.collect())?)
}

struct Changes {
    lists: Lists,
    languages: Arc<Languages>,
    by_scope: BTreeMap<Scope, Preference>,
}

impl Changes {
    /// `settings` are each NAME=VALUE.
    fn add(&mut self, scope: Scope, settings: &[impl AsRef<str>]) -> Result<()> {
        ensure!(scope != Scope::Site, "the site's preferences are in its configuration: see actions.spam");
        let stored = self.lists.own_preference(&scope)?;
        let preference = self.by_scope.entry(scope).or_insert(stored);
        for setting in settings.iter().map(AsRef::as_ref) {
            let (name, value) = setting.split_once('=').with_context(|| format!("{setting:?} is not NAME=VALUE"))?;
            preference.set(name, value)?;
        }
        self.languages.check(&preference.locale).map_err(anyhow::Error::msg)
    }
}

fn list(config: &Config, listing: &Listing) -> Result<()> {
    let mut lines = Vec::new();
    backend::scan(config, Topic::Preferences, &mut |_, value| {
        let (scope, preference, imported) = match Setting::decode(value)? {
            Setting::Own(scope, preference) => (scope, preference, false),
            Setting::Imported(scope, preference) => (scope, preference, true),
            Setting::Address(_) | Setting::Key(_) | Setting::Question(..) => return Ok(()),
        };
        let mut object = json!({"for": scope.to_string(), "imported": imported});
        let mut line = one_line(scope);
        for (name, word) in Preference::NAMES.into_iter().zip(preference.words()).filter(|(_, word)| !word.is_empty()) {
            line += &format!(" {name}={word}");
            object[name] = word.into();
        }
        lines.push(if listing.json { object.to_string() } else { line + if imported { " (imported)" } else { "" } });
        Ok(())
    })?;
    terminal::print(lines)
}

pub(crate) fn link(config: &Config, user: Option<Address>) -> Result<()> {
    ensure!(
        !(config.console.url.is_empty() && config.console.address.is_empty()),
        "a link needs console.url or console.address"
    );
    let connection = backend::connect(config, Traffic::Feedback)?;
    terminal::print([siftline_console::issue_link(&config.console, &connection.link, user, LINK_LIFETIME)?])
}

pub(crate) fn translation(language: &str) -> Result<()> {
    let found = BUILT_IN.iter().find(|(tag, _)| tag.eq_ignore_ascii_case(language));
    let (_, text) =
        found.with_context(|| format!("the built-in languages are {}", BUILT_IN.map(|(tag, _)| tag).join(", ")))?;
    terminal::print(text.lines().map(str::to_owned))
}
