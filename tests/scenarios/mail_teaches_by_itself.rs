use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, message};

/// Whether submitting the message changes the model.
fn teaches(site: &Site, content: String, flags: &[&str]) -> bool {
    let before = site.run(&["model", "status"]);
    site.write("new", content);
    site.run(&[&["submit", "new"], flags].concat());
    site.run(&["model", "status"]) != before
}

#[test]
fn a_grown_model_learns_only_on_evidence() {
    let mut site = Site::embedded();
    site.train_on(200, HAM_WORDS, SPAM_WORDS);
    site.set("AUTOMATIC_RATE", "1.0");
    site.set("AUTOMATIC_TRUSTED_SENDERS", "@partner.example");
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    let trusted = ["--mail-from", "cat@partner.example"];
    assert!(!teaches(&site, message(1000, HAM_WORDS), &[]) && !teaches(&site, message(1001, SPAM_WORDS), &[]));
    assert!(teaches(&site, message(1002, HAM_WORDS), &trusted) && !teaches(&site, message(1003, SPAM_WORDS), &trusted));
    assert!(teaches(&site, message(1004, SPAM_WORDS), &["--rcpt", "trap@example.org"]));
    assert!(!teaches(&site, message(1005, HAM_WORDS), &["--rcpt", "trap@example.org", "--auth-user", "eve"]));
    assert!(!teaches(&site, message(1005, HAM_WORDS), &["--rcpt", "trap@example.org", "--mail-from", "<>"]));

    let reply = |number| format!("In-Reply-To: <1006@example.net>\n{}", message(number, HAM_WORDS));
    assert!(!teaches(&site, reply(1007), &[]));
    assert!(teaches(&site, message(1006, HAM_WORDS), &["--auth-user", "ann", "--mail-from", "ann@example.org"]));
    assert!(!teaches(&site, reply(1008), &["--rcpt", "bob@example.org"]) && teaches(&site, reply(1009), &[]));
}

#[test]
fn a_young_model_also_learns_what_it_is_very_sure_of() {
    let mut site = Site::embedded();
    let words = |common: &str, mark: &str| (0..300).fold(common.to_owned(), |text, n| format!("{text} {mark}{n}"));
    let [ham, spam] = [words(HAM_WORDS, "h"), words(SPAM_WORDS, "s")];
    site.train_on(40, &ham, &spam);
    site.set("AUTOMATIC_RATE", "1.0");
    assert!(teaches(&site, message(1000, &ham), &[]) && !teaches(&site, message(1001, "quince marmalade"), &[]));
}
