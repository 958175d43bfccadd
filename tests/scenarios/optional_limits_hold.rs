use crate::harness::{Client, HAM_WORDS, Postfix, Site, assert_reply, eventually, message, with_attachment};

#[test]
fn a_blocked_recipient_takes_no_mail_whoever_writes() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.run(&["lists", "block", "recipient:Old@example.org", "recipient:sales-*@example.org"]);
    site.run(&["lists", "allow", "bob@example.net", "recipient:old@example.org", "--user", "old@example.org"]);
    let _server = site.serve();
    let offer = |sender, recipient| postfix.from("192.0.2.1").offer(sender, recipient);
    for (sender, recipient) in [("bob@example.net", "old+a@example.org"), ("", "sales-2019@example.org")] {
        assert_reply(offer(sender, recipient), "550 5.7.1", "this address takes no mail");
    }
    assert_reply(offer("old@example.org", "ann@example.org"), "250", "");
    site.write("mail", message(1, HAM_WORDS));
    assert!(site.run(&["check", "--rcpt", "old@example.org", "mail"]).starts_with("spam "));
    site.run(&["lists", "remove", "recipient:sales-*@example.org"]);
    eventually("the removal", || offer("", "sales-2019@example.org").starts_with("250").then_some(()));
}

#[test]
fn a_domain_has_a_size_of_its_own_and_the_vahti_types_are_blocked() {
    let mut site = Site::embedded();
    let postfix = Postfix::with("milter", &mut site, &["relay_domains = example.org, small.example"]);
    site.configure("policy.domain_sizes.'small.example' = '10 KiB'\ncontent.blocked_types = ['@VAHTI', 'iso']");
    let _server = site.serve();
    let send = |to, lines| postfix.from("192.0.2.1").send(&[to], message(1, &"some words\n".repeat(lines)));
    assert_reply(send("<cy@small.example>", 1000), "552 5.2.3", "small.example takes no message of over 10.0 KiB");
    assert_reply(send("<cy@small.example>", 100), "250", "");
    assert_reply(send("<ann@example.org>", 1000), "250", "");
    assert!(site.run(&["policy", "describe"]).contains("Mail to small.example of over 10.0 KiB is refused"));

    let is_blocked = |name| {
        site.write("mail", with_attachment(b"text", HAM_WORDS).replace("a.bin", name));
        site.run(&["check", "mail"]).starts_with("spam ")
    };
    assert_eq!(["a.url", "a.vbs", "a.iso", "a.txt"].map(is_blocked), [true, true, true, false]);
}

#[test]
fn a_connection_ends_at_its_limit_however_busy_it_is() {
    let mut site = Site::embedded();
    site.configure("doors.max_connection_time = '5s'");
    let server = site.serve();
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    let last = eventually("the end", || Some(client.say("NOOP")).filter(|reply| !reply.starts_with("250")));
    assert_reply(last, "421", "doors.max_connection_time");
    assert!(site.run(&["policy", "describe"]).contains("A connection may last up to 5s."));
}
