use crate::harness::{Corpus, Site};

/// (1-ROCA)% when 200 users report the corpus. `is_wrong` is given a user's number and a roll from 0 to 1.
fn area(is_wrong: fn(u32, f64) -> bool) -> f64 {
    let site = Site::embedded();
    let mut rng = fastrand::Rng::with_seed(7);
    let line = |(label, path): (String, String)| {
        let user = rng.u32(..200);
        let said = if (label == "spam") != is_wrong(user, rng.f64()) { "spam" } else { "ham" };
        format!("{said} {path} user{user}@example.com\n")
    };
    site.write("reports", Corpus::rows("index").into_iter().map(line).collect::<String>());
    Corpus::measure(&site, &site.run(&["eval", "--reports", "reports"]))[0]
}

#[test]
fn honest_users_teach_a_good_model() {
    let area = area(|_, _| false);
    assert!(area <= 0.10, "{area}");
}

#[test]
fn so_do_users_who_are_wrong_one_time_in_ten() {
    let area = area(|_, roll| roll < 0.1);
    assert!(area <= 0.25, "{area}");
}

#[test]
fn so_do_users_of_whom_one_in_ten_always_lies() {
    let area = area(|user, _| user < 20);
    assert!(area <= 0.15, "{area}");
}

#[test]
fn ten_thousand_lies_change_next_to_no_verdict_of_anyone_else() {
    let site = Site::embedded();
    site.run(&["train", "--index", &Corpus::path("first-half")]);
    let verdicts = || site.run(&["check", "--rcpt", "ann@example.org", "--index", &Corpus::path("second-half")]);
    let before = verdicts();
    for (number, (label, path)) in Corpus::rows("second-half").iter().cycle().take(10_000).enumerate() {
        let lie = if label == "ham" { "spam" } else { "ham" };
        site.write(&format!("{lie}/{number}"), [std::fs::read(path).unwrap(), number.to_string().into()].concat());
    }
    for lie in ["spam", "ham"] {
        site.run(&["report", lie, "--user", "eve@example.org", lie]);
    }
    let word = |line: &str| line.split(' ').next().unwrap().to_owned();
    let changed = before.lines().zip(verdicts().lines()).filter(|(old, new)| word(old) != word(new)).count();
    assert!(changed <= 3, "{changed} of 3023");
    assert_eq!(site.json(&["reporters"])[0]["weight"], 0.0);
}
