//! `bench`: sends a corpus through a running system, and measures it from the sender's side.

mod floor;

use std::collections::HashMap;
use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use jiff::Timestamp;
use serde_json::{Value, json};
use siftline_bus::Link;
use siftline_bus::kafka::Cluster;
use siftline_ingest::{BadInput, Entries, Entry, read_index};
use siftline_records::{Envelope, Mail, MessageId, Reply, Step, Topic};

use self::floor::Floor;
use crate::arguments::Bench;
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::Batch;

/// No more of a corpus is read.
const MAX_CORPUS_BYTES: usize = 256 << 20;
/// With no set rate, this many messages are in flight.
const WINDOW: usize = 2048;
const USERS: u64 = 1000;

pub(crate) fn run(config: &Config, options: &Bench) -> Result<()> {
    let rounds = if options.floor { 2 } else { 1 };
    let mut batch = Batch::new(usize::try_from(options.messages.get().saturating_mul(rounds)).ok());
    let corpus = read_corpus(config, options, &mut batch)?;
    let mut run = Run { config, options, corpus: &corpus, batch };
    let result = match (options.floor, config.on_kafka()) {
        (true, _) => floor::with_relays(config, &corpus, Floor::SameRecords, |cluster| run.on_kafka(cluster))?,
        (false, true) => run.on_kafka(&backend::ready_cluster(config)?)?,
        (false, false) => {
            let connection = backend::connect(config, Traffic::Mail)?;
            run.measure(&connection.link, || Ok(()))?
        }
    };
    let measure_bare = |cluster: &Cluster| run.measure(&cluster.outlet()?.link(), || Ok(()));
    let bare = options.floor.then(|| floor::with_relays(config, &corpus, Floor::Bare, measure_bare)).transpose()?;
    run.batch.print(match (options.json, bare) {
        (true, bare) => {
            let mut object = result.to_json();
            if let Some(bare) = &bare {
                object["bare"] = bare.to_json();
            }
            object.to_string()
        }
        (false, None) => result.to_string(),
        (false, Some(bare)) => {
            format!("{result}\nwith only the message in and a verdict out: {:.0} a second", bare.rate(bare.seconds))
        }
    })?;
    run.batch.finish(None)
}

struct Figures {
    messages: usize,
    seconds: f64,
    seconds_to_verdicts: f64,
    /// The 50th, 90th, 99th and 100th percentiles, in milliseconds.
    latency: [f64; 4],
}

impl Figures {
    fn rate(&self, seconds: f64) -> f64 {
        self.messages as f64 / seconds
    }

    fn to_json(&self) -> Value {
        let [p50, p90, p99, max] = self.latency;
        json!({
            "messages": self.messages, "seconds": self.seconds, "throughput": self.rate(self.seconds),
            "verdict_throughput": self.rate(self.seconds_to_verdicts),
            "latency_ms": {"p50": p50, "p90": p90, "p99": p99, "max": max},
        })
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { messages, seconds, seconds_to_verdicts, latency: [p50, p90, p99, max] } = self;
        let rate = self.rate(*seconds);
        let verdict_rate = self.rate(*seconds_to_verdicts);
        write!(
            f,
            "{messages} messages in {seconds:.2} s\n\
             throughput: {rate:.0} a second through every stage, and {verdict_rate:.0} to a verdict\n\
             latency: p50 {p50:.1} ms, p90 {p90:.1} ms, p99 {p99:.1} ms, max {max:.1} ms"
        )
    }
}

fn read_corpus(config: &Config, options: &Bench, batch: &mut Batch) -> Result<Vec<Bytes>> {
    let limit = config.ingest.max_message_size;
    let mut corpus = Vec::new();
    let mut bytes = 0;
    let entries: Box<dyn Iterator<Item = Result<Entry, BadInput>>> = match &options.index {
        Some(index) => Box::new(read_index(index)?.into_iter().map(|row| Ok(row?.entry))),
        None => Box::new(Entries::new(&options.paths, limit)),
    };
    for (_, raw) in entries.filter_map(|entry| batch.usable(entry.and_then(|entry| entry.read(limit)))) {
        bytes += raw.len();
        corpus.push(raw);
        if bytes >= MAX_CORPUS_BYTES || corpus.len() as u64 == options.messages.get() {
            break;
        }
    }
    ensure!(!corpus.is_empty(), "there is no message to send");
    Ok(corpus)
}

