//! Mail to test with: made up, and the SpamAssassin public corpus.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use base64::prelude::*;

use super::{Site, json_lines, repository, succeed, text};

pub(crate) const HAM_WORDS: &str =
    "the minutes of our planning meeting are attached, please review the agenda before Thursday";
pub(crate) const SPAM_WORDS: &str =
    "claim your free prize now, cheap pills and a guaranteed lottery win with no risk at all";

/// It is spam, whatever the model.
pub(crate) const GTUBE: &str = "XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X";

pub(crate) fn message(number: usize, words: &str) -> String {
    format!(
        "From: bob@example.net\nTo: ann@example.org\nMessage-ID: <{number}@example.net>\nSubject: note\n\n{words}\n"
    )
}

/// Copies differ in a name and a link.
pub(crate) fn campaign_copy(number: usize) -> String {
    let text = "your parcel could not be delivered because the address was incomplete, and it will be returned to the \
                sender unless you confirm your details and pay the small handling fee within two working days";
    let name: String = number.to_string().bytes().map(|digit| char::from(digit - b'0' + b'a')).collect();
    message(number, &format!("Dear {name}, {text} https://{number}.example/pay"))
}

/// The words come after the attachment.
pub(crate) fn with_attachment(content: &[u8], words: &str) -> String {
    let encoded: Vec<_> = content.chunks(57).map(|line| BASE64_STANDARD.encode(line)).collect();
    format!(
        "From: bob@example.net\nTo: ann@example.org\nSubject: note\nContent-Type: multipart/mixed; boundary=b\n\n\
         --b\nContent-Type: application/octet-stream; name=a.bin\nContent-Transfer-Encoding: base64\n\n{}\n\
         --b\nContent-Type: text/plain\n\n{words}\n--b--\n",
        encoded.join("\n")
    )
}

/// Small messages that would each take seconds, or gigabytes, to read.
pub(crate) fn costly() -> Vec<String> {
    let files = std::fs::read_dir(repository("tests/costly")).unwrap();
    files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap().replace("\r\n", "\n")).collect()
}

/// Those of them that are held. The others have only costly pictures, which are left unsearched.
pub(crate) fn costly_documents() -> usize {
    costly().iter().filter(|raw| raw.contains("application/pdf")).count()
}

pub(crate) struct Corpus;

impl Corpus {
    /// `index`, `first-half`, `second-half`, or a path in one of them.
    pub(crate) fn path(name: &str) -> String {
        static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
            let folder = super::cache().join("spamassassin");
            succeed(Command::new(repository("tools/corpus.py")).arg(&folder));
            folder
        });
        FOLDER.join(name).display().to_string()
    }

    /// Scores a run of `eval` by the true labels: (1-ROCA)%, and the percentage of spam missed at 0.1% of ham.
    pub(crate) fn measure(site: &Site, run: &str) -> [f64; 2] {
        site.write("run", run);
        let mut roc = Command::new(repository("tools/roc.py"));
        let measures =
            json_lines(&text(&succeed(roc.args(["--truth", &Self::path("index")]).arg(site.path("run"))).stdout));
        ["one_minus_roca_pct", "spam_missed_pct_at_0.1pct_ham"].map(|name| measures[0][name].as_f64().unwrap())
    }

    /// Each message's label and full path.
    pub(crate) fn rows(index: &str) -> Vec<(String, String)> {
        let text = std::fs::read_to_string(Self::path(index)).unwrap();
        text.lines()
            .map(|line| line.split_once(' ').unwrap())
            .map(|(label, path)| (label.into(), Self::path(path)))
            .collect()
    }
}
