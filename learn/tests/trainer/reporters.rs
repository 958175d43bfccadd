//! Reputations, votes, and taking lessons back.

use super::*;

fn report(name: &str, sample: Sample, statement: Statement) -> Record {
    Lesson { teacher: Teacher::User(user(name)), statement, sample }.into_record()
}

/// A copy of a campaign that the model knows nothing of.
fn copy(number: u64) -> Sample {
    let mut sample = about(7, 70_000 + number);
    sample.fingerprint.text = Some(Sketch::of(sample.features.view(View::Word).iter().copied(), 60));
    sample
}

/// A trained model, and users who have agreed with the operator for long enough.
fn with_established(names: &[&str]) -> Harness {
    let mut harness = Harness::new(Config::default());
    harness.teach(pairs(100));
    harness.teach(names.iter().flat_map(|name| (0..20).map(|n| report(name, about(2, 2 * n + 1), Statement::Spam))));
    harness.wait(3);
    harness
}

#[test]
fn reputation_follows_agreement_with_the_operator_even_afterwards() {
    let mut harness = with_established(&["ann"]);
    assert_eq!(harness.standing("ann"), (Standing::Established, 1.0));
    let unknown = || (0..5).map(|n| about(10 + n, 1000 + n));
    harness.teach(unknown().map(|sample| report("bob", sample, Statement::Spam)));
    assert!(harness.standing("bob").1 > 0.4);
    harness.teach(unknown().map(|sample| lesson(sample, Statement::Ham)));
    assert_eq!((harness.standing("bob"), harness.learnt()), ((Standing::New, 0.0), [105.0, 100.0]));
}

#[test]
fn a_crowd_of_new_accounts_does_not_outvote_one_established_user() {
    let mut harness = with_established(&["ann"]);
    harness.teach([report("ann", copy(0), Statement::Ham)]);
    harness.teach((0..500).map(|n| report(&format!("new{n}"), copy(0), Statement::Spam)));
    assert!(harness.learnt()[0] > 100.0 && harness.learnt()[1] == 100.0);
    assert_ne!(harness.status(&copy(1)), Some(Status::Confirmed));
}

#[test]
fn a_reporter_and_a_crowd_each_have_a_daily_limit() {
    let strange = |n: u64| about(100 + n, 1000 + n);
    let mut harness = with_established(&["ann"]);
    harness.teach((0..300).map(|n| report("ann", strange(n), Statement::Spam)));
    assert_eq!(harness.reporters[b"ann@example.org".as_slice()].reports, 20 + 100);
    harness.wait(1);
    harness.teach([report("ann", strange(300), Statement::Spam)]);
    assert_eq!(harness.reporters[b"ann@example.org".as_slice()].reports, 20 + 101);

    let mut harness = with_established(&[]);
    harness.teach((0..2000).map(|n| report(&format!("new{n}"), strange(n), Statement::Spam)));
    let known = (0..2000).filter(|n| harness.replica.evidence(&strange(*n).features).len() > 100).count();
    assert!((50..=400).contains(&known), "{known}");
}

#[test]
fn established_votes_confirm_a_campaign_and_clear_it_and_it_expires() {
    let mut harness = with_established(&["ann", "bob", "cat", "dan"]);
    let mut vote = |name: &str, number, statement| {
        harness.teach([report(name, copy(number), statement)]);
        harness.status(&copy(99))
    };
    assert_eq!(vote("ann", 0, Statement::Spam), Some(Status::Reported));
    assert_eq!(vote("ann", 1, Statement::Spam), Some(Status::Reported));
    assert_eq!(vote("bob", 2, Statement::Spam), Some(Status::Reported));
    assert_eq!(vote("cat", 3, Statement::Spam), Some(Status::Confirmed));
    assert_eq!(vote("spammer", 4, Statement::Ham), Some(Status::Confirmed));
    assert_eq!(vote("dan", 5, Statement::Ham), Some(Status::Reported));
    assert_eq!(vote("dan", 5, Statement::Forget), Some(Status::Confirmed));
    harness.wait(8);
    assert_eq!(harness.status(&copy(99)), None);
}

