//! Spam that ends with the text of a good message, and good mail that quotes spam.

use crate::harness::{Corpus, Site};

const PAIRS: usize = 200;

/// The bodies of the second half's messages with a label, as far as they are plain text of some length.
fn texts(label: &str) -> Vec<String> {
    let rows = Corpus::rows("second-half").into_iter().filter(|(own, _)| own == label);
    let messages = rows.filter_map(|(_, path)| std::fs::read_to_string(path).ok());
    let bodies = messages.filter_map(|raw| Some(raw.split_once("\n\n")?.1.to_owned()));
    let is_plain = |body: &String| body.len() > 800 && !body.contains(['<', '>']) && !body.contains("Content-Type");
    bodies.filter(is_plain).take(PAIRS).collect()
}

#[test]
fn good_words_help_spam_that_comes_first_less_than_a_reply_that_quotes_it() {
    let site = Site::embedded();
    site.run(&["train", "--index", &Corpus::path("first-half")]);
    let pairs = Vec::from_iter(texts("spam").into_iter().zip(texts("ham")));
    assert!(pairs.len() > 100, "{}", pairs.len());
    for (number, (spam, ham)) in pairs.iter().enumerate() {
        let spam = &spam[..spam.floor_char_boundary(600)];
        site.write(&format!("padded/{number}"), format!("Subject: Hello\n\n{spam}\n\n{ham}"));
        site.write(
            &format!("quoted/{number}"),
            format!("Subject: Hello\n\n\n> {}\n\n{ham}", spam.replace('\n', "\n> ")),
        );
    }
    let passed = |folder| site.json(&["check", folder]).iter().filter(|verdict| verdict["verdict"] == "ok").count();
    let [padded, quoted] = ["padded", "quoted"].map(passed);
    assert!(site.run(&["explain", "padded"]).contains("\n  opening      its first words"));
    assert!(3 * padded < 2 * quoted, "{padded} padded and {quoted} quoted pass");
}
