use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, message};

const UNKNOWN_WORDS: &str = "quince marmalade";

/// Whether submitting the message changes the model.
fn teaches(site: &Site, content: String, flags: &[&str]) -> bool {
    let before = site.run(&["model", "status"]);
    site.write("new", content);
    site.run(&[&["submit", "new"], flags].concat());
    site.run(&["model", "status"]) != before
}

#[test]
fn a_verdict_that_is_not_sure_is_learnt_only_on_evidence() {
    let mut site = Site::embedded();
    site.train_on(200, HAM_WORDS, SPAM_WORDS);
    site.set("AUTOMATIC_RATE", "1.0");
    site.set("AUTOMATIC_TRUSTED_SENDERS", "@partner.example");
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    let trusted = ["--mail-from", "cat@partner.example"];
    assert!(!teaches(&site, message(1000, UNKNOWN_WORDS), &[]));
    assert!(
        teaches(&site, message(1002, UNKNOWN_WORDS), &trusted) && !teaches(&site, message(1003, SPAM_WORDS), &trusted)
    );
    assert!(teaches(&site, message(1004, SPAM_WORDS), &["--rcpt", "trap@example.org"]));
    assert!(!teaches(&site, message(1005, UNKNOWN_WORDS), &["--rcpt", "trap@example.org", "--auth-user", "eve"]));
    assert!(!teaches(&site, message(1005, UNKNOWN_WORDS), &["--rcpt", "trap@example.org", "--mail-from", "<>"]));

    let reply = |number| format!("In-Reply-To: <1006@example.net>\n{}", message(number, UNKNOWN_WORDS));
    assert!(!teaches(&site, reply(1007), &[]));
    assert!(teaches(&site, message(1006, UNKNOWN_WORDS), &["--auth-user", "ann", "--mail-from", "ann@example.org"]));
    assert!(!teaches(&site, reply(1008), &["--rcpt", "bob@example.org"]) && teaches(&site, reply(1009), &[]));
}

#[test]
fn a_sure_verdict_is_learnt_until_a_user_says_otherwise() {
    let mut site = Site::embedded();
    let words = |common: &str, mark: &str| (0..300).fold(common.to_owned(), |text, n| format!("{text} {mark}{n}"));
    let [ham, spam] = [words(HAM_WORDS, "h"), words(SPAM_WORDS, "s")];
    let from = |sender: &str, number, words| {
        format!("X-Mailer: {sender}\nReply-To: a@{sender}.example\n{}", message(number, words))
    };
    for number in 0..40 {
        site.write(&format!("ham/{number}"), from("friend", number, &ham));
        site.write(&format!("spam/{number}"), from("stranger", number, &spam));
    }
    site.run(&["train", "--ham", "ham", "--spam", "spam"]);
    site.set("AUTOMATIC_RATE", "0.1");
    assert!(!teaches(&site, from("friend", 1000, UNKNOWN_WORDS), &[]));
    // Its header and its body disagree.
    assert!(!teaches(&site, from("stranger", 1001, &ham), &[]));
    assert!(teaches(&site, from("friend", 1002, &ham), &[]));

    let ham_learnt = || site.run(&["model", "status"]).lines().find_map(|line| line.strip_prefix("ham ")?.parse().ok());
    assert_eq!(ham_learnt(), Some(40.25));
    site.run(&["report", "spam", "--user", "ann@example.org", "new"]);
    assert_eq!(ham_learnt(), Some(40.0));
    site.run(&["report", "forget", "--user", "ann@example.org", "new"]);
    assert_eq!(ham_learnt(), Some(40.25));
}
