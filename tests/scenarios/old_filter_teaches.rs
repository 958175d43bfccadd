use serde_json::json;

use crate::harness::{Corpus, HAM_WORDS, SPAM_WORDS, Site, Visitor, eventually, message, repository};

fn marked(points: f64, threshold: f64, raw: &[u8]) -> Vec<u8> {
    let flag = if points >= threshold { "Yes" } else { "No" };
    let body = if raw.starts_with(b"From ") { raw.splitn(2, |byte| *byte == b'\n').last().unwrap() } else { raw };
    [format!("X-Spam-Status: {flag}, score={points} required={threshold}\n").as_bytes(), body].concat()
}

fn write(site: &Site, name: &str, number: usize, points: f64, words: &str) {
    site.write(name, marked(points, 5.0, message(number, words).as_bytes()));
}

/// The spam that is missed, and the ham that is stopped.
fn mistakes(rows: &[(String, String)], is_flagged: impl Iterator<Item = bool>) -> [usize; 2] {
    let wrong: Vec<_> =
        rows.iter().zip(is_flagged).filter(|((label, _), flagged)| (label == "spam") != *flagged).collect();
    ["spam", "ham"].map(|label| wrong.iter().filter(|((own, _), _)| own == label).count())
}

/// It learns from the first half, with each tenth mistake of its teacher's reported, and is tried on the second.
fn surpasses(teacher: &str, threshold: f64) {
    let scores = std::fs::read_to_string(repository(&format!("tests/teachers/{teacher}.txt"))).unwrap();
    let scores: Vec<f64> = scores.lines().map(|line| line.parse().unwrap()).collect();
    let [first, second] = ["first-half", "second-half"].map(Corpus::rows);
    let site = Site::embedded();
    let mut wrong = Vec::new();
    for (number, ((label, path), score)) in first.iter().zip(&scores).enumerate() {
        site.write(&format!("stored/{number:05}"), marked(*score, threshold, &std::fs::read(path).unwrap()));
        wrong.extend(((label == "spam") != (*score >= threshold)).then_some((label, path)));
    }
    site.run(&["train", "--old-verdicts", "stored"]);
    for label in ["spam", "ham"] {
        let reported = wrong.iter().step_by(10).filter(|(own, _)| *own == label).map(|(_, path)| path.as_str());
        site.run(&Vec::from_iter(["report", label, "--user", "ann@site.example"].into_iter().chain(reported)));
    }
    let verdicts = site.json(&["check", "--rcpt", "bob@site.example", "--index", &Corpus::path("second-half")]);
    let [missed, stopped] = mistakes(&second, verdicts.iter().map(|verdict| verdict["verdict"] == "spam"));
    let [old_missed, old_stopped] = mistakes(&second, scores[first.len()..].iter().map(|score| *score >= threshold));
    eprintln!("{teacher}: {old_missed} spam missed and {old_stopped} ham stopped; its pupil: {missed} and {stopped}");
    assert!(2 * missed <= old_missed && stopped <= old_stopped);
}

#[test]
fn the_pupil_surpasses_spamassassin() {
    surpasses("spamassassin", 5.0);
}

#[test]
fn the_pupil_surpasses_rspamd() {
    surpasses("rspamd", 6.0);
}

