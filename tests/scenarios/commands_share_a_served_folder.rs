use crate::harness::{SPAM_WORDS, Site, message};

const AT: &str = "--time=2026-12-01T00:00:00Z";

#[test]
fn every_command_works_while_run_serves_the_folder_and_after_it_is_killed() {
    let mut site = Site::embedded();
    site.set("DATA", &"a-folder-too-deep-for-a-socket-address/".repeat(4));
    site.write("new", message(99, SPAM_WORDS));
    let server = site.spawn(&["run"]);
    server.await_ready();
    site.refuse(&["run"], "another process already serves");

    site.train_a_little();
    let verdict = &site.json(&["submit", AT, "new"])[0];
    assert_eq!((&verdict["verdict"], server.handled("classify")), (&"spam".into(), 1));
    assert_eq!(site.json(&["check", "new"])[0]["score"], verdict["score"]);
    assert_eq!(site.run(&["stats", "--daily"]), "example.org:20261201:0:1:0\n");

    drop(server);
    assert!(
        site.summary(&["report", "ham", "--user", "ann@example.org", verdict["id"].as_str().unwrap()])
            .contains("1 learnt")
    );
    let server = site.spawn(&["run"]);
    server.await_ready();
    assert_eq!(site.json(&["submit", AT, "ham/0"])[0]["model"], 81);
    server.terminate();
    assert_eq!(site.run(&["stats", "--daily"]), "example.org:20261201:1:1:0\n");
}

#[test]
fn commands_at_once_take_turns() {
    let site = Site::embedded();
    site.write("new", message(1, SPAM_WORDS));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| site.run(&["submit", AT, "new", "new"]));
            scope.spawn(|| site.run(&["check", "new"]));
        }
    });
    assert_eq!(site.run(&["stats", "--monthly"]), "example.org:202612:8:0:0\n");
}

#[test]
fn an_ingest_worker_takes_its_folder_s_commands_to_kafka() {
    let mut site = Site::kafka();
    let _workers = site.workers(&["ingest", "tokenize", "classify"]);
    site.write("new", message(1, SPAM_WORDS));
    site.set("BROKERS", "");
    let id = &site.json(&["submit", "new"])[0]["id"];
    assert_eq!(site.consume("verdicts", "%k", 1).trim(), id);
}
