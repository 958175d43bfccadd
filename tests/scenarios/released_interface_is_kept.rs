use std::collections::BTreeSet;
use std::process::Command;

use crate::harness::{Release, Site, brokers, repository, succeed, text};

#[test]
fn nothing_that_a_release_offered_has_gone() {
    for release in Release::ALL {
        let mut describe = Command::new(repository("tools/interface.py"));
        let today =
            text(&succeed(describe.args([env!("CARGO_BIN_EXE_siftline"), &release.folder(), brokers()])).stdout);
        let today: BTreeSet<_> = today.lines().collect();
        let released = release.read("interface.txt");
        let gone: Vec<_> = released.lines().filter(|line| !today.contains(line)).collect();
        assert!(gone.is_empty(), "these were released, and have gone:\n{}", gone.join("\n"));
    }
}

#[test]
fn a_file_with_every_released_setting_is_valid() {
    for release in Release::ALL {
        Site::embedded().run(&["config", "check", &release.path("default.toml")]);
    }
}
