//! The servers that checks ask: dnsmasq, rbldnsd, PostgreSQL, MariaDB and slapd.

use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, as_root, cache, eventually, free_address, port, succeed, text, tool};

pub(crate) struct Server {
    process: Process,
    pub(crate) address: String,
    folder: TempDir,
    /// For one that must be asked to stop, so that it takes its other processes with it.
    pub(super) stop_signal: Option<&'static str>,
}

impl Server {
    /// `command` is given the folder and the port. It has started when its log has `ready` in it.
    pub(super) fn start(ready: &str, command: impl FnOnce(&std::path::Path, &str) -> Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let address = free_address();
        // Some of them give up root.
        std::fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o777)).unwrap();
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut command = command(folder.path(), port(&address));
        let child = command
            .current_dir(folder.path())
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        let mut server =
            Self { process: Process(child.expect("`make test` installs it")), address, folder, stop_signal: None };
        eventually(ready, || {
            assert!(server.is_running(), "{}", server.log());
            server.log().contains(ready).then_some(())
        });
        server
    }

    pub(super) fn is_running(&mut self) -> bool {
        self.process.0.try_wait().unwrap().is_none()
    }

    pub(crate) fn log(&self) -> String {
        text(&std::fs::read(self.folder.path().join("log")).unwrap())
    }

    pub(crate) fn signal(&self, name: &str) {
        self.process.signal(name);
    }

    /// It serves a `combined` zone as `reputation.example`.
    pub(crate) fn rbldnsd(zone: &str) -> Self {
        Self::start("started", |folder, port| {
            std::fs::write(folder.join("zone"), zone).unwrap();
            let mut command = tool("rbldnsd/usr/sbin/rbldnsd");
            command.args(["-n", "-b", &format!("127.0.0.1/{port}"), "reputation.example:combined:zone"]);
            unprivileged(folder, command)
        })
    }

    /// Its database `postgres`, of the user `mail`, is made with `statements`.
    pub(crate) fn postgresql(statements: &str) -> Self {
        let programs = std::fs::read_dir("/usr/lib/postgresql")
            .unwrap()
            .map(|version| version.unwrap().path().join("bin"))
            .max()
            .unwrap();
        let mut server = Self::start("ready to accept connections", |folder, port| {
            let program = |name: &str, arguments: &[&str]| {
                let mut command = unprivileged(folder, Command::new(programs.join(name)));
                command.args(arguments).current_dir(folder).env("LC_ALL", "C");
                command
            };
            std::fs::write(folder.join("statements"), statements).unwrap();
            succeed(&mut program("initdb", &["--no-sync", "-D", "data", "-U", "mail", "-A", "trust", "-E", "UTF8"]));
            succeed(
                program("postgres", &["--single", "-D", "data", "postgres"])
                    .stdin(std::fs::File::open(folder.join("statements")).unwrap()),
            );
            program("postgres", &["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""])
        });
        server.stop_signal = Some("QUIT");
        server
    }

    /// Its database `postfix` is made with `statements`, and anybody may read it.
    pub(crate) fn mariadb(statements: &str) -> Self {
        Self::start("ready for connections", |folder, port| {
            std::fs::create_dir(folder.join("tables")).unwrap();
            std::fs::write(folder.join("statements"), format!("CREATE DATABASE postfix;\nUSE postfix;{statements}\n"))
                .unwrap();
            let mut command = tool("mariadb/usr/sbin/mariadbd");
            command.args([
                "--no-defaults",
                "--user=root",
                "--skip-grant-tables",
                "--bind-address=127.0.0.1",
                "--socket=socket",
            ]);
            command.args(["--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M", &format!("--port={port}")]);
            for (name, path) in [
                ("datadir", folder.join("tables")),
                ("init-file", folder.join("statements")),
                ("lc-messages-dir", cache().join("mariadb/usr/share/mysql")),
            ] {
                command.arg(format!("--{name}={}", path.display()));
            }
            command
        })
    }

    /// Its one user's password is `pass word`.
    pub(crate) fn slapd(address: &str) -> Self {
        let user = format!(
            "dn: cn=a,o=site\nobjectClass: device\nobjectClass: extensibleObject\ncn: a\nmail: {address}\n\
             userPassword: pass word\ndescription: spam quarantine\ndescription: block pest.example\n"
        );
        Self::slapd_with(&user, None)
    }

    /// Only `cn=reader,o=site`, with the password `secret`, can read it. With a folder for its `certificate.pem`, which is
    /// made if it is not there, it insists on TLS.
    pub(crate) fn slapd_with(entries: &str, keys: Option<&std::path::Path>) -> Self {
        let tls = keys.map_or(String::new(), |keys| {
            let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| keys.join(name));
            if !certificate.exists() {
                let request =
                    "req -x509 -newkey rsa:2048 -nodes -subj /CN=ldap -addext subjectAltName=IP:127.0.0.1 -out";
                succeed(Command::new("openssl").args(request.split(' ')).arg(&certificate).arg("-keyout").arg(&key));
            }
            format!("TLSCertificateFile {certificate:?}\nTLSCertificateKeyFile {key:?}\nsecurity tls=1\n")
        });
        let server = Self::start("slapd starting", |folder, port| {
            let schema = cache().join("slapd/etc/ldap/schema/core.schema");
            let home = folder.display();
            let settings = format!(
                "include {schema:?}\nattributetype ( 1.2.840.113556.1.2.210 NAME 'proxyAddresses' SUP name )\n{tls}\
                 database ldif\ndirectory {home}\nsuffix o=site\nrootdn cn=reader,o=site\nrootpw secret\n\
                 access to attrs=userPassword by anonymous auth\naccess to * by * none\n"
            );
            std::fs::write(folder.join("slapd.conf"), settings).unwrap();
            std::fs::write(
                folder.join("entries"),
                format!("dn: o=site\nobjectClass: organization\no: site\n\n{entries}"),
            )
            .unwrap();
            succeed(
                tool("slapd/usr/sbin/slapd").args(["-Tadd", "-f", "slapd.conf", "-l", "entries"]).current_dir(folder),
            );
            let mut command = tool("slapd/usr/sbin/slapd");
            command.args(["-f", "slapd.conf", "-d", "none", "-h", &format!("ldap://127.0.0.1:{port}")]);
            command
        });
        eventually("slapd", || TcpStream::connect(&server.address).ok());
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.log().lines().rev().take(15).collect::<Vec<_>>().iter().rev().for_each(|line| eprintln!("{line}"));
        }
        if let Some(signal) = self.stop_signal.filter(|_| self.is_running()) {
            succeed(as_root("sh").args(["-c", &format!("kill -{signal} {}", self.process.0.id())]));
            let _ = self.process.0.wait();
        }
    }
}

