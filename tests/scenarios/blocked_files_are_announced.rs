use crate::harness::{Clamd, Client, HAM_WORDS, Service, Sink, Site, Visitor, assert_reply, text, with_attachment};

fn start(settings: &str) -> (Site, Sink) {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(&format!("policy.domains = ['example.org']\n[console]\n{settings}"));
    site.set("DOORS_NEXT_HOP", &sink.address);
    (site, sink)
}

/// Returns the form with which it is released.
fn send_program(site: &Site, server: &Service, content: &[u8]) -> String {
    let mail = with_attachment(content, HAM_WORDS).replace("a.bin", "a.exe");
    assert_reply(Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], mail), "250", "held");
    format!("action=release&item={}+ann@example.org", site.await_held(1)[0]["id"].as_str().unwrap())
}

#[test]
fn the_recipient_is_told_once_and_an_administrator_releases_it() {
    let (site, sink) = start("administrators.'example.org' = ['admin@example.org']");
    let server = site.serve();
    let form = send_program(&site, &server, b"text");
    let notice = sink.take(1).remove(0);
    assert!(notice.envelope.starts_with("MAIL FROM:<>") && notice.recipients() == ["ann@example.org"]);
    assert!(notice.text().contains("blocked type of file") && notice.text().contains("ask your postmaster"));
    server.terminate();

    let server = site.serve();
    let (status, page) = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]).post("/held", &form);
    assert!(status == 400 && page.contains("only an administrator"), "{page}");
    assert_eq!(Visitor::sign_in(&site, &server.console(), &["admin@example.org"]).post("/held", &form).0, 303);
    let delivered = sink.take(1);
    assert!(delivered.len() == 1 && text(&delivered[0].content).contains("a.exe"));
    let description = site.run(&["policy", "describe", "--markdown"]);
    assert!(
        description.contains("is held, and you are sent a notice") && description.contains("Only an administrator")
    );
}

#[test]
fn a_site_can_let_users_release_it_but_not_past_a_fresh_scan() {
    let (mut site, sink) = start("users_release_blocked = true");
    let server = site.serve();
    let form = send_program(&site, &server, b"text");
    sink.take(1);
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    assert!(ann.post("/held", &form).0 == 303 && sink.take(1).len() == 1);
    let form = send_program(&site, &server, Clamd::FILE);
    sink.take(1);
    server.terminate();

    let mut clamd = Clamd::new();
    site.set("CLAMD_ADDRESS", &clamd.socket);
    let server = site.serve();
    let ann = Visitor::sign_in(&site, &server.console(), &["ann@example.org"]);
    assert_eq!(ann.post("/held", &form).0, 503);
    clamd.start();
    assert!(ann.post("/held", &form).1.contains("a fresh scan has found Siftline.Test"));
    assert!(site.await_held(1)[0]["verdict"] == "virus" && sink.all().is_empty());
}

#[test]
fn of_outgoing_mail_only_the_site_s_own_sender_is_told() {
    let (site, sink) = start("");
    let server = site.serve();
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    client.say("XFORWARD ADDR=192.0.2.1 IDENT=AB12");
    client.begin("<ann@example.org>", &["<bob@example.net>"]);
    let received = "Received: from a\n\t(Authenticated sender: ann)\n\tby mx (Postfix) with ESMTPSA id AB12\n";
    client.finish(received.to_owned() + &with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.exe"));
    assert_eq!(sink.take(1)[0].recipients(), ["ann@example.org"]);
    server.terminate();
    assert!(sink.all().is_empty());
}
