//! The lines of SpamAssassin's files that are in force, once its conditions and includes are followed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::{Captures, Regex};
use siftline_tokenize::content::Meta;

use crate::Imported;
use crate::source::{self, Line};

/// Those that SpamAssassin 4 loads unless it is told otherwise.
const USUAL_PLUGINS: &str = "AskDNS AutoLearnThreshold Bayes BodyEval Check DKIM DMARC DNSEval FreeMail HashBL HeaderEval \
    HTMLEval HTTPSMismatch ImageInfo MIMEEval MIMEHeader Pyzor Razor2 RelayEval ReplaceTags SpamCop SPF URIDetail URIDNSBL \
    URIEval VBounce WelcomeListSubject WLBLEval";
const VERSIONS: [(&str, f64); 2] = [("version", 4.000_001), ("perl_version", 5.036)];
const MAX_INCLUDE_DEPTH: usize = 10;

static QUESTION: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(plugin|can|has)\s*\(\s*([\w:]+)\s*\)").expect("the pattern is valid"));

pub(super) struct Directive {
    pub(super) line: Line,
    /// In lower case, and in the words of version 4.
    pub(super) name: String,
    pub(super) value: String,
}

/// One that is open.
struct Condition {
    /// None if that is not known.
    holds: Option<bool>,
    /// One that it asks about, and that is not loaded. A file that was not given may load it.
    missing_plugin: Option<String>,
}

#[derive(Default)]
pub(super) struct Reader {
    plugins: BTreeSet<String>,
    directives: Vec<Directive>,
}

fn without_comment(line: &str) -> String {
    let comment = line.match_indices('#').find(|(at, _)| !line[..*at].ends_with('\\'));
    line[..comment.map_or(line.len(), |(at, _)| at)].replace("\\#", "#").trim().to_owned()
}

impl Reader {
    fn has_plugin(&self, name: &str) -> bool {
        let last = name.rsplit("::").next().unwrap_or_default();
        self.plugins.contains(last) || USUAL_PLUGINS.split_whitespace().any(|usual| usual == last)
    }

    fn condition(&self, holds: Option<bool>, text: &str) -> Condition {
        let mut names = text.split([' ', '\t', '(', ')']).filter(|word| word.contains("Plugin::"));
        let is_loaded = |name: &&str| name.split("::").skip(3).any(|part| self.has_plugin(part));
        Condition { holds, missing_plugin: names.find(|name| !is_loaded(name)).map(str::to_owned) }
    }

    fn holds(&self, condition: &str) -> Result<bool, String> {
        let answered = QUESTION.replace_all(condition, |found: &Captures| {
            let (module, ability) = found[2].rsplit_once("::").unwrap_or_default();
            let holds = match &found[1] {
                "plugin" => self.has_plugin(&found[2]),
                _ => module.ends_with("::Conf") && !ability.starts_with("compat_") || self.has_plugin(module),
            };
            if holds { "1" } else { "0" }
        });
        let meta = Meta::parse(&answered)?;
        let version = |name: &String| VERSIONS.iter().find(|(own, _)| own == name).map(|(_, version)| *version);
        let versions =
            meta.names().iter().map(version).collect::<Option<Vec<_>>>().ok_or("it asks what Siftline cannot know")?;
        Ok(meta.value(|place| versions[place]) != 0.0)
    }

    fn read_file(&mut self, path: &Path, depth: usize, imported: &mut Imported) -> Result<(), String> {
        let first = Line::first_of(path);
        let mut conditions = Vec::<Condition>::new();
        for (text, number) in source::read(path)?.lines().map(without_comment).zip(1..) {
            let line = first.at(number);
            let (name, value) = text.split_once(char::is_whitespace).unwrap_or((&text, ""));
            let name = name.to_ascii_lowercase().replace('-', "_");
            let value = value.trim();
            match &*name {
                "" => {}
                "ifplugin" => conditions.push(self.condition(Some(self.has_plugin(value)), &text)),
                "if" => {
                    let holds = self.holds(value);
                    let holds = holds.inspect_err(|cause| imported.leave(&line, format!("if, and all in it: {cause}")));
                    conditions.push(self.condition(holds.ok(), &text));
                }
                "else" => {
                    if let Some(condition) = conditions.last_mut() {
                        condition.holds = condition.holds.map(|holds| !holds);
                    }
                }
                "endif" => drop(conditions.pop()),
                _ if let Some(unmet) = conditions.iter().find(|condition| condition.holds != Some(true)) => {
                    if let Some(plugin) = unmet.missing_plugin.as_ref().filter(|_| name != "describe") {
                        let subject = value.split_whitespace().next().unwrap_or_default();
                        let reason = format!("it needs {plugin}, which the files that were read do not load");
                        imported.leave(&line, format!("{name} {subject}: {reason}"));
                    }
                }
                _ if let Err(cause) = source::decoded(value) => imported.leave(&line, format!("{name}: {cause}")),
                "loadplugin" | "tryplugin" => {
                    let plugin = value.split_whitespace().next().and_then(|name| name.rsplit("::").next());
                    self.plugins.extend(plugin.map(str::to_owned));
                    imported.leave(&line, format!("{name}: Siftline has no plugins"));
                }
                "include" => imported.attempt(&line, &name, |imported| match depth < MAX_INCLUDE_DEPTH {
                    true => self.read_file(&path.with_file_name("").join(value), depth + 1, imported),
                    false => Err("files include one another too deeply".into()),
                }),
                _ => {
                    let name = name.replace("whitelist", "welcomelist").replace("blacklist", "blocklist");
                    self.directives.push(Directive { line, name, value: value.to_owned() });
                }
            }
        }
        Ok(())
    }

    pub(super) fn read(mut self, files: &[PathBuf], imported: &mut Imported) -> Result<Vec<Directive>, String> {
        files.iter().try_for_each(|file| self.read_file(file, 0, imported))?;
        Ok(self.directives)
    }
}
