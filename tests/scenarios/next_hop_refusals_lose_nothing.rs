//! A real Postfix is on both sides of the content filter, and the port for filtered mail refuses some of it.

use crate::harness::{Client, HAM_WORDS, Postfix, Site, as_root, assert_reply, eventually, message, succeed, text};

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
fn while_relaying_is_denied_postfix_keeps_the_mail() {
    let (site, postfix) = behind("smtp", &refusing("554 5.7.1 Relay access denied").each_ref().map(String::as_str));
    let server = site.serve();
    postfix.client().send(BOTH, message(1, HAM_WORDS));
    eventually("a deferral", || server.log().contains("has not taken it: 554 5.7.1").then_some(()));
    assert!(postfix.sink.all().is_empty() && site.json(&["quarantine"]).is_empty());

    succeed(as_root("/usr/sbin/postconf").arg("-c").arg(postfix.folder()).args(["-e", "gone = permit"]));
    postfix.reload();
    assert_eq!(postfix.sink.take(1)[0].recipients(), ["ann@example.org", "gone@example.org"]);
    postfix.await_empty_queue();
    assert!(postfix.sink.all().is_empty());
}

#[test]
fn undeliverable_mail_outlasts_its_time_and_status_tells_of_it() {
    let [class, restriction] = refusing("550 5.1.1 has left");
    let (mut site, postfix) = behind("smtp", &[&class, &restriction, "NEXT_HOP/message_size_limit=20000"]);
    let server = site.serve();
    postfix
        .client()
        .send(&["<ann@example.org>"], message(1, &"a line of forty characters, with its end\n".repeat(465)));
    let time = site.await_held(1)[0]["time"].clone();
    eventually("a warning", || site.run(&["status"]).contains("The next hop has refused mail").then_some(()));
    assert_eq!(site.run(&["quarantine", "--search", "server would not take"]).lines().count(), 1);
    server.terminate();

    site.set_clock(10 * 86_400);
    let _server = site.serve();
    let renewed =
        eventually("its time to start again", || site.await_held(1).pop().filter(|held| held["time"] != time));
    assert!(site.run(&["quarantine", "show", renewed["id"].as_str().unwrap()]).contains("forty characters"));
}

#[test]
fn the_installer_refuses_a_size_limit_above_siftline_s() {
    let folder = tempfile::tempdir().unwrap();
    for (limit, own, is_installed) in [("0", "", false), ("52428801", "", false), ("60000000", "60000000", true)] {
        let settings = format!("message_size_limit = {limit}\n");
        std::fs::write(folder.path().join("main.cf"), &settings).unwrap();
        std::fs::write(folder.path().join("master.cf"), "").unwrap();
        let mut install = std::process::Command::new(crate::harness::repository("deploy/postfix/install"));
        let output =
            install.arg("content-filter").arg(folder.path()).env("SIFTLINE_DOORS_MAX_MESSAGE_SIZE", own).output();
        let is_changed = std::fs::read_to_string(folder.path().join("main.cf")).unwrap() != settings;
        assert_eq!([output.unwrap().status.success(), is_changed], [is_installed; 2], "{limit}");
    }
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
