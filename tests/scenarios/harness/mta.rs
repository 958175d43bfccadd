//! A real Postfix, and the two ends of an SMTP conversation.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::{Site, TIMEOUT, eventually, repository, succeed, text};

/// A HOST:PORT that nothing listens on. It is below the ports that the system hands out, and no other test gets it, so
/// it stays free.
pub(crate) fn free_address() -> String {
    static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
    eventually("a port", || {
        let port = Some(fastrand::u16(15_000..32_000)).filter(|port| GIVEN.lock().unwrap().insert(*port))?;
        Some(format!("127.0.0.1:{port}")).filter(|own| TcpListener::bind(own).is_ok())
    })
}

/// The action that the policy door at `address` gives for one recipient.
pub(crate) fn ask_policy(address: &str, attributes: &str) -> String {
    let mut stream = BufReader::new(TcpStream::connect(address).unwrap());
    let mut line = String::new();
    write!(stream.get_mut(), "request=smtpd_access_policy\nprotocol_state=RCPT\n{}\n\n", attributes.replace(' ', "\n"))
        .unwrap();
    stream.read_line(&mut line).unwrap();
    line.trim().trim_start_matches("action=").to_owned()
}

/// Expects a reply that starts with `code`, and has `words` in it.
#[track_caller]
pub(crate) fn assert_reply(reply: String, code: &str, words: &str) {
    assert!(reply.starts_with(code) && reply.contains(words), "expected {code} and {words:?}: {reply}");
}

pub(crate) fn port(address: &str) -> &str {
    address.rsplit(':').next().unwrap()
}

/// A command that runs as root.
pub(crate) fn as_root(program: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", r#"[ "$(id -u)" = 0 ] && exec "$@"; exec sudo "$@""#, "sh", program]);
    command
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Delivery {
    /// The MAIL and RCPT lines.
    pub(crate) envelope: String,
    pub(crate) content: Vec<u8>,
}

impl Delivery {
    pub(crate) fn recipients(&self) -> Vec<String> {
        let paths = self.envelope.lines().filter_map(|line| line.strip_prefix("RCPT TO:<")?.split_once('>'));
        paths.map(|(address, _)| address.to_owned()).collect()
    }

    /// Without the soft line breaks of quoted-printable.
    pub(crate) fn text(&self) -> String {
        text(&self.content).replace("=\r\n", "")
    }
}

/// The final server. Unlike smtp-sink, it keeps every byte. It puts off the first delivery to a recipient named `busy`,
/// for which Siftline asks twice: at RCPT, and when it has the message.
pub(crate) struct Sink {
    pub(crate) address: String,
    deliveries: Arc<Mutex<Vec<Delivery>>>,
    is_full: Arc<AtomicBool>,
}

impl Sink {
    pub(crate) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let sink = Self { address, deliveries: Arc::default(), is_full: Arc::default() };
        let shared = Arc::new((sink.deliveries.clone(), Mutex::new(0..2), sink.is_full.clone()));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = shared.clone();
                std::thread::spawn(move || Self::converse(&stream, &shared.0, &shared.1, &shared.2));
            }
        });
        sink
    }

    fn converse(
        mut stream: &TcpStream,
        deliveries: &Mutex<Vec<Delivery>>,
        busy: &Mutex<std::ops::Range<u8>>,
        is_full: &AtomicBool,
    ) -> Option<()> {
        stream.set_nodelay(true).ok()?;
        let mut input = BufReader::new(stream);
        let mut delivery = Delivery::default();
        let mut reply = "220 sink\r\n";
        let mut next = || {
            let mut line = Vec::new();
            input.read_until(b'\n', &mut line).ok().filter(|length| *length > 0).map(|_| line)
        };
        loop {
            stream.write_all(reply.as_bytes()).ok()?;
            let line = text(&next()?);
            reply = "250 OK\r\n";
            match line.get(..4)? {
                "EHLO" => reply = "250-sink\r\n250-PIPELINING\r\n250-8BITMIME\r\n250-SMTPUTF8\r\n250 DSN\r\n",
                "MAIL" => delivery.envelope = line,
                "QUIT" => return stream.write_all(b"221 goodbye\r\n").ok(),
                "RCPT" if line.contains("busy") && busy.lock().unwrap().next().is_some() => reply = "450 busy\r\n",
                "RCPT" => delivery.envelope += &line,
                "DATA" => {
                    stream.write_all(b"354 go on\r\n").ok()?;
                    while let Some(line) = Some(next()?).filter(|line| line.trim_ascii_end() != b"." || line.len() > 3)
                    {
                        delivery.content.extend(line.strip_prefix(b".").unwrap_or(&line));
                    }
                    let delivery = std::mem::take(&mut delivery);
                    match is_full.load(Ordering::Relaxed) {
                        true => reply = "452 4.3.1 the disk is full\r\n",
                        false => deliveries.lock().unwrap().push(delivery),
                    }
                }
                _ => {}
            }
        }
    }

    /// Whether it defers every message, after its content.
    pub(crate) fn put_off(&self, is_full: bool) {
        self.is_full.store(is_full, Ordering::Relaxed);
    }

    pub(crate) fn all(&self) -> Vec<Delivery> {
        self.deliveries.lock().unwrap().clone()
    }

    /// Waits for so many deliveries, and takes all that there are.
    #[track_caller]
    pub(crate) fn take(&self, count: usize) -> Vec<Delivery> {
        eventually("deliveries", || {
            Some(self.deliveries.lock().unwrap())
                .filter(|all| all.len() >= count)
                .map(|mut all| std::mem::take(&mut *all))
        })
    }
}

