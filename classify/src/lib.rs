//! The classify stage: features and the model in, a verdict with reasons out.
//!
//! Reads `features` and follows `model`. Writes `verdicts`, and `replies` for a sender that waits. It keeps no state of
//! its own: after a crash it judges some messages again, and `stats` counts each id once.

use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use siftline_bus::{Context, Error, Failure, Follower, Plan, Stage};
use siftline_model::{LogOdds, Model, Score};
use siftline_records::{
    Binary, Json, Judgement, Observation, Reason, RecipientVerdict, Record, Reply, Scan, Step, Tokenized, Topic,
    Verdict, Version,
};

/// The `[classify]` section.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub ok_below: f64,
    pub spam_from: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self { ok_below: 0.2, spam_from: 0.99 }
    }
}

impl Config {
    pub fn validate(&self) -> Result<(), String> {
        match 0.0 <= self.ok_below && self.ok_below <= self.spam_from && self.spam_from <= 1.0 {
            true => Ok(()),
            false => Err("classify.ok_below and classify.spam_from must be from 0 to 1, in that order".into()),
        }
    }
}

/// A copy of the model that threads score against while the runner keeps it current.
#[derive(Default)]
pub struct Replica(pub RwLock<Model>);

impl Follower for Replica {
    fn apply(&self, value: &[u8]) -> Result<(), Error> {
        self.0.write().apply(value).map_err(|error| Error::Stage(error.to_string()))
    }
}

/// Also returns the parts of the score, before it is made a probability.
pub fn judge(config: &Config, model: &Model, mail: &Tokenized) -> (Judgement, Score) {
    let odds = model.score(&mail.sample.features);
    let score = rounded(odds.unwrap_or_default().total());
    let reason =
        |name: &str, score, detail: Option<&str>| Reason { name: name.into(), score, detail: detail.map(Into::into) };
    let mut reasons = match odds {
        Some(Score { bayes, logreg }) => {
            vec![reason("bayes", Some(rounded(bayes)), None), reason("logreg", Some(rounded(logreg)), None)]
        }
        None => vec![reason("untrained", None, Some("the model has not yet learnt both ham and spam"))],
    };
    let by_score = match odds {
        Some(_) if score >= config.spam_from => Verdict::Spam,
        Some(_) if score < config.ok_below => Verdict::Ok,
        _ => Verdict::Unsure,
    };
    let verdict = match &mail.scan {
        Scan::Off | Scan::Clean => by_score,
        Scan::Infected(signature) => {
            reasons.insert(0, reason("virus", None, Some(signature)));
            Verdict::Virus
        }
        Scan::Unscanned(cause) => {
            reasons.insert(0, reason("unscanned", None, Some(cause)));
            if by_score == Verdict::Spam { Verdict::Spam } else { Verdict::Unsure }
        }
    };
    let recipients =
        mail.envelope.recipients.iter().map(|address| RecipientVerdict { address: address.clone(), verdict });
    let judgement = Judgement {
        version: Version,
        id: mail.id.clone(),
        time: mail.time,
        verdict,
        score,
        reasons,
        recipients: recipients.collect(),
        client_ip: mail.envelope.client_ip,
        authenticated: mail.envelope.auth_user.is_some(),
        model: model.revision(),
    };
    (judgement, odds.unwrap_or_default())
}

fn rounded(odds: LogOdds) -> f64 {
    (odds.probability() * 1e6).round() / 1e6
}

struct Classifier {
    config: Config,
    replica: Arc<Replica>,
}

pub fn plan(config: &Config, replica: Arc<Replica>) -> Plan {
    let config = config.clone();
    Plan::new(Step::Classify, move |_| Ok(Classifier { config: config.clone(), replica: replica.clone() }))
}

impl Stage for Classifier {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        if let Observation::Mail(mail) = Observation::decode(&record.value)? {
            let (judgement, _) = judge(&self.config, &self.replica.0.read(), &mail);
            context.announce(Topic::Verdicts, Record::new(mail.id.as_str(), judgement.to_json()));
            context.reply(&Reply::Judged(judgement));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use siftline_model::{Editor, Example, Fit};
    use siftline_records::{Label, MessageId, View};

    use super::*;

    fn mail(label: Label, scan: Scan) -> Tokenized {
        let (time, envelope, sample) = Default::default();
        let mut mail = Tokenized { id: MessageId::random(), time, envelope, scan, sample };
        mail.sample.features.tokens[View::Word as usize] =
            (1..100).map(|n| (2 * n + label as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
        mail
    }

    fn trained(labels: &[Label]) -> Editor {
        let mut editor = Editor::new(Model::default(), &Default::default()).unwrap();
        for label in labels.repeat(30) {
            let features = mail(label, Scan::Off).sample.features;
            editor.learn(&features, label);
            editor.fit(&Example::new(&features), label, Fit::default());
        }
        editor
    }

    fn verdict(editor: &Editor, label: Label, scan: Scan) -> Verdict {
        judge(&Config::default(), editor.model(), &mail(label, scan)).0.verdict
    }

    #[test]
    fn a_model_that_has_not_seen_both_kinds_is_unsure() {
        assert_eq!(verdict(&trained(&[]), Label::Spam, Scan::Off), Verdict::Unsure);
        assert_eq!(verdict(&trained(&[Label::Spam]), Label::Spam, Scan::Off), Verdict::Unsure);
        assert_eq!(verdict(&trained(&[]), Label::Ham, Scan::Infected("x".into())), Verdict::Virus);
    }

    #[test]
    fn unscanned_mail_is_never_ok() {
        let editor = trained(&[Label::Ham, Label::Spam]);
        assert_eq!(verdict(&editor, Label::Ham, Scan::Clean), Verdict::Ok);
        assert_eq!(verdict(&editor, Label::Ham, Scan::Unscanned("down".into())), Verdict::Unsure);
        assert_eq!(verdict(&editor, Label::Spam, Scan::Unscanned("down".into())), Verdict::Spam);
    }
}
