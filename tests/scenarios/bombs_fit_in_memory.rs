//! The limit is on the address space that can be written to, so passing it ends the process.

use std::process::Command;

use crate::harness::{HAM_WORDS, Site, repository, succeed, text, with_attachment};

const MAX_MEMORY: &str = "--data=1500000000";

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
    let mut limited = Command::new("prlimit");
    limited.args([MAX_MEMORY, env!("CARGO_BIN_EXE_siftline"), "check", "--json", "--threads=1", "--config=/dev/null"]);
    let verdicts = text(&succeed(limited.args(["--data=data", "mail"]).current_dir(site.path(""))).stdout);
    assert!(verdicts.lines().count() > 2 && verdicts.lines().all(|line| line.contains("unread-archive")), "{verdicts}");
}
