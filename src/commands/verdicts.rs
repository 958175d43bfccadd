//! How `submit` and `check` print verdicts.

use anyhow::Result;
use serde::Serialize;
use siftline_records::{Judgement, Verdict};

use crate::terminal::{Batch, one_line};

#[derive(Clone, Copy)]
pub(super) enum Style {
    Json,
    /// `VERDICT SCORE ID PATH`
    WithId,
    /// `VERDICT SCORE PATH`
    Plain,
}

pub(super) fn line(style: Style, path: &str, judgement: &Judgement) -> String {
    #[derive(Serialize)]
    struct WithPath<'a> {
        #[serde(flatten)]
        judgement: &'a Judgement,
        path: &'a str,
    }
    let Judgement { verdict, score, id, .. } = judgement;
    match style {
        Style::Json => serde_json::to_string(&WithPath { judgement, path }).expect("a verdict is plain data"),
        Style::WithId => format!("{verdict} {score:.6} {id} {}", one_line(path)),
        Style::Plain => format!("{verdict} {score:.6} {}", one_line(path)),
    }
}

pub(super) struct Verdicts {
    pub(super) batch: Batch,
    /// By [`Verdict`].
    counts: [u64; 4],
}

impl Verdicts {
    pub(super) fn new(total: Option<usize>) -> Self {
        Self { batch: Batch::new(total), counts: [0; 4] }
    }

    pub(super) fn print(&mut self, verdict: Verdict, line: &str) -> Result<()> {
        self.counts[verdict as usize] += 1;
        self.batch.advance();
        Ok(self.batch.print(line)?)
    }

    /// One verdict is its own summary.
    pub(super) fn finish(self) -> Result<()> {
        let [ok, unsure, spam, virus] = self.counts;
        let summary = format!("{}: {ok} ok, {unsure} unsure, {spam} spam, {virus} virus", self.batch.pace());
        self.batch.finish((ok + unsure + spam + virus > 1).then_some(summary))
    }
}
