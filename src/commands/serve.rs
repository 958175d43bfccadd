//! `run` and `worker`: start the stages' threads, and stop them on a signal or on the first failure.

mod watch;

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use siftline_bus::kafka::Cluster;
use siftline_bus::socket::Server;
use siftline_bus::{Outlet, Stop, health};
use siftline_classify::Classifier;
use siftline_ingest::doors::{CLOSING_TIME, Doors};
use siftline_records::{Step, Topic};
use tokio::signal::unix::{SignalKind, signal};

use crate::arguments::{Serve, Stage};
use crate::backend::{self, Traffic};
use crate::config::Config;

/// Beyond the time that doors have. A Kafka client can block for ever while its broker is down, and what it had not
/// finished is read again.
const SHUTDOWN_DEADLINE: Duration = Duration::from_secs(5);

/// The two threads that have doors.
const INGEST: &str = "ingest";
const PIPELINE: &str = "pipeline";

/// A thread's name, which is also its part in `/readyz`, and its work.
type Task = (&'static str, Box<dyn FnOnce(&Stop) -> Result<()> + Send>);

fn task(name: &'static str, work: impl FnOnce(&Stop) -> Result<()> + Send + 'static) -> Task {
    (name, Box::new(work))
}

/// A task that is ready at once.
fn watcher(name: &'static str, work: impl FnOnce(&Stop) -> Result<()> + Send + 'static) -> Task {
    task(name, move |stop| {
        health::set_ready(name, true);
        work(stop)
    })
}

pub(crate) fn run(config: Config, options: &Serve) -> Result<()> {
    if config.on_kafka() {
        return on_kafka(&config, Stage::value_variants(), options);
    }
    let health = health_address(&config, options);
    let serve = task(PIPELINE, move |stop| {
        let abandon = || Ok(Server::refuse_if_served(&config.data).map(|()| stop.requested())?);
        let (classifier, served) = (config.classifier(), Stop::default());
        let Some(pipeline) = backend::start_embedded(&config, classifier.clone(), Traffic::Mail, abandon)? else {
            return Ok(());
        };
        let server = Server::bind(&config.data)?;
        tracing::info!("serving {}", config.data.display());
        std::thread::scope(|scope| {
            scope.spawn(|| watch::embedded(&pipeline, &classifier.replica, &served));
            let result = serve_doors(PIPELINE, &config, Some(server), &pipeline.outlet(), stop);
            served.request();
            result
        })
    });
    supervise(vec![serve], &health)
}

pub(crate) fn worker(config: Config, stage: Stage, options: &Serve) -> Result<()> {
    on_kafka(&config, &[stage], options)
}

fn health_address(config: &Config, options: &Serve) -> String {
    options.health.clone().unwrap_or_else(|| config.health.clone())
}

fn on_kafka(config: &Config, stages: &[Stage], options: &Serve) -> Result<()> {
    let cluster = backend::ready_cluster(config)?;
    let (classifier, health) = (config.classifier(), health_address(config, options));
    let mut tasks: Vec<_> =
        stages.iter().flat_map(|stage| kafka_tasks(config, &cluster, *stage, &classifier)).collect();

    let names: Vec<_> = stages.iter().map(|stage| stage.name()).collect();
    let steps: Vec<_> = Step::ALL.into_iter().filter(|step| names.iter().any(|name| name == step.stage())).collect();
    let (replica, own) = (stages.contains(&Stage::Classify).then_some(classifier.replica), cluster.clone());
    tasks.push(watcher("pulse", move |stop| watch::pulse(&own, names, replica.as_deref(), stop)));
    if !health.is_empty() || !config.telemetry.otlp_endpoint.is_empty() {
        tasks.push(watcher("lag", move |stop| watch::lag(&cluster, &steps, stop)));
    }
    supervise(tasks, &health)
}

fn kafka_tasks(config: &Config, cluster: &Cluster, stage: Stage, classifier: &Classifier) -> Vec<Task> {
    let plans = match stage {
        Stage::Ingest => {
            let (cluster, config) = (cluster.clone(), config.clone());
            return vec![task(INGEST, move |stop| {
                // Of the ingest workers that share a folder, the first serves its socket.
                let server = Server::bind(&config.data).inspect_err(|cause| tracing::debug!("no socket: {cause}")).ok();
                serve_doors(INGEST, &config, server, &cluster.outlet()?, stop)
            })];
        }
        Stage::Classify => return classifier_tasks(config, cluster, classifier.clone()),
        Stage::Tokenize => vec![siftline_tokenize::plan(&config.clamd)],
        Stage::Learn => backend::learning_plans(config),
        Stage::Stats => siftline_stats::plans(&config.stats),
    };
    let step_task = |plan: siftline_bus::Plan| {
        let (cluster, data) = (cluster.clone(), config.data.clone());
        task(plan.step().name(), move |stop| Ok(cluster.run(&plan, &data, stop)?))
    };
    plans.into_iter().map(step_task).collect()
}

/// The classifier joins its group only once all that it follows has caught up.
fn classifier_tasks(config: &Config, cluster: &Cluster, classifier: Classifier) -> Vec<Task> {
    let followed = [("model", Topic::Model), ("campaigns", Topic::Campaigns), ("personal-models", Topic::Personal)];
    let (mut tasks, mut waits) = (Vec::new(), Vec::new());
    for (name, topic) in followed {
        let (cluster, data, replica) = (cluster.clone(), config.data.clone(), classifier.replica.clone());
        let (caught_up, wait) = crossbeam_channel::bounded(1);
        waits.push(wait);
        tasks.push(task(name, move |stop| {
            Ok(cluster.follow((name, topic), &*replica, &data, stop, || _ = caught_up.try_send(()))?)
        }));
    }
    let (cluster, data) = (cluster.clone(), config.data.clone());
    tasks.push(task(Step::Classify.name(), move |stop| match waits.iter().all(|wait| wait.recv().is_ok()) {
        true => Ok(cluster.run(&classifier.plan(), &data, stop)?),
        false => Ok(()),
    }));
    tasks
}

/// Serves the data folder's socket and the doors, and then lets the doors finish what they have in hand.
fn serve_doors(
    name: &'static str,
    config: &Config,
    server: Option<Server>,
    outlet: &Outlet,
    stop: &Stop,
) -> Result<()> {
    let _doors = Doors::open(&config.doors, (&config.ingest, config.actions()), outlet.link(), config.on_kafka())?;
    health::set_ready(name, true);
    Ok(server.map_or_else(|| outlet.outlast(stop), |server| server.serve(outlet, stop))?)
}

fn supervise(tasks: Vec<Task>, health_address: &str) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        tasks.iter().for_each(|(name, _)| health::set_ready(name, false));
        if !health_address.is_empty() {
            let listener = tokio::net::TcpListener::bind(health_address).await;
            let listener = listener.with_context(|| format!("cannot listen on {health_address}"))?;
            tracing::info!("health checks at http://{}", listener.local_addr()?);
            tokio::spawn(health::serve(listener));
        }

        let (stop, (ended, mut endings)) = (Stop::default(), tokio::sync::mpsc::unbounded_channel());
        // The doors stop first: the messages that they have in hand still need the other stages.
        let first = if tasks.iter().any(|(name, _)| *name == INGEST) { Stop::default() } else { stop.clone() };
        let has_doors = tasks.iter().any(|(name, _)| [INGEST, PIPELINE].contains(name));
        for (name, work) in tasks {
            let (stop, ended) = (if name == INGEST { &first } else { &stop }.clone(), ended.clone());
            std::thread::Builder::new().name(name.into()).spawn(move || {
                let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&stop)));
                let _ = ended.send(result.unwrap_or_else(|_| Err(anyhow!("the {name} thread panicked"))));
            })?;
        }
        drop(ended);

        let mut result = tokio::select! {
            first = endings.recv() => first.unwrap_or(Ok(())),
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        };
        first.request();
        let deadline =
            tokio::time::Instant::now() + SHUTDOWN_DEADLINE + if has_doors { CLOSING_TIME } else { Duration::ZERO };
        while let Ok(Some(ending)) = tokio::time::timeout_at(deadline, endings.recv()).await {
            stop.request();
            result = result.and(ending);
        }
        result
    })
}
