use std::fs::File;

use crate::harness::{
    Client, HAM_WORDS, Sink, Site, assert_reply, free_address, message, port, repository, succeed, text,
};

#[test]
fn addresses_are_read_as_meant_or_refused() {
    let site = Site::embedded();
    site.run(&["lists", "allow", "mailto:ann@example.org", "Bob,bob@example.org", "cy@example.org; di@example.net"]);
    site.write("book.csv", "\u{feff}Name,Email\r\n\"Smith, Ed\",ed@example.org\r\n,\r\n");
    succeed(site.command(&["lists", "allow", "-"]).stdin(File::open(site.path("book.csv")).unwrap()));
    let listed: Vec<_> =
        site.json(&["lists"]).iter().map(|entry| entry["sender"].as_str().unwrap().to_owned()).collect();
    assert_eq!(listed, ["ann@example.org", "bob@example.org", "cy@example.org", "di@example.net", "ed@example.org"]);
    site.refuse(&["lists", "block", "ann smith@example.org"], "is not an address");

    site.write("mail", message(1, HAM_WORDS));
    let verdict = site.json(&["submit", "--rcpt", "a@one.example; B <b@two.example>", "mail"]).remove(0);
    assert_eq!([0, 1].map(|at| &verdict["recipients"][at]["address"]), ["a@one.example", "b@two.example"]);
    site.refuse(&["submit", "--rcpt", "Ann,ann@example.org", "mail"], "\"Ann\" is not an address");
}

#[test]
fn mail_people_s_spellings_work() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.set("DOORS_NEXT_HOP", &format!("smtp:[127.0.0.1]:{}", port(&sink.address)));
    site.set("DOORS_SMTP", "inet:0@127.0.0.1");
    site.set("DOORS_MILTER", "inet:127.0.0.1:0");
    site.write("home/users", "ann@example.org\n");
    site.configure("recipients.file = '~/users'");
    succeed(site.command(&["config", "check"]).env("HOME", site.path("home")));
    site.configure("");
    let server = site.serve();
    assert_reply(
        Client::greet(&server.door("smtp"), "EHLO").send(&["<ann@example.org>"], message(1, HAM_WORDS)),
        "250",
        "delivered",
    );
}

#[test]
fn what_fails_the_check_stops_the_stages_that_use_it() {
    let mut farm = Site::kafka();
    farm.configure("[recipients]\nldap_url = 'ldap://127.0.0.1:1'\nldap_bind_dn = 'cn=filter'");
    farm.refuse(&["worker", "ingest"], "ldap_bind_dn has no password");
    farm.workers(&["stats"]);
    for (name, value, words) in [
        ("DOORS_NEXT_HOP", "smtp://mx.example.org:25", "doors.next_hop"),
        ("CONSOLE_OPERATORS", "a@example.org; b@example.org", "console.operators"),
        ("AUTOMATIC_TRAPS", "old trap@example.org", "automatic.traps"),
    ] {
        let mut site = Site::embedded();
        site.set(name, value);
        site.refuse(&["config", "check"], words);
        site.refuse(&["run"], words);
    }
    let mut site = Site::embedded();
    let address = free_address();
    site.set("DOORS_MILTER", &address);
    site.set("DOORS_SPAMD", &format!("localhost:{}", port(&address)));
    site.refuse(&["config", "check"], "doors.milter and doors.spamd are both at");
}

#[test]
fn a_missing_key_raises_an_alert_and_stops_no_mail() {
    let mut site = Site::embedded();
    site.configure("signing.keys = [{ domain = 'example.org', selector = 'a', file = 'gone.key' }]");
    site.refuse(&["config", "check"], "gone.key");
    let server = site.serve();
    assert!(server.log().contains("gone.key") && server.metric("siftline_missing_keys{}") == 1);
}

#[test]
fn an_erasure_that_no_learner_has_made_is_a_failure() {
    let mut site = Site::kafka();
    site.set("INGEST_TIMEOUT", "1s");
    let output = site.command(&["erase", "ann@example.org"]).output().unwrap();
    assert!(!output.status.success() && text(&output.stderr).contains("the erasure is not done"));
}

#[test]
fn a_command_that_only_reads_says_when_there_is_no_store() {
    let site = Site::embedded();
    for command in [&["stats", "--daily"][..], &["lists"], &["quarantine"], &["model", "status"], &["status"]] {
        assert!(site.summary(command).contains("there is no store in data"), "{command:?}");
    }
    site.run(&["lists", "allow", "example.org"]);
    assert_eq!(site.summary(&["lists"]), "");
}

#[test]
fn the_service_takes_its_store_from_the_file_and_does_not_start_beside_another() {
    let mut site = Site::embedded();
    site.configure("data = 'chosen'");
    let unit = std::fs::read_to_string(repository("deploy/systemd/siftline.service")).unwrap();
    assert!(unit.contains("Environment=SIFTLINE_DEFAULT_DATA="));
    site.set("DATA", "");
    site.set("DEFAULT_DATA", "state");
    let log = site.serve().log();
    assert!(log.contains("serving chosen") && !log.contains("commands use"), "{log}");

    site.run(&["lists", "allow", "example.org", "--data", "state"]);
    site.refuse(&["run"], "the store in state, but commands use chosen");
    assert!(text(&site.command(&["config", "check"]).output().unwrap().stderr).contains("commands use chosen"));
}
