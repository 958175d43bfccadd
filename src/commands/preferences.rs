//! `preferences`, `console link` and `console translation`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use siftline_bus::Follower;
use siftline_lists::Lists;
use siftline_records::{Address, Binary, Preference, Record, Scope, Setting, Topic};
use siftline_translations::{BUILT_IN, Languages};

use crate::arguments::{Listing, PreferenceAction};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, one_line};

const LINK_LIFETIME: Duration = Duration::from_secs(3600);

pub(crate) fn run(config: &Config, listing: &Listing, action: Option<PreferenceAction>) -> Result<()> {
    let Some(action) = action else { return list(config, listing) };
    let lists = Lists::default();
    backend::inform(config, &[&lists])?;
    let languages = config.languages()?;
    let records = match action {
        PreferenceAction::Set { scope, settings } => vec![changed(&lists, &languages, scope, &settings)?],
        PreferenceAction::Load { file } => {
            super::lists::read_rows(&file, |words| changed(&lists, &languages, words[0].parse()?, &words[1..]))?
        }
    };
    Ok(backend::connect(config, Traffic::Feedback)?.link.keep(Topic::Preferences, records)?)
}

/// `settings` are each NAME=VALUE.
fn changed(lists: &Lists, languages: &Languages, scope: Scope, settings: &[impl AsRef<str>]) -> Result<Record> {
    ensure!(scope != Scope::Site, "the site's preferences are in its configuration: see actions.spam");
    let mut preference = lists.own_preference(&scope);
    for setting in settings.iter().map(AsRef::as_ref) {
        let (name, value) = setting.split_once('=').with_context(|| format!("{setting:?} is not NAME=VALUE"))?;
        preference.set(name, value)?;
    }
    languages.check(&preference.locale).map_err(anyhow::Error::msg)?;
    let record = Setting::Own(scope, preference).to_record();
    // A later line may be about the same user.
    lists.apply(Topic::Preferences, &record.key, &record.value)?;
    Ok(record)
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
