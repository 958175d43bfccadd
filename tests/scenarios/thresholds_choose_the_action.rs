use std::process::Command;

use crate::harness::{Client, Postfix, Site, assert_reply, message, port, text};

const SETTINGS: &str =
    "content.rules = 'rules.toml'\n[actions]\nmark_from = 4\nquarantine_from = 8\nrefuse_from = 12\n";

/// With no model, a message whose text is a number gets about so many points.
fn site(settings: &str) -> Site {
    let mut site = Site::embedded();
    let rule =
        |points| format!("[[rule]]\nname = 'n{points}'\nin = 'text'\npattern = '^{points}$'\nscore = {points}\n");
    site.write("rules.toml", [2, 4, 6, 9, 13].map(rule).concat());
    site.configure(&format!("{SETTINGS}{settings}"));
    site
}

#[test]
fn by_site_domain_and_user_before_the_queue_and_after_it() {
    let mut site = site("domains.'mild.example'.quarantine_from = 'off'");
    let postfix = Postfix::with("milter", &mut site, &["relay_domains = example.org, mild.example"]);
    site.run(&["preferences", "set", "cy@example.org", "mark_from=7", "refuse_from=off"]);
    assert_eq!(site.run(&["preferences"]), "cy@example.org mark_from=7 refuse_from=off\n");
    let server = site.serve();
    let send = |recipient, points| postfix.from("192.0.2.1").send(&[recipient], message(1, points));
    for (recipient, points, status) in [
        ("<ann@example.org>", "2", "No, score=2.4 required=4.0"),
        ("<ann@example.org>", "4", "Yes, score=4.4 required=4.0"),
        ("<cy@example.org>", "6", "No, score=6.4 required=7.0"),
        ("<di@mild.example>", "9", "Yes, score=9.4"),
    ] {
        assert_reply(send(recipient, points), "250", "");
        assert!(postfix.sink.take(1)[0].text().contains(status), "{status}");
    }
    assert_reply(send("<ann@example.org>", "13"), "550", "");
    assert_reply(send("<ann@example.org>", "9"), "250", "");
    assert_reply(send("<cy@example.org>", "13"), "250", "");
    assert_reply(
        Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>"], message(1, "13")),
        "250",
        "held",
    );
    site.await_held(3);
    site.configure("actions.refuse_from = 3");
    site.refuse(&["config", "check"], "must rise");
}

#[test]
fn spamc_and_rspamc_get_the_matching_action() {
    let site = site("");
    let server = site.serve();
    for (points, action, flagged) in [("2", "no action", false), ("4", "add header", true), ("13", "reject", true)] {
        site.write("mail", message(1, points));
        let mut rspamc = Command::new("rspamc");
        let answer = text(&rspamc.args(["-h", &server.door("http")]).arg(site.path("mail")).output().unwrap().stdout);
        assert!(answer.contains(&format!("Action: {action}\n")), "{answer}");
        let mut spamc = Command::new("spamc");
        spamc.args(["-c", "-d", "127.0.0.1", "-p", port(&server.door("spamd"))]);
        let output = spamc.stdin(std::fs::File::open(site.path("mail")).unwrap()).output().unwrap();
        assert!(text(&output.stdout).ends_with("/4.0\n") && output.status.success() != flagged, "{output:?}");
    }
}

#[test]
fn a_higher_threshold_holds_while_marking_is_off() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.configure("[actions]\nmark_from = 'off'\nquarantine_from = 6");
    site.train_a_little();
    let _server = site.serve();
    let spam = message(900, crate::harness::SPAM_WORDS);
    assert_reply(postfix.from("192.0.2.1").send(&["<ann@example.org>"], spam), "250", "");
    assert_eq!(site.json(&["quarantine"]).len(), 1);
}
