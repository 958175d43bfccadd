//! No record is known that kills the real binary. So the worker here is this test's own process, started again with a stage
//! that aborts on one record, under the real runner.

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use siftline_bus::kafka::{Cluster, Config};
use siftline_bus::{Context, Failure, Plan, Queue, Stage, Stop};
use siftline_records::{Record, Step, Topic};

use crate::harness::{Process, Site, eventually, record};

const ROLE: &str = "WORKER_THAT_ABORTS";

struct Fragile;

impl Stage for Fragile {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        match &record.value[..] {
            b"killer" => std::process::abort(),
            b"killer on an errand" => {
                Err(Queue { name: "a test", threads: 1, is_slow: false }.errand(|_| std::process::abort()))
            }
            _ => {
                context.publish(Topic::Verdicts, None, Record::new("", record.value.clone()));
                Ok(())
            }
        }
    }
}

fn be_the_worker(step: Step, role: &str) {
    let (brokers, prefix) = role.split_once(' ').unwrap();
    let timeout = Duration::from_secs(30);
    let config =
        Config { prefix: prefix.into(), timeout, session_timeout: Duration::from_secs(2), ..Config::default() };
    let cluster = Cluster::connect(brokers, &config, &Default::default()).unwrap();
    cluster.run(&Plan::new(step, |_| Ok(Fragile)), "unused".as_ref(), &Stop::default()).unwrap();
}

fn the_killer_alone_becomes_a_dead_letter(step: Step, killer: &str) {
    if let Ok(role) = std::env::var(ROLE) {
        return be_the_worker(step, &role);
    }
    let site = Site::kafka();
    let topic = step.input().to_string();
    let values = ["before", killer, "after"].map(|value| record("one key", value.as_bytes(), &[], 0));
    site.append(values.iter().map(|value| (&*topic, value)));

    let start = || {
        let mut command = Command::new("prlimit");
        command.arg("--core=0").arg(std::env::current_exe().unwrap());
        command.args(["--exact", std::thread::current().name().unwrap()]);
        command.env(ROLE, format!("{} {}", site.brokers, site.prefix));
        Process(command.stdout(Stdio::null()).spawn().unwrap())
    };
    let mut worker = start();
    let mut deaths = 0;
    let dead = eventually("a dead letter", || {
        if let Some(status) = worker.0.try_wait().unwrap() {
            assert_eq!(status.signal(), Some(6), "{status}");
            deaths += 1;
            worker = start();
        }
        Some(site.json(&["dead"])).filter(|dead| !dead.is_empty())
    });
    assert!((2..=3).contains(&deaths), "{deaths} deaths");
    assert_eq!((dead.len(), dead[0]["step"].as_str()), (1, Some(step.name())));
    assert!(dead[0]["cause"].as_str().unwrap().contains("killed its worker"));
    assert_eq!(site.run(&["dead", "show", dead[0]["id"].as_str().unwrap()]), killer);
    eventually("the other records", || {
        let done = site.consume("verdicts", "%s", 2);
        (done.contains("before") && done.contains("after")).then_some(())
    });
}

#[test]
fn in_tokenize() {
    the_killer_alone_becomes_a_dead_letter(Step::Tokenize, "killer");
}

#[test]
fn in_route_on_an_errand() {
    the_killer_alone_becomes_a_dead_letter(Step::Route, "killer on an errand");
}
