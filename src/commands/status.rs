//! `status`: each stage's workers and lag, and the model's age.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use anyhow::Result;
use clap::ValueEnum;
use jiff::Timestamp;
use serde_json::{Map, Value, json};
use siftline_bus::kafka::{Cluster, HeartbeatReader, LagMeter};
use siftline_bus::{Error, socket};
use siftline_records::{Binary, Brake, Heartbeat, ModelSummary, Reputation, Step, Topic, Warning};

use crate::arguments::Stage;
use crate::backend;
use crate::config::Config;
use crate::terminal::{self, one_line};

pub(super) const UNDELIVERABLE: &str = "the next hop has refused mail, which is held until you release or delete it: see \
                                        `siftline quarantine --search 'server would not take'`";

pub(crate) fn run(config: &Config, as_json: bool) -> Result<()> {
    let (mut object, mut lines, model, failing) = match config.on_kafka() {
        true => {
            let cluster = backend::ready_cluster(config)?;
            let reader = FarmReader::new(&cluster)?;
            let farm = reader.read()?;
            let troubles = Troubles::read(&cluster, &reader)?;
            let mut object = farm.object();
            troubles.add_to(&mut object);
            let troubles = troubles.lines().chain(farm.wrong_clocks());
            let lines = farm.lines().into_iter().chain(troubles.map(|line| format!("\n{}", sentence(&line))));
            let models = farm.heartbeats.iter().filter_map(|heartbeat| heartbeat.model);
            (object, lines.collect(), models.max_by_key(|model| model.revision), farm.failing_neighbours())
        }
        false => {
            let failing = failing_neighbours_of_server(config)?;
            let served = failing.is_some();
            let state = if served { "is being served" } else { "is not being served" };
            let lines = vec![one_line(format_args!("{} {state}", config.data.display()))];
            (json!({"served": served}), lines, None, failing.unwrap_or_default())
        }
    };
    let model = model.map_or_else(|| backend::model(config).map(|model| model.summary()), Ok)?;
    let ModelSummary { revision, changed, bytes, messages: [ham, spam], .. } = model;
    let age = changed.map(|changed| Timestamp::now().duration_since(changed).as_secs().max(0));
    object["model"] =
        json!({"revision": revision, "changed": changed, "age_seconds": age, "bytes": bytes, "ham": ham, "spam": spam});
    lines.push(age.map_or("\nThe model has learnt nothing.".into(), |age| {
        format!(
            "\nThe model changed {} ago: revision {revision}, {ham:.0} ham and {spam:.0} spam, {} MiB.",
            span(age),
            bytes >> 20
        )
    }));
    lines.extend(failing.iter().map(|line| sentence(line)));
    object["failing"] = failing.into();
    let mut refusing = Vec::new();
    let mut accounts = Vec::new();
    for warning in warnings(config)? {
        match warning {
            Warning::ListRefuses(name) => refusing.push(name),
            Warning::AccountSendsSpam(account) => accounts.push(account.to_string()),
            Warning::Undeliverable => lines.push(sentence(UNDELIVERABLE)),
            Warning::Loop(_) => {}
        }
    }
    lines.extend(
        accounts.iter().map(|name| one_line(format_args!("The account {name} has sent spam within the last hour."))),
    );
    object["accounts_sending_spam"] = accounts.into();
    lines.extend(refusing.iter().map(|name| {
        format!("The DNS list {name} has refused our queries within the last hour, so it stops no spam: run `siftline doctor`.")
    }));
    object["refusing_dns_lists"] = refusing.into();
    terminal::print(if as_json { vec![object.to_string()] } else { lines })
}

fn sentence(line: &str) -> String {
    one_line(format_args!("{}.", line.strip_prefix("the ").map_or(line.to_owned(), |rest| format!("The {rest}"))))
}

/// None if no process serves the data folder.
pub(super) fn failing_neighbours_of_server(config: &Config) -> Result<Option<Vec<String>>> {
    Ok(socket::connect(&config.data)?.map(|link| link.failing_neighbours()).transpose()?)
}

/// Those that have not expired.
pub(super) fn warnings(config: &Config) -> Result<Vec<Warning>> {
    let now = Timestamp::now();
    let mut warnings = Vec::new();
    backend::scan(config, Topic::Reputation, &mut |_, value| {
        if let Reputation::Warning(warning, expires) = Reputation::decode(value)? {
            warnings.extend((now < expires).then_some(warning));
        }
        Ok(())
    })?;
    Ok(warnings)
}

fn span(seconds: i64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} hours", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

pub(super) struct Farm {
    pub(super) heartbeats: Vec<Heartbeat>,
    pub(super) lags: Vec<(Step, u64)>,
}

struct Row {
    stage: String,
    workers: usize,
    ready: usize,
    lags: Vec<(&'static str, u64)>,
}

/// It keeps its connections, so that reading again is quick.
pub(super) struct FarmReader {
    meters: Vec<LagMeter>,
    heartbeats: Mutex<HeartbeatReader>,
}

impl FarmReader {
    pub(super) fn new(cluster: &Cluster) -> Result<Self> {
        let steps = Step::ALL.into_iter();
        let meters = steps.map(|step| cluster.lag_meter(step)).collect::<Result<_, _>>()?;
        Ok(Self { meters, heartbeats: cluster.heartbeat_reader()?.into() })
    }

