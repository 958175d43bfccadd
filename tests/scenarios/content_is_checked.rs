use crate::harness::{GTUBE, HAM_WORDS, Postfix, Site, assert_reply, eventually, message, repository, with_attachment};

fn rule(score: &str, pattern: &str) -> String {
    format!("[[rule]]\nname = 'meeting'\nin = 'text'\npattern = '{pattern}'\nscore = {score}\n")
}

#[test]
fn a_blocked_type_or_gtube_is_spam_even_from_an_allowed_sender_with_no_model() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("milter", &mut site);
    site.set("ACTIONS_SPAM", "refuse");
    site.set("ACTIONS_BLOCKED", "refuse");
    let _server = site.serve();
    site.run(&["lists", "allow", "example.net"]);
    let send = |content: String| postfix.from("192.0.2.1").send(&["<ann@example.org>"], content);
    assert_reply(
        send(with_attachment(b"text", HAM_WORDS).replace("a.bin", "a.pdf.EXE")),
        "550 5.7.1",
        "blocked-type, exe, by its name",
    );
    assert_reply(send(message(1, GTUBE)), "550 5.7.1", "gtube");
    assert_reply(send(with_attachment(b"text", HAM_WORDS)), "250", "");
    site.await_counts("example.org", [1, 2, 0]);
}

#[test]
fn rules_are_reloaded_and_a_bad_file_leaves_the_old_ones() {
    let mut site = Site::kafka();
    let postfix = Postfix::start("content-filter", &mut site);
    site.configure("content.rules = 'rules'");
    site.write("rules", rule("6", "planning meeting"));
    let server = site.serve();
    let has = |words: &str| postfix.deliver("192.0.2.1", "bob@example.net", &message(1, HAM_WORDS)).contains(words);
    assert!(has("Verdict: spam") && has("rule-meeting (+6.0: in the text)"));

    site.write("rules", rule("6", "planning (meeting"));
    site.refuse(&["config", "check"], "rules: line 4: unclosed group");
    site.refuse(&["worker", "tokenize"], "rules: line 4");
    eventually("the complaint", || (has("Verdict: spam") && server.log().contains("line 4")).then_some(()));
    site.write("rules", rule("-6", "planning meeting"));
    eventually("the new rule", || has("Verdict: ok").then_some(()));
}

#[test]
fn writing_systems_go_by_domain_and_pictures_alone_count() {
    let mut site = Site::embedded();
    let postfix = Postfix::start("content-filter", &mut site);
    site.configure("[content]\nscripts = ['latin']\nimage_only = 5\nunexpected_script = 5\ndomain_scripts.'ru.example.org' = ['Latin', 'Cyrillic']");
    let _server = site.serve();
    let russian = format!(
        "Content-Type: text/plain; charset=utf-8\n{}",
        message(1, "Привет, это письмо о нашей встрече в четверг")
    );
    postfix.from("192.0.2.1").send(&["<ann@example.org>", "<ivan@ru.example.org>"], russian);
    for delivery in postfix.sink.take(2) {
        assert_eq!(
            crate::harness::text(&delivery.content).contains("Verdict: spam"),
            delivery.envelope.contains("TO:<ann@")
        );
    }
    let picture = format!("Content-Type: text/html\n{}", message(1, "<img src='https://a.example/a.png'>"));
    assert!(postfix.deliver("192.0.2.1", "bob@example.net", &picture).contains("image-only (+5.0"));
    assert!(
        postfix
            .deliver("192.0.2.1", "bob@example.net", &message(1, &format!("{HAM_WORDS} 5 μm")))
            .contains("Verdict: unsure")
    );
}

#[test]
fn the_published_page_has_what_is_in_force_and_no_secret() {
    let mut site = Site::embedded();
    site.configure(&std::fs::read_to_string(repository("deploy/mx.toml")).unwrap());
    assert!(!site.run(&["policy", "describe"]).contains("spamhaus"));
    site.set("POLICY_OBSERVE", "dnswl");
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    for page in [site.run(&["policy", "describe"]), site.run(&["policy", "describe", "--markdown"])] {
        assert!(
            ["spamhaus", "exe, hta", "50 MiB", "beyond 1000 recipients in 1h", "viruses", "DMARC"]
                .iter()
                .all(|words| page.contains(words)),
            "{page}"
        );
        assert!(!["zen.", "trap", "dnswl", "greylisting"].iter().any(|words| page.contains(words)), "{page}");
    }
    site.set("POLICY_OBSERVE", "dnsbl-typo");
    site.refuse(&["config", "check"], "no check is named \"dnsbl-typo\"");
}
