//! A worker's heartbeat. It tells the farm that the worker is alive, and tells the worker whether its clock is right.

use std::sync::Arc;

use anyhow::{Result, bail};
use siftline_bus::kafka::{Cluster, HeartbeatWriter};
use siftline_bus::{Stop, clock, health, metrics};
use siftline_classify::Replica;
use siftline_records::Heartbeat;

pub(super) struct Pulse {
    cluster: Cluster,
    writer: HeartbeatWriter,
    replica: Option<Arc<Replica>>,
    own: Heartbeat,
    was_clock_right: bool,
}

/// What a worker does whose clock is far from the brokers'.
#[derive(Debug, PartialEq)]
enum Ruling {
    /// Other hosts have the same time, and none has the brokers'.
    BrokersAreWrong,
    /// It is not ready. It leaves these stages to other workers, and does the rest by the brokers' time.
    StepAside(Vec<String>),
}

fn rule(own: &Heartbeat, all: &[Heartbeat]) -> Ruling {
    let is_seconded = all.iter().any(|other| other.host != own.host && other.has_the_time_of(own));
    if is_seconded && !all.iter().any(Heartbeat::has_right_clock) {
        return Ruling::BrokersAreWrong;
    }
    let able = all.iter().filter(|other| other.has_right_clock() && other.waiting.is_empty());
    Ruling::StepAside(able.flat_map(|other| other.stages.clone()).filter(|stage| own.stages.contains(stage)).collect())
}

pub(super) fn refuse_other_formats(running: &[Heartbeat]) -> Result<()> {
    if let Some(fault) = running.iter().find_map(Heartbeat::format_fault) {
        bail!("{fault}: stop every such worker, run `siftline topics update --apply`, and then start this one");
    }
    Ok(())
}

impl Pulse {
    pub(super) const PART: &str = "heartbeat";

    /// It beats once, so that no step starts on a clock that has not been checked, or beside a worker of another format.
    pub(super) fn start(cluster: &Cluster, stages: Vec<String>, replica: Option<Arc<Replica>>) -> Result<Self> {
        health::set_ready(Self::PART, false);
        let own = Heartbeat {
            stages,
            host: gethostname::gethostname().to_string_lossy().into_owned(),
            pid: std::process::id(),
            release: env!("CARGO_PKG_VERSION").into(),
            format: Heartbeat::FORMAT,
            ..Heartbeat::default()
        };
        let writer = cluster.heartbeat_writer()?;
        let mut pulse = Self { cluster: cluster.clone(), writer, replica, own, was_clock_right: true };
        pulse.beat();
        refuse_other_formats(&cluster.heartbeats()?)?;
        Ok(pulse)
    }

    pub(super) fn keep_up(mut self, stop: &Stop) -> Result<()> {
        while !stop.requested() {
            self.beat();
            stop.sleep(HeartbeatWriter::INTERVAL);
        }
        Ok(())
    }

    fn beat(&mut self) {
        let own = &mut self.own;
        own.waiting = health::waiting().into_iter().map(str::to_owned).collect();
        own.model = self.replica.as_ref().map(|replica| replica.summary(own.model));
        if let Some(model) = &own.model {
            metrics::set_model(model, clock::now());
        }
        own.failing = siftline_neighbours::failing();
        siftline_neighbours::update_gauges();
        if let Err(error) = self.writer.beat(own) {
            return tracing::debug!("no heartbeat was sent: {error}");
        }
        own.clock_error = clock::error().map(|error| error.as_secs());
        if let Some(error) = own.clock_error {
            metrics::set_clock_error(error);
        }
        self.check_clock();
    }

    fn check_clock(&mut self) {
        let fault = self.own.clock_fault();
        // While the others' heartbeats cannot be read, it takes itself to be alone.
        let ruling = fault.as_ref().map(|_| rule(&self.own, &self.cluster.heartbeats().unwrap_or_default()));
        match (&fault, std::mem::replace(&mut self.was_clock_right, fault.is_none())) {
            (Some(fault), true) => tracing::error!("{fault}: set the wrong one by NTP"),
            (None, false) => tracing::info!("the clock agrees with the brokers' again"),
            _ => {}
        }
        clock::outvote_brokers(ruling == Some(Ruling::BrokersAreWrong));
        health::set_ready("clock", !matches!(ruling, Some(Ruling::StepAside(_))));
        self.cluster.leave_to_others(if let Some(Ruling::StepAside(stages)) = ruling { stages } else { Vec::new() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worker(host: &str, stage: &str, clock_error: i64) -> Heartbeat {
        Heartbeat {
            host: host.into(),
            stages: vec![stage.into()],
            clock_error: Some(clock_error),
            ..Default::default()
        }
    }

    #[test]
    fn a_stage_is_left_only_to_a_worker_that_can_run_it() {
        let own = worker("a", "classify", 86_400);
        assert_eq!(rule(&own, &[worker("b", "classify", 1)]), Ruling::StepAside(vec!["classify".into()]));
        assert_eq!(
            rule(&own, &[worker("b", "stats", 1), worker("c", "classify", 86_400)]),
            Ruling::StepAside(Vec::new())
        );
        assert_eq!(rule(&own, &[worker("b", "classify", 86_401)]), Ruling::BrokersAreWrong);
    }
}
