use serde_json::{Value, json};

use crate::harness::{
    Client, GTUBE, HAM_WORDS, Postfix, Service, Site, Visitor, assert_reply, eventually, json_lines, message, text,
};

const SETTINGS: &str = "trace.subjects = true\nactions.spam = 'quarantine'\n\
                        actions.domains.'strict.example.org'.spam = 'refuse'\n\
                        [console]\nproxy_header = 'X-User'\nadministrators.'example.org' = ['admin@example.org']\n";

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
        for topic in ["verdicts", "history", "trail", "outcomes", "subjects"] {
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
