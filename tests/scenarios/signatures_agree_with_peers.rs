//! Generated mail is signed by dkimpy, OpenDKIM and Siftline, and each must pass the others' signatures.

use std::process::Command;

use crate::harness::{Dns, Postfix, Server, Service, Site, port, repository, succeed, text};

const COUNT: usize = 200;

/// With CRLF. Its fields and its body have the blanks, folds and ends that the canonical forms differ on.
fn generated(rng: &mut fastrand::Rng, has_bare_returns: bool) -> String {
    let long = "long ".repeat(450);
    let mut made_of =
        |pieces: &[&str], most| String::from_iter((0..rng.usize(..most)).map(|_| pieces[rng.usize(..pieces.len())]));
    let subject = made_of(&["a", " ", "\t", "\r\n b", "\r\n\tc", "=?utf-8?q?d?="], 8);
    let others =
        made_of(&["cc:  cy@example.org \r\n", "X-Other:\r\n", "LIST-ID: <a.example>\r\n", "Sender:a@b.example\r\n"], 3);
    let body = made_of(
        &["word", " ", "\t", "\r\n", "\r\n", " \r\n", "-- ", &long, if has_bare_returns { "\rx" } else { "x" }],
        10,
    );
    format!(
        "From: ann@example.org\r\nDate: Fri, 1 Jan 2027 00:00:00 +0000\r\n{others}Subject:{subject}\r\n\r\n{body}\r\n"
    )
}

struct Setting {
    site: Site,
    dns: Dns,
    record: String,
}

impl Setting {
    fn new() -> Self {
        let mut site = Site::embedded();
        succeed(Command::new("dknewkey").args(["--ktype", "rsa", "key"]).current_dir(site.path("")));
        let record = std::fs::read_to_string(site.path("key.dns")).unwrap().trim().to_owned();
        let dns =
            Dns::start(&format!("txt-record=s._domainkey.example.org,\"{}\",\"{}\"", &record[..200], &record[200..]));
        site.set("DNS_SERVERS", &dns.server.address);
        site.configure("signing.keys = [{ domain = 'example.org', selector = 's', file = 'key.key' }]");
        Self { site, dns, record }
    }

    /// Gives the messages to dkimpy as files. Returns its lines, and the files as it has left them.
    fn dkimpy(&self, action: &[&str], messages: &[String]) -> (Vec<String>, Vec<String>) {
        let names = Vec::from_iter((0..messages.len()).map(|number| format!("mail/{number}")));
        names.iter().zip(messages).for_each(|(name, content)| self.site.write(name, content));
        let mut command = Command::new(repository("tools/authenticate.py"));
        command.arg(port(&self.dns.server.address)).args(action).args(&names).current_dir(self.site.path(""));
        let lines = text(&succeed(&mut command).stdout).lines().map(str::to_owned).collect();
        (lines, names.iter().map(|name| std::fs::read_to_string(self.site.path(name)).unwrap()).collect())
    }
}

fn passes(server: &Service, content: &str) -> bool {
    let (_, answer) = server.post("/checkv2", &["IP: 192.0.2.1", "From: ann@example.org"], content.as_bytes());
    answer["milter"]["add_headers"]["Authentication-Results"]["value"].as_str().unwrap().contains("dkim=pass")
}

fn sent_through(postfix: &Postfix, messages: &[String]) -> Vec<String> {
    let mut client = postfix.client();
    for content in messages {
        client.begin("<ann@example.org>", &["<bob@example.org>"]);
        assert!(client.say(format!("{content}.")).starts_with("250"), "{content:?}");
    }
    postfix.sink.take(messages.len()).iter().map(|delivery| text(&delivery.content)).collect()
}

#[test]
fn dkimpy_s_signatures_pass_and_fail_as_they_do_with_dkimpy() {
    let setting = Setting::new();
    let server = setting.site.serve();
    let mut rng = fastrand::Rng::with_seed(1);
    let messages = Vec::from_iter((0..COUNT).map(|_| generated(&mut rng, true)));
    let (_, mut signed) = setting.dkimpy(&["sign-files", "key.key", "example.org"], &messages);
    let changes =
        [("word", "ward"), ("word", "word "), ("Subject:", "subject: "), ("\r\n\r\n", "\r\n\r\n\r\n"), ("\t", " ")];
    let changed = signed.iter().zip(changes.iter().cycle()).map(|(content, (from, to))| content.replacen(from, to, 1));
    signed.extend(Vec::from_iter(changed));
    let (verdicts, _) = setting.dkimpy(&["verify-files"], &signed);
    assert!(verdicts[..COUNT].iter().all(|verdict| verdict == "pass") && verdicts.contains(&"fail".into()));
    for (content, verdict) in signed.iter().zip(verdicts) {
        assert_eq!(passes(&server, content), verdict == "pass", "{content:?}");
    }
}

#[test]
fn opendkim_s_signatures_pass() {
    let setting = Setting::new();
    let server = setting.site.serve();
    let opendkim = Server::opendkim(&setting.site.path("key.key"));
    let milter = format!("smtpd_milters = inet:{}", opendkim.address);
    // Postfix would otherwise fold long lines after OpenDKIM has signed them.
    let postfix = Postfix::with("plain", &mut Site::embedded(), &[&milter, "smtp_line_length_limit = 0"]);
    let mut rng = fastrand::Rng::with_seed(2);
    for content in sent_through(&postfix, &Vec::from_iter((0..COUNT).map(|_| generated(&mut rng, false)))) {
        assert!(passes(&server, &content), "{content:?}");
    }
}

#[test]
fn ours_pass_with_both_once_postfix_has_sent_the_mail_on() {
    for kind in ["milter", "content-filter"] {
        let mut setting = Setting::new();
        let postfix = Postfix::start(kind, &mut setting.site);
        let _server = setting.site.serve();
        let mut rng = fastrand::Rng::with_seed(3);
        let signed = sent_through(&postfix, &Vec::from_iter((0..COUNT / 2).map(|_| generated(&mut rng, true))));
        let (verdicts, _) = setting.dkimpy(&["verify-files"], &signed);
        signed.iter().zip(verdicts).for_each(|(content, verdict)| assert_eq!(verdict, "pass", "{content:?}"));

        let opendkim = Server::opendkim_verifying(&format!("s._domainkey.example.org {}\n", setting.record));
        let receiver =
            Postfix::with("plain", &mut Site::embedded(), &[&format!("smtpd_milters = inet:{}", opendkim.address)]);
        sent_through(&receiver, &signed)
            .iter()
            .for_each(|content| assert!(content.contains("dkim=pass"), "{content:?}"));
    }
}
