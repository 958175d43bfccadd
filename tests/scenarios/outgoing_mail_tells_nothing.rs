use std::io::Write;
use std::process::Stdio;

use crate::harness::{
    Clamd, Delivery, Dns, HAM_WORDS, Postfix, Site, eventually, message, succeed, text, with_attachment,
};

fn start(kind: &str, settings: &str) -> (Site, Postfix) {
    let mut site = Site::embedded();
    site.configure(settings);
    let postfix = Postfix::start(kind, &mut site);
    (site, postfix)
}

fn send_signed_in(site: &Site, postfix: &Postfix, recipients: &str, content: &str) {
    site.write("mail", content);
    let account = ["--auth", "PLAIN", "--auth-user", "ann@example.org", "--auth-password", "secret"];
    let envelope = ["--from", "ann@example.org", "--to", recipients, "--data", "@mail"];
    succeed(postfix.swaks(&[&account[..], &envelope].concat()).current_dir(site.path("")));
}

fn send_locally(postfix: &Postfix, recipient: &str, content: &str) {
    let mut sendmail =
        postfix.sendmail().args(["-f", "www@web.example", recipient]).stdin(Stdio::piped()).spawn().unwrap();
    sendmail.stdin.take().unwrap().write_all(content.as_bytes()).unwrap();
    assert!(sendmail.wait().unwrap().success());
}

fn tells(delivery: &Delivery) -> bool {
    let content = text(&delivery.content);
    assert!(content.contains("X-Siftline-Id"), "{content}");
    ["X-Spam", "X-Siftline-Verdict", "X-Siftline-Reasons", "Authenticated sender"]
        .iter()
        .any(|one| content.contains(one))
}

fn program() -> String {
    with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.exe")
}

#[test]
fn no_verdict_login_or_link_leaves_the_site() {
    let settings = "policy.domains = ['example.org']\ndns.lists.links = { zone = 'uribl.example', kind = 'links' }";
    for kind in ["content-filter", "milter"] {
        let dns = Dns::start("");
        let (mut site, postfix) = start(kind, settings);
        site.set("DNS_SERVERS", &dns.server.address);
        let _server = site.serve();
        let mail = message(1, "see https://private.example/plans");
        send_signed_in(&site, &postfix, "bob@example.net", &mail);
        assert!(!tells(&postfix.sink.take(1)[0]), "{kind}");
        send_signed_in(&site, &postfix, "cy@example.org", &mail);
        assert!(tells(&postfix.sink.take(1)[0]) && dns.questions("private.example") == 0);
        postfix.deliver("192.0.2.1", "bob@example.net", &message(2, "see https://public.example/offer"));
        assert_eq!(dns.questions("public.example.uribl"), 1);
    }
}

#[test]
fn a_local_program_s_mail_to_an_outsider_is_outgoing() {
    let (site, postfix) =
        start("content-filter", "policy.domains = ['example.org']\nconsole.operators = ['op@far.example']");
    let _server = site.serve();
    send_locally(&postfix, "bob@example.net", &message(1, HAM_WORDS));
    assert!(!tells(&postfix.sink.take(1)[0]));
    send_locally(&postfix, "ann@example.org", &message(2, HAM_WORDS));
    assert!(tells(&postfix.sink.take(1)[0]));
    site.await_counts("example.org", [1, 0, 0]);
    assert!(!site.run(&["stats", "--daily"]).contains("example.net"));

    send_locally(&postfix, "bob@example.net", &program());
    let notice = postfix.sink.take(1).remove(0);
    assert!(notice.recipients() == ["op@far.example"] && notice.text().contains("<postmaster@example.org>"));
}

#[test]
fn with_no_domains_named_only_mail_from_outside_makes_a_user() {
    let (site, postfix) = start("content-filter", "console.operators = ['op@far.example']");
    let server = site.serve();
    send_locally(&postfix, "bob@example.net", &message(1, HAM_WORDS));
    assert!(tells(&postfix.sink.take(1)[0]));
    send_locally(&postfix, "bob@example.net", &program());
    let notice = postfix.sink.take(1).remove(0);
    assert!(notice.recipients() == ["op@far.example"] && !notice.text().contains("postmaster@far.example"));

    postfix.deliver("192.0.2.1", "eve@example.com", &message(2, HAM_WORDS));
    eventually("its verdict", || {
        site.command(&["trace", "eve@example.com"]).output().unwrap().status.success().then_some(())
    });
    let visitor = crate::harness::Visitor::new(&server.console(), "");
    for user in ["bob@example.net", "ann@example.org"] {
        assert_eq!(visitor.post("/signin", &format!("by=link&user={user}")).0, 200);
    }
    assert_eq!(Vec::from_iter(postfix.sink.take(1).iter().flat_map(Delivery::recipients)), ["ann@example.org"]);
    server.terminate();
    assert!(postfix.sink.all().is_empty());
}

#[test]
fn a_user_is_told_when_their_mail_is_held_for_a_virus() {
    let mut clamd = Clamd::new();
    clamd.start();
    let (site, postfix) = start("content-filter", &format!("clamd.address = '{}'", clamd.socket));
    let _server = site.serve();
    send_signed_in(&site, &postfix, "bob@example.net", &with_attachment(Clamd::FILE, HAM_WORDS));
    let notice = postfix.sink.take(1).remove(0);
    assert!(notice.recipients() == ["ann@example.org"] && notice.text().contains("Siftline.Test"), "{}", notice.text());
    let id = site.await_held(1)[0]["id"].clone();
    assert!(!site.run(&["quarantine", "show", id.as_str().unwrap()]).contains("Authenticated sender"));
}
