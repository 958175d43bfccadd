use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, with_attachment};

#[test]
fn fifty_megabytes_pass_a_default_broker_and_the_text_after_them_is_read() {
    let site = Site::kafka();
    let _workers = site.workers(&["tokenize", "classify", "learn"]);
    site.await_model(site.train_a_little());
    let mut attachment = vec![0; 39_000_000];
    fastrand::Rng::with_seed(1).fill(&mut attachment);
    site.write("large-spam", with_attachment(&attachment, SPAM_WORDS));
    site.write("large-ham", with_attachment(&attachment, HAM_WORDS));
    assert!(site.path("large-spam").metadata().unwrap().len() > 50 << 20);

    let paths = ["large-spam", "ham/0", "large-ham"];
    let submitted = site.json(&[&["submit"], &paths[..]].concat());
    let checked = site.json(&[&["check"], &paths[..]].concat());
    for ((submitted, checked), expected) in submitted.iter().zip(checked).zip(["spam", "ok", "ok"]) {
        assert_eq!((&submitted["verdict"], &submitted["score"]), (&expected.into(), &checked["score"]));
    }
}
