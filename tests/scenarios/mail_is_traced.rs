use serde_json::{Value, json};

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Postfix, Service, Sink, Site, Visitor, assert_reply, eventually, json_lines, message,
    text,
};

const SETTINGS: &str = "trace.subjects = true\nactions.spam = 'quarantine'\n\
                        actions.domains.'strict.example.org'.spam = 'refuse'\n\
                        [console]\nproxy_header = 'X-User'\nproxy_secret = 'known to the proxy'\nadministrators.'example.org' = ['admin@example.org']\n";

fn visitor(server: &Service, user: &str) -> Visitor {
    Visitor::new(&server.console(), &format!("X-User: {user}\r\n"))
}

/// Waits until the words find copies with just these fates.
#[track_caller]
fn traced(site: &Site, words: &[&str], fates: &[&str]) -> Vec<Value> {
    eventually(&format!("{words:?} to find {fates:?}"), || {
        let output = site.command(&[&["trace", "--json"], words].concat()).output().unwrap();
        let ways = json_lines(&text(&output.stdout));
        let mut found = Vec::from_iter(ways.iter().map(|way| way["fate"].as_str().unwrap_or_default()));
        found.sort_unstable();
        (found == fates).then(|| ways.clone())
    })
}

fn queue_id(reply: &str) -> &str {
    reply.trim().rsplit(' ').next().unwrap()
}

fn a_help_desk_finds_a_message_by_any_of_its_names(mut site: Site) {
    let postfix = Postfix::start("content-filter", &mut site);
    site.configure(SETTINGS);
    let server = site.serve();
    let invoice = message(1, HAM_WORDS).replace("note", "=?utf-8?q?Lasku_=E2=82=AC?= <b>secret</b>");
    let mut client = postfix.stranger("ADDR=192.0.2.7", "mx.example.net");
    client.begin("<bounce-17@esp.example>", &["<Ann+bills@example.org>", "<cy@strict.example.org>"]);
    let accepted = client.finish(invoice);
    postfix.from("192.0.2.8").send(&["<ann@example.org>"], message(2, GTUBE));

    let way = traced(&site, &["from", "BOB@example.net", "to", "ann@example.org", "<1@example.net>"], &["delivered"])
        .remove(0);
    let expected = [json!("192.0.2.7"), json!("mx.example.net"), json!(queue_id(&accepted)), json!("unsure")];
    assert_eq!(["client_ip", "helo", "queue_id", "verdict"].map(|name| way[name].clone()), expected);
    let reply = way["actions"][0]["reply"].as_str().unwrap();
    assert!(reply.starts_with("250 2.0.0 Ok: queued as "), "{way}");
    for word in ["bounce-17@esp.example", queue_id(&accepted), "1@example.net", way["id"].as_str().unwrap()] {
        traced(&site, &[word], &["delivered"; 2]);
    }
    traced(&site, &[queue_id(reply), "example.org"], &["delivered"]);
    let today = format!("--day={:.10}", way["time"].as_str().unwrap());
    traced(&site, &["1@example.net", &today], &["delivered"; 2]);
    site.refuse(&["trace", "ann@example.org", "--day=2020-01-01"], "no message within retention.verdicts matches");
    let printed = site.run(&["trace", queue_id(&accepted)]);
    assert!(printed.contains(&format!("  Reply      {reply}\n")) && !printed.contains("secret"), "{printed}");

    let held = traced(&site, &["2@example.net"], &["held"]).remove(0);
    site.run(&["quarantine", "release", "--ham", held["id"].as_str().unwrap()]);
    let released = traced(&site, &["2@example.net"], &["released"]).remove(0);
    assert_eq!(
        (&released["actions"][1]["place"], &released["reasons"][1]["name"]),
        (&json!("quarantine"), &json!("gtube"))
    );

    let subject = "Lasku € &lt;b&gt;secret&lt;/b&gt;";
    let ann = visitor(&server, "ann@example.org");
    let page = eventually("the subject", || Some(ann.get("/recent?q=LASKU").1).filter(|page| page.contains(subject)));
    assert!(page.contains(">delivered<") && page.contains("bob@example.net") && !page.contains(">released<"), "{page}");
    let page = visitor(&server, "admin@example.org").get("/search?q=bounce-17@esp.example").1;
    assert!(page.contains(subject) && page.contains(reply) && !page.contains("cy@"), "{page}");
    assert!(!visitor(&server, "di@example.org").get("/recent?for=ann@example.org").1.contains("secret"));
    assert!(!server.log().contains("secret"));
    if !site.brokers.is_empty() {
        for topic in ["verdicts", "trail", "outcomes", "subjects"] {
            assert_eq!(site.consume(topic, "%k %s", 1).contains("secret"), topic == "subjects", "{topic}");
        }
        server.terminate();
        traced(&site, &["2@example.net"], &["released"]);
    }
}

