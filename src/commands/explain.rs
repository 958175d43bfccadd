//! `explain` and `tokens`: what Siftline reads in a message, and what it makes of it.

use std::path::PathBuf;

use anyhow::Result;
use siftline_ingest::Entries;
use siftline_model::{Evidence, Model};
use siftline_records::{Envelope, Judgement, Label, Reason};
use siftline_tokenize::{Token, Tokenizer};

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
    let (mut batch, limit, mut gap) = (Batch::new(None), config.ingest.max_message_size, None);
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
    let mut tokenizer = Tokenizer::default();
    for_each_message(config, file, |_, raw| Ok(tokenizer.tokens(&raw).into_iter().map(|token| token.text).collect()))
}

pub(crate) fn run(config: &Config, path: PathBuf) -> Result<()> {
    let (model, mut tokenizer) = (backend::model(config)?, Tokenizer::default());
    let checker = Checker { config, model: &model, envelope: &Envelope::default() };
    for_each_message(config, path, |name, raw| {
        let tokens = tokenizer.tokens(&raw);
        let Judgement { verdict, score, reasons, .. } = checker.judge(&mut tokenizer, name, raw)?;
        let siftline_classify::Config { ok_below, spam_from } = config.classify;
        let mut lines = vec![
            format!("{}: {verdict}, score {score:.6} (ok below {ok_below}, spam from {spam_from})", one_line(name)),
            format!(
                "The model has learnt {} ham and {} spam.",
                model.messages(Label::Ham),
                model.messages(Label::Spam)
            ),
        ];
        lines.extend(reasons.into_iter().map(|Reason { name, score, detail }| {
            format!("  {name:<10} {}", score.map_or_else(|| detail.unwrap_or_default(), |score| format!("{score:.6}")))
        }));
        lines.extend(strongest(&model, &tokens));
        Ok(lines)
    })
}

fn strongest(model: &Model, tokens: &[Token]) -> Vec<String> {
    let mut known: Vec<_> =
        tokens.iter().filter_map(|token| Some((model.evidence(token.hash)?, &token.text))).collect();
    let mut lines = Vec::new();
    for (label, sign) in [(Label::Spam, 1.0), (Label::Ham, -1.0)] {
        let leaning = |evidence: &Evidence| sign * (evidence.probability - 0.5);
        known.sort_by(|a, b| leaning(&b.0).total_cmp(&leaning(&a.0)));
        let side: Vec<_> = known.iter().take(STRONGEST).filter(|(evidence, _)| leaning(evidence) > 0.0).collect();
        if !side.is_empty() {
            lines.push(format!("Strongest tokens for {label}:\n  {:>7} {:>7} {:>7}  token", "chance", "ham", "spam"));
        }
        lines.extend(side.iter().map(|(Evidence { probability, ham, spam }, text)| {
            format!("  {probability:>7.4} {ham:>7} {spam:>7}  {text}")
        }));
    }
    lines
}
