//! `run` and `worker`: the threads that each stage needs.

mod console;
mod pulse;
mod supervisor;
mod watch;

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use siftline_bus::kafka::Cluster;
use siftline_bus::socket::Server;
use siftline_bus::{Follower, Outlet, Stop, health};
use siftline_classify::Classifier;
use siftline_console::{Index, View, answer_plan};
use siftline_ingest::checks::meter_plan;
use siftline_ingest::doors::Doors;
use siftline_lists::Lists;
use siftline_records::{Endpoint, Step, Topic};
use siftline_tokenize::KeyBits;

use self::console::Source;
use self::pulse::Pulse;
use self::supervisor::{INGEST, PIPELINE, Task, supervise, task, watcher};
use crate::arguments::{Serve, Stage};
use crate::backend::{self, Traffic};
use crate::commands::status::FarmReader;
use crate::config::Config;

pub(crate) fn run(config: Config, options: &Serve) -> Result<()> {
    config.refuse_mistakes(Stage::value_variants())?;
    if config.on_kafka() {
        return on_kafka(&config, Stage::value_variants(), options);
    }
    let health = health_address(&config, options);
    let serve = task(PIPELINE, move |stop| {
        let abandon = || Ok(Server::refuse_if_served(&config.data).map(|()| stop.requested())?);
        let classifier = config.classifier();
        let served = Stop::default();
        let view = Arc::new(View::new(classifier.lists.clone()));
        let Some(pipeline) =
            backend::start_embedded(&config, classifier.clone(), Some(view.clone()), Traffic::Mail, abandon)?
                .map(Arc::new)
        else {
            return Ok(());
        };
        let server = Server::bind(&config.data)?;
        tracing::info!("serving {}", config.data.display());
        let console = console::bind(
            &config,
            classifier.clone(),
            view,
            Index::local(pipeline.lookup(), None, config.retention.held),
            Source::Embedded(Arc::downgrade(&pipeline)),
            pipeline.outlet(),
        )?;
        std::thread::scope(|scope| {
            scope.spawn(|| console.serve(&served));
            scope.spawn(|| pipeline.purge_daily(&served));
            scope.spawn(|| pipeline.keep_reserve(&config.data, &served));
            scope.spawn(|| watch::embedded(&pipeline, &classifier.replica, &served));
            let result =
                serve_doors(PIPELINE, &config, classifier.lists.clone(), Some(server), &pipeline.outlet(), stop);
            served.request();
            result
        })
    });
    supervise(vec![serve], &health)
}

pub(crate) fn worker(config: Config, named: &[Stage], options: &Serve) -> Result<()> {
    let stages: Vec<_> = Stage::value_variants().iter().copied().filter(|stage| named.contains(stage)).collect();
    config.refuse_mistakes(&stages)?;
    on_kafka(&config, &stages, options)
}

fn health_address(config: &Config, options: &Serve) -> String {
    Endpoint::normalize(options.health.as_ref().unwrap_or(&config.health))
}

fn on_kafka(config: &Config, stages: &[Stage], options: &Serve) -> Result<()> {
    let cluster = backend::ready_cluster(config);
    // An earlier release's farm lacks the newer topics, and its workers must stop before those are made.
    if let Err(fault) = &cluster
        && let Some(siftline_bus::Error::MissingTopic(_)) = fault.downcast_ref()
    {
        pulse::refuse_other_formats(&backend::cluster(config)?.heartbeats().unwrap_or_default())?;
    }
    let cluster = cluster?;
    cluster.warn_of_settings();
    let classifier = config.classifier();
    let health = health_address(config, options);
    let mut tasks = kafka_tasks(config, &cluster, stages, &classifier)?;

    let names: Vec<_> = stages.iter().map(|stage| stage.name()).collect();
    let steps: Vec<_> = Step::ALL.into_iter().filter(|step| names.iter().any(|name| name == step.stage())).collect();
    let replica = stages.contains(&Stage::Classify).then_some(classifier.replica);
    let pulse = Pulse::start(&cluster, names, replica)?;
    tasks.push(watcher(Pulse::PART, move |stop| pulse.keep_up(stop)));
    let own = cluster.clone();
    tasks.push(watcher("topics", move |stop| {
        own.watch(stop);
        Ok(())
    }));
    if !health.is_empty() || config.telemetry.sends_metrics() {
        tasks.push(watcher("lag", move |stop| watch::lag(&cluster, &steps, stop)));
    }
    supervise(tasks, &health)
}

