//! Runs the configuration and the `siftline` commands of docs/farm.md, with the test's own addresses in place of the page's.

use crate::harness::{Clamd, HAM_WORDS, Postfix, SPAM_WORDS, Site, assert_reply, eventually, message, repository};

#[test]
fn from_topics_to_a_traced_message() {
    let page = std::fs::read_to_string(repository("docs/farm.md")).unwrap();
    let mut site = Site::kafka_without_topics();
    let mut clamd = Clamd::new();
    clamd.configure("StreamMaxLength 100M");
    clamd.start();
    site.configure(page.split_once("```toml\n").unwrap().1.split("```").next().unwrap());
    site.set("CLAMD_ADDRESS", &clamd.tcp);
    let postfix = Postfix::start("content-filter", &mut site);
    for number in 0..40 {
        site.write(&format!("ham/{number}"), message(number, HAM_WORDS));
        site.write(&format!("spam/{number}"), message(number, SPAM_WORDS));
    }
    let mut workers = Vec::new();
    for line in page.lines().filter_map(|line| line.strip_prefix("siftline ")) {
        let line = line.split('#').next().unwrap().replace("/srv/mail/", "");
        let arguments = Vec::from_iter(line.split_whitespace());
        match arguments[0] {
            "worker" => workers.push(site.spawn(&arguments)),
            "train" => {
                workers.iter().for_each(|worker| worker.await_ready());
                site.run(&arguments);
                site.await_model(80);
            }
            "trace" => {
                assert!(
                    postfix.deliver("192.0.2.1", "bob@else.example", &message(99, HAM_WORDS)).contains("Verdict: ok")
                );
                assert_reply(
                    postfix.from("192.0.2.1").send(&["<ann@example.org>"], message(99, SPAM_WORDS)),
                    "250",
                    "",
                );
                site.await_held(1);
                eventually("the trace", || site.command(&arguments).output().unwrap().status.success().then_some(()));
            }
            // It would judge the test's ports, and the page's host names.
            "doctor" => {}
            _ => drop(site.run(&arguments)),
        }
    }
    assert_eq!(workers.len(), 6);
}
