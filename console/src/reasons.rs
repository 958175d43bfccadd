//! Why the filter did what it did, in plain words.

use siftline_records::{Cause, Judgement, Observed, Reason, ReasonEffect, RecipientReason, Verdict};
use siftline_translations::{Phrase, Wording};

use crate::text::shown;

fn check(name: &str) -> Phrase {
    let own = Phrase::new(format!("check-{}", Observed::family(name)));
    if own.is_known() { own } else { Phrase::new("cause-check").with("name", name) }
}

/// It has a file's name or a server's reply in it, which must be made safe for where it goes.
pub(crate) fn cause(wording: &Wording, cause: Cause) -> String {
    wording.say(match cause {
        Cause::Virus(name) => Phrase::new("cause-virus").with("name", name),
        Cause::BlockedType(file) => Phrase::new("cause-blocked-type").with("file", file),
        Cause::BlockedSender => check("block-list"),
        Cause::BlockedRecipient => "cause-blocked-recipient".into(),
        Cause::EndedAddress => check("temporary-address"),
        Cause::Campaign => check("campaign"),
        Cause::Personal => check("personal"),
        Cause::Check { name, .. } => check(&name),
        Cause::Content => "cause-content".into(),
        Cause::Doubt => "cause-doubt".into(),
        Cause::Undeliverable(reply) => Phrase::new("cause-undeliverable").with("reply", reply),
        Cause::Other(sentence) => return sentence,
    })
}

/// The check without whose points it would not be spam, if there is one.
pub(crate) fn tipping_check(judgement: &Judgement, spam_from: f64) -> Option<&Reason> {
    let log_odds = |score: f64| (score / (1.0 - score)).ln();
    let counted = judgement.reasons.iter().filter(|reason| reason.effect.is_none());
    let (points, heaviest) =
        counted.filter_map(|reason| Some((reason.points?, reason))).max_by(|a, b| a.0.total_cmp(&b.0))?;
    (judgement.verdict == Verdict::Spam && log_odds(judgement.score) - points < log_odds(spam_from)).then_some(heaviest)
}

/// One sentence, for a judgement that has one recipient.
pub(crate) fn chief(wording: &Wording, judgement: &Judgement, spam_from: f64) -> String {
    let reason = judgement.recipients.first().and_then(|own| own.reason);
    match (judgement.verdict, reason, judgement.cause()) {
        (Verdict::Ok, Some(RecipientReason::Allowed), _) => wording.say(check("allow-list")),
        (Verdict::Ok, Some(RecipientReason::Personal), _) => wording.say(check("personal")),
        (Verdict::Ok, ..) => wording.say("cause-ham"),
        (.., Cause::Content) => {
            wording.say(tipping_check(judgement, spam_from).map_or("cause-content".into(), |one| check(&one.name)))
        }
        (.., other) => shown(&cause(wording, other)),
    }
}

pub(crate) fn in_plain_words(wording: &Wording, reason: &Reason) -> String {
    let detail = || shown(reason.detail.as_deref().unwrap_or_default());
    let words = match &*reason.name {
        "virus" => cause(wording, Cause::Virus(detail())),
        "blocked-type" => cause(wording, Cause::BlockedType(detail())),
        "block-list" if detail() == Reason::BLOCKED_RECIPIENT => cause(wording, Cause::BlockedRecipient),
        name => wording.say(check(name)),
    };
    weighed(wording, reason, words)
}

/// With the check's own name and finding, for an administrator.
pub(crate) fn in_full(wording: &Wording, reason: &Reason) -> String {
    weighed(wording, reason, format!("{}: {}", reason.name, shown(reason.detail.as_deref().unwrap_or_default())))
}

fn weighed(wording: &Wording, Reason { name, score, points, effect, .. }: &Reason, words: String) -> String {
    let by = |id, score: f64| Phrase::new(id).with("percent", format!("{:.0}", 100.0 * score));
    wording.say(match (&**name, *score, effect, points) {
        ("bayes", Some(score), ..) => by("by-words", score),
        ("logreg", Some(score), ..) => by("by-patterns", score),
        (.., Some(ReasonEffect::Observe), _) => Phrase::new("not-counted").with("reason", words),
        (.., Some(points)) => Phrase::new("with-points").with("reason", words).with("points", format!("{points:+.1}")),
        _ => return words,
    })
}
