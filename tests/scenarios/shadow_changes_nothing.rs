//! Siftline in shadow, in Postfix, behind the filter that it is to replace.

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Postfix, Server, Sink, Site, assert_reply, eventually, message, text, with_attachment,
};

/// Live, these would refuse or hold all that the tests send.
const HARSH: &str = "policy.domains = ['other.example']\nactions.spam = 'refuse'\nactions.unsure = 'quarantine'\n\
                     actions.subject_tag = '[S]'\nactions.shadow = true\nactions.shadow_timeout = '2m'\n";
const FORGED: &str = "X-Spam-Status: No, score=-50.0 required=5.0\nX-Rspamd-Queue-Id: 1\nX-Rspamd-Score: -50\n\
                      X-Spamd-Result: default: False [-50.00 / 15.00]\nReceived: from a ([192.0.2.1]) by b id 1\n";

fn total(site: &Site, name: &str) -> u64 {
    site.json(&["compare"])[0]["days"].as_array().unwrap().iter().map(|day| day[name].as_u64().unwrap()).sum()
}

/// What `doctor` says of Postfix.
fn postfix_line(site: &Site) -> String {
    let lines = text(&site.command(&["doctor"]).output().unwrap().stdout);
    lines.lines().find(|line| line.contains(" Postfix: ")).expect(&lines).to_owned()
}

fn without_our_fields(delivered: &str) -> Vec<&str> {
    delivered.lines().filter(|line| !line.starts_with("X-Siftline-")).collect()
}

/// `mark` is in the old filter's fields on all mail.
fn run_behind(mut site: Site, old_filter: &[&str], settings: &str, mark: &str) {
    let postfix = Postfix::with("shadow", &mut site, old_filter);
    site.configure(&format!("{HARSH}{settings}"));
    let server = site.serve();
    let deliver = |content: &str| postfix.deliver("192.0.2.1", "bob@example.net", content);
    let program = deliver(&format!("{FORGED}{}", with_attachment(b"MZ", HAM_WORDS).replace("a.bin", "a.exe")));
    assert!(program.contains(mark) && program.contains("X-Siftline-Shadow: quarantine"), "{program}");
    assert!(program.contains("old-filter (observed: ") && !program.contains("at -50"), "{program}");
    assert!(!without_our_fields(&program).concat().contains("SIFTLINE") && !program.contains("[S]"), "{program}");
    site.await_counts("example.org", [0, 1, 0]);
    eventually("the comparison", || (site.json(&["compare"])[0]["messages"] == 1).then_some(()));
    assert_eq!(site.run(&["quarantine"]), "");

    let mut client = postfix.from("192.0.2.1");
    client.begin("<bob@example.net>", &["<ann@example.org>"]);
    drop(server);
    assert_reply(client.finish(message(2, HAM_WORDS)), "250", "");
    for delivered in [text(&postfix.sink.take(1)[0].content), deliver(&message(3, HAM_WORDS))] {
        assert!(delivered.contains(mark) && !delivered.contains("X-Siftline-"), "{delivered}");
    }
}

#[test]
fn behind_rspamd_with_siftline_killed_midway() {
    let rspamd = Server::rspamd();
    run_behind(Site::embedded(), &[&format!("smtpd_milters = inet:{}", rspamd.address)], "", "X-Rspamd-Server: ");
}

#[test]
fn behind_spamassassin_with_siftline_killed_midway() {
    let spamd = Server::spamassassin();
    let milter = Server::spamass_milter("1000", &spamd.address);
    let stripping = "header_checks = regexp:{{/^X-Spam/ IGNORE}}";
    let milters = format!("smtpd_milters = inet:{}", milter.address);
    let settings = [&*milters, stripping, "mime_header_checks =", "nested_header_checks ="];
    run_behind(
        Site::embedded(),
        &settings,
        "old_filter.stripped_at_entry = true",
        "X-Spam-Checker-Version: SpamAssassin",
    );
}

#[test]
fn a_sender_s_own_verdict_is_not_believed_and_doctor_knows_how_postfix_fails() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("shadow", &mut site);
    site.configure(&format!("{HARSH}old_filter.learn = true\ndoors.max_message_size = '10 KB'"));
    let _server = site.serve();
    let sent = format!("{FORGED}X-Spam-Flag: NO\n{}", message(1, GTUBE));
    let delivered = postfix.deliver("192.0.2.1", "bob@example.net", &sent);
    assert!(delivered.contains("X-Siftline-Shadow: refuse") && delivered.contains("not shown to be"), "{delivered}");
    assert!(without_our_fields(&delivered).ends_with(&Vec::from_iter(sent.lines())), "{delivered}");
    assert!(
        !postfix.deliver("192.0.2.1", "bob@example.net", &message(2, &"words\n".repeat(3000))).contains("X-Siftline")
    );
    eventually("the comparison", || (total(&site, "not_compared") == 1).then_some(()));
    assert!(site.run(&["model", "status"]).starts_with("revision 0\n"));

    let is_right = |site: &Site| postfix_line(site).starts_with("ok");
    assert!(is_right(&site));
    site.configure(&format!("{HARSH}actions.domains.'example.org'.shadow = false"));
    assert!(!is_right(&site));
    postfix.install("live");
    assert!(is_right(&site));
    site.configure(HARSH);
    assert!(!is_right(&site));
}