#[test]
fn only_sure_verdicts_of_the_site_s_own_are_learnt_a_report_overrides_one_and_all_can_be_undone() {
    let site = Site::embedded();
    for number in 0..8 {
        write(&site, &format!("mail/ham{number}"), number, -1.0, HAM_WORDS);
        write(&site, &format!("mail/spam{number}"), number, 12.0, SPAM_WORDS);
    }
    write(&site, "mail/unsure", 20, 4.0, HAM_WORDS);
    site.write("mail/bare", message(21, HAM_WORDS));
    let forged = marked(-9.0, 5.0, message(22, SPAM_WORDS).as_bytes());
    site.write("mail/forged", [&b"Received: from a.example ([192.0.2.1]) by mx\n"[..], &forged].concat());
    let summary = site.summary(&["train", "--old-verdicts", "mail"]);
    for words in ["16 learnt", "1 (the old filter was not sure)", "1 (no verdict", "1 (a verdict that the sender"] {
        assert!(summary.contains(words), "{summary}");
    }
    let learnt = || site.run(&["model", "status"]).lines().skip(1).take(2).collect::<Vec<_>>().join(" ");
    assert_eq!(learnt(), "ham 1 spam 1.875");
    site.run(&["report", "ham", "--user", "ann@example.org", "mail/spam0"]);
    assert!(learnt().contains("spam 1.64"), "{}", learnt());
    site.run(&["report", "forget", "--user", "ann@example.org", "mail/spam0"]);
    assert_eq!(learnt(), "ham 1 spam 1.875");
    site.run(&["train", "--spam", "mail/spam1"]);
    site.run(&["model", "rebuild"]);
    assert_eq!(site.summary(&["train", "--forget-old-verdicts"]), "siftline: 16 lessons undone\n");
    assert_eq!(learnt(), "ham 0 spam 1");
}

#[test]
fn the_two_filters_are_compared_and_the_operator_settles_their_differences() {
    for mut site in [Site::embedded(), Site::kafka()] {
        site.configure("actions.shadow = true\nold_filter.learn = true");
        let server = site.serve();
        site.await_model(site.train_a_little());
        for (number, (points, words)) in
            [(-1.0, HAM_WORDS), (9.0, SPAM_WORDS), (5.5, HAM_WORDS)].into_iter().enumerate()
        {
            write(&site, &format!("new/{number}"), 100 + number, points, words);
        }
        (0..12).for_each(|number| {
            write(&site, &format!("new/missed{number}"), 200 + number, 2.0 + number as f64 / 10.0, SPAM_WORDS)
        });
        site.run(&["submit", "--time=2026-12-01T08:30:00Z", "new"]);
        let compared = |name: &str, value: usize| {
            eventually(name, || Some(site.json(&["compare"]).remove(0)).filter(|whole| whole[name] == value))
        };
        let whole = compared("unsettled", 13);
        let day = &compared("messages", 15)["days"][0];
        let tallies = ["both_ham", "both_spam", "only_siftline", "only_old"].map(|name| day[name].as_u64().unwrap());
        assert_eq!((tallies, &day["would"]), ([1, 1, 12, 1], &json!({"mark": 13, "pass": 2})));
        assert_eq!((&whole["standing"], &whole["lead"]["low"]), (&json!("undecided"), &json!(-13)));
        site.await_model(82);

        let differences = whole["differences"].as_array().unwrap();
        let ids = Vec::from_iter(differences.iter().map(|one| one["id"].as_str().unwrap()));
        assert_eq!([0, 1, 2].map(|place| differences[place]["old_points"].as_f64().unwrap()), [2.0, 5.5, 2.1]);
        site.run(&["report", "ham", "--user", "ann@example.org", ids[1]]);
        site.run(&[&["compare", "settle", "spam"], &ids[2..10]].concat());
        let operator = Visitor::sign_in(&site, &server.console(), &[]);
        assert!(operator.get("/compare").1.contains(ids[0]));
        assert_eq!(operator.post("/compare", &format!("id={}&label=spam", ids[0])).0, 303);
        let whole = compared("unsettled", 3);
        assert_eq!((&whole["standing"], &whole["days"][0]["siftline_right"]), (&json!("ahead"), &json!(10)));
        assert!(site.run(&["compare"]).starts_with("Siftline is ahead.\n"));
        eventually("the page", || operator.get("/compare").1.contains("Siftline is ahead.").then_some(()));
        assert_eq!(site.json(&["compare", "--domain", "other.example"])[0]["messages"], 0);
    }
}
