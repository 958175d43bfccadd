use std::net::TcpListener;

use crate::harness::{Client, HAM_WORDS, Sink, Site, eventually, exchange, message, text};

const ANN: &[&str] = &["<ann@example.org>"];

fn site_with_sink(mut site: Site) -> (Site, Sink) {
    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &sink.address);
    (site, sink)
}

#[test]
fn a_bare_line_feed_around_a_dot_ends_nothing_on_either_side() {
    let (site, sink) = site_with_sink(Site::embedded());
    let server = site.serve();
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    client.begin("<> BODY=8BITMIME SMTPUTF8 SIZE=9", &["<zoë@example.org> NOTIFY=NEVER ORCPT=rfc822;z"]);
    assert!(client.say("Subject: a\r\n\r\nb\n.\nMAIL FROM:<eve>\r\n.\nc\n.\r\n..d\r\n.").starts_with("250"));
    let delivered = sink.take(1);
    assert_eq!(
        delivered[0].envelope,
        "MAIL FROM:<> BODY=8BITMIME SMTPUTF8\r\nRCPT TO:<zoë@example.org> NOTIFY=NEVER ORCPT=rfc822;z\r\n"
    );
    assert!(text(&delivered[0].content).ends_with("Subject: a\r\n\r\nb\r\n.\nMAIL FROM:<eve>\r\n.\nc\r\n.\r\n.d\r\n"));
}

#[test]
fn a_retry_is_delivered_and_counted_once() {
    for (door, hello, replies, again) in [("lmtp", "LHLO", ["250", "451"], 1), ("smtp", "EHLO", ["451", ""], 0)] {
        let (site, sink) = site_with_sink(Site::embedded());
        let server = site.serve();
        let both = ["<ann@example.org>", "<busy@example.org>"];
        let mut client = Client::greet(&server.door(door), hello);
        assert!(client.send(&both, message(1, HAM_WORDS)).starts_with(replies[0]));
        assert!(door == "smtp" || client.reply().starts_with(replies[1]));
        assert!(client.send(&both[again..], message(1, HAM_WORDS)).starts_with("250"));
        assert_eq!(sink.all().iter().map(|one| one.envelope.matches("RCPT").count()).sum::<usize>(), 2);
        server.terminate();
        assert!(site.run(&["stats", "--daily"]).ends_with(":2:0:0\n"));
    }
}

#[test]
fn whatever_is_down_or_slow_defers_mail_unless_the_operator_would_pass_it() {
    let (mut site, sink) = site_with_sink(Site::kafka());
    site.set("INGEST_TIMEOUT", "1s");
    let send = |site: &Site| {
        let ingest = site.workers(&["ingest"]);
        Client::greet(&ingest[0].door("smtp"), "EHLO").send(ANN, message(1, HAM_WORDS))
    };
    assert!(send(&site).starts_with("451 4.3.0 the pipeline did not answer within 1s"));
    site.set("INGEST_ON_FAILURE", "pass");
    assert!(send(&site).starts_with("250") && text(&sink.take(1)[0].content).contains("X-Siftline-Reasons: unscanned"));

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    site.set("DOORS_NEXT_HOP", &silent.local_addr().unwrap().to_string());
    site.set("DOORS_NEXT_HOP_TIMEOUT", "1s");
    assert!(send(&site).ends_with("(doors.next_hop_timeout)"));
    drop(silent);
    assert!(send(&site).starts_with("451 4.3.0 the next hop at"));
}

#[test]
fn each_limit_has_its_reply_and_a_slow_client_makes_way() {
    let (mut site, _sink) = site_with_sink(Site::embedded());
    let limits = [("MESSAGE_SIZE", "2 KB"), ("BUFFERED", "2 KB"), ("RECIPIENTS", "1"), ("CONNECTIONS", "1")];
    limits.iter().for_each(|(name, value)| site.set(&format!("DOORS_MAX_{name}"), value));
    let server = site.serve();
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    assert!(
        client.say("MAIL FROM:<> SIZE=2001").starts_with("552 5.3.4")
            && client.say("x".repeat(5000)).starts_with("500 5.5.2")
    );
    assert!(client.send(ANN, message(1, &HAM_WORDS.repeat(30))).starts_with("552 5.3.4"));
    let replies = ["MAIL FROM:<>", "RCPT TO:<a@b>", "RCPT TO:<c@d>"].map(|line| client.say(line));
    assert!(replies[2].starts_with("452 4.5.3"));
    eventually("a seat", || exchange(&server.door("smtp"), b"QUIT\r\n").starts_with("220").then_some(()));
    assert!(client.reply().starts_with("421 4.3.2 this client is too slow"));
    drop(server);

    site.set("DOORS_IDLE_TIMEOUT", "1s");
    assert!(exchange(&site.serve().door("lmtp"), b"").ends_with("(doors.idle_timeout)\r\n"));
    site.set("DOORS_NETWORKS", "192.0.2.0/24");
    let server = site.serve();
    assert!(
        ["smtp", "lmtp", "spamd", "http"]
            .iter()
            .all(|door| exchange(&server.door(door), b"").contains("not in doors.networks"))
    );
}

#[test]
fn sigterm_finishes_the_message_in_hand() {
    for site in [Site::embedded(), Site::kafka()] {
        let (site, sink) = site_with_sink(site);
        let server = site.serve();
        let [mut busy, mut idle] = [(); 2].map(|()| Client::greet(&server.door("smtp"), "EHLO"));
        busy.begin("<>", ANN);
        std::thread::scope(|scope| {
            scope.spawn(|| server.terminate());
            assert!(idle.reply().starts_with("421"));
            assert!(busy.finish(message(1, HAM_WORDS)).starts_with("250") && sink.all().len() == 1);
        });
    }
}