#[test]
fn a_recipient_in_shadow_softens_nothing_for_a_live_one() {
    let mut site = Site::embedded();
    let postfix = Postfix::with("milter", &mut site, &["relay_domains = example.org, live.example, marked.example"]);
    site.configure(
        "[actions]\nspam = 'refuse'\ndomains.'example.org'.shadow = true\ndomains.'marked.example'.spam = 'mark'",
    );
    let _server = site.serve();
    let send = |recipients: &[&str], words| postfix.from("192.0.2.1").send(recipients, message(1, words));
    assert_reply(send(&["<cy@live.example>"], GTUBE), "550", "");
    assert_reply(send(&["<ann@example.org>", "<cy@live.example>"], GTUBE), "250", "");
    let delivery = postfix.sink.take(1).remove(0);
    assert!(delivery.recipients() == ["ann@example.org"] && !delivery.text().contains("X-Spam"), "{delivery:?}");
    assert_eq!(site.await_held(1)[0]["recipient"], "cy@live.example");
    send(&["<ann@example.org>", "<di@marked.example>"], GTUBE);
    assert!(postfix.sink.take(1)[0].text().contains("X-Spam-Flag: YES"));
}

#[test]
fn a_farm_that_does_not_answer_holds_nothing_up_and_counts_it_later() {
    let mut site = Site::kafka();
    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &sink.address);
    site.configure("actions.shadow = true\nactions.shadow_timeout = '1s'\ndoors.copies = ['copy@siftline.invalid']");
    let door = site.workers(&["ingest"]).remove(0);
    let send = |recipient, number| Client::greet(&door.door("smtp"), "EHLO").send(&[recipient], message(number, GTUBE));
    assert_reply(send("<copy@siftline.invalid>", 1), "250", "accepted");
    assert_reply(send("<ann@example.org>", 2), "250", "delivered");
    let delivered = sink.take(1);
    assert!(
        delivered.len() == 1 && delivered[0].text().contains("unscanned") && !delivered[0].text().contains("X-Spam")
    );
    let _workers = site.workers(&["tokenize", "classify", "stats"]);
    site.await_counts("example.org", [0, 2, 0]);
    let (_, answer) = door.post("/checkv2", &["Rcpt: ann@example.org"], message(3, GTUBE).as_bytes());
    let removed = answer["milter"]["remove_headers"].as_object().unwrap();
    assert!(answer["action"] == "no action" && removed.keys().all(|name| name.starts_with("X-Siftline-")));
    assert!(answer["score"].as_f64().unwrap() < 5.0);
}

#[test]
fn behind_a_content_filter_install_and_doctor_go_by_master_cf() {
    let mut site = Site::embedded();
    let postfix = Postfix::with("shadow", &mut site, &["siftline_milter =", "NEXT_HOP/smtpd_milters=$siftline_milter"]);
    assert!(postfix_line(&site).contains("Siftline is live, yet"));
    postfix.install("live");
    assert!(postfix_line(&site).contains("it keeps mail back"));
    let main = std::fs::read_to_string(postfix.folder().join("main.cf")).unwrap();
    assert!(!main.contains("smtpd_milters"), "{main}");
}

#[test]
fn postfix_s_always_bcc_feeds_a_copy_that_is_counted_and_goes_no_further() {
    let mut site = Site::embedded();
    let settings = [
        "always_bcc = copy@siftline.invalid",
        "transport_maps = inline:{siftline.invalid=smtp:[127.0.0.1]:DOOR}",
        "smtp_send_xforward_command = yes",
    ];
    let postfix = Postfix::with("plain", &mut site, &settings);
    site.configure("actions.shadow = true\nactions.shadow_timeout = '2m'\ndoors.copies = ['copy@siftline.invalid']");
    let _server = site.serve();
    assert!(!postfix.deliver("192.0.2.1", "bob@example.net", &message(1, GTUBE)).contains("X-Siftline"));
    site.await_counts("example.org", [0, 1, 0]);
    postfix.await_empty_queue();
    assert!(postfix.sink.all().is_empty());
}
