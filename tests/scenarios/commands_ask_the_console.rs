use std::path::Path;

use crate::harness::{Client, GTUBE, Site, assert_reply, eventually, message};

const WORDS: &str = "words that only the topic should have";

fn any_file_has(folder: &Path, words: &str) -> bool {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).any(|path| match path.is_dir() {
        true => any_file_has(&path, words),
        false => std::fs::read(path).unwrap().windows(words.len()).any(|window| window == words.as_bytes()),
    })
}

#[test]
fn a_console_answers_about_one_domain_user_or_id_and_keeps_no_content() {
    let mut site = Site::kafka();
    site.set("ACTIONS_SPAM", "quarantine");
    let workers = site.workers(&["ingest", "tokenize", "classify", "stats"]);
    let console = site.workers(&["console"]).remove(0);
    let mail = message(1, &format!("{GTUBE} {WORDS} {}", "and so on\n".repeat(500)));
    for recipient in ["<ann@example.org>", "<bob@example.org>", "<ann@example.org.example>"] {
        assert_reply(Client::greet(&workers[0].door("lmtp"), "LHLO").send(&[recipient], &mail), "250", "held");
    }
    let id = site.await_held(3)[0]["id"].as_str().unwrap().to_owned();
    site.await_counts("example.org", [0, 2, 0]);
    site.await_counts("example.org.example", [0, 1, 0]);
    let is_ready = |worker: &serde_json::Value| worker["waiting"].as_array().unwrap().is_empty();
    eventually("its heartbeat", || site.json(&["status"])[0]["workers"].as_array()?.iter().all(is_ready).then_some(()));

    let commands = [
        &["stats", "--daily", "--for", "Example.ORG"][..],
        &["quarantine", "--for", "example.org"],
        &["quarantine", "--for", "bob@example.org"],
        &["quarantine", "show", &id],
    ];
    let answers = commands.map(|command| {
        let questions = console.handled("answer");
        let (answer, notes) = site.output(command);
        assert!(console.handled("answer") > questions && notes.is_empty(), "{command:?}: {notes}");
        answer
    });
    assert_eq!([0, 1, 2].map(|at| answers[at].lines().count()), [1, 2, 1]);
    assert!(answers[0].ends_with(":0:2:0\n") && answers[3].contains(WORDS));

    console.terminate();
    assert!(!any_file_has(&site.path("data/cache"), WORDS));
    assert_eq!(commands.map(|command| site.run(command)), answers);
}
