use serde_json::{Value, json};

use crate::harness::{Site, eventually};

fn await_stage(site: &Site, stage: &str, [workers, lag]: [u64; 2]) -> Value {
    eventually(stage, || {
        Some(site.json(&["status"]).remove(0)).filter(|status| {
            ["workers", "ready", "lag"].map(|field| &status["stages"][stage][field])
                == [workers, workers, lag].map(|n| json!(n)).each_ref()
        })
    })
}

#[test]
fn workers_come_and_go_with_one_configuration_and_lag_is_seen_without_any() {
    let site = Site::kafka();
    let mut workers = site.workers(&["ingest", "ingest", "tokenize", "classify", "classify", "learn"]);
    let revision = site.train_a_little();
    site.run(&["submit", "ham"]);
    await_stage(&site, "ingest", [2, 0]);
    await_stage(&site, "learn", [1, 0]);
    assert_eq!(
        await_stage(&site, "stats", [0, 40])["stages"]["stats"]["steps"],
        json!({"count": 40, "assess": 0, "total": 0})
    );

    // The markers that end transactions are not lag.
    let _stats = site.workers(&["stats"]);
    eventually("the counts", || site.run(&["stats", "--daily"]).contains(":40:").then_some(()));
    await_stage(&site, "stats", [1, 0]);
    workers.remove(3).terminate();
    assert_eq!(site.json(&["status"])[0]["stages"]["classify"]["workers"], 1);
    drop(workers.remove(0));
    let status = await_stage(&site, "ingest", [1, 0]);
    assert!(status["model"]["revision"] == revision && status["model"]["age_seconds"].is_u64(), "{status}");
    let text = site.run(&["status"]);
    assert!(
        text.contains("classify       1     1         0\n") && text.contains("revision 80, 40 ham and 40 spam, 64 MiB"),
        "{text}"
    );
}

#[test]
fn an_embedded_folder_has_a_status_too() {
    let site = Site::embedded();
    assert_eq!(site.run(&["status"]), "data is not being served\n\nThe model has learnt nothing.\n");
    let _server = site.serve();
    site.train_a_little();
    let status = &site.json(&["status"])[0];
    assert_eq!((&status["served"], &status["model"]["spam"]), (&json!(true), &json!(40.0)));
}
