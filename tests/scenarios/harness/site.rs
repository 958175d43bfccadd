//! One installation of Siftline, embedded or on Kafka.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

use super::empty_dns::EmptyDns;
use super::servers::delete_shared_topics;
use super::{HAM_WORDS, SPAM_WORDS, Service, brokers, eventually, free_address, json_lines, message, succeed, text};

pub(crate) struct Site {
    binary: PathBuf,
    folder: TempDir,
    variables: Vec<(String, String)>,
    pub(crate) prefix: String,
    pub(crate) brokers: String,
    shares_broker: bool,
    dns: EmptyDns,
}

impl Drop for Site {
    fn drop(&mut self) {
        if self.shares_broker && !std::thread::panicking() {
            delete_shared_topics(&self.prefix);
        }
    }
}

impl Site {
    pub(crate) fn embedded() -> Self {
        let mut site = Self {
            binary: env!("CARGO_BIN_EXE_siftline").into(),
            folder: tempfile::tempdir().unwrap(),
            variables: Vec::new(),
            prefix: format!("t{}.", fastrand::u64(..)),
            brokers: String::new(),
            shares_broker: false,
            dns: EmptyDns::start(),
        };
        site.set("CONFIG", "/dev/null");
        site.set("DATA", "data");
        ["LMTP", "SMTP", "MILTER", "SPAMD", "HTTP"]
            .iter()
            .for_each(|door| site.set(&format!("DOORS_{door}"), "127.0.0.1:0"));
        site.set("CONSOLE_ADDRESS", "127.0.0.1:0");
        site.set("DOORS_NEXT_HOP", &free_address());
        // Otherwise a test's small model would change with the mail that it judges.
        site.set("AUTOMATIC_RATE", "0.0");
        site
    }

    pub(crate) fn kafka_without_topics() -> Self {
        let mut site = Self::without_topics_on(brokers());
        site.shares_broker = true;
        site
    }

    pub(crate) fn without_topics_on(brokers: &str) -> Self {
        let mut site = Self::embedded();
        site.brokers = brokers.into();
        site.set("BROKERS", brokers);
        site.set("KAFKA_PREFIX", &site.prefix.clone());
        site.set("KAFKA_PARTITIONS", "4");
        site.set("KAFKA_SESSION_TIMEOUT", "6s");
        site.set("KAFKA_TIMEOUT", "30s");
        site.set("INGEST_TIMEOUT", "3m");
        site
    }

    pub(crate) fn kafka() -> Self {
        let site = Self::kafka_without_topics();
        site.run(&["topics", "create"]);
        site
    }

    pub(crate) fn on(brokers: &str) -> Self {
        let site = Self::without_topics_on(brokers);
        site.run(&["topics", "create"]);
        site
    }

    /// Sets `SIFTLINE_<name>` for later commands.
    pub(crate) fn set(&mut self, name: &str, value: &str) {
        self.variables.push((format!("SIFTLINE_{name}"), value.into()));
    }

    /// Gives `rspamadm` no network, since it looks up the servers in Rspamd's settings as it reads them.
    pub(crate) fn confine_rspamadm(&mut self) {
        let script =
            "#!/bin/sh\n[ \"$(id -u)\" = 0 ] || sudo=sudo\nexec $sudo unshare --net /usr/bin/rspamadm \"$@\"\n";
        self.write("bin/rspamadm", script);
        succeed(Command::new("chmod").arg("+x").arg(self.path("bin/rspamadm")));
        self.export("PATH", &format!("{}:/usr/bin:/bin", self.path("bin").display()));
    }

