//! Finds the pipeline that a command is to use: Kafka, the process that serves the data folder, or one of its own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use siftline_bus::embedded::{Pipeline, Reader, has_store};
use siftline_bus::kafka::Cluster;
use siftline_bus::{Error, Follower, Link, Plan, Tables, Visit, socket};
use siftline_classify::Classifier;
use siftline_console::View;
use siftline_ingest::checks::meter_plan;
use siftline_model::Model;
use siftline_records::Topic;

use crate::config::Config;
use crate::{record_check, terminal};

pub(crate) fn cluster(config: &Config) -> Result<Cluster> {
    ensure!(config.on_kafka(), "this command needs Kafka: give --brokers HOST:PORT");
    Ok(Cluster::connect(&config.brokers, &config.kafka, &config.retention)?.checking(record_check::check))
}

/// A cluster that has all of Siftline's topics.
pub(crate) fn ready_cluster(config: &Config) -> Result<Cluster> {
    let cluster = cluster(config)?;
    cluster.require_topics()?;
    Ok(cluster)
}

pub(crate) fn note_missing_store(config: &Config) {
    if !config.on_kafka() && !has_store(&config.data) {
        terminal::note(format_args!("there is no store in {}: check --data and --config", config.data.display()));
    }
}

/// Visits the latest values of a compacted topic.
pub(crate) fn scan(config: &Config, topic: Topic, visit: Visit) -> Result<()> {
    match config.on_kafka() {
        true => cluster(config)?.scan(topic, visit)?,
        false => Reader { data: &config.data, retention: &config.retention }.scan(topic, visit)?,
    }
    Ok(())
}

pub(crate) fn failure(error: siftline_model::Error) -> Error {
    Error::Stage(error.to_string())
}

/// The shared model as it is now.
pub(crate) fn model(config: &Config) -> Result<Model> {
    let mut model = Model::default();
    scan(config, Topic::Model, &mut |_, value| model.apply(value).map_err(failure))?;
    Ok(model)
}

/// A classifier with all that is known now.
pub(crate) fn classifier(config: &Config) -> Result<Classifier> {
    let classifier = config.classifier();
    inform(config, &[&*classifier.replica, &*classifier.lists])?;
    Ok(classifier)
}

pub(crate) fn inform(config: &Config, followers: &[&dyn Follower]) -> Result<()> {
    match config.on_kafka() {
        true => {
            let cluster = cluster(config)?;
            followers.iter().try_for_each(|follower| cluster.inform(*follower))?;
        }
        false => Reader { data: &config.data, retention: &config.retention }.inform(followers)?,
    }
    Ok(())
}

pub(crate) fn learning_plans(config: &Config) -> Vec<Plan> {
    [vec![siftline_tokenize::feedback_plan(config.plain_sandbox())], siftline_learn::plans(config.training())].concat()
}

/// All but the two steps that judge mail. They keep all the state.
pub(crate) fn background_plans(config: &Config) -> Vec<Plan> {
    [
        learning_plans(config),
        siftline_stats::plans(config.counting()),
        siftline_console::plans(),
        vec![meter_plan(config.screening())],
    ]
    .concat()
}

/// What a command will send. Only mail needs a model to be loaded.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Traffic {
    Mail,
    Feedback,
}

/// Waits while another command has the folder. None if `instead` comes true meanwhile.
pub(crate) fn start_embedded(
    config: &Config,
    classifier: Classifier,
    view: Option<Arc<View>>,
    traffic: Traffic,
    mut instead: impl FnMut() -> Result<bool>,
) -> Result<Option<Pipeline>> {
    let mut say_at = Some(Instant::now() + Duration::from_secs(2));
    while !instead()? {
        let mut plans = background_plans(config);
        let mut followers = Vec::<Arc<dyn Follower>>::new();
        if traffic == Traffic::Mail {
            followers = vec![classifier.replica.clone(), classifier.lists.clone()];
            followers.extend(view.clone().map(|view| view as _));
            let tokenize = siftline_tokenize::plan(&config.clamd, config.sandbox()?, Default::default(), config.trace);
            plans.extend([tokenize, classifier.clone().plan()]);
        }
        match Pipeline::start(&config.data, &config.retention, plans, followers) {
            Err(Error::Locked(_)) => std::thread::sleep(Duration::from_millis(20)),
            started => return Ok(Some(started?)),
        }
        if say_at.take_if(|at| Instant::now() > *at).is_some() {
            terminal::note(format_args!("waiting for another command to finish with {}", config.data.display()));
        }
    }
    Ok(None)
}

/// A link, and the pipeline behind it if that is this process's own.
pub(crate) struct Connection {
    pub(crate) link: Link,
    pub(crate) pipeline: Option<Pipeline>,
}

pub(crate) fn connect(config: &Config, traffic: Traffic) -> Result<Connection> {
    if config.on_kafka() {
        return Ok(Connection { link: ready_cluster(config)?.outlet()?.link(), pipeline: None });
    }
    let mut served = None;
    let pipeline = start_embedded(config, config.classifier(), None, traffic, || {
        served = socket::connect(&config.data)?;
        Ok(served.is_some())
    })?;
    let link = served.or_else(|| Some(pipeline.as_ref()?.outlet().link())).ok_or(Error::Stopped)?;
    Ok(Connection { link, pipeline })
}
