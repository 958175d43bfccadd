//! What a signature's name means: a virus, or only a sign of spam.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use siftline_records::Measure;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected \"virus\", or points")]
enum Meaning {
    Points(f64),
    Word(Virus),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Virus {
    Virus,
}

const VIRUS: Meaning = Meaning::Word(Virus::Virus);
/// For a signature of spam or phishing.
const STRONG: Meaning = Meaning::Points(6.0);
/// For one that good mail often matches.
const WEAK: Meaning = Meaning::Points(2.0);

/// The longest pattern that matches decides. A name that none matches is a virus.
const KNOWN: [(&str, Meaning); 40] = [
    ("Heuristics.*", WEAK),
    ("Heuristics.Exploit.*", VIRUS),
    ("Heuristics.*.Exploit.*", VIRUS),
    ("Heuristics.Trojan.*", VIRUS),
    ("Heuristics.Worm.*", VIRUS),
    ("Heuristics.W32.*", VIRUS),
    ("Heuristics.Zip.OverlappingFiles*", VIRUS),
    ("PUA.*", WEAK),
    ("Structured.*", WEAK),
    ("Phishing.*", STRONG),
    ("Email.Phishing.*", STRONG),
    ("Html.Phishing.*", STRONG),
    ("Email.Spam*", STRONG),
    ("Sanesecurity.Blurl.*", STRONG),
    ("Sanesecurity.Casino.*", STRONG),
    ("Sanesecurity.Dipl.*", STRONG),
    ("Sanesecurity.Hdr.*", STRONG),
    ("Sanesecurity.Img*", STRONG),
    ("Sanesecurity.Job.*", STRONG),
    ("Sanesecurity.Junk.*", STRONG),
    ("Sanesecurity.Jurlbl.*", STRONG),
    ("Sanesecurity.Loan.*", STRONG),
    ("Sanesecurity.Lott.*", STRONG),
    ("Sanesecurity.Phishing.*", STRONG),
    ("Sanesecurity.Porn.*", STRONG),
    ("Sanesecurity.Scam*", STRONG),
    ("Sanesecurity.Spam*", STRONG),
    ("Sanesecurity.Spear*", STRONG),
    ("Sanesecurity.Stk.*", STRONG),
    ("Sanesecurity.TestSig*", WEAK),
    ("SecuriteInfo.com.Spam*", STRONG),
    ("SecuriteInfo.com.Phish*", STRONG),
    ("Porcupine.Junk.*", STRONG),
    ("Porcupine.Phishing.*", STRONG),
    ("PhishTank.Phishing.*", STRONG),
    ("Bofhland.Phishing*", STRONG),
    ("ScamNailer.*", STRONG),
    ("winnow.phish.*", STRONG),
    ("winnow.spam.*", STRONG),
    ("MSRBL-*", STRONG),
];

/// A star stands for any text, and letter case does not matter.
fn matches(pattern: &str, name: &str) -> bool {
    let pattern = pattern.to_ascii_lowercase();
    let name = name.to_ascii_lowercase();
    let name = if pattern.ends_with(".unofficial") { &name } else { name.trim_end_matches(".unofficial") };
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    inner
        .is_some_and(|inner| middle.split('*').try_fold(inner, |rest, piece| Some(rest.split_once(piece)?.1)).is_some())
}

/// The `[clamd.signatures]` table, which comes before the built-in one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Signatures(BTreeMap<String, Meaning>);

impl Signatures {
    pub(super) fn validate(&self) -> Result<(), String> {
        let is_bad = |meaning: &Meaning| matches!(meaning, Meaning::Points(points) if !(0.0..=Measure::MAX_POINTS).contains(points));
        match self.0.iter().find(|(_, meaning)| is_bad(meaning)) {
            Some((pattern, _)) => {
                Err(format!("clamd.signatures: {pattern:?} must be \"virus\", or from 0 to 100 points"))
            }
            None => Ok(()),
        }
    }

    /// None for a virus.
    pub(super) fn points(&self, name: &str) -> Option<f64> {
        let longest = |table: &mut dyn Iterator<Item = (&str, Meaning)>| {
            table
                .filter(|(pattern, _)| matches(pattern, name))
                .max_by_key(|(pattern, _)| pattern.len())
                .map(|(_, own)| own)
        };
        let own = longest(&mut self.0.iter().map(|(pattern, meaning)| (&**pattern, *meaning)));
        match own.or_else(|| longest(&mut KNOWN.into_iter()))? {
            Meaning::Points(points) => Some(points),
            Meaning::Word(Virus::Virus) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn malware_and_unknown_names_are_viruses_and_the_site_has_the_last_word() {
        let built_in = Signatures::default();
        for name in [
            "Win.Trojan.A-1",
            "Sanesecurity.Malware.1.UNOFFICIAL",
            "Sanesecurity.New.1",
            "Heuristics.Exploit.W32.MS05-002",
        ] {
            assert_eq!(built_in.points(name), None, "{name}");
        }
        assert_eq!(built_in.points("Heuristics.Encrypted.Zip"), Some(2.0));
        assert_eq!(built_in.points("SaneSecurity.Junk.1.UNOFFICIAL"), Some(6.0));
        let own = Signatures([("Heuristics.*".into(), VIRUS), ("Local.*.A".into(), Meaning::Points(1.0))].into());
        assert_eq!([own.points("Heuristics.Encrypted.Zip"), own.points("Local.b.a.UNOFFICIAL")], [None, Some(1.0)]);
    }
}
