use serde_json::Value;

use crate::harness::{
    GTUBE, HAM_WORDS, Postfix, SPAM_WORDS, Service, Site, Visitor, assert_fits_schema, eventually, json_lines, message,
    repository, succeed, text, tool,
};

/// The token is "test".
const SETTINGS: &str = "[actions.domains]\n'example.org'.spam = 'quarantine'\n'strict.example.org'.spam = 'refuse'\n\
    [console.count_tokens]\n9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08 = ['example.org']\n";

/// Waits for a domain's refused, held, unsure, missed spam and stopped ham, over all days.
#[track_caller]
fn await_quality(site: &Site, domain: &str, expected: [u64; 5]) {
    eventually(&format!("{expected:?}"), || {
        let totals = json_lines(&site.run(&["stats", "--monthly", "--quality", "--format=json", "--domain", domain]));
        let sum = |name| totals.iter().map(|one| one[name].as_u64().unwrap()).sum::<u64>();
        (["refused", "held", "unsure", "missed_spam", "stopped_ham"].map(sum) == expected).then_some(())
    });
}

fn what_is_stopped_and_what_people_put_right(site: &mut Site) -> Service {
    let postfix = Postfix::start("milter", site);
    site.configure(SETTINGS);
    site.run(&["lists", "block", "pest@example.net"]);
    let server = site.serve();
    site.write("early", message(1, HAM_WORDS));
    site.run(&["submit", "--time=2026-11-30T23:59:59Z", "early"]);
    site.await_model(site.train_a_little());

    let send = |recipient: &str, content: String| postfix.from("192.0.2.1").send(&[recipient], content);
    postfix.from("192.0.2.1").offer("<pest@example.net>", "<ann@example.org>");
    send("<cy@strict.example.org>", message(900, GTUBE));
    (901..903).for_each(|number| drop(send("<ann@example.org>", message(number, SPAM_WORDS))));
    send("<ann@example.org>", message(903, HAM_WORDS));
    site.write("delivered", &postfix.sink.take(1)[0].content);
    await_quality(site, "strict.example.org", [1, 0, 0, 0, 0]);
    await_quality(site, "example.org", [1, 2, 1, 0, 0]);

    // As Dovecot reports it: the message itself. A stranger's report of it counts for nothing.
    for user in ["eve@example.org", "ann@example.org", "ann@example.org"] {
        site.run(&["report", "spam", "--user", user, "delivered"]);
    }
    site.run(&["quarantine", "release", "--ham", site.await_held(2)[0]["id"].as_str().unwrap()]);
    await_quality(site, "example.org", [1, 2, 1, 1, 1]);
    site.run(&["report", "forget", "--user", "ann@example.org", "delivered"]);
    await_quality(site, "example.org", [1, 2, 1, 0, 1]);

    // A report counts on the day of its message.
    let late = site.json(&["submit", "--time=2026-11-29T10:00:00Z", "--rcpt=di@example.org", "early"]).remove(0);
    site.run(&["report", "spam", "--user", "di@example.org", late["id"].as_str().unwrap()]);
    let november = "domain,day,refused,held,unsure,missed_spam,stopped_ham\n\
                    example.org,2026-11-29,0,0,0,1,0\nexample.org,2026-11-30,0,0,1,0,0\n";
    site.await_output(&["stats", "--daily", "--quality", "--format=csv", "--from=2026-11", "--to=2026-11"], november);
    let published = json_lines(&site.run(&["stats", "--daily", "--quality", "--format=json", "--domain=example.org"]));
    let program = Visitor::new(&server.console(), "Authorization: Bearer test\r\n");
    eventually("the same over HTTP", || {
        let response = program.get("/api/counts/quality").1;
        (serde_json::from_str::<Vec<Value>>(response.split_once("\r\n\r\n")?.1).unwrap() == published).then_some(())
    });
    server
}

#[test]
fn embedded() {
    what_is_stopped_and_what_people_put_right(&mut Site::embedded());
}

#[test]
fn on_kafka_and_in_duckdb() {
    let mut site = Site::kafka();
    let _server = what_is_stopped_and_what_people_put_right(&mut site);
    json_lines(&site.consume("stats.quality", "%s", 4)).iter().for_each(|one| assert_fits_schema("stats.quality", one));
    assert!(!site.consume("outcomes", "%k %s", 1).contains('@'));

    let mut report = tool("python/bin/python");
    report.args([
        "-B",
        &repository("examples/monthly_report.py"),
        &site.brokers,
        "mail.duckdb",
        "Example.org",
        "2026-11",
        &site.prefix,
    ]);
    // The second run finds its rows there already.
    for _ in 0..2 {
        let figures = text(&succeed(report.current_dir(site.path(""))).stdout);
        assert_eq!(figures, "ok 2\nspam 0\nvirus 0\nrefused 0\nheld 0\nunsure 1\nmissed_spam 1\nstopped_ham 0\n");
    }
    let chart = std::fs::read_to_string(site.path("example.org-2026-11.svg")).unwrap();
    assert!(chart.contains("example.org, November 2026") && chart.matches("height=\"150.0\"").count() == 3, "{chart}");
}