pub(crate) struct Client(BufReader<TcpStream>);

impl Client {
    /// `hello` is EHLO or LHLO.
    pub(crate) fn greet(address: &str, hello: &str) -> Self {
        let mut client = Self(BufReader::new(TcpStream::connect(address).unwrap()));
        client.0.get_ref().set_read_timeout(Some(TIMEOUT)).unwrap();
        assert!(client.reply().starts_with("220") && client.say(format!("{hello} client.example")).starts_with("250"));
        client
    }

    /// Its last line.
    pub(crate) fn reply(&mut self) -> String {
        (&mut self.0).lines().map(Result::unwrap).find(|line| line.get(3..4) != Some("-")).unwrap_or_default()
    }

    pub(crate) fn say(&mut self, line: impl AsRef<[u8]>) -> String {
        self.0.get_mut().write_all(&[line.as_ref(), b"\r\n"].concat()).unwrap();
        self.reply()
    }

    pub(crate) fn begin(&mut self, sender: &str, recipients: &[&str]) {
        for line in
            [format!("MAIL FROM:{sender}")].into_iter().chain(recipients.iter().map(|one| format!("RCPT TO:{one}")))
        {
            let reply = self.say(&line);
            assert!(reply.starts_with("250"), "{line}: {reply}");
        }
        assert!(self.say("DATA").starts_with("354"));
    }

    /// The reply to RCPT, in a new transaction.
    pub(crate) fn offer(&mut self, sender: &str, recipient: &str) -> String {
        assert!(self.say("RSET").starts_with("250") && self.say(format!("MAIL FROM:<{sender}>")).starts_with("250"));
        self.say(format!("RCPT TO:<{recipient}>"))
    }

    /// Ends a message whose lines end with LF, and returns the first reply.
    pub(crate) fn finish(&mut self, content: impl AsRef<[u8]>) -> String {
        let lines = content.as_ref().trim_ascii_end().split(|byte| *byte == b'\n');
        let wire =
            lines.flat_map(|line| [if line.starts_with(b".") { &b"."[..] } else { b"" }, line, b"\r\n"].concat());
        self.say(wire.chain(*b".").collect::<Vec<_>>())
    }

    pub(crate) fn send(&mut self, recipients: &[&str], content: impl AsRef<[u8]>) -> String {
        self.begin("<bob@example.net>", recipients);
        self.finish(content)
    }
}