/// A thread for each topic of each follower. Each holds the gate shut until it has caught up.
fn following(config: &Config, cluster: &Cluster, followers: Vec<Arc<dyn Follower>>) -> (Vec<Task>, CaughtUp) {
    let mut tasks = Vec::new();
    let (pending, gate) = crossbeam_channel::bounded(0);
    for (follower, &topic) in
        followers.iter().flat_map(|follower| follower.topics().iter().map(move |topic| (follower, topic)))
    {
        let name = match topic {
            // A step has its name.
            Topic::Personal => "personal-models",
            _ => &*topic.to_string().leak(),
        };
        let cluster = cluster.clone();
        let data = config.data.clone();
        let follower = follower.clone();
        let pending = Cell::new(Some(pending.clone()));
        tasks.push(task(name, move |stop| {
            let result = cluster.follow(name, topic, &*follower, &data, stop, || drop(pending.take()));
            // One that has failed must not open the gate as it ends.
            std::mem::forget(pending);
            Ok(result?)
        }));
    }
    (tasks, CaughtUp(gate))
}

#[derive(Clone)]
struct CaughtUp(Receiver<()>);

impl CaughtUp {
    /// A task that takes no mail until then.
    fn then(&self, name: &'static str, work: impl FnOnce(&Stop) -> Result<()> + Send + 'static) -> Task {
        let gate = self.0.clone();
        task(name, move |stop| {
            while !stop.requested() {
                if gate.recv_timeout(Duration::from_millis(50)) == Err(RecvTimeoutError::Disconnected) {
                    return work(stop);
                }
            }
            Ok(())
        })
    }
}

fn kafka_tasks(config: &Config, cluster: &Cluster, stages: &[Stage], classifier: &Classifier) -> Result<Vec<Task>> {
    let judges = stages.contains(&Stage::Classify);
    let has_doors = stages.contains(&Stage::Ingest);
    let has_console = stages.contains(&Stage::Console);
    let view = Arc::new(View::new(classifier.lists.clone()));
    let followers: [(_, Arc<dyn Follower>); 3] = [
        (judges || has_console, classifier.replica.clone()),
        (judges || has_doors || has_console, classifier.lists.clone()),
        (has_console, view.clone()),
    ];
    let (mut tasks, caught_up) =
        following(config, cluster, followers.into_iter().filter_map(|(wanted, one)| wanted.then_some(one)).collect());
    let key_bits = KeyBits::default();
    if stages.contains(&Stage::Tokenize) {
        let cluster = cluster.clone();
        let configured = config.model.size;
        let key_bits = key_bits.clone();
        tasks.push(watcher("model-size", move |stop| watch::model_size(&cluster, configured, &key_bits, stop)));
    }
    for stage in stages {
        let plans = match stage {
            Stage::Ingest => Vec::from_iter(config.screening().needs_meter().then(|| meter_plan(config.screening()))),
            Stage::Tokenize => {
                let plan = siftline_tokenize::plan(&config.clamd, config.sandbox()?, key_bits.clone(), config.trace);
                vec![if judges { plan.followed_by(classifier.clone().plan()) } else { plan }]
            }
            Stage::Classify => vec![classifier.clone().plan()],
            Stage::Learn => backend::learning_plans(config),
            Stage::Stats => siftline_stats::plans(config.counting()),
            Stage::Console => [siftline_console::plans(), vec![answer_plan(cluster)]].concat(),
        };
        for plan in plans {
            let cluster = cluster.clone();
            let data = config.data.clone();
            let step = plan.step();
            let work = move |stop: &Stop| Ok(cluster.run(&plan, &data, stop)?);
            tasks.push(if judges && matches!(step, Step::Tokenize | Step::Classify) {
                caught_up.then(step.name(), work)
            } else {
                task(step.name(), work)
            });
        }
    }
    if has_console {
        let cluster = cluster.clone();
        let config = config.clone();
        let classifier = classifier.clone();
        tasks.push(caught_up.then("console", move |stop| {
            let source = Source::Kafka(FarmReader::new(&cluster)?.into());
            let outlet = cluster.outlet()?;
            let index = Index::of_farm(&cluster, outlet.clone(), config.retention.held)?;
            let console = console::bind(&config, classifier, view, index, source, outlet)?;
            health::set_ready("console", true);
            console.serve(stop);
            Ok(())
        }));
    }
    if has_doors {
        let cluster = cluster.clone();
        let config = config.clone();
        let lists = classifier.lists.clone();
        tasks.push(caught_up.then(INGEST, move |stop| {
            // Of the ingest workers that share a folder, the first serves its socket.
            let server = Server::bind(&config.data).inspect_err(|cause| tracing::debug!("no socket: {cause}")).ok();
            serve_doors(INGEST, &config, lists, server, &cluster.outlet()?, stop)
        }));
    }
    Ok(tasks)
}

/// Serves the data folder's socket and the doors, and then lets the doors finish what they have in hand.
fn serve_doors(
    name: &'static str,
    config: &Config,
    lists: Arc<Lists>,
    server: Option<Server>,
    outlet: &Outlet,
    stop: &Stop,
) -> Result<()> {
    let _doors = Doors::open(&config.doors, config.setup(lists)?, outlet.link(), config.on_kafka())?;
    health::set_ready(name, true);
    Ok(server.map_or_else(|| outlet.outlast(stop), |server| server.serve(outlet, stop))?)
}
