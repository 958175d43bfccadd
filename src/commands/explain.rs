//! `explain` and `tokens`: what Siftline reads in a message, and what it makes of it.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::Result;
use siftline_classify::Assessment;
use siftline_ingest::{BadInput, Entries};
use siftline_model::{Evidence, Score};
use siftline_records::{Envelope, Judgement, Label, Reason, ReasonEffect};
use siftline_tokenize::Token;
use siftline_tokenize::clamd::Scanner;
use siftline_tokenize::sandbox::GuardedTokenizer;

use super::check::Checker;
use crate::backend;
use crate::config::Config;
use crate::terminal::{Batch, one_line};

/// Tokens shown on each side.
const STRONGEST: usize = 10;

/// Prints the lines that `describe` gives for each message in `path`, with a blank line between messages.
fn for_each_message(
    config: &Config,
    path: PathBuf,
    mut describe: impl FnMut(&str, bytes::Bytes) -> Result<Vec<String>>,
) -> Result<()> {
    let mut batch = Batch::new(None);
    let limit = config.ingest.max_message_size;
    let mut gap = None;
    for entry in Entries::new(&[path], limit) {
        let lines =
            entry.and_then(|entry| entry.read(limit)).map_err(Into::into).and_then(|(name, raw)| describe(&name, raw));
        if let Some(lines) = batch.usable(lines) {
            batch.print(gap.replace("\n").unwrap_or("").to_owned() + &lines.join("\n"))?;
            batch.advance();
        }
    }
    batch.finish(None)
}

pub(crate) fn tokens(config: &Config, file: PathBuf) -> Result<()> {
    let mut tokenizer = config.plain_sandbox().tokenizer();
    for_each_message(config, file, |_, raw| Ok(tokenizer.tokens(&raw)?.into_iter().map(|token| token.text).collect()))
}

pub(crate) fn run(config: &Config, path: PathBuf, envelope: &Envelope) -> Result<()> {
    let classifier = backend::classifier(config)?;
    let mut tokenizer = config.sandbox()?.tokenizer();
    let checker = Checker { config, classifier: &classifier, clamd: &Scanner::new(&config.clamd), envelope };
    for_each_message(config, path, |name, raw| lines(&checker, &mut tokenizer, name, raw))
}

pub(super) fn lines(
    checker: &Checker,
    tokenizer: &mut GuardedTokenizer,
    name: &str,
    raw: bytes::Bytes,
) -> Result<Vec<String>> {
    let Checker { config, classifier, .. } = checker;
    let tokens = tokenizer.tokens(&raw)?;
    let judged = checker.judge(tokenizer, checker.mail(raw)).map_err(|cause| BadInput::new(name, cause))?;
    let (mail, Assessment { judgement, parts, .. }) = judged;
    let remarks = classifier.remarks(&mail);
    let Judgement { verdict, score, reasons, .. } = judgement;
    let model = classifier.replica.model.read();
    let siftline_classify::Config { ok_below, spam_from, .. } = config.classify;
    let [ham, spam] = [Label::Ham, Label::Spam].map(|label| model.messages(label));
    let mut lines = vec![
        format!("{}: {verdict}, score {score:.6} (ok below {ok_below}, spam from {spam_from})", one_line(name)),
        format!("The model has learnt {ham:.0} ham and {spam:.0} spam."),
    ];
    if let Some(parts @ Score { bayes, logreg, .. }) = parts {
        lines.push(format!("Each detector's part:\n  {:<12} {:>8} {:>9}", "", "log-odds", "score"));
        let rows = [("bayes", bayes), ("logreg", logreg), ("together", parts.total())];
        lines.extend(rows.map(|(name, odds)| format!("  {name:<12} {:>+8.2} {:>9.6}", odds.0, odds.probability())));
        if parts.is_by_opening {
            lines.push(
                "  opening      its first words look more like spam than the rest, so logreg goes by them".into(),
            );
        }
    }
    lines.extend(reasons.into_iter().filter_map(|Reason { name, detail, points, effect, .. }| {
        let points = points.map_or(String::new(), |points| format!("{points:>+8.2} "));
        let observed = if effect == Some(ReasonEffect::Observe) { " (only observed)" } else { "" };
        Some(format!("  {name:<12} {points}{}{observed}", one_line(detail?)))
    }));
    lines.extend(remarks.into_iter().map(|(name, remark)| format!("  {name:<12} {remark}")));
    lines.extend(strongest(model.evidence(&mail.sample.features), &tokens));
    Ok(lines)
}

fn strongest(mut evidence: Vec<Evidence>, tokens: &[Token]) -> Vec<String> {
    let names: HashMap<_, _> = tokens.iter().map(|token| (token.hash, &*token.text)).collect();
    let mut lines = Vec::new();
    for (label, sign) in [(Label::Spam, 1.0), (Label::Ham, -1.0)] {
        // A token that has no weight can still sway Bayes.
        let leaning = |one: &Evidence| sign * (one.pull + 1e-3 * f64::from(one.probability - 0.5));
        evidence.sort_by(|a, b| leaning(b).total_cmp(&leaning(a)));
        let side: Vec<_> = evidence.iter().take(STRONGEST).filter(|one| leaning(one) > 0.0).collect();
        if !side.is_empty() {
            lines.push(format!("Strongest tokens for {label}:\n   logreg   bayes     ham    spam  token"));
        }
        lines.extend(side.into_iter().map(|Evidence { token, ham, spam, probability, pull }| {
            let name = names.get(token).unwrap_or(&"");
            format!("  {pull:>+7.3} {probability:>7.4} {ham:>7.0} {spam:>7.0}  {name}")
        }));
    }
    lines
}
