use crate::harness::{Corpus, Site};

/// The spam missed, and nine times the ham stopped.
fn cost(site: &Site, seed: &str) -> usize {
    let run = site.run(&["eval", "--live", "--seed", seed, &Corpus::path("index")]);
    let cost = |line: &str| {
        let words = Vec::from_iter(line.split(' '));
        let is_stopped = words[1].parse::<f64>().unwrap() >= 99f64.ln();
        if words[0] == "spam" { usize::from(!is_stopped) } else { 9 * usize::from(is_stopped) }
    };
    assert_eq!(run.lines().count(), Corpus::rows("index").len() - 200);
    run.lines().map(cost).sum()
}

#[test]
fn late_reports_of_some_mistakes_teach_a_good_model() {
    let mut site = Site::embedded();
    site.set("AUTOMATIC_RATE", "0.1");
    // One run differs from another by a tenth.
    let costs = ["1", "2", "3"].map(|seed| cost(&site, seed));
    assert!(costs.iter().sum::<usize>() <= 3 * 260, "{costs:?}");
}

#[test]
fn a_crowd_that_unsubscribes_makes_a_newsletter_spam_for_itself_alone() {
    let site = Site::embedded();
    site.run(&["train", "--index", &Corpus::path("first-half")]);
    let is_for = |user: &str, path: &str, verdict| site.run(&["check", "--rcpt", user, path]).starts_with(verdict);
    let newsletters =
        Corpus::rows("second-half").into_iter().map(|(_, path)| path).filter(|path| path.contains("hard-ham"));
    for (issue, path) in newsletters.filter(|path| is_for("ann@example.org", path, "ok")).take(3).enumerate() {
        let raw = std::fs::read(&path).unwrap();
        let user = |number| format!("user{issue}-{number}@example.org");
        // The first field of a name is the one that counts.
        let header =
            raw.iter().position(|byte| *byte == b'\n').filter(|_| raw.starts_with(b"From ")).map_or(0, |end| end + 1);
        for number in 0..20 {
            site.write(
                "copy",
                [format!("Message-ID: <{issue}.{number}@example.net>\n").as_bytes(), &raw[header..]].concat(),
            );
            site.run(&["report", "spam", "--user", &user(number), "copy"]);
        }
        assert!(is_for(&user(0), &path, "spam") && is_for(&user(19), &path, "spam"), "{path}");
        assert!(!is_for("ann@example.org", &path, "spam"), "{path}");
    }
    assert!(site.json(&["reporters"]).iter().all(|reporter| reporter["reputation"].as_f64().unwrap() <= 0.75));
}

#[test]
fn copies_of_a_report_that_was_believed_add_nothing_to_it_and_earn_no_reputation() {
    let site = Site::embedded();
    site.train_a_little();
    let words =
        Vec::from_iter((0..60u8).map(|n| format!("news{}{}", char::from(b'a' + n / 26), char::from(b'a' + n % 26))));
    let report = |statement, number| {
        site.write("copy", format!("Message-ID: <{number}@example.net>\nSubject: News\n\n{}\n", words.join(" ")));
        site.run(&["report", statement, "--user", &format!("user{number}@example.org"), "copy"]);
        site.run(&["model", "status"]).lines().find(|line| line.starts_with("spam")).unwrap().to_owned()
    };
    let after_one = report("spam", 0);
    assert_ne!(after_one, "spam 40");
    (1..6).for_each(|number| assert_eq!(report("spam", number), after_one));
    assert!(site.json(&["reporters"]).iter().all(|reporter| reporter["reputation"].as_f64().unwrap() <= 0.75));
}

#[test]
fn an_index_that_leaves_nothing_to_judge_is_refused() {
    let site = Site::embedded();
    for start in ["0", "3023", "18446744073709551615"] {
        let output = site.command(&["eval", "--live", "--start", start, &Corpus::path("first-half")]).output().unwrap();
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("give --start"),
            "{start}"
        );
    }
}
