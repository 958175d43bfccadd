//! Workers and brokers, with a supervisor, and the faults done to them.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::faults::{FAULTS, Fault};
use super::topics;
use crate::harness::{Clamd, Kafka, Service, Site, costly, eventually, record};

const STAGES: [&str; 5] = ["ingest", "tokenize", "classify", "learn", "stats"];
const WITH_DISKS: [&str; 3] = ["classify", "learn", "stats"];
/// The site's session timeout is 6 seconds.
const FREEZE: Duration = Duration::from_secs(10);
const MAX_PARTITIONS: u32 = 16;

struct Worker {
    stage: &'static str,
    folder: String,
    service: Service,
    wake_at: Option<Instant>,
    leaving: bool,
}

pub(super) struct Farm<'a> {
    site: &'a Site,
    kafka: &'a Kafka,
    clamds: &'a [Clamd; 2],
    workers: Vec<Worker>,
    partitions: u32,
    /// Each raises the model's revision by one.
    pub(super) rebuilds: usize,
    /// It alone chooses the faults, so a seed always gives the same kinds in the same order.
    plan: fastrand::Rng,
    rng: fastrand::Rng,
}

fn files(folder: &std::path::Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

impl<'a> Farm<'a> {
    pub(super) fn start(site: &'a Site, kafka: &'a Kafka, clamds: &'a [Clamd; 2], seed: u64) -> Self {
        let mut plan = fastrand::Rng::with_seed(seed);
        let mut farm =
            Self { site, kafka, clamds, workers: Vec::new(), partitions: 4, rebuilds: 0, rng: plan.fork(), plan };
        STAGES.repeat(2).into_iter().for_each(|stage| farm.add(stage));
        farm.workers.iter().for_each(|worker| worker.service.await_ready());
        farm
    }

    pub(super) fn count(&self, stage: &str) -> usize {
        self.workers.iter().filter(|worker| worker.stage == stage && !worker.leaving).count()
    }

    fn add(&mut self, stage: &'static str) {
        let folder = format!("{stage}-{}", self.rng.u64(..));
        self.resume(stage, folder);
    }

    fn resume(&mut self, stage: &'static str, folder: String) {
        let service = self.site.spawn(&["worker", stage, "--data", &folder]);
        self.workers.push(Worker { stage, folder, service, wake_at: None, leaving: false });
    }

    /// Wakes the frozen when it is time. A worker may exit by itself only if it found the brokers down at its start.
    pub(super) fn tend(&mut self) {
        let site = self.site;
        self.workers.retain_mut(|worker| {
            if worker.wake_at.take_if(|at| *at < Instant::now()).is_some() {
                worker.service.signal("CONT");
            }
            let Some(status) = worker.service.exited() else { return true };
            let log = worker.service.log();
            assert!(
                !log.contains(" ready\n") || worker.leaving && status.success(),
                "a {} worker ended: {status}",
                worker.stage
            );
            if !worker.leaving {
                worker.service = site.spawn(&["worker", worker.stage, "--data", &worker.folder]);
            }
            !worker.leaving
        });
    }

    fn pause(&mut self, milliseconds: std::ops::Range<u64>) {
        let until = Instant::now() + Duration::from_millis(self.rng.u64(milliseconds));
        eventually("a pause", || {
            self.tend();
            (Instant::now() > until).then_some(())
        });
    }

    /// Afterwards every worker is awake and ready.
    pub(super) fn suffer(&mut self, count: usize) {
        let mut first = FAULTS.map(|(fault, _)| fault);
        self.plan.shuffle(&mut first);
        let weighted: Vec<_> = FAULTS.iter().flat_map(|(fault, weight)| [*fault].repeat(*weight)).collect();
        for number in 0..count {
            self.pause(200..2000);
            let fault = first.get(number).copied().unwrap_or_else(|| *self.plan.choice(&weighted).unwrap());
            let has_disk = matches!(fault, Fault::DeleteFolder | Fault::CorruptFolder);
            let stage = *self.plan.choice(if has_disk { &WITH_DISKS[..] } else { &STAGES }).unwrap();
            eprintln!("fault {}: {fault:?} ({stage})", number + 1);
            self.inflict(fault, stage);
        }
        eventually("every worker to be ready", || {
            self.tend();
            topics::release_brake(self.site, &self.site.json(&["status"])[0]);
            let is_well = |worker: &Worker| {
                worker.wake_at.is_none() && !worker.leaving && worker.service.log().contains(" ready\n")
            };
            self.workers.iter().all(is_well).then_some(())
        });
    }

    fn inflict(&mut self, fault: Fault, stage: &'static str) {
        let own = (0..self.workers.len()).filter(|at| self.workers[*at].stage == stage && !self.workers[*at].leaving);
        let at = self.rng.choice(own.collect::<Vec<_>>()).unwrap();
        let site = self.site;
        match fault {
            Fault::Kill => self.restart(at, |_, _| {}),
            Fault::Freeze => {
                self.workers[at].service.signal("STOP");
                self.workers[at].wake_at = Some(Instant::now() + FREEZE);
            }
            Fault::DeleteFolder => self.damage(at, |_, folder| drop(std::fs::remove_dir_all(folder))),
            Fault::CorruptFolder => self.damage(at, corrupt),
            Fault::KillBroker => {
                let broker = self.rng.usize(1..=3).to_string();
                self.outage(&[&broker]);
            }
            Fault::StopBrokers => self.outage(&[]),
            Fault::Grow => {
                self.partitions = (self.partitions * 2).min(MAX_PARTITIONS);
                let mut grow = self.site.command(&["topics", "grow", &self.partitions.to_string()]);
                eventually("the topics to grow", || grow.output().unwrap().status.success().then_some(()));
            }
            Fault::Roll => self.roll(stage),
            Fault::AddPartitionByHand => topics::add_partition_by_hand(site, &mut self.rng),
            Fault::MakeTopicAgain => topics::make_one_again(site, &mut self.rng),
            Fault::RepeatRecords => topics::repeat_records(site, &mut self.rng),
            Fault::WriteJunk => topics::write_junk(site, &mut self.rng),
            Fault::OrphanChunk => topics::write_orphan_chunk(site, &mut self.rng),
            Fault::Rebuild => {
                topics::order_rebuild(site);
                self.rebuilds += 1;
            }
            Fault::Mirror if self.rng.bool() => self.without(&["classify", "stats"], |_| {
                topics::replace_with_copies(site, &[&topics::COUNTING[..], &["verdicts"]].concat(), || 0);
            }),
            // Of what is sent to `lessons`, a door's labels are not written by any step.
            Fault::Mirror => self.without(&["ingest", "classify", "learn"], |_| {
                topics::replace_with_copies(site, &topics::TRAINING, || 0);
            }),
            Fault::LoseTail => self.without(&["stats"], |farm| {
                topics::replace_with_copies(site, &topics::COUNTING, || farm.rng.usize(..topics::TAIL));
            }),
            // The stats workers send their latest tallies again when they start.
            Fault::ExpireInput => self.without(&["learn", "stats"], |farm| {
                farm.pause(1000..3000);
                ["sightings", "tallies"].into_iter().for_each(|topic| site.expire(topic));
            }),
            Fault::Brake => self.brake(),
            Fault::CostlyMail => {
                let raw = self.rng.choice(costly()).unwrap().replace("To: ann@example.org\n", "");
                site.append([("mail", &record("", raw.as_bytes(), &[("auth-user", "costly")], 0))]);
            }
            Fault::HangClamd => {
                let hung = &self.clamds[self.rng.usize(..2)..];
                hung.iter().for_each(|clamd| clamd.signal("STOP"));
                self.pause(3000..12_000);
                hung.iter().for_each(|clamd| clamd.signal("CONT"));
            }
            // A stage keeps two or three workers, so one that is at the limit has one replaced.
            Fault::Add | Fault::Remove => {
                let count = self.count(stage);
                if count == 2 || matches!(fault, Fault::Add) {
                    self.add(stage);
                }
                if count == 3 || matches!(fault, Fault::Remove) {
                    self.workers[at].leaving = true;
                    self.workers[at].service.signal("TERM");
                }
            }
        }
    }

    /// Stops these stages' workers for `work`, and then starts them with the folders that they had.
    fn without(&mut self, stages: &[&str], work: impl FnOnce(&mut Self)) {
        let mut stopped: Vec<_> = self.workers.extract_if(.., |worker| stages.contains(&worker.stage)).collect();
        for Worker { service, .. } in &mut stopped {
            if service.exited().is_none() {
                ["TERM", "CONT"].into_iter().for_each(|signal| service.signal(signal));
            }
        }
        eventually("the workers to stop", || {
            self.tend();
            stopped.iter_mut().all(|worker| worker.service.exited().is_some()).then_some(())
        });
        work(self);
        for Worker { stage, folder, .. } in stopped.into_iter().filter(|worker| !worker.leaving) {
            self.resume(stage, folder);
        }
    }

    /// A worker that is killed on the way forgets its failures, so it may take more than one batch.
    fn brake(&mut self) {
        let mut written: Option<Instant> = None;
        eventually("the brake", || {
            self.tend();
            if written.is_none_or(|time| time.elapsed() > 2 * FREEZE) {
                topics::write_broken_tallies(self.site);
                written = Some(Instant::now());
            }
            topics::release_brake(self.site, &self.site.json(&["status"])[0]).then_some(())
        });
    }

    fn roll(&mut self, stage: &'static str) {
        for _ in 0..self.count(stage) {
            self.add(stage);
            let old = self.workers.iter_mut().find(|worker| worker.stage == stage && !worker.leaving).unwrap();
            old.leaving = true;
            old.service.signal("TERM");
            self.pause(200..1000);
        }
    }

    fn restart(&mut self, at: usize, meanwhile: fn(&mut fastrand::Rng, PathBuf)) {
        let Worker { stage, folder, service, .. } = self.workers.remove(at);
        drop(service);
        meanwhile(&mut self.rng, self.site.path(&folder));
        self.resume(stage, folder);
    }

    /// Under the running worker, or between two of its lives.
    fn damage(&mut self, at: usize, harm: fn(&mut fastrand::Rng, PathBuf)) {
        match self.rng.bool() {
            true => harm(&mut self.rng, self.site.path(&self.workers[at].folder)),
            false => self.restart(at, harm),
        }
    }

    /// Of one broker, or of all.
    fn outage(&mut self, broker: &[&str]) {
        self.kafka.control("kill", broker);
        self.pause(3000..12_000);
        self.kafka.control("start", &[]);
    }
}

/// Overwrites, cuts or removes a third of the files.
fn corrupt(rng: &mut fastrand::Rng, folder: PathBuf) {
    for file in files(&folder) {
        let Some(mut bytes) = std::fs::read(&file).ok().filter(|bytes| !bytes.is_empty()) else { continue };
        let at = rng.usize(..bytes.len());
        let _ = match rng.u8(..9) {
            0 => {
                bytes[at..].iter_mut().take(16).for_each(|byte| *byte = !*byte);
                std::fs::write(file, bytes)
            }
            1 => std::fs::write(file, &bytes[..at]),
            2 => std::fs::remove_file(file),
            _ => Ok(()),
        };
    }
}
