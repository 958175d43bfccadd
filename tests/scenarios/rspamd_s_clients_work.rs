//! OpenSMTPD with its Rspamd filter, and Haraka with its Rspamd plugin, as mail servers in front of the HTTP door.

use std::process::Command;

use crate::harness::{
    Clamd, Client, Dns, GTUBE, HAM_WORDS, Server, Sink, Site, assert_reply, message, port, repository, succeed, text,
    with_attachment,
};

const SETTINGS: &str = "actions.virus = 'discard'\nheaders.preset = 'rspamd'\n\
                        [authentication]\nenabled = true\nname = 'mx.example.org'";

fn mail_flows_through(start: fn(&str, &str) -> Server) {
    let mut site = Site::embedded();
    succeed(Command::new("dknewkey").args(["--ktype", "rsa", "key"]).current_dir(site.path("")));
    let key = std::fs::read_to_string(site.path("key.dns")).unwrap();
    let (head, tail) = key.trim().split_at(200);
    let dns = Dns::start(&format!("txt-record=s._domainkey.example.net,\"{head}\",\"{tail}\""));
    let mut clamd = Clamd::new();
    clamd.start();
    // The mail server's client is on loopback too, and must count as another site's.
    site.configure(&format!("policy = {{ networks = [], forwarders = ['127.0.0.1'] }}\n{SETTINGS}"));
    site.set("DNS_SERVERS", &dns.server.address);
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let server = site.serve();
    let sink = Sink::start();
    let mail_server = start(&server.door("http"), &sink.address);
    let send = |mail: &str| Client::greet(&mail_server.address, "EHLO").send(&["<ann@example.org>"], mail);

    site.write("input", message(1, HAM_WORDS).replace('\n', "\r\n"));
    let mut sign = Command::new(repository("tools/authenticate.py"));
    sign.args([port(&dns.server.address), "sign", "key.key", "example.net", "simple"]).current_dir(site.path(""));
    let signed = text(&succeed(sign.stdin(std::fs::File::open(site.path("input")).unwrap())).stdout).replace('\r', "");
    let forged = "Authentication-Results: mx.example.org; spf=forged\nx-spam: forged\nX-SIFTLINE-VERDICT: forged\n";
    assert_reply(send(&format!("{forged}{signed}")), "250", "");
    // Haraka itself puts the sender's results under another name.
    let good =
        text(&sink.take(1)[0].content).replace("Original-Authentication-Results: mx.example.org; spf=forged", "");
    assert!(
        good.contains("dkim=pass") && good.contains("X-Siftline-Verdict: unsure") && !good.contains("forged"),
        "{good}"
    );

    assert_reply(send(&message(2, GTUBE)), "250", "");
    let spam = format!("\n{}", text(&sink.take(1)[0].content)).to_lowercase();
    assert_eq!(["\nx-spam: yes", "\nx-spam-status: yes"].map(|field| spam.matches(field).count()), [1, 1], "{spam}");
    assert_reply(send(&with_attachment(Clamd::FILE, HAM_WORDS)), "550", "");
}

#[test]
fn opensmtpd() {
    mail_flows_through(Server::opensmtpd);
}

#[test]
fn haraka() {
    mail_flows_through(Server::haraka);
}
