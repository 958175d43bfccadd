//! Keeps the gauges current, and hears of the other workers. Nothing here can stop a worker.

use std::time::Duration;

use anyhow::Result;
use bytesize::ByteSize;
use jiff::Timestamp;
use siftline_bus::embedded::Pipeline;
use siftline_bus::kafka::{Cluster, HeartbeatWriter};
use siftline_bus::{Stop, metrics};
use siftline_classify::Replica;
use siftline_records::{Features, Step};
use siftline_tokenize::KeyBits;

const LAG_INTERVAL: Duration = Duration::from_secs(5);
const MODEL_SIZE_INTERVAL: Duration = Duration::from_secs(10);

pub(super) fn embedded(pipeline: &Pipeline, replica: &Replica, stop: &Stop) {
    while !stop.requested() {
        pipeline.lags().for_each(|(step, lag)| metrics::set_lag(step, lag));
        metrics::set_model(&replica.summary(None), Timestamp::now());
        siftline_neighbours::update_gauges();
        stop.sleep(HeartbeatWriter::INTERVAL);
    }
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

/// Features go with only the bits that the classifiers' model needs. While its size is not known, they go with all.
pub(super) fn model_size(cluster: &Cluster, configured: ByteSize, key_bits: &KeyBits, stop: &Stop) -> Result<()> {
    let mut reader = cluster.heartbeat_reader()?;
    let mut has_complained = false;
    while !stop.requested() {
        let heartbeats = reader.read().unwrap_or_else(|error| {
            if !std::mem::replace(&mut has_complained, true) {
                tracing::warn!("features take more space while the model's size cannot be read: {error}");
            }
            Vec::new()
        });
        let sizes = heartbeats.iter().filter_map(|heartbeat| heartbeat.model).filter(|model| model.bytes > 0);
        let needed = sizes.map(|model| siftline_model::key_bits(ByteSize(model.bytes))).max();
        let bits = needed.unwrap_or(Features::MAX_KEY_BITS).max(siftline_model::key_bits(configured));
        if key_bits.set(bits) {
            tracing::info!("features are sent with {bits} bits of each key");
        }
        stop.sleep(if needed.is_some() || has_complained { MODEL_SIZE_INTERVAL } else { HeartbeatWriter::INTERVAL });
    }
    Ok(())
}
