use crate::harness::{Corpus, Site};

const BOTH: [&str; 2] = ["--rcpt", "ann+news@example.org,bob@example.org"];

#[test]
fn a_newsletter_is_spam_for_the_user_who_reports_it_and_for_nobody_else() {
    let mut site = Site::embedded();
    site.run(&["train", "--index", &Corpus::path("first-half")]);
    let is_issue = |path: &String| {
        String::from_utf8_lossy(&std::fs::read(path).unwrap()).contains("\nFrom: Lockergnome Windows Daily")
    };
    let paths: Vec<_> = Corpus::rows("second-half").into_iter().map(|(_, path)| path).collect();
    let reported = paths.iter().find(|path| is_issue(path)).unwrap();
    let verdicts = |site: &Site| -> Vec<_> {
        let all = site.json(&[&["check", "--index", &Corpus::path("second-half")], &BOTH[..]].concat());
        all.iter().map(|verdict| [0, 1].map(|at| verdict["recipients"][at]["verdict"] == "spam")).collect()
    };
    let before = verdicts(&site);

    site.run(&["report", "spam", "--user", "Ann@example.org", reported]);
    let mut issues = 0;
    let mut others = 0;
    for ((path, before), [ann, bob]) in paths.iter().zip(&before).zip(verdicts(&site)) {
        assert!(bob == before[1] && (ann || !is_issue(path)), "{path}");
        *(if is_issue(path) { &mut issues } else { &mut others }) += usize::from(ann != before[0]);
    }
    // The publisher sends its other newsletters from the same address.
    assert!(issues >= 3 && others <= 20, "{issues} {others}");
    assert!(site.run(&["explain", "--rcpt", "ann@example.org", reported]).contains("personal"));

    site.set("CLASSIFY_PERSONAL", "false");
    assert_eq!(verdicts(&site), before);
    site.set("CLASSIFY_PERSONAL", "true");
    site.run(&["erase", "ann@example.org"]);
    assert_eq!((verdicts(&site), site.json(&["reporters"])), (before, Vec::new()));
}
