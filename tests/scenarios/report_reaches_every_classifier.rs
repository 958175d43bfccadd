use crate::harness::{Site, eventually, message};

#[test]
fn a_report_changes_the_verdict_on_two_classifiers() {
    let site = Site::kafka();
    let workers = site.workers(&["classify", "classify", "tokenize", "learn"]);
    let revision = site.train_a_little();
    site.await_model(revision);
    site.write(
        "new",
        message(
            99,
            "quince marmalade, parsnip chutney and damson cheese by the crate, delivered to your door this week",
        ),
    );
    let on_both_classifiers = || {
        eventually("both classifiers to answer", || {
            let handled = || [0, 1].map(|index| workers[index].handled("classify"));
            let before = handled();
            let verdicts = site.json(&[&["submit"][..], &["new"; 40]].concat());
            handled().iter().zip(before).all(|(after, before)| *after > before).then_some(verdicts)
        })
    };
    let before = on_both_classifiers();
    assert!(before.iter().all(|verdict| verdict["verdict"] != "spam"), "{}", before[0]);

    site.run(&["report", "spam", "--user", "ann@example.org", before[0]["id"].as_str().unwrap()]);
    site.await_model(revision + 1);
    eventually("the user's model", || {
        on_both_classifiers().iter().all(|verdict| verdict["verdict"] == "spam").then_some(())
    });
}
