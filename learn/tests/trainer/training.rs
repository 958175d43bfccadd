//! The operator's lessons.

use siftline_learn::Mode;

use super::*;

#[test]
fn a_message_counts_once_moves_and_is_forgotten() {
    let mut harness = Harness::new(Config::default());
    harness.teach(pairs(1));
    let message = about(3, 9);
    let mut counts_after = |statements: &[Statement]| {
        harness.teach(statements.iter().map(|statement| lesson(message.clone(), *statement)));
        let evidence = harness.replica.evidence(&message.features);
        (evidence.first().map(|first| [first.ham, first.spam]), harness.learnt())
    };
    assert_eq!(counts_after(&[Statement::Spam; 2]), (Some([0.0, 1.0]), [1.0, 2.0]));
    assert_eq!(counts_after(&[Statement::Spam]), (Some([0.0, 1.0]), [1.0, 2.0]));
    assert_eq!(counts_after(&[Statement::Ham]), (Some([1.0, 0.0]), [2.0, 1.0]));
    assert_eq!(counts_after(&[Statement::Forget; 2]), (None, [1.0, 1.0]));
}

#[test]
fn each_mode_learns_what_it_should() {
    let learnt = |mode| {
        let mut harness = Harness::new(Config { mode, mature_at: 60, ..Config::default() });
        harness.teach(pairs(100));
        let before = harness.learnt();
        harness.teach([lesson(about(3, 1000), Statement::Spam)]);
        assert_eq!(harness.learnt(), [before[0], before[1] + 1.0], "{mode:?} passed over an error");
        assert!(harness.score(&about(1, 0)) < 0.2 && harness.score(&about(2, 0)) >= 0.99, "{mode:?}");
        before
    };
    assert_eq!(learnt(Mode::Everything), [100.0; 2]);
    assert_eq!(learnt(Mode::UntilMature), [60.0; 2]);
    assert!(learnt(Mode::OnError).iter().all(|count| (1.0..60.0).contains(count)));
}

#[test]
fn a_flood_of_random_words_does_not_push_out_what_is_in_use() {
    let mut harness = Harness::new(Config::default());
    harness.teach(pairs(50));
    // The flood has ten times as many words as the model has room for.
    let noise = |n: u64| sample(1000 + n, (n + 1) << 32..((n + 1) << 32) + 1000);
    harness.teach((0..1400).map(|n| lesson(noise(n), if n % 2 == 0 { Statement::Ham } else { Statement::Spam })));
    assert_eq!(harness.replica.evidence(&about(2, 0).features).len(), 200);
    assert!(harness.score(&about(1, 0)) < 0.2 && harness.score(&about(2, 0)) > 0.9);
}

#[test]
fn a_rebuild_does_not_lose_expired_lessons_unasked_and_an_import_does_not_expire() {
    let lesson = |number: u64, statement| {
        Lesson { teacher: Teacher::Operator, statement, sample: about(number % 2, number) }.into_record()
    };
    let pairs = |numbers: std::ops::Range<u64>| {
        numbers.flat_map(move |number| [lesson(2 * number, Statement::Ham), lesson(2 * number + 1, Statement::Spam)])
    };
    let rebuild = |accepts_loss| Order::Rebuild(siftline_records::Rebuild { accepts_loss, ..Default::default() });
    let mut site = Harness::new(Config::default());
    site.teach(pairs(0..20));
    site.wait(200);
    site.teach(pairs(20..21));
    site.order(rebuild(false));
    assert_eq!(site.learnt(), [21.0; 2]);
    site.order(rebuild(true));
    assert_eq!(site.learnt(), [1.0; 2]);
    site.order(Order::Revert);
    assert_eq!(site.learnt(), [21.0; 2]);

    for number in 21..24 {
        site.wait(70);
        site.teach(pairs(number..number + 1));
    }
    site.order(rebuild(false));
    assert_eq!(site.learnt(), [24.0; 2]);
}
