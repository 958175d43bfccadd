use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, message};

#[test]
fn recipients_are_counted_by_domain_and_utc_day() {
    let mut site = Site::embedded();
    site.set("STATS_INTERNAL_NETWORKS", "10.0.0.0/8");
    site.write("good", message(98, HAM_WORDS));
    site.write("junk", message(99, SPAM_WORDS));
    site.write(
        "copied",
        format!("Cc: =?utf-8?q?B=C3=B6b?= <bob@Example.ORG>, ann@example.org\n{}", message(97, HAM_WORDS)),
    );
    let submit = |time: &str, rest: &[&str]| site.run(&[&["submit", "--time", time], rest].concat());

    assert!(submit("2026-11-30T23:59:59Z", &["junk"]).starts_with("unsure"));
    site.train_a_little();
    submit(
        "2026-11-30T19:00:00-05:00",
        &["--rcpt", "a@BÜCHER.example", "--rcpt", "b@xn--bcher-kva.example", "good", "junk", "junk"],
    );
    submit("2026-12-02T00:00:00Z", &["copied"]);
    submit("2026-12-03T00:00:00Z", &["--client-ip", "192.0.2.1", "junk"]);
    submit("2026-12-04T00:00:00Z", &["--client-ip", "10.1.1.1", "junk"]);
    submit("2026-12-04T00:00:00Z", &["--auth-user", "bob", "junk"]);
    site.run(&["check", "junk"]);

    let daily = "example.org:20261130:1:0:0\nexample.org:20261202:2:0:0\nexample.org:20261203:0:1:0\nxn--bcher-kva.example:20261201:2:4:0\n";
    assert_eq!(site.run(&["stats", "--daily", "--format", "lines"]), daily);
    assert_eq!(
        site.run(&["stats", "--monthly"]),
        "example.org:202611:1:0:0\nexample.org:202612:2:1:0\nxn--bcher-kva.example:202612:2:4:0\n"
    );
    assert!(
        site.run(&["stats", "--daily", "--format", "csv"])
            .starts_with("domain,day,ok,spam,virus\nexample.org,2026-11-30,1,0,0\n")
    );
    let first = r#"{"version":1,"domain":"example.org","month":"2026-11","ok":1,"spam":0,"virus":0}"#;
    assert!(site.run(&["stats", "--monthly", "--format", "json"]).starts_with(first));
}