/// Its id ends with its number. Its recipient is at a reserved domain, so no real one's counts change.
fn mail(run: &str, number: u64, corpus: &[Bytes]) -> Result<Mail> {
    let envelope =
        Envelope { recipients: vec![format!("user{}@bench.invalid", number % USERS).parse()?], ..Envelope::default() };
    let raw = corpus[number as usize % corpus.len()].clone();
    Ok(Mail::new(format!("{run}-{number}").parse()?, Timestamp::now(), envelope, raw))
}

struct Run<'a> {
    config: &'a Config,
    options: &'a Bench,
    corpus: &'a [Bytes],
    batch: Batch,
}

impl Run<'_> {
    fn on_kafka(&mut self, cluster: &Cluster) -> Result<Figures> {
        let steps = [Step::Judge, Step::Track, Step::Count, Step::Total];
        let meters = steps.into_iter().map(|step| Ok((step, cluster.lag_meter(step)?))).collect::<Result<Vec<_>>>()?;
        let timeout = self.config.ingest.timeout;
        self.measure(&cluster.outlet()?.link(), || {
            for (step, meter) in &meters {
                let ends = meter.ends()?;
                let mut least = (u64::MAX, Instant::now());
                while let lag @ 1.. = meter.read(Some(&ends))? {
                    least = if lag < least.0 { (lag, Instant::now()) } else { least };
                    ensure!(
                        least.1.elapsed() < timeout,
                        "{} is not moving: is a {} worker running?",
                        step.name(),
                        step.stage()
                    );
                    std::thread::sleep(Duration::from_millis(100));
                }
            }
            Ok(())
        })
    }

    /// `drain` waits for the steps that no verdict waits for.
    fn measure(&mut self, link: &Link, drain: impl FnOnce() -> Result<()>) -> Result<Figures> {
        let started = Instant::now();
        let mut latencies = self.send(link, started)?;
        let seconds_to_verdicts = started.elapsed().as_secs_f64();
        link.flush()?;
        drain()?;
        let seconds = started.elapsed().as_secs_f64();
        let messages = latencies.len();
        latencies.sort_unstable();
        let latency =
            [50, 90, 99, 100].map(|share| latencies[(messages * share).div_ceil(100) - 1].as_micros() as f64 / 1e3);
        Ok(Figures { messages, seconds, seconds_to_verdicts, latency })
    }

    /// At a set rate, latency runs from when a message was due, so a system that holds the sender up is not flattered.
    fn send(&mut self, link: &Link, started: Instant) -> Result<Vec<Duration>> {
        let total = self.options.messages.get();
        let timeout = self.config.ingest.timeout;
        let run = MessageId::random();
        let mut next = 0;
        let mut in_flight = HashMap::new();
        let mut latencies = Vec::new();
        let mut last_heard = started;
        while next < total || !in_flight.is_empty() {
            let due = match self.options.rate {
                Some(rate) => Some(started + Duration::from_secs(next) / rate.get()),
                None => (in_flight.len() < WINDOW).then(Instant::now),
            };
            let due = due.filter(|_| next < total);
            match link.reply(due.map_or(timeout, |due| due.saturating_duration_since(Instant::now())))? {
                Some((request_id, Reply::Judged(_))) => {
                    last_heard = Instant::now();
                    latencies.extend(
                        in_flight.remove(&request_id).map(|due| last_heard - due).inspect(|_| self.batch.advance()),
                    );
                }
                Some((_, Reply::Refused(cause) | Reply::Delayed(cause))) => bail!("a message got no verdict: {cause}"),
                Some((_, other)) => bail!("the pipeline answered {other:?}"),
                None => match due.filter(|_| in_flight.is_empty() || last_heard.elapsed() < timeout) {
                    Some(due) => {
                        last_heard = if in_flight.is_empty() { Instant::now() } else { last_heard };
                        link.ask(next, Topic::Mail, mail(run.as_str(), next, self.corpus)?.into_record())?;
                        in_flight.insert(next, due);
                        next += 1;
                    }
                    None => {
                        link.flush()?;
                        bail!("no verdict within {timeout:?}: are the tokenize and classify workers running?")
                    }
                },
            }
        }
        Ok(latencies)
    }
}
