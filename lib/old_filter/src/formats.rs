//! How each filter writes its verdict.

use siftline_records::{Label, OldVerdict};

use crate::{Config, Field, value};

const SPAMASSASSIN_THRESHOLD: f64 = 5.0;
/// From here Rspamd marks mail. The threshold in its fields is the one from which it refuses.
const RSPAMD_THRESHOLD: f64 = 6.0;

/// The number after the first `start`, in any letter case.
fn number_after(text: &str, start: &str) -> Option<f64> {
    let lower = text.to_ascii_lowercase();
    let rest = lower.split_once(&start.to_ascii_lowercase())?.1.trim_start();
    let length = rest.find(|one: char| !one.is_ascii_digit() && !"+-.".contains(one)).unwrap_or(rest.len());
    rest[..length].trim_end_matches('.').parse().ok().filter(|number: &f64| number.is_finite())
}

fn has_word(text: &str, word: &str) -> bool {
    text.split(|one: char| !one.is_alphanumeric() && one != '-').any(|own| own.eq_ignore_ascii_case(word))
}

/// Where the filter does not say which it is, the points decide.
fn stated(config: &Config, is_spam: Option<bool>, points: f64, threshold: f64) -> OldVerdict {
    let threshold = if config.threshold > 0.0 { config.threshold } else { threshold };
    let label = if is_spam.unwrap_or(points >= threshold) { Label::Spam } else { Label::Ham };
    OldVerdict { label, points, threshold }
}

/// `Yes, score=7.1 required=5.0`, from SpamAssassin and amavis. Rspamd can write the same without `required`.
fn status(config: &Config, fields: &[Field]) -> Option<OldVerdict> {
    let text = value(fields, "X-Spam-Status")?;
    let points = number_after(&text, "score=").or_else(|| number_after(&text, "hits="))?;
    let first = text.split([',', ' ']).next()?;
    let is_spam = [("yes", true), ("no", false)].into_iter().find(|(word, _)| first.eq_ignore_ascii_case(word));
    let threshold = number_after(&text, "required=").unwrap_or(RSPAMD_THRESHOLD);
    Some(stated(config, is_spam.map(|(_, is_spam)| is_spam), points, threshold))
}

/// `default: False [7.10 / 15.00]; ...`
fn rspamd(config: &Config, fields: &[Field]) -> Option<OldVerdict> {
    let result = value(fields, "X-Spamd-Result").and_then(|text| number_after(&text, "["));
    let points = result.or_else(|| number_after(&value(fields, "X-Rspamd-Score")?, ""))?;
    let is_spam = value(fields, "X-Rspamd-Action")
        .map(|action| !["no action", "greylist", "soft reject"].contains(&&*action.to_ascii_lowercase()));
    Some(stated(config, is_spam, points, RSPAMD_THRESHOLD))
}

/// As Exim's manual has sites write it.
fn bare_score(config: &Config, fields: &[Field]) -> Option<OldVerdict> {
    let points = number_after(&value(fields, "X-Spam-Score")?, "")?;
    let is_spam = value(fields, "X-Spam-Flag").map(|flag| has_word(&flag, "yes"));
    Some(stated(config, is_spam, points, SPAMASSASSIN_THRESHOLD))
}

/// A filter that gives no score is taken to be just sure enough.
fn described(config: &Config, fields: &[Field]) -> Option<OldVerdict> {
    let text = value(fields, &config.field)?;
    let is_spam = (!config.spam_word.is_empty()).then(|| has_word(&text, &config.spam_word));
    let points = match is_spam.filter(|_| config.threshold == 0.0) {
        Some(true) => config.spam_margin,
        Some(false) => -config.ham_margin,
        None => number_after(&text, &config.score_after)?,
    };
    Some(stated(config, is_spam, points, 0.0))
}

pub(crate) fn verdict(config: &Config, fields: &[Field]) -> Option<OldVerdict> {
    // Once Siftline is live, the fields that SpamAssassin would write are its own.
    if value(fields, "X-Siftline-Verdict").is_some() && value(fields, "X-Siftline-Shadow").is_none() {
        return None;
    }
    match config.field.is_empty() {
        true => rspamd(config, fields).or_else(|| status(config, fields)).or_else(|| bare_score(config, fields)),
        false => described(config, fields),
    }
}