#[test]
fn marks_override_reputation_and_outlast_other_state() {
    let mut harness = with_established(&["ann"]);
    harness.order(Order::Mark(user("ann"), Some(Mark::Ignored)));
    harness.order(Order::Mark(user("bob"), Some(Mark::Trusted)));
    for n in 0..3 {
        harness.wait(100);
        harness.teach([lesson(about(1, 5000 + n), Statement::Ham)]);
    }
    harness.teach([report("ann", copy(0), Statement::Spam)]);
    assert_eq!((harness.status(&copy(9)), harness.learnt()[1]), (None, 100.0));
    harness.teach([report("bob", copy(1), Statement::Spam)]);
    assert_eq!(harness.status(&copy(9)), Some(Status::Confirmed));
    harness.order(Order::Undo(user("bob")));
    assert_eq!((harness.status(&copy(9)), harness.learnt()[1]), (None, 100.0));
    assert!(harness.replica.evidence(&copy(9).features).is_empty());
}

#[test]
fn a_rebuild_without_a_reporter_equals_a_model_that_never_had_their_lessons() {
    let [mut with, mut without] = [(); 2].map(|()| Harness::new(Config::default()));
    let mut rng = fastrand::Rng::with_seed(1);
    without.now = with.now;
    for step in 0..600 {
        let number = rng.u64(..300);
        let name = ["ann", "bob", "cat", "eve", ""][rng.usize(..5)];
        let mut sample = about(number % 6, number);
        sample.fingerprint.text = Some(Sketch::of(sample.features.view(View::Word).iter().copied(), 60));
        let says = [Statement::Ham, Statement::Spam][usize::from((number.is_multiple_of(2)) != (name == "eve"))];
        let statement = if rng.u8(..20) == 0 { Statement::Forget } else { says };
        let record = if name.is_empty() { lesson(sample, statement) } else { report(name, sample, statement) };
        with.teach([record.clone()]);
        without.teach((name != "eve").then_some(record));
        [&mut with, &mut without].into_iter().for_each(|harness| harness.wait((step % 50 == 0).into()));
    }
    assert_ne!(with.replica.checksum(), without.replica.checksum());
    with.order(Order::Rebuild(siftline_records::Rebuild { without: vec![user("eve")], ..Default::default() }));
    assert_eq!(with.replica.checksum(), without.replica.checksum());
    assert_eq!(with.standing("ann"), without.standing("ann"));
}

#[test]
fn a_full_journal_gives_up_automatic_lessons_first_and_the_operator_s_last() {
    let automatic = |number| {
        Lesson { teacher: Teacher::Automatic, statement: Statement::Ham, sample: about(1, number) }.into_record()
    };
    let reports =
        |numbers: std::ops::Range<u64>| numbers.map(|number| report("ann", about(2, number), Statement::Spam));
    let [mut full, mut expected] =
        [30, 1000].map(|max_lessons| Harness::new(Config { max_lessons, ..Config::default() }));
    expected.now = full.now;
    full.teach(pairs(5).chain(reports(100..110)).chain((200..210).map(automatic)).chain(reports(110..125)));
    expected.teach(pairs(5).chain(reports(105..125)));
    assert_ne!(full.replica.checksum(), expected.replica.checksum());
    full.order(Order::Rebuild(siftline_records::Rebuild { accepts_loss: true, ..Default::default() }));
    assert_eq!(full.replica.checksum(), expected.replica.checksum());
}

#[test]
fn automatic_lessons_only_make_up_for_one_sided_reports() {
    let automatic =
        |n| Lesson { teacher: Teacher::Automatic, statement: Statement::Ham, sample: about(1, n) }.into_record();
    let mut harness = with_established(&[]);
    harness.teach((1000..1500).map(automatic));
    let before = harness.learnt();
    assert!(before[0] > 100.0 && before[0] <= 110.0, "{before:?}");
    harness.teach((2000..2080).map(|n| report("ann", about(2, n), Statement::Spam)));
    harness.teach((3000..3500).map(automatic));
    let [ham, spam] = harness.learnt();
    // One is let in for each report, and weighs a quarter.
    assert!(spam > 115.0 && (4.0 * (ham - before[0]) / 80.0 - 1.0).abs() < 0.1, "{ham} {spam}");
}