/// As nobody, if the tests are root's. That user may not reach the cache, so a program from there is copied.
fn unprivileged(folder: &std::path::Path, mut command: Command) -> Command {
    if folder.metadata().unwrap().uid() != 0 {
        return command;
    }
    if std::path::Path::new(command.get_program()).starts_with(cache()) {
        succeed(Command::new("cp").arg(command.get_program()).arg(folder.join("program")));
        let arguments: Vec<_> = command.get_args().map(ToOwned::to_owned).collect();
        command = Command::new(folder.join("program"));
        command.args(arguments);
    }
    command.uid(65534).gid(65534);
    command
}

/// A dnsmasq that knows only its own records. Questions about `slow.example` get no answer.
pub(crate) struct Dns {
    pub(crate) server: Server,
    _silence: UdpSocket,
}

impl Dns {
    pub(crate) fn start(records: &str) -> Self {
        let silence = UdpSocket::bind("127.0.0.1:0").unwrap();
        let server = Server::start("started", |folder, port| {
            let slow = silence.local_addr().unwrap().port();
            let settings = format!(
                "port={port}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlog-queries\nlocal-ttl=60\nlocal=/#/\n\
                 server=/slow.example/127.0.0.1#{slow}\n{records}\n"
            );
            std::fs::write(folder.join("dnsmasq.conf"), settings).unwrap();
            let mut command = Command::new("/usr/sbin/dnsmasq");
            command.args(["--no-daemon", "--conf-file=dnsmasq.conf"]);
            command
        });
        Self { server, _silence: silence }
    }

    /// How often a name that starts so has been asked about.
    pub(crate) fn questions(&self, start: &str) -> usize {
        self.server.log().lines().filter(|line| line.contains("query[") && line.contains(&format!("] {start}"))).count()
    }
}
