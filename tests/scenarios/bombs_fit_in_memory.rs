//! The limit is on the address space that each process can write to, so passing it ends the process.

use std::process::Command;

use crate::harness::{HAM_WORDS, Site, costly, costly_documents, repository, succeed, text, with_attachment};

const MAX_MEMORY: &str = "--data=350000000";

fn check_under_a_limit(site: &Site) -> String {
    let mut limited = Command::new("prlimit");
    limited.args([MAX_MEMORY, env!("CARGO_BIN_EXE_siftline"), "check", "--json", "--threads=1", "--config=/dev/null"]);
    text(&succeed(limited.args(["--data=data", "mail"]).current_dir(site.path(""))).stdout)
}

#[test]
fn bombs_and_deep_nestings_are_cut_short() {
    let site = Site::embedded();
    let script = "head -c 64M /dev/zero | gzip >blank; for i in $(seq 256); do cat blank; done | gzip >wide
        echo MZ >deep; for i in $(seq 100); do tar czf next deep; mv next deep; done";
    succeed(Command::new("sh").args(["-c", script]).current_dir(site.path("")));
    let samples =
        std::fs::read_dir(repository("tokenize/tests/samples/unread")).unwrap().map(|entry| entry.unwrap().path());
    for (number, path) in ["wide", "deep"].map(|name| site.path(name)).into_iter().chain(samples).enumerate() {
        site.write(&format!("mail/{number}"), with_attachment(&std::fs::read(path).unwrap(), HAM_WORDS));
    }
    let verdicts = check_under_a_limit(&site);
    assert!(verdicts.lines().count() > 2 && verdicts.lines().all(|line| line.contains("unread-archive")), "{verdicts}");
}

#[test]
fn a_file_that_defeats_its_reader_is_blocked() {
    let site = Site::embedded();
    costly().iter().enumerate().for_each(|(number, raw)| site.write(&format!("mail/{number}"), raw));
    let verdicts = check_under_a_limit(&site);
    let blocked = verdicts.lines().filter(|line| line.contains("too much time or memory") && line.contains("\"spam\""));
    assert_eq!(blocked.count(), costly_documents(), "{verdicts}");
}
