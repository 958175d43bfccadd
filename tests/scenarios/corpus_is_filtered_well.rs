use std::process::Command;

use crate::harness::{Corpus, Site, json_lines, repository, succeed, text};

#[test]
fn online_evaluation_meets_its_target() {
    let site = Site::embedded();
    let run = site.run(&["eval", &Corpus::path("index")]);
    let listed: String =
        run.lines().map(|line| line.split(' ').step_by(2).collect::<Vec<_>>().join(" ") + "\n").collect();
    assert_eq!(listed, std::fs::read_to_string(Corpus::path("index")).unwrap());
    assert!(!site.path("data").exists());

    site.write("run", run);
    let measures =
        &json_lines(&text(&succeed(Command::new(repository("tools/roc.py")).arg(site.path("run"))).stdout))[0];
    assert!(measures["one_minus_roca_pct"].as_f64().unwrap() <= 0.25, "{measures}");
}