#[test]
fn embedded() {
    a_help_desk_finds_a_message_by_any_of_its_names(Site::embedded());
}

#[test]
fn on_kafka() {
    a_help_desk_finds_a_message_by_any_of_its_names(Site::kafka());
}

#[test]
fn a_milter_s_refusals_are_found_and_its_one_copy_has_one_fate() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.configure(&SETTINGS.replace("'quarantine'", "'mark'"));
    site.run(&["lists", "block", "pest@example.net"]);
    let server = site.serve();
    assert_reply(postfix.from("192.0.2.1").offer("<pest@example.net>", "<ann@example.org>"), "550", "block-list");
    let way = traced(&site, &["pest@example.net"], &["refused"]).remove(0);
    assert!(way["actions"][0]["reply"].as_str().unwrap().starts_with("550 5.7.1 "), "{way}");
    let page = visitor(&server, "ann@example.org").get("/recent").1;
    assert!(
        ["Its sender is blocked.", ">refused<", "Allow this sender"].iter().all(|words| page.contains(words)),
        "{page}"
    );

    assert_reply(postfix.from("192.0.2.1").send(&["<cy@strict.example.org>"], message(1, GTUBE)), "550", "spam");
    let id = traced(&site, &["1@example.net"], &["refused"])[0]["id"].as_str().unwrap().to_owned();
    assert!(
        visitor(&server, "cy@strict.example.org")
            .post("/recent", &format!("id={id}&label=ham"))
            .1
            .contains("done=gone")
    );
    let accepted = postfix.from("192.0.2.1").send(&["<cy@strict.example.org>", "<ann@example.org>"], message(2, GTUBE));
    traced(&site, &[queue_id(&accepted)], &["marked"; 2]);

    site.run(&["lists", "block", "recipient:old@example.org"]);
    let mut client = postfix.from("192.0.2.1");
    assert_reply(client.offer("bob@example.net", "ann@example.org"), "250", "");
    assert_reply(client.say("RCPT TO:<old@example.org>"), "550", "takes no mail");
    assert_reply(client.say("DATA"), "354", "");
    let accepted = client.finish(message(3, HAM_WORDS));
    traced(&site, &[queue_id(&accepted)], &["delivered", "refused"]);
    let page = visitor(&server, "old@example.org").get("/recent").1;
    assert!(page.contains("Its recipient is blocked.") && !page.contains("Allow this sender"), "{page}");
}

