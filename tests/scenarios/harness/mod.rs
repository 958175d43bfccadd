//! Starts real programs on free ports, waits until they answer, and ends them on drop.

mod admin;
mod clients;
mod empty_dns;
mod gate;
mod lookups;
mod mail;
mod mta;
mod refusing_service;
mod release;
mod servers;
mod service;
mod site;
mod web;

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Output};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub(crate) use self::admin::record;
pub(crate) use self::clients::pyzor;
pub(crate) use self::gate::Gate;
pub(crate) use self::lookups::{Dns, Server};
pub(crate) use self::mail::{
    Corpus, GTUBE, HAM_WORDS, SPAM_WORDS, campaign_copy, costly, costly_documents, message, with_attachment,
};
pub(crate) use self::mta::{Client, Delivery, Postfix, Sink, as_root, ask_policy, assert_reply, free_address, port};
pub(crate) use self::refusing_service::RefusingService;
pub(crate) use self::release::{Answers, Release, Topics};
pub(crate) use self::servers::{Clamd, Kafka, brokers, mirror_maker};
pub(crate) use self::service::Service;
pub(crate) use self::site::Site;
pub(crate) use self::web::{Browser, Visitor, link_in};

/// Only a failing test waits this long.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(180);

#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(started.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

pub(crate) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> Output {
    let output =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; `make test` installs what tests need"));
    assert!(output.status.success(), "{:?} failed: {}", command.get_program(), text(&output.stderr));
    output
}

pub(crate) fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Sends `request`, and reads until the server closes the connection.
pub(crate) fn exchange(address: &str, request: &[u8]) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    let mut response = Vec::new();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    // A server may answer and close before it has read it all.
    let _ = (stream.write_all(request), stream.read_to_end(&mut response));
    text(&response)
}

/// Where `tools/setup` keeps what it downloads.
pub(crate) fn cache() -> std::path::PathBuf {
    let cache =
        std::env::var("SIFTLINE_CACHE").or_else(|_| std::env::var("HOME").map(|home| home + "/.cache/siftline"));
    cache.unwrap().into()
}

/// A program that `tools/setup` has put there.
pub(crate) fn tool(path: &str) -> Command {
    let mut command = Command::new(cache().join(path));
    command.env("LD_LIBRARY_PATH", cache().join("libraries"));
    command
}

pub(crate) fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub(crate) fn assert_fits_schema(topic: &str, record: &serde_json::Value) {
    static VALIDATORS: Mutex<BTreeMap<String, jsonschema::Validator>> = Mutex::new(BTreeMap::new());
    let read = || {
        let schema = std::fs::read_to_string(repository(&format!("docs/schemas/{topic}.json"))).unwrap();
        jsonschema::options().should_validate_formats(true).build(&serde_json::from_str(&schema).unwrap()).unwrap()
    };
    let fault = VALIDATORS
        .lock()
        .unwrap()
        .entry(topic.into())
        .or_insert_with(read)
        .validate(record)
        .err()
        .map(|fault| fault.to_string());
    assert_eq!(fault, None, "{record}");
}

pub(crate) struct Process(pub(crate) Child);

impl Process {
    fn signal(&self, name: &str) {
        succeed(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
