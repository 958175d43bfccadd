//! The tags that spam filters put in a subject.

use std::borrow::Cow;

const MAX_TAG_BYTES: usize = 80;
const MAX_TAGS: usize = 4;
/// A tag has one of these words, and otherwise only numbers and [`OTHER_WORDS`].
const VERDICTS: [&str; 26] = [
    "spamverdacht",
    "antispam",
    "mass",
    "pmx",
    "meiwaku",
    "迷惑メール",
    "垃圾邮件",
    "pourriel",
    "spam",
    "junk",
    "phish",
    "phishing",
    "virus",
    "malware",
    "infected",
    "bulk",
    "marketing",
    "massmail",
    "graymail",
    "suspicious",
    "unchecked",
    "disarmed",
    "fraud",
    "scam",
    "uce",
    "спам",
];
const OTHER_WORDS: [&str; 42] = [
    "definitely",
    "gmx",
    "norton",
    "k",
    "suspected",
    "suspect",
    "possible",
    "possibly",
    "probable",
    "probably",
    "potential",
    "likely",
    "maybe",
    "may",
    "be",
    "is",
    "this",
    "high",
    "medium",
    "low",
    "score",
    "req",
    "hits",
    "points",
    "level",
    "tag",
    "tagged",
    "marked",
    "as",
    "detected",
    "found",
    "warning",
    "alert",
    "not",
    "no",
    "mail",
    "email",
    "message",
    "verdacht",
    "verdachtsfall",
    "content",
    "attempt",
];
const OPENING: &[u8] = b"[{(<*+#=-";
const CLOSING: &[u8] = b"]})>*+#=-";

fn is_verdict(text: &[u8]) -> bool {
    let text = String::from_utf8_lossy(text).to_lowercase();
    let words = || text.split(|character: char| !character.is_alphabetic()).filter(|word| !word.is_empty());
    words().any(|word| VERDICTS.contains(&word))
        && words().all(|word| VERDICTS.contains(&word) || OTHER_WORDS.contains(&word))
}

/// The length of the tag that the text starts with, such as `[SPAM]` or `[***SPAM*** Score/Req: 9.1/5.0]`.
fn tag_length(text: &[u8]) -> Option<usize> {
    let kind = OPENING.iter().position(|mark| Some(mark) == text.first())?;
    let text = &text[..text.len().min(MAX_TAG_BYTES)];
    let run = |from: usize, mark: u8| text[from..].iter().take_while(|byte| **byte == mark).count();
    let start = run(0, OPENING[kind]);
    // Between single hyphens stand a person's own words.
    (OPENING[kind] != b'-' || start > 1).then_some(())?;
    let end = start + memchr::memchr(CLOSING[kind], &text[start..])?;
    is_verdict(&text[start..end]).then(|| end + run(end, CLOSING[kind]))
}

/// The same for one with no brackets, such as `SPAM:`. Only capitals tell that from a subject which is about spam.
fn bare_tag_length(text: &[u8]) -> Option<usize> {
    let colon = text.iter().take(24).position(|byte| !byte.is_ascii_uppercase() && !b" -".contains(byte))?;
    (text[colon] == b':' && is_verdict(&text[..colon])).then_some(colon + 1)
}

/// Drops the tags that filters put before a subject, which is still encoded.
pub(crate) fn without_verdict_tag(subject: &[u8]) -> &[u8] {
    let mut rest = subject.trim_ascii_start();
    for _ in 0..MAX_TAGS {
        let Some(length) = tag_length(rest).or_else(|| unmatched_tag_length(rest)).or_else(|| bare_tag_length(rest))
        else {
            break;
        };
        rest = rest[length..].trim_ascii_start();
    }
    rest
}

/// The same for one whose marks do not pair up, such as `***SPAM(5.2)`.
fn unmatched_tag_length(text: &[u8]) -> Option<usize> {
    let opening = text.iter().take_while(|byte| b"[{(* ".contains(byte)).count();
    let word = text.get(opening..opening + 4).filter(|word| opening > 0 && word.eq_ignore_ascii_case(b"spam"))?;
    let rest = &text[opening + word.len()..];
    let score = rest.iter().take_while(|byte| byte.is_ascii_digit() || b"?:=.( ".contains(byte)).count();
    let closing = rest[score..].iter().take_while(|byte| b"]})*".contains(byte)).count();
    (closing > 0).then_some(opening + word.len() + score + closing)
}

/// Drops the tags anywhere in a subject that is decoded: after `Re:` and at its end too. `own` are the site's.
pub(crate) fn without_any_verdict_tag<'a>(subject: &'a str, own: &[String]) -> Cow<'a, str> {
    let mut subject = Cow::Borrowed(subject);
    for tag in own {
        let is_apart = |rest: &str| rest.is_empty() || rest.starts_with(char::is_whitespace);
        if let Some((before, after)) = subject.split_once(tag).filter(|(_, after)| is_apart(after)) {
            subject = [before, after.trim_start()].concat().into();
        }
    }
    for _ in 0..MAX_TAGS {
        let bytes = subject.as_bytes();
        let starts = (0..bytes.len().min(1000)).filter(|at| OPENING.contains(&bytes[*at]));
        let mut tags = starts.filter_map(|at| Some(at..at + tag_length(&bytes[at..])?));
        let Some(tag) = bare_tag_length(bytes).map(|length| 0..length).or_else(|| tags.next()) else { break };
        subject = [&subject[..tag.start], subject[tag.end..].trim_start()].concat().into();
    }
    subject
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tags_of_filters_go_and_those_of_people_stay() {
        for tag in [
            "[SPAM]",
            "*****SPAM*****",
            "*** SPAM ***",
            "***SPAM(7.2)***",
            "[***SPAM*** Score/Req: 9.1/5.0]",
            "{Spam?} {Disarmed}",
            "[SUSPECTED SPAM]",
            "[Possible Phishing]",
            "[WARNING: VIRUS DETECTED]",
            "[MARKETING] [BULK]",
            "++SPAM++",
            "SPAM-HIGH:",
            "***UNCHECKED***",
        ] {
            let subject = format!("{tag} Good prices");
            assert_eq!(without_verdict_tag(subject.as_bytes()), b"Good prices", "{tag}");
            assert_eq!(without_any_verdict_tag(&subject, &[]), "Good prices", "{tag}");
        }
        assert_eq!(without_any_verdict_tag("Re: [SPAM] Good prices (junk)", &[]), "Re: Good prices ");
        assert_eq!(without_any_verdict_tag("AW: [Werbung] Preise", &["[Werbung]".into()]), "AW: Preise");
        for subject in
            ["[Spambayes] A patch", "Spam: a history", "[EXTERNAL] Hello", "(no subject)", "[Marketing team] Plan"]
        {
            assert_eq!(without_verdict_tag(subject.as_bytes()), subject.as_bytes());
            assert_eq!(without_any_verdict_tag(subject, &[]), subject);
        }
    }
}
