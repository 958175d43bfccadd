//! Siftline is added, by the manual's command, to a Postfix that signs with OpenDKIM.

use std::process::Command;

use crate::harness::{HAM_WORDS, Postfix, Server, Site, message, succeed, text};

fn signing(kind: &str) -> (Site, Postfix, Server) {
    let mut site = Site::embedded();
    succeed(Command::new("dknewkey").args(["--ktype", "rsa", "key"]).current_dir(site.path("")));
    let opendkim = Server::opendkim(&site.path("key.key"));
    let milters = format!("smtpd_milters = inet:{}", opendkim.address);
    let postfix = Postfix::with(kind, &mut site, &[&milters, "non_smtpd_milters = $smtpd_milters"]);
    (site, postfix, opendkim)
}

#[test]
fn a_signed_in_user_is_signed_for_and_is_no_stranger() {
    for kind in ["milter", "content-filter"] {
        let (site, postfix, _opendkim) = signing(kind);
        let _server = site.serve();
        let sign_in = ["--auth", "PLAIN", "--auth-user", "ann@example.org", "--auth-password", "secret"];
        succeed(postfix.swaks(&["--from", "ann@example.org", "--to", "bob@example.net"]).args(sign_in));
        let delivered = text(&postfix.sink.take(1)[0].content);
        assert!(delivered.contains("DKIM-Signature: ") && delivered.contains("X-Siftline-Id: "), "{delivered}");

        postfix.deliver("192.0.2.1", "bob@example.net", &message(1, HAM_WORDS));
        site.await_counts("example.org", [1, 0, 0]);
        assert!(!site.run(&["stats", "--daily"]).contains("example.net"), "{kind}");
    }
}

#[test]
fn mail_from_a_local_program_never_sticks() {
    let (mut site, postfix, _opendkim) = signing("milter");
    site.write("recipients", "ann@example.org\n");
    site.write("mail", message(1, HAM_WORDS));
    for domains in ["[]", "['example.org']"] {
        site.configure(&format!("recipients.file = 'recipients'\npolicy.domains = {domains}\npolicy.networks = []"));
        let _server = site.serve();
        for recipient in ["bob@example.net", "nobody@example.org"] {
            succeed(postfix.sendmail().arg(recipient).stdin(std::fs::File::open(site.path("mail")).unwrap()));
            assert!(text(&postfix.sink.take(1)[0].content).contains("X-Siftline-Id: "));
        }
    }
}

#[test]
fn the_milter_outwaits_a_slow_sender() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.set("DOORS_IDLE_TIMEOUT", "1s");
    let server = site.serve();
    let mut client = postfix.client();
    client.begin("<bob@example.net>", &["<ann@example.org>"]);
    for _ in 0..2 {
        assert!(crate::harness::exchange(&server.door("smtp"), b"").contains("doors.idle_timeout"));
    }
    assert!(client.finish(message(1, HAM_WORDS)).starts_with("250"));
}
