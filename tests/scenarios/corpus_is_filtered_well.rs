use crate::harness::{Corpus, Site};

#[test]
fn online_evaluation_meets_its_targets_and_draws_its_curves() {
    let site = Site::embedded();
    let (run, summary) =
        site.output(&["eval", "--roc=roc.svg", "--learning-curve=learning.svg", &Corpus::path("index")]);
    let listed: String =
        run.lines().map(|line| line.split(' ').step_by(2).collect::<Vec<_>>().join(" ") + "\n").collect();
    assert_eq!(listed, std::fs::read_to_string(Corpus::path("index")).unwrap());
    assert!(!site.path("data").exists());

    let [area, missed] = Corpus::measure(&site, &run);
    assert!(area <= 0.05 && missed <= 6.0, "{summary}");
    assert!(summary.contains(&format!("1-ROCA: {area:.3}")[..12]), "{area} {summary}");
    assert!(summary.contains("ham misfiled as spam: ") && summary.contains(" of 4150, "), "{summary}");
    for name in ["roc.svg", "learning.svg"] {
        assert!(std::fs::read_to_string(site.path(name)).unwrap().contains("stroke=\"#1F5FBF\""));
    }
}

/// Trains on `rows` and checks the second half. Returns the percentages of ham called spam and of spam caught.
fn held_out(rows: impl Iterator<Item = (String, String)>) -> [f64; 2] {
    let site = Site::embedded();
    site.write("index", rows.map(|(label, path)| format!("{label} {path}\n")).collect::<String>());
    site.run(&["train", "--index", "index"]);
    let verdicts = site.run(&["check", "--index", &Corpus::path("second-half")]);
    let truth = Corpus::rows("second-half");
    ["ham", "spam"].map(|label| {
        let own: Vec<_> = verdicts.lines().zip(&truth).filter(|(_, row)| row.0 == label).collect();
        100.0 * own.iter().filter(|(line, _)| line.starts_with("spam")).count() as f64 / own.len() as f64
    })
}

fn first_half(label: &'static str) -> impl Iterator<Item = (String, String)> {
    Corpus::rows("first-half").into_iter().filter(move |row| row.0 == label)
}

#[test]
fn the_second_half_is_filtered_well_whatever_the_order_of_the_first() {
    let [misfiled, caught] = held_out(Corpus::rows("first-half").into_iter());
    assert!(misfiled <= 0.15 && caught >= 97.0, "{misfiled} {caught}");
    for [first, second] in [["ham", "spam"], ["spam", "ham"]] {
        let sorted = held_out(first_half(first).chain(first_half(second)));
        assert!(sorted[0] <= misfiled + 0.1 && sorted[1] >= caught - 1.0, "{first} first: {sorted:?}");
    }
}

#[test]
fn twenty_of_one_label_for_each_of_the_other_do_not_tip_the_model() {
    for [common, rare] in [["ham", "spam"], ["spam", "ham"]] {
        let [misfiled, caught] =
            held_out(first_half(common).chain(first_half(rare).take(first_half(common).count() / 20)));
        assert!(misfiled <= 2.0 && caught >= 80.0, "mostly {common}: {misfiled} {caught}");
    }
}