    /// Sets a variable that is not Siftline's own.
    pub(crate) fn export(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    /// Puts the clock so many seconds ahead: for later commands, and for those that were started under an earlier call.
    pub(crate) fn set_clock(&mut self, seconds: i64) {
        self.write("clock.new", format!("{seconds:+}"));
        std::fs::rename(self.path("clock.new"), self.path("clock")).unwrap();
        let library = succeed(Command::new("sh").args(["-c", "ls /usr/lib*/*/faketime/libfaketimeMT.so.1"])).stdout;
        let timed_wait = self.path("timed_wait.so");
        if !timed_wait.exists() {
            let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scenarios/harness/timed_wait.rs");
            succeed(
                Command::new("rustc").args(["--edition=2024", "--crate-type=cdylib", source, "-o"]).arg(&timed_wait),
            );
        }
        self.export("LD_PRELOAD", &format!("{} {}", text(&library).lines().next().unwrap(), timed_wait.display()));
        self.export("FAKETIME_TIMESTAMP_FILE", &self.path("clock").to_string_lossy());
        self.export("FAKETIME_NO_CACHE", "1");
        self.export("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    }

    /// Has later commands run by another release. Returns the one that ran them before.
    pub(crate) fn use_binary(&mut self, binary: PathBuf) -> PathBuf {
        std::mem::replace(&mut self.binary, binary)
    }

    /// For later commands alone.
    pub(crate) fn use_true_clock(&mut self) {
        self.export("LD_PRELOAD", "");
    }

    pub(crate) fn configure(&mut self, settings: &str) {
        self.write("settings.toml", settings);
        self.set("CONFIG", "settings.toml");
    }

    /// Waits for a domain's ok, spam and virus counts, over all days.
    pub(crate) fn await_counts(&self, domain: &str, expected: [u64; 3]) {
        eventually(&format!("counts of {expected:?}"), || {
            let totals = json_lines(&self.run(&["stats", "--monthly", "--format=json"]));
            let sum = |kind| {
                totals.iter().filter(|one| one["domain"] == domain).map(|one| one[kind].as_u64().unwrap()).sum::<u64>()
            };
            (["ok", "spam", "virus"].map(sum) == expected).then_some(())
        });
    }

    /// Waits until so many copies are in quarantine, and returns them, newest first.
    #[track_caller]
    pub(crate) fn await_held(&self, count: usize) -> Vec<Value> {
        eventually("held mail", || Some(self.json(&["quarantine"])).filter(|held| held.len() == count))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Commands run in the site's folder, so they find the file by its name.
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(arguments).env_clear().current_dir(self.folder.path());
        // A variable would take the place of a resolver that the settings name.
        if !std::fs::read_to_string(self.path("settings.toml")).is_ok_and(|settings| settings.contains("servers = ")) {
            command.env("SIFTLINE_DNS_SERVERS", self.dns.address.to_string());
        }
        command.envs(self.variables.clone());
        command
    }

    /// Returns standard output and standard error.
    #[track_caller]
    pub(crate) fn output(&self, arguments: &[&str]) -> (String, String) {
        let Output { stdout, stderr, .. } = succeed(&mut self.command(arguments));
        (text(&stdout), text(&stderr))
    }

    /// Returns standard output.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &[&str]) -> String {
        self.output(arguments).0
    }

    /// Returns standard error.
    #[track_caller]
    pub(crate) fn summary(&self, arguments: &[&str]) -> String {
        self.output(arguments).1
    }

    /// Expects a failure whose one line of error has `cause` in it. Returns standard output.
    #[track_caller]
    pub(crate) fn refuse(&self, arguments: &[&str], cause: &str) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let error = text(&stderr);
        assert!(matches!(status.code(), Some(1 | 2)) && error.contains(cause), "{arguments:?}: {status}, {error}");
        assert_eq!(error.lines().count(), 1, "{error}");
        text(&stdout)
    }

    #[track_caller]
    pub(crate) fn json(&self, arguments: &[&str]) -> Vec<Value> {
        json_lines(&self.run(&[arguments, &["--json"]].concat()))
    }

    /// Teaches 40 messages of each kind, and returns the model's revision after that.
    pub(crate) fn train_a_little(&self) -> u64 {
        self.train_on(40, HAM_WORDS, SPAM_WORDS);
        80
    }

    pub(crate) fn train_on(&self, count: usize, ham: &str, spam: &str) {
        for number in 0..count {
            self.write(&format!("ham/{number}"), message(number, ham));
            self.write(&format!("spam/{number}"), message(number, spam));
        }
        self.run(&["train", "--ham", "ham", "--spam", "spam"]);
    }

    /// Sends uncounted mail to every partition until the model that answers is at `revision`.
    pub(crate) fn await_model(&self, revision: u64) {
        self.write("probe", message(0, "probe"));
        let arguments = [&["submit", "--auth-user", "probe"][..], &["probe"; 40]].concat();
        eventually("the model", || {
            self.json(&arguments).iter().all(|verdict| verdict["model"] == revision).then_some(())
        });
    }

    #[track_caller]
    pub(crate) fn await_stats(&self, period: &str, expected: &str) {
        self.await_output(&["stats", period], expected);
    }

    #[track_caller]
    pub(crate) fn await_output(&self, arguments: &[&str], expected: &str) {
        let mut last = String::new();
        eventually(expected, || {
            let now = self.run(arguments);
            if now != expected && now != last {
                eprintln!("the counts so far:\n{now}");
            }
            last = now;
            (last == expected).then_some(())
        });
    }

    /// Starts `run` or `worker`, without waiting for it.
    pub(crate) fn spawn(&self, arguments: &[&str]) -> Service {
        let log = self.path(&format!("{}.log", fastrand::u64(..)));
        let mut command = self.command(&[arguments, &["--health", "127.0.0.1:0"]].concat());
        Service::spawn(&mut command, log)
    }

    /// Starts `run`, and waits until it is ready.
    pub(crate) fn serve(&self) -> Service {
        let service = self.spawn(&["run"]);
        service.await_ready();
        service
    }

    pub(crate) fn workers(&self, stages: &[&str]) -> Vec<Service> {
        let workers: Vec<_> = stages.iter().map(|stage| self.spawn(&["worker", stage])).collect();
        workers.iter().for_each(Service::await_ready);
        workers
    }

    pub(crate) fn kcat(&self, topic: &str) -> Command {
        let mut command = Command::new("kcat");
        command.args(["-b", &self.brokers, "-t", &format!("{}{topic}", self.prefix)]).current_dir(self.folder.path());
        command
    }

    /// Produces one record with kcat.
    pub(crate) fn produce(&self, topic: &str, value: &str, headers: &[&str]) {
        self.write("record", value);
        succeed(self.kcat(topic).arg("-P").args(headers.iter().flat_map(|header| ["-H", header])).arg("record"));
    }

    /// Reads a whole topic with kcat, until it has at least `count` records. `format` is kcat's, without the line end.
    pub(crate) fn consume(&self, topic: &str, format: &str, count: usize) -> String {
        eventually(topic, || {
            let read = text(&succeed(self.kcat(topic).args(["-C", "-e", "-q", "-f", &format!("{format}\\n")])).stdout);
            (read.lines().count() >= count).then_some(read)
        })
    }
}
