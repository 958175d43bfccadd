//! Other mail programs, which ask Siftline or run beside it.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use super::{Server, as_root, cache, eventually, port, repository, tool};

fn write(folder: &Path, name: &str, content: &str) {
    std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    std::fs::write(folder.join(name), content).unwrap();
}

/// One of Pyzor's programs.
pub(crate) fn pyzor(program: &str) -> Command {
    let mut command = Command::new("/usr/bin/python3");
    command.arg(cache().join("pyzor/usr/bin").join(program));
    command.env("PYTHONPATH", cache().join("pyzor/usr/lib/python3/dist-packages"));
    command
}

impl Server {
    /// For one that logs nothing when it is ready.
    fn listening(command: impl FnOnce(&Path, &str) -> Command) -> Self {
        let mut server = Self::start("", command);
        eventually("it to listen", || {
            assert!(server.is_running(), "{}", server.log());
            TcpStream::connect(&server.address).ok()
        });
        server
    }

    /// It signs mail from example.org with this key.
    pub(crate) fn opendkim(key: &Path) -> Self {
        Self::listening(|folder, port| {
            let settings = "Background no\nMode s\nDomain example.org\nSelector s\nRequireSafeKeys no";
            write(
                folder,
                "opendkim.conf",
                &format!("{settings}\nKeyFile {}\nSocket inet:{port}@127.0.0.1\n", key.display()),
            );
            let mut command = tool("opendkim/usr/sbin/opendkim");
            command.args(["-x", "opendkim.conf"]);
            command
        })
    }

    /// It checks signatures by these lines of a name and its TXT record, and asks no DNS.
    pub(crate) fn opendkim_verifying(records: &str) -> Self {
        Self::listening(|folder, port| {
            write(folder, "records", records);
            let settings = "Background no\nMode v\nAuthservID opendkim\nTestPublicKeys records\nNameservers 127.0.0.1";
            write(folder, "opendkim.conf", &format!("{settings}\nSocket inet:{port}@127.0.0.1\n"));
            let mut command = tool("opendkim/usr/sbin/opendkim");
            command.args(["-x", "opendkim.conf"]);
            command
        })
    }

    /// With its stock rules.
    pub(crate) fn spamassassin() -> Self {
        let mut server = Self::listening(|_, port| {
            let mut command = Command::new(repository("tools/spamd"));
            command.args([port, "--cf=report_safe 0"]);
            command
        });
        server.stop_signal = Some("TERM");
        server
    }

    /// Its milter, with its stock rules and its usual fields. Its only resolver is a closed port on loopback.
    pub(crate) fn rspamd() -> Self {
        let mut server = Self::listening(|folder, port| {
            let resolver =
                format!("dns {{ nameserver = [\"{}\"]; timeout = 0.001s; retransmits = 1; }}", super::free_address());
            let proxy = format!("bind_socket = \"127.0.0.1:{port}\"; upstream \"local\" {{ self_scan = yes; }}");
            let off = "enabled = false;";
            for (name, settings) in [
                (
                    "override.d/options.inc",
                    &*format!("disable_hyperscan = true; disable_monitoring = true; {resolver}"),
                ),
                ("override.d/worker-normal.inc", off),
                ("override.d/worker-controller.inc", off),
                ("override.d/fuzzy_check.conf", off),
                ("override.d/hfilter.conf", off),
                ("override.d/rbl.conf", off),
                ("override.d/worker-proxy.inc", &proxy),
                ("local.d/milter_headers.conf", "extended_spam_headers = true;"),
                ("local.d/actions.conf", "reject = null; greylist = null;"),
            ] {
                write(folder, name, settings);
            }
            let mut command = Command::new("rspamd");
            let folders =
                ["LOCAL_CONFDIR", "DBDIR", "RUNDIR", "LOGDIR"].map(|name| format!("--var={name}={}", folder.display()));
            command.args(["-f", "-i"]).args(folders);
            command
        });
        server.stop_signal = Some("TERM");
        server
    }

    /// Anybody may check and report, and `ann` with the key `abc` may do so too.
    pub(crate) fn pyzord() -> Self {
        Self::start("Listening", |folder, port| {
            write(folder, "pyzord.passwd", "ann : abc\n");
            write(folder, "pyzord.access", "check report ping whitelist : anonymous ann : allow\n");
            let mut command = pyzor("pyzord");
            command.args(["-d", "--homedir", ".", "-a", "127.0.0.1", "-p", port]);
            command
        })
    }

    /// `threshold` is the points from which it refuses mail, or -1 to go by the flag.
    pub(crate) fn spamass_milter(threshold: &str, spamd: &str) -> Self {
        Self::listening(|_, own| {
            let mut command = tool("spamass-milter/usr/sbin/spamass-milter");
            command.args([
                "-p",
                &format!("inet:{own}@127.0.0.1"),
                "-r",
                threshold,
                "--",
                "-d",
                "127.0.0.1",
                "-p",
                port(spamd),
            ]);
            command
        })
    }

    /// It asks `rspamd` about each message, and relays it to `sink`. Its folders are fixed, so it gets its own mounts.
    pub(crate) fn opensmtpd(rspamd: &str, sink: &str) -> Self {
        const SCRIPT: &str = r#"set -e; cp "$0/usr/libexec/opensmtpd/filter-rspamd" .
            for folder in /var/spool /var/lib /run; do mount -t tmpfs -o mode=755 none $folder; done
            mkdir -p /var/lib/opensmtpd/empty
            exec "$0/usr/sbin/smtpd" -d -f "$PWD/smtpd.conf""#;
        let mut server = Self::listening(|folder, port| {
            let settings = format!(
                "filter rspamd proc-exec \"{}/filter-rspamd -url http://{rspamd}\"\n\
                 listen on 127.0.0.1 port {port} hostname mx.example.org filter rspamd\n\
                 action out relay host smtp+notls://{sink}\nmatch from any for any action out\n",
                folder.display()
            );
            write(folder, "smtpd.conf", &settings);
            let mut command = as_root("unshare");
            command.args(["--mount", "sh", "-c", SCRIPT]).arg(cache().join("opensmtpd"));
            command
        });
        server.stop_signal = Some("TERM");
        server
    }

    /// The same, as Haraka.
    pub(crate) fn haraka(rspamd: &str, sink: &str) -> Self {
        Self::listening(|folder, own| {
            let checks = "[check]\nlocal_ip = true\nprivate_ip = true";
            for (name, content) in [
                ("plugins", "rcpt_to.in_host_list\nrspamd\nqueue/smtp_forward\n".to_owned()),
                ("host_list", "example.org\n".to_owned()),
                ("me", "mx.example.org\n".to_owned()),
                ("smtp.ini", format!("listen = 127.0.0.1:{own}\nnodes = 0\n")),
                ("rspamd.ini", format!("host = 127.0.0.1\nport = {}\n{checks}\n", port(rspamd))),
                ("smtp_forward.ini", format!("host = 127.0.0.1\nport = {}\nenable_tls = false\n", port(sink))),
            ] {
                write(folder, &format!("config/{name}"), &content);
            }
            let shipped = cache().join("haraka/node_modules/Haraka/config/connection.ini");
            std::fs::copy(shipped, folder.join("config/connection.ini")).unwrap();
            std::os::unix::fs::symlink(cache().join("haraka/node_modules"), folder.join("node_modules")).unwrap();
            let mut command = tool("haraka/node_modules/.bin/haraka");
            command.arg("-c").arg(folder);
            command
        })
    }
}