    pub(super) fn read(&self) -> Result<Farm> {
        std::thread::scope(|scope| {
            let readings: Vec<_> =
                self.meters.iter().map(|meter| (meter.step(), scope.spawn(|| meter.read(None)))).collect();
            let mut heartbeats = self.heartbeats.lock().map_err(|_| Error::Stopped)?.read()?;
            let place = |heartbeat: &Heartbeat| {
                Stage::value_variants().iter().position(|stage| heartbeat.stages.contains(&stage.name()))
            };
            heartbeats.sort_by_key(|heartbeat| (place(heartbeat), heartbeat.host.clone(), heartbeat.pid));
            let lags = readings.into_iter().map(|(step, lag)| Ok((step, lag.join().unwrap_or(Err(Error::Stopped))?)));
            Ok(Farm { heartbeats, lags: lags.collect::<Result<_>>()? })
        })
    }
}

/// A client takes a tenth of a second to close, so they all close at once.
impl Drop for FarmReader {
    fn drop(&mut self) {
        std::thread::scope(|scope| self.meters.drain(..).for_each(|meter| drop(scope.spawn(|| drop(meter)))));
    }
}

/// What the operator must know of, though every worker is alive.
pub(super) struct Troubles {
    brakes: Vec<Brake>,
    expired: Vec<(Step, u64)>,
}

impl Troubles {
    pub(super) fn read(cluster: &Cluster, reader: &FarmReader) -> Result<Self> {
        Ok(Self { brakes: cluster.brakes()?, expired: cluster.expired_input(&reader.meters)? })
    }

    fn add_to(&self, object: &mut Value) {
        object["braked"] = self.brakes.iter().map(|brake| brake.step.name()).collect();
        object["expired"] = self.expired.iter().map(|(step, records)| (step.name(), *records)).collect();
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = String> {
        let brakes = self.brakes.iter().map(|Brake { step, time, records }| {
            let step = step.name();
            format!(
                "The {step} step is stopped, since it failed on {records} records at {time:.0}. See `siftline dead`, \
                 and then run `siftline brake release {step}`"
            )
        });
        brakes.chain(self.expired.iter().map(|(step, records)| {
            format!(
                "Up to {records} records of {} have expired before the {} step read them",
                step.input(),
                step.name()
            )
        }))
    }
}

impl Farm {
    fn rows(&self) -> impl Iterator<Item = Row> {
        Stage::value_variants().iter().map(|stage| stage.name()).map(|stage| {
            let own = || self.heartbeats.iter().filter(|heartbeat| heartbeat.stages.contains(&stage));
            let lags = self
                .lags
                .iter()
                .filter(|(step, _)| step.stage() == stage)
                .map(|(step, lag)| (step.name(), *lag))
                .collect();
            Row {
                workers: own().count(),
                ready: own().filter(|heartbeat| heartbeat.waiting.is_empty()).count(),
                lags,
                stage,
            }
        })
    }

    pub(super) fn stages_without_workers(&self) -> Vec<String> {
        self.rows().filter(|row| row.ready == 0).map(|row| row.stage).collect()
    }

    /// Each line once, with the hosts that say so.
    pub(super) fn failing_neighbours(&self) -> Vec<String> {
        let mut hosts = BTreeMap::<_, BTreeSet<&str>>::new();
        for Heartbeat { failing, host, .. } in &self.heartbeats {
            failing.iter().for_each(|line| _ = hosts.entry(line).or_default().insert(host));
        }
        hosts.into_iter().map(|(line, hosts)| format!("{line} (from {})", Vec::from_iter(hosts).join(", "))).collect()
    }

    pub(super) fn wrong_clocks(&self) -> impl Iterator<Item = String> + use<> {
        BTreeSet::from_iter(self.heartbeats.iter().filter_map(Heartbeat::clock_fault)).into_iter()
    }

    fn object(&self) -> Value {
        let stages = self.rows().map(|Row { stage, workers, ready, lags }| {
            let steps: Map<_, _> = lags.iter().map(|(step, lag)| ((*step).to_owned(), json!(lag))).collect();
            (stage, json!({"workers": workers, "ready": ready, "lag": lags.iter().map(|(_, lag)| lag).sum::<u64>(), "steps": steps}))
        });
        let workers = self.heartbeats.iter().map(|Heartbeat { stages, host, pid, release, waiting, model, clock_error, .. }| {
            let model = model.map(|model| json!({"revision": model.revision, "checksum": model.checksum.map(|sum| format!("{sum:016x}"))}));
            json!({
                "stages": stages, "host": host, "pid": pid, "release": release, "waiting": waiting, "model": model,
                "clock_error_seconds": clock_error,
            })
        });
        json!({"stages": stages.collect::<Map<_, _>>(), "workers": workers.collect::<Vec<_>>()})
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = vec!["STAGE    WORKERS READY       LAG".to_owned()];
        for Row { stage, workers, ready, lags } in self.rows() {
            let lag = lags.iter().map(|(_, lag)| lag).sum::<u64>();
            let behind = lags.iter().filter(|(_, lag)| *lag > 0 && lags.len() > 1);
            let detail: String = behind.map(|(step, lag)| format!("  {step} {lag}")).collect();
            lines.push(format!("{stage:<8} {workers:>7} {ready:>5} {lag:>9}{detail}"));
        }
        lines.extend((!self.heartbeats.is_empty()).then(String::new));
        for Heartbeat { stages, host, pid, release, waiting, model, .. } in &self.heartbeats {
            let stage = if let [only] = &stages[..] { only } else { "all" };
            let state = if waiting.is_empty() { "ready".into() } else { format!("waiting for {}", waiting.join(", ")) };
            let model = model.map_or(String::new(), |ModelSummary { revision, checksum, .. }| {
                format!(", model {revision}") + &checksum.map_or(String::new(), |sum| format!(" {sum:016x}"))
            });
            lines.push(one_line(format_args!("{stage:<8} {host} pid {pid}, {release}: {state}{model}")));
        }
        lines
    }
}
