use std::collections::BTreeMap;

use serde_json::Value;

use crate::harness::{Corpus, Site, json_lines};

/// The `stats --daily` lines that these verdicts should give.
fn tally(verdicts: &[Value]) -> String {
    let mut counts = BTreeMap::<_, [u64; 2]>::new();
    for verdict in verdicts {
        for recipient in verdict["recipients"].as_array().unwrap() {
            let domain = recipient["address"].as_str().unwrap().rsplit('@').next().unwrap();
            counts.entry(domain).or_default()[usize::from(verdict["verdict"] == "spam")] += 1;
        }
    }
    counts.iter().map(|(domain, [ok, spam])| format!("{domain}:20261201:{ok}:{spam}:0\n")).collect()
}

#[test]
fn the_corpus_gets_the_same_verdicts_and_counts_from_separate_workers() {
    let embedded = Site::embedded();
    let kafka = Site::kafka();
    let workers = kafka.workers(&["tokenize", "classify", "learn", "stats"]);
    let rows = Corpus::rows("second-half");
    let submit: Vec<_> =
        ["submit", "--time=2026-12-01T12:00:00Z"].into_iter().chain(rows.iter().map(|(_, path)| &**path)).collect();
    for site in [&embedded, &kafka] {
        site.run(&["train", "--index", &Corpus::path("first-half")]);
    }
    let expected = embedded.json(&submit);
    kafka.await_model(expected[0]["model"].as_u64().unwrap());
    let verdicts = kafka.json(&submit);
    let checked = kafka.json(&["check", "--index", &Corpus::path("second-half")]);

    assert_eq!([verdicts.len(), expected.len(), checked.len()], [rows.len(); 3]);
    for ((verdict, expected), checked) in verdicts.iter().zip(&expected).zip(&checked) {
        for field in ["verdict", "score", "recipients"] {
            assert_eq!([&verdict[field], &checked[field]], [&expected[field]; 2], "{}", verdict["path"]);
        }
    }
    let ids = |verdicts: &[Value]| {
        let counted = verdicts.iter().filter(|verdict| verdict["authenticated"] == false);
        let mut ids: Vec<_> = counted.map(|verdict| verdict["id"].to_string()).collect();
        ids.sort();
        ids
    };
    assert_eq!(ids(&json_lines(&kafka.consume("verdicts", "%s", rows.len()))), ids(&verdicts));
    assert_eq!(embedded.run(&["stats", "--daily"]), tally(&verdicts));
    kafka.await_stats("--daily", &tally(&verdicts));
    kafka.await_stats("--monthly", &tally(&verdicts).replace(":20261201:", ":202612:"));
    workers.into_iter().for_each(|worker| worker.terminate());
}