pub(crate) struct Postfix {
    address: String,
    /// Where it expects Siftline.
    pub(crate) door: String,
    pub(crate) sink: Sink,
    script: Child,
    folder: TempDir,
}

impl Postfix {
    /// `kind` names the snippets. The site is given the door and the next hop that they use.
    pub(crate) fn start(kind: &str, site: &mut Site) -> Self {
        Self::with(kind, site, &[])
    }

    /// The settings are those of `tools/postfix.py`. In them, SMTP stands for its own port and DOOR for Siftline's.
    pub(crate) fn with(kind: &str, site: &mut Site, settings: &[&str]) -> Self {
        let [address, next_hop, door] = [(); 3].map(|()| free_address());
        let sink = Sink::start();
        let setting = match kind {
            "milter" | "shadow" => "DOORS_MILTER",
            "policy" => "DOORS_POLICY",
            _ => "DOORS_LMTP",
        };
        site.set(setting, &door);
        site.set("DOORS_NEXT_HOP", &next_hop);
        let folder = tempfile::tempdir().unwrap();
        site.export("MAIL_CONFIG", &folder.path().to_string_lossy());
        let mut command = as_root(&repository("tools/postfix.py"));
        command.arg(folder.path()).arg(kind).args([&address, &next_hop, &door, &sink.address].map(|one| port(one)));
        let with_ports =
            |setting: &&str| setting.replace(":SMTP", &format!(":{}", port(&address))).replace("DOOR", port(&door));
        command.args(settings.iter().map(with_ports));
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(script.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "ready\n", "Postfix did not start; `make test` installs it");
        Self { address, door, sink, script, folder }
    }

    /// Runs the manual's command for another kind. It takes effect for `postconf`, and at a reload.
    pub(crate) fn install(&self, kind: &str) {
        succeed(
            as_root(&self.folder.path().join("deploy/install").to_string_lossy()).arg(kind).arg(self.folder.path()),
        );
    }

    pub(crate) fn folder(&self) -> &std::path::Path {
        self.folder.path()
    }

    pub(crate) fn reload(&self) {
        succeed(as_root("/usr/sbin/postfix").arg("-c").arg(self.folder.path()).arg("reload"));
    }

    pub(crate) fn sendmail(&self) -> Command {
        let mut command = as_root("/usr/sbin/sendmail");
        command.arg("-C").arg(self.folder.path());
        command
    }

    pub(crate) fn await_empty_queue(&self) {
        eventually("an empty queue", || {
            let mut find = as_root("find");
            find.args(["incoming", "active", "deferred", "-type", "f"]).current_dir(self.folder.path().join("queue"));
            find.output().ok().filter(|found| found.status.success() && found.stdout.is_empty())
        });
    }

    pub(crate) fn client(&self) -> Client {
        Client::greet(&self.address, "EHLO")
    }

    /// One that Postfix takes to have these XCLIENT attributes, such as `ADDR=192.0.2.1`.
    pub(crate) fn stranger(&self, attributes: &str, helo: &str) -> Client {
        let mut client = self.client();
        assert!(
            client.say(format!("XCLIENT {attributes}")).starts_with("220")
                && client.say(format!("EHLO {helo}")).starts_with("250")
        );
        client
    }

    pub(crate) fn from(&self, ip: &str) -> Client {
        self.stranger(&format!("ADDR={ip}"), "client.example")
    }

    /// Sends a message to Ann, and returns it as it is delivered, with its fields unfolded.
    pub(crate) fn deliver(&self, ip: &str, sender: &str, content: &str) -> String {
        let mut client = self.from(ip);
        client.begin(&format!("<{sender}>"), &["<ann@example.org>"]);
        let reply = client.finish(content);
        assert!(reply.starts_with("250"), "{reply}");
        text(&self.sink.take(1)[0].content).replace("\r\n\t", " ")
    }

    pub(crate) fn swaks(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("swaks");
        command.args(["--server", &self.address, "--helo", "client.example"]).args(arguments).stdin(Stdio::null());
        command
    }
}

impl Drop for Postfix {
    fn drop(&mut self) {
        let _ = self.script.wait();
    }
}
