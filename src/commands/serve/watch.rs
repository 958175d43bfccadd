//! Keeps the gauges current, and tells the farm that this worker is alive. Nothing here can stop a worker.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use siftline_bus::embedded::Pipeline;
use siftline_bus::kafka::{Cluster, HeartbeatWriter};
use siftline_bus::{Stop, health, metrics};
use siftline_classify::Replica;
use siftline_records::{Heartbeat, Step};

const LAG_INTERVAL: Duration = Duration::from_secs(5);

pub(super) fn embedded(pipeline: &Pipeline, replica: &Replica, stop: &Stop) {
    while !stop.requested() {
        pipeline.lags().for_each(|(step, lag)| metrics::set_lag(step, lag));
        metrics::set_model(&replica.summary(None), Timestamp::now());
        stop.sleep(HeartbeatWriter::INTERVAL);
    }
}

pub(super) fn heartbeat(cluster: &Cluster, stages: Vec<String>, replica: Option<&Replica>, stop: &Stop) -> Result<()> {
    let heartbeat_writer = cluster.heartbeat_writer()?;
    let host = gethostname::gethostname().to_string_lossy().into_owned();
    let release = env!("CARGO_PKG_VERSION").into();
    let mut heartbeat = Heartbeat { stages, host, pid: std::process::id(), release, waiting: Vec::new(), model: None };
    while !stop.requested() {
        heartbeat.waiting = health::waiting().into_iter().map(str::to_owned).collect();
        heartbeat.model = replica.map(|replica| replica.summary(heartbeat.model));
        heartbeat.model.inspect(|model| metrics::set_model(model, Timestamp::now()));
        if let Err(error) = heartbeat_writer.beat(&heartbeat) {
            tracing::debug!("no heartbeat was sent: {error}");
        }
        stop.sleep(HeartbeatWriter::INTERVAL);
    }
    Ok(())
}

/// It asks the brokers, since a worker that is stuck hears nothing of new records.
pub(super) fn lag(cluster: &Cluster, steps: &[Step], stop: &Stop) -> Result<()> {
    let meters = steps.iter().map(|step| Ok((*step, cluster.lag_meter(*step)?))).collect::<Result<Vec<_>>>()?;
    while !stop.requested() {
        for (step, meter) in meters.iter().take_while(|_| !stop.requested()) {
            match meter.read(None) {
                Ok(lag) => metrics::set_lag(*step, lag),
                Err(error) => tracing::debug!("the lag of {} is not known: {error}", step.name()),
            }
        }
        stop.sleep(LAG_INTERVAL);
    }
    Ok(())
}
