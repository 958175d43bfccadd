use std::process::Command;

use siftline_tokenize::Tokenizer;

use crate::harness::{HAM_WORDS, Service, Site, eventually, repository, succeed, text, with_attachment};

fn sample(path: &str) -> String {
    with_attachment(&std::fs::read(repository(&format!("tokenize/tests/samples/{path}"))).unwrap(), HAM_WORDS)
}

fn reasons(server: &Service, raw: &str) -> String {
    let (status, verdict) = server.post("/v1/scan", &[], raw.as_bytes());
    assert_eq!(status, 200, "{verdict}");
    verdict["reasons"].to_string()
}

#[test]
fn every_format_is_read_there_as_it_is_with_no_limits() {
    let site = Site::embedded();
    let listed = succeed(Command::new("sh").args(["-c", "ls */*"]).current_dir(repository("tokenize/tests/samples")));
    let mail = Vec::from_iter(text(&listed.stdout).lines().map(sample));
    mail.iter().enumerate().for_each(|(number, raw)| site.write(&format!("mail/{number:03}"), raw));
    let tokens = site.run(&["tokens", "mail"]);
    let found = Vec::from_iter(tokens.trim_end().split("\n\n"));
    assert!(mail.len() > 100 && found.len() == mail.len());
    for ((raw, found), name) in mail.iter().zip(found).zip(text(&listed.stdout).lines()) {
        let expected = Tokenizer::default().tokens(raw.as_bytes()).into_iter().map(|token| token.text);
        assert_eq!(found, Vec::from_iter(expected).join("\n"), "{name}");
    }
}

#[test]
fn what_the_rules_cost_is_not_held_against_a_message() {
    let mut site = Site::embedded();
    let rule =
        |n| format!("[[rule]]\nname = 'r{n}'\nin = 'text'\npattern = '(?i)\\bw{n}\\s+\\w{{2,10}}\\b'\nscore = 1\n");
    site.write("rules.toml", String::from_iter((0..600).map(rule)));
    site.set("CONTENT_RULES", "rules.toml");
    site.set("INGEST_TIMEOUT", "2m");
    let server = site.serve();
    let program = sample("program/by-content-lzma2.7z");
    assert!(reasons(&server, &program).contains("exe, by its content"));
    let readers = server.children();
    assert!(reasons(&server, &program).contains("exe, by its content"));
    assert_eq!(server.children(), readers);
}

#[test]
fn nor_is_what_their_look_aheads_cost() {
    let mut site = Site::embedded();
    let rule = |n| format!("[[rule]]\nname = 'r{n}'\nin = 'source'\npattern = '^(?=.*a{n})(?=.*b{n})'\nscore = 1\n");
    site.write("rules.toml", String::from_iter((0..2000).map(rule)));
    site.set("CONTENT_RULES", "rules.toml");
    site.set("INGEST_TIMEOUT", "2m");
    assert!(reasons(&site.serve(), &sample("program/by-content-lzma2.7z")).contains("exe, by its content"));
}

#[test]
fn a_reader_has_no_secrets_and_is_replaced_when_it_dies_or_the_rules_change() {
    let mut site = Site::embedded();
    let rule = |name: &str| format!("[[rule]]\nname = '{name}'\nin = 'text'\npattern = 'agenda'\nscore = 1\n");
    site.write("rules.toml", rule("first"));
    site.set("CONTENT_RULES", "rules.toml");
    site.set("DOORS_TOKEN", "a secret");
    let server = site.serve();
    let program = sample("program/by-content-lzma2.7z");
    let is_read_with = |rule: &str| {
        let reasons = reasons(&server, &program);
        assert!(reasons.contains("exe, by its content"), "{reasons}");
        reasons.contains(rule)
    };
    assert!(is_read_with("rule-first"));

    let readers = server.children();
    assert!(!readers.is_empty());
    for pid in &readers {
        let own = |file: &str| text(&std::fs::read(format!("/proc/{pid}/{file}")).unwrap());
        eventually("a filter", || own("status").contains("Seccomp:\t2").then_some(()));
        assert!(!own("environ").contains("SIFTLINE"));
        succeed(Command::new("sh").args(["-c", &format!("kill -KILL {pid}")]));
    }
    assert!(is_read_with("rule-first"));
    site.write("rules.toml", rule("second"));
    eventually("the new rule", || is_read_with("rule-second").then_some(()));
}
