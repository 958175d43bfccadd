use crate::harness::{HAM_WORDS, Site, brokers, message, succeed, text};

#[test]
fn it_ends_once_its_mail_is_counted_under_a_domain_of_its_own() {
    for site in [Site::embedded(), Site::kafka()] {
        let _server = site.serve();
        site.write("mail", message(1, HAM_WORDS));
        let result = &site.json(&["bench", "--rate=200", "--messages=50", "mail"])[0];
        let latency = ["p50", "p90", "p99", "max"].map(|name| result["latency_ms"][name].as_f64().unwrap());
        // The last message is not due before 49 intervals have passed.
        assert!(
            result["messages"] == 50 && latency.is_sorted() && result["seconds"].as_f64() > Some(0.245),
            "{result}"
        );
        let counts = site.run(&["stats", "--monthly"]);
        assert!(counts.starts_with("bench.invalid:") && counts.ends_with(":50:0:0\n"), "{counts}");
    }
}

#[test]
fn the_floor_needs_no_workers_and_leaves_no_topics() {
    let mut site = Site::kafka();
    site.write("mail", message(1, HAM_WORDS));
    let result = site.run(&["bench", "--floor", "--messages=50", "mail"]);
    assert!(
        result.starts_with("50 messages in ") && result.contains("only the message in and a verdict out"),
        "{result}"
    );
    let floor = format!("{}floor", site.prefix);
    crate::harness::eventually("the topics to go", || {
        (!text(&succeed(std::process::Command::new("kcat").args(["-L", "-b", brokers()])).stdout).contains(&floor))
            .then_some(())
    });
    site.set("INGEST_TIMEOUT", "1s");
    site.refuse(&["bench", "--messages=5", "mail"], "are the tokenize and classify workers running?");
}