#[test]
fn a_deferral_is_shown_and_nothing_is_kept_that_the_site_has_not_chosen_or_has_erased() {
    let subjects = |site: &Site| {
        site.run(&["backup", "backup"]);
        text(&std::fs::read(site.path("backup")).unwrap()).matches("secret").count()
    };
    for (settings, is_kept) in [("", false), ("trace.subjects = true", true)] {
        let mut site = Site::embedded();
        site.configure(settings);
        let server = site.serve();
        let mail = message(1, HAM_WORDS).replace("note", "secret");
        assert_reply(Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], mail), "451", "next hop");
        let way = traced(&site, &["1@example.net"], &["deferred"]).remove(0);
        assert!(way["actions"][0]["reply"].as_str().unwrap().contains("has not taken it"), "{way}");
        assert_eq!(subjects(&site), usize::from(is_kept));
        site.run(&["erase", "ann@example.org"]);
        site.refuse(&["trace", "1@example.net"], "no message");
        assert_eq!(subjects(&site), 0);
    }
}

#[test]
fn a_message_is_found_and_its_report_is_counted_however_it_was_saved() {
    let site = Site::embedded();
    let _server = site.serve();
    let prefaces = ["From bob@example.net Tue Dec 22 09:14:03 2026\n", "\u{feff}", "\r\n"];
    for (number, preface) in prefaces.into_iter().enumerate() {
        let mail = message(number, HAM_WORDS);
        site.write("mail", format!("{preface}{mail}"));
        let user = format!("user{number}@example.org");
        let verdict = site.json(&["submit", "--rcpt", &user, "mail"]).remove(0);
        assert_eq!(traced(&site, &[&format!("{number}@example.net")], &[""])[0]["id"], verdict["id"]);
        site.write("saved", format!("{preface}X-Siftline-Id: {}\n{mail}", verdict["id"].as_str().unwrap()));
        site.run(&["report", "spam", "--user", &user, "saved"]);
    }
    eventually("three missed spam", || {
        site.run(&["stats", "--monthly", "--quality"]).ends_with(":3:3:0\n").then_some(())
    });
}

#[test]
fn not_spam_brings_back_each_copy_even_a_deleted_one_and_erasing_spares_other_recipients() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(SETTINGS);
    site.set("DOORS_NEXT_HOP", &sink.address);
    let server = site.serve();
    let mail = message(1, GTUBE).replace("note", "secret").replace("bob@example.net", "j@xn--bcher-kva.example");
    let recipients = ["<ann@example.org>", "<ann+shop@example.org>", "<bea@example.org>", "<cy@example.org>"];
    Client::greet(&server.door("smtp"), "EHLO").send(&recipients, mail);
    let id = traced(&site, &["1@example.net"], &["held"; 4])[0]["id"].as_str().unwrap().to_owned();
    site.run(&["quarantine", "delete", &id]);
    traced(&site, &["Jörg <j@bücher.example>"], &["deleted"; 4]);
    let ann = visitor(&server, "ann@example.org");
    assert!(ann.get("/recent?q=b%C3%BCcher").1.contains(">deleted<"));
    assert!(ann.post("/recent", &format!("id={id}&label=ham")).1.contains("done=learnt"));
    sink.take(2);
    traced(&site, &[&id], &["deleted", "deleted", "released", "released"]);

    site.run(&["erase", "ann@example.org", "cy@example.org"]);
    assert_eq!(traced(&site, &["1@example.net"], &["deleted"])[0]["recipient"], "bea@example.org");
    assert!(visitor(&server, "bea@example.org").get("/recent").1.contains("secret"));
}

#[test]
fn the_overview_has_only_the_mail_that_is_counted() {
    let mut site = Site::embedded();
    site.configure(&format!("stats.internal_networks = ['10.0.0.0/8']\n{SETTINGS}operators = ['op@example.org']"));
    let server = site.serve();
    for (number, client) in ["10.0.0.1", "192.0.2.1", "192.0.2.2"].into_iter().enumerate() {
        site.write("mail", message(number, HAM_WORDS));
        site.run(&["submit", "--rcpt=ann@example.org", "--client-ip", client, "mail"]);
    }
    traced(&site, &["ann@example.org"], &[""; 3]);
    assert!(visitor(&server, "op@example.org").get("/overview").1.contains("from all 2 recent messages"));
}
