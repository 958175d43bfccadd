//! A real Postfix is on both sides of the content filter, and the port for filtered mail refuses some of it.

use crate::harness::{Client, HAM_WORDS, Postfix, Site, assert_reply, eventually, message, text};

const BOTH: &[&str] = &["<ann@example.org>", "<gone@example.org>"];

/// Postfix sends mail to the SMTP door, as it did to amavis, by this one of its two clients.
fn behind(client: &str, settings: &[&str]) -> (Site, Postfix) {
    let mut site = Site::embedded();
    let transport = [
        format!("siftline/unix/command={client}"),
        format!("siftline/unix/{client}_send_xforward_command=yes"),
        "127.0.0.1:SMTP/inet/content_filter=siftline:[127.0.0.1]:DOOR".into(),
    ];
    let postfix =
        Postfix::with("content-filter", &mut site, &[&transport.each_ref().map(String::as_str), settings].concat());
    site.set("DOORS_SMTP", &postfix.door);
    site.set("DOORS_LMTP", "127.0.0.1:0");
    site.set("CONSOLE_OPERATORS", "op@example.org");
    (site, postfix)
}

fn refusing(reply: &str) -> [String; 2] {
    [
        format!(
            "smtpd_restriction_classes = gone\ngone = check_recipient_access inline:{{ {{gone@example.org = {reply}}} }}"
        ),
        "NEXT_HOP/smtpd_recipient_restrictions=gone".into(),
    ]
}

#[test]
fn the_amavis_port_takes_lmtp_and_the_lmtp_port_takes_smtp() {
    let (site, postfix) = behind("lmtp", &[]);
    let server = site.serve();
    postfix.client().send(BOTH, message(1, HAM_WORDS));
    let delivered = postfix.sink.take(1).remove(0);
    assert!(delivered.recipients().len() == 2 && text(&delivered.content).contains("X-Siftline-Id"));

    let mut client = Client::greet(&server.door("lmtp"), "EHLO");
    assert_reply(client.send(BOTH, message(2, HAM_WORDS)), "250", "delivered");
    assert_reply(client.say("QUIT"), "221", "");
}

#[test]
fn a_refused_recipient_is_bounced_by_postfix_and_the_other_gets_the_message_once() {
    for client in ["smtp", "lmtp"] {
        let (site, postfix) = behind(client, &refusing("550 5.1.1 has left").each_ref().map(String::as_str));
        let _server = site.serve();
        postfix.client().send(BOTH, message(1, HAM_WORDS));
        let mut delivered = postfix.sink.take(2);
        delivered.sort_by_key(|one| one.envelope.contains("FROM:<>"));
        assert!(delivered[0].envelope.contains("TO:<ann@") && !delivered[0].envelope.contains("gone"));
        assert!(delivered[1].envelope.contains("TO:<bob@") && text(&delivered[1].content).contains("5.1.1"));
        postfix.await_empty_queue();
        assert!(postfix.sink.all().is_empty() && site.json(&["quarantine"]).is_empty());
    }
}

#[test]
fn a_full_mailbox_does_not_make_the_next_hop_look_failed() {
    let (site, postfix) = behind("lmtp", &refusing("452 4.2.2 is full").each_ref().map(String::as_str));
    let server = site.serve();
    for number in 0..6 {
        let mut client = Client::greet(&server.door("lmtp"), "LHLO");
        assert_reply(client.send(&BOTH[1..], message(number, HAM_WORDS)), "451", "is full");
    }
    assert!(!server.log().contains("is failing") && postfix.sink.all().is_empty());
}

#[test]
fn a_refusal_that_blames_the_filter_bounces_nothing() {
    let (site, postfix) = behind("smtp", &refusing("554 5.7.1 Relay access denied").each_ref().map(String::as_str));
    let _server = site.serve();
    postfix.client().send(BOTH, message(1, HAM_WORDS));
    let held = site.await_held(1).remove(0);
    assert!(held["recipient"] == "gone@example.org" && held["cause"].as_str().unwrap().contains("554 5.7.1"));
    let mut readers: Vec<_> = postfix.sink.take(2).iter().map(|one| one.recipients()).collect();
    readers.sort();
    assert_eq!(readers, [["ann@example.org"], ["op@example.org"]]);
}

#[test]
fn mail_that_our_fields_take_over_the_size_limit_is_held_and_the_operator_is_told() {
    let (site, postfix) = behind("smtp", &["NEXT_HOP/message_size_limit=20000"]);
    let server = site.serve();
    let mail = message(1, &"a line of forty characters, with its end\n".repeat(465));
    assert!((19_400..19_900).contains(&mail.replace('\n', "\r\n").len()));
    postfix.client().send(&["<ann@example.org>"], &mail);
    let held = site.await_held(1).remove(0);
    let id = held["id"].as_str().unwrap();
    assert!(held["cause"].as_str().unwrap().contains("552 5.3.4"), "{held}");
    assert!(site.run(&["quarantine", "show", id]).replace('\r', "").ends_with(&format!("{}\n", mail.trim_end())));

    let notice = postfix.sink.take(1).remove(0);
    assert!(notice.recipients() == ["op@example.org"] && notice.text().contains(&format!("quarantine release {id}")));
    postfix.await_empty_queue();
    eventually("the metric", || server.get("/metrics").contains("siftline_undeliverable_total{} 1").then_some(()));
    assert!(server.log().contains("the next hop has refused a message"));
}
