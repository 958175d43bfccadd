//! A running `siftline run` or `siftline worker`.

use std::path::PathBuf;
use std::process::{Command, ExitStatus};

use serde_json::Value;

use super::{Process, eventually, exchange, text};

/// It is killed when dropped.
pub(crate) struct Service {
    process: Process,
    log: PathBuf,
}

impl Service {
    pub(super) fn spawn(command: &mut Command, log: PathBuf) -> Self {
        Self { process: Process(command.stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap()), log }
    }

    pub(crate) fn signal(&self, name: &str) {
        self.process.signal(name);
    }

    /// The ids of the processes that it has started.
    pub(crate) fn children(&self) -> Vec<String> {
        let listed = Command::new("pgrep").args(["-P", &self.process.0.id().to_string()]).output().unwrap();
        text(&listed.stdout).lines().map(str::to_owned).collect()
    }

    pub(crate) fn exited(&mut self) -> Option<ExitStatus> {
        self.process.0.try_wait().unwrap()
    }

    /// The HOST:PORT of its health routes.
    pub(crate) fn health(&self) -> String {
        self.logged("health checks at http://")
    }

    pub(crate) fn log(&self) -> String {
        text(&std::fs::read(&self.log).unwrap_or_default())
    }

    /// The rest of the log's line after `words`.
    fn logged(&self, words: &str) -> String {
        eventually(words, || Some(self.log().split_once(words)?.1.split_once(['\n', '"'])?.0.to_owned()))
    }

    /// A door's HOST:PORT.
    pub(crate) fn door(&self, name: &str) -> String {
        self.logged(&format!("the {name} door is at "))
    }

    /// The console's HOST:PORT.
    pub(crate) fn console(&self) -> String {
        self.logged("the console is at ")
    }

    /// The whole response of a health route.
    pub(crate) fn get(&self, route: &str) -> String {
        exchange(&self.health(), format!("GET {route} HTTP/1.0\r\n\r\n").as_bytes())
    }

    /// The status and the JSON that the HTTP door answers with.
    pub(crate) fn post(&self, route: &str, headers: &[&str], body: &[u8]) -> (u16, Value) {
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let head = format!("POST {route} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
        let response = exchange(&self.door("http"), &[head.as_bytes(), body].concat());
        (response[9..12].parse().unwrap(), serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap())
    }

    pub(crate) fn await_ready(&self) {
        eventually("readiness", || self.get("/readyz").contains(" 200 ").then_some(()));
    }

    /// Whether `/readyz` names this part, among any others.
    pub(crate) fn is_waiting_for(&self, part: &str) -> bool {
        let response = self.get("/readyz");
        response.split_once("waiting for: ").is_some_and(|(_, parts)| parts.trim().split(", ").any(|own| own == part))
    }

    /// How many records the step has handled.
    pub(crate) fn handled(&self, step: &str) -> u64 {
        self.metric(&format!("siftline_records_total{{step=\"{step}\",outcome=\"done\"}}"))
    }

    /// `series` has its labels. One that is not there is 0.
    pub(crate) fn metric(&self, series: &str) -> u64 {
        self.get("/metrics").lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok()).unwrap_or(0)
    }

    /// Sends SIGTERM, and expects a clean exit.
    pub(crate) fn terminate(mut self) {
        self.signal("TERM");
        let status = eventually("an exit", || self.exited());
        assert!(status.success(), "{status}");
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            log.lines().skip(log.lines().count().saturating_sub(25)).for_each(|line| eprintln!("{line}"));
            eprintln!();
        }
    }
}
