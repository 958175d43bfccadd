//! Apache Kafka and clamd.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions};
use tempfile::TempDir;

use super::{Process, TIMEOUT, eventually, repository, succeed, text};

/// A broker that lives for minutes spends more on the optimizing compiler, on verifying its classes and on its log than
/// on its work. `deploy/local-kafka` waits for a line from one of the two classes that still log, and shows the other's if
/// that does not come.
const JAVA_OPTIONS: &str = "-XX:TieredStopAtLevel=1 -XX:-UsePerfData -XX:+UnlockDiagnosticVMOptions \
    -XX:-BytecodeVerificationRemote -Dorg.slf4j.simpleLogger.defaultLogLevel=warn \
    -Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info \
    -Dorg.slf4j.simpleLogger.log.kafka.server.BrokerServer=info";

/// A Kafka of a test's own.
pub(crate) struct Kafka {
    pub(crate) address: String,
    pub(crate) folder: PathBuf,
    shell: Child,
}

impl Kafka {
    /// The options are those of `deploy/local-kafka start`.
    pub(crate) fn start(options: &[&str]) -> Self {
        Self::start_with(options, &[])
    }

    pub(crate) fn start_with(options: &[&str], variables: &[(&str, &str)]) -> Self {
        // A static is never dropped, so a shell ends the brokers when this process's end of its input closes.
        let script = r#"d=$1; "$0" start "$@" || exit; read -r _; "$0" kill "$d"; rm -r "$d""#;
        let folder = tempfile::tempdir().unwrap().keep();
        let mut shell = Command::new("sh");
        shell.env("JAVA_TOOL_OPTIONS", JAVA_OPTIONS).envs(variables.iter().copied());
        shell.args(["-c", script, &repository("deploy/local-kafka")]).arg(&folder).args(options);
        let mut shell = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(shell.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        Self { address: line.split_whitespace().last().expect("Kafka did not start").to_owned(), folder, shell }
    }

    /// `start`, `stop` or `kill`, and what follows the folder.
    pub(crate) fn control(&self, verb: &str, rest: &[&str]) {
        succeed(
            Command::new(repository("deploy/local-kafka"))
                .env("JAVA_TOOL_OPTIONS", JAVA_OPTIONS)
                .arg(verb)
                .arg(&self.folder)
                .args(rest),
        );
    }
}

/// Runs MirrorMaker 2 with these properties.
pub(crate) fn mirror_maker(properties: &std::path::Path) -> Process {
    let mut command = Command::new(repository("deploy/local-kafka"));
    let log = std::fs::File::create(properties.with_extension("log")).unwrap();
    Process(command.env("JAVA_TOOL_OPTIONS", JAVA_OPTIONS).arg("mirror").arg(properties).stderr(log).spawn().unwrap())
}

impl Drop for Kafka {
    fn drop(&mut self) {
        let _ = self.shell.wait();
    }
}

/// One broker serves every test that leaves it alone, each under its own prefix.
pub(crate) fn brokers() -> &'static str {
    static SHARED: LazyLock<Kafka> = LazyLock::new(|| Kafka::start(&[]));
    &SHARED.address
}

/// Every client asks about every topic, so those of finished tests would slow all the others.
pub(super) fn delete_shared_topics(prefix: &str) {
    let admin: AdminClient<_> = ClientConfig::new().set("bootstrap.servers", brokers()).create().unwrap();
    let metadata = admin.inner().fetch_metadata(None, TIMEOUT).unwrap();
    let names: Vec<_> =
        metadata.topics().iter().map(|topic| topic.name()).filter(|name| name.starts_with(prefix)).collect();
    if !names.is_empty() {
        futures_executor::block_on(admin.delete_topics(&names, &AdminOptions::new())).unwrap();
    }
}

/// A clamd that knows one signature, of a harmless file. It is not running until it is started.
pub(crate) struct Clamd {
    process: Option<Process>,
    folder: TempDir,
    pub(crate) socket: String,
    pub(crate) tcp: String,
}

impl Clamd {
    pub(crate) const FILE: &[u8] = b"A harmless file that only this test's scanner objects to.\n";

    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path().display();
        let write = |name, content: &[u8]| std::fs::write(folder.path().join(name), content).unwrap();
        write("file", Self::FILE);
        let md5 = text(&succeed(Command::new("md5sum").arg(folder.path().join("file"))).stdout[..32]);
        // Every real clamd knows the EICAR test file too.
        let eicar = "44d88612fea8a8f36de82e1278abb02f:68:Eicar-Test-Signature";
        write("test.hdb", format!("{md5}:{}:Siftline.Test\n{eicar}\n", Self::FILE.len()).as_bytes());
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let socket = format!("{home}/clamd.sock");
        let tcp = format!("127.0.0.1:{port}");
        let settings = format!("LocalSocket {socket}\nTCPAddr 127.0.0.1\nTCPSocket {port}\nDatabaseDirectory {home}\n");
        write("clamd.conf", (settings + "Foreground yes\nStreamMaxLength 1M\nDetectPUA yes\n").as_bytes());
        Self { process: None, folder, socket, tcp }
    }

    /// Makes any file with this text in it a match.
    pub(crate) fn add_signature(&self, name: &str, text: &str) {
        let hex: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
        std::fs::write(self.folder.path().join(format!("{name}.ndb")), format!("{name}:0:*:{hex}\n")).unwrap();
    }

    /// Adds a line to `clamd.conf`.
    pub(crate) fn configure(&self, line: &str) {
        // Of two values for one setting, clamd takes the first.
        let path = self.folder.path().join("clamd.conf");
        std::fs::write(&path, format!("{line}\n{}", std::fs::read_to_string(&path).unwrap())).unwrap();
    }

    pub(crate) fn signal(&self, name: &str) {
        self.process.as_ref().unwrap().signal(name);
    }

    pub(crate) fn start(&mut self) {
        let mut command = Command::new("clamd");
        command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin").stdout(Stdio::null());
        let child = command.arg("--config-file").arg(self.folder.path().join("clamd.conf")).spawn();
        self.process = Some(Process(child.expect("clamd is missing; `make test` installs it")));
        eventually("clamd", || {
            TcpStream::connect(&self.tcp).ok()?;
            let mut stream = UnixStream::connect(&self.socket).ok()?;
            let mut reply = String::new();
            stream.write_all(b"nPING\n").and_then(|()| BufReader::new(stream).read_line(&mut reply)).ok()?;
            (reply == "PONG\n").then_some(())
        });
    }
}
