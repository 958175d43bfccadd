//! Joins the console to the other stages.

use std::sync::{Arc, Weak};

use anyhow::Result;
use jiff::Timestamp;
use siftline_bus::{Outlet, embedded};
use siftline_classify::Classifier;
use siftline_console::{Console, Health, HttpDoor, Index, Pipeline, Server, View};
use siftline_directory::Directory;
use siftline_records::{
    Campaign, CampaignId, Choice, Compared, Doubt, Envelope, Fingerprint, Judgement, LabelRequest, Mail, Reporter,
    Scope, Verdict,
};
use siftline_tokenize::clamd::Scanner;
use siftline_tokenize::sandbox::Sandbox;

use crate::commands::check::Checker;
use crate::commands::{explain, status};
use crate::config::Config;
use crate::inspector::FreshScan;

pub(super) enum Source {
    Embedded(Weak<embedded::Pipeline>),
    Kafka(Box<status::FarmReader>),
}

struct Stages {
    config: Config,
    actions: siftline_ingest::Actions,
    classifier: Classifier,
    sandbox: Arc<Sandbox>,
    clamd: Scanner,
    source: Source,
}

impl Stages {
    fn checker<'a>(&'a self, envelope: &'a Envelope) -> Checker<'a> {
        Checker { config: &self.config, classifier: &self.classifier, clamd: &self.clamd, envelope }
    }
}

impl Pipeline for Stages {
    fn health(&self) -> Result<Health, String> {
        let (workers, lags) = match &self.source {
            Source::Embedded(pipeline) => {
                (None, pipeline.upgrade().map(|pipeline| pipeline.lags().collect()).unwrap_or_default())
            }
            Source::Kafka(reader) => {
                reader.read().map(|farm| (Some(farm.heartbeats), farm.lags)).map_err(|cause| format!("{cause:#}"))?
            }
        };
        Ok(Health { workers, lags, model: self.classifier.replica.summary(None) })
    }

    fn campaigns(&self) -> Result<Vec<(CampaignId, Campaign)>, String> {
        Ok(self.classifier.replica.campaigns.read().list(Timestamp::now()))
    }

    fn groups(&self, campaign: &Fingerprint) -> Vec<CampaignId> {
        self.classifier.replica.campaigns.read().groups(campaign, Timestamp::now())
    }

    fn label_queue(&self, doubts: &[Doubt]) -> Vec<LabelRequest> {
        self.classifier.label_queue(doubts, Timestamp::now())
    }

    fn points(&self, verdict: Verdict, score: f64) -> f64 {
        self.actions.points(verdict, score)
    }

    fn thresholds(&self) -> Vec<(&'static str, f64)> {
        let unsure = ("unsure", self.points(Verdict::Unsure, self.config.classify.ok_below));
        [unsure].into_iter().chain(self.actions.thresholds()).collect()
    }

    fn is_incoming(&self, judgement: &Judgement) -> bool {
        self.config.stats.is_incoming(judgement)
    }

    fn spam_from(&self) -> f64 {
        self.config.classify.spam_from
    }

    fn standing(&self, reporter: &Reporter) -> (String, f32) {
        (self.config.learn.standing(reporter, Timestamp::now()).0.to_string(), siftline_learn::reputation(reporter))
    }

    fn judge(&self, mail: Mail) -> Result<Judgement, String> {
        let judged = self.checker(&Envelope::default()).judge(&mut self.sandbox.tokenizer(), mail);
        judged.map(|(_, assessment)| assessment.judgement).map_err(|cause| cause.to_string())
    }

    fn explain(&self, raw: Vec<u8>) -> Result<String, String> {
        let envelope = Envelope::default();
        let lines = explain::lines(&self.checker(&envelope), &mut self.sandbox.tokenizer(), "The message", raw.into());
        lines.map(|lines| lines.join("\n")).map_err(|cause| format!("{cause:#}"))
    }

    fn action(&self, compared: &Compared) -> &'static str {
        self.actions.usual(compared)
    }

    fn challenges(&self) -> bool {
        self.config.actions.challenges()
    }

    fn configured(&self, scope: &Scope) -> Option<Choice> {
        match scope {
            Scope::Site => self.config.actions.choice(None),
            Scope::Domain(domain) => self.config.actions.choice(Some(domain)),
            Scope::User(user) => self.config.actions.choice(user.domain().as_ref()),
        }
    }
}

pub(super) fn bind(
    config: &Config,
    classifier: Classifier,
    view: Arc<View>,
    index: Index,
    source: Source,
    outlet: Outlet,
) -> Result<Server> {
    Ok(Server::bind(Console {
        config: config.console.clone(),
        domains: config.policy.domains.clone(),
        languages: config.languages()?,
        pseudonyms: config.learn.pseudonym_key.clone(),
        view,
        index,
        import_folder: config.data.join("import"),
        outlet,
        mailer: config.mailer()?,
        directory: Directory::open(&config.recipients).map_err(anyhow::Error::msg)?,
        inspector: Box::new(FreshScan::new(config)?),
        http_door: HttpDoor {
            address: config.doors.http.clone(),
            token: config.doors.token.clone(),
            networks: config.doors.networks.clone(),
        },
        pipeline: Box::new(Stages {
            config: config.clone(),
            actions: config.complete_actions(),
            classifier,
            sandbox: config.sandbox()?,
            clamd: Scanner::new(&config.clamd),
            source,
        }),
    })?)
}
