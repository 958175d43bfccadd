use serde_json::{Value, json};

use crate::harness::{Corpus, Site, assert_fits_schema, campaign_copy, eventually, json_lines};

fn reasons(verdict: &Value) -> Vec<&str> {
    verdict["reasons"].as_array().unwrap().iter().map(|reason| reason["name"].as_str().unwrap()).collect()
}

fn a_trap_confirms_bulk_mail_and_the_operator_clears_it(site: &Site) {
    let submit = |number: usize, flags: &[&str]| {
        site.write("copy", campaign_copy(number));
        site.json(&[&["submit", "copy"], flags].concat()).remove(0)
    };
    let mut passed = Vec::new();
    let mut send_until = |what: &str, holds: &dyn Fn(&Value) -> bool| {
        eventually(what, || {
            let verdict = submit(passed.len(), &["--rcpt", "ann@example.org"]);
            passed.extend((verdict["verdict"] != "spam").then(|| verdict["id"].to_string()));
            holds(&verdict).then_some(verdict)
        })
    };
    assert_eq!(send_until("bulk", &|verdict| reasons(verdict).contains(&"bulk"))["verdict"], "unsure");
    assert_eq!((&site.json(&["campaigns"])[0]["status"], site.run(&["recalls"])), (&json!("bulk"), String::new()));

    let hit = submit(1000, &["--rcpt", "trap@example.org", "--client-ip", "192.0.2.1"]);
    assert_eq!((&hit["verdict"], &hit["recipients"][0]["reason"]), (&json!("spam"), &json!("trap")));
    let caught = send_until("the campaign", &|verdict| verdict["verdict"] == "spam");
    assert!(reasons(&caught).contains(&"campaign") && reasons(&caught).contains(&"trapped-sender"), "{caught}");
    let recalls =
        eventually("the recalls", || Some(json_lines(&site.run(&["recalls"]))).filter(|all| all.len() >= passed.len()));
    assert_fits_schema("recalls", &recalls[0]);
    assert!(recalls.iter().all(|recall| recall["recipients"] == json!(["ann@example.org"])));
    let mut recalled: Vec<_> = recalls.iter().map(|recall| recall["id"].to_string()).collect();
    [&mut recalled, &mut passed].into_iter().for_each(|ids| ids.sort());
    assert_eq!(recalled, passed);

    let listed = eventually("every copy to be counted", || {
        Some(site.json(&["campaigns"]).remove(0)).filter(|campaign| campaign["copies"] == passed.len() + 2)
    });
    assert_eq!((&listed["status"], &listed["spam_votes"]), (&json!("confirmed"), &json!(3.0)));
    site.run(&["campaigns", "clear", listed["id"].as_str().unwrap()]);
    eventually("the campaign to be cleared", || (submit(2000, &[])["verdict"] == "unsure").then_some(()));
    site.refuse(&["campaigns", "confirm", "0123"], "there is no campaign 0123");
}

#[test]
fn embedded() {
    let mut site = Site::embedded();
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    a_trap_confirms_bulk_mail_and_the_operator_clears_it(&site);
}

#[test]
fn on_kafka() {
    let mut site = Site::kafka();
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    let _workers = site.workers(&["tokenize", "classify", "learn"]);
    a_trap_confirms_bulk_mail_and_the_operator_clears_it(&site);
}

#[test]
fn a_recall_reaches_back_a_day() {
    const HOUR: i64 = 3600;
    let mut site = Site::embedded();
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    let submit = |site: &Site, number, recipient| {
        site.write("copy", campaign_copy(number));
        site.json(&["submit", "copy", "--rcpt", recipient, "--client-ip", "192.0.2.1"]).remove(0)["id"].to_string()
    };
    site.set_clock(0);
    let mut day_old = Vec::from_iter((1..4).map(|number| submit(&site, number, "ann@example.org")));
    site.set_clock(23 * HOUR);
    submit(&site, 4, "trap@example.org");

    let mut recalled = Vec::from_iter(json_lines(&site.run(&["recalls"])).iter().map(|one| one["id"].to_string()));
    [&mut recalled, &mut day_old].into_iter().for_each(|ids| ids.sort());
    assert_eq!(recalled, day_old);
}

#[test]
fn earlier_spam_matches_much_of_the_corpus_s_spam_and_next_to_none_of_its_ham() {
    let run = Site::embedded().run(&["eval", "--only", "fingerprint", &Corpus::path("index")]);
    let [ham, spam] = ["ham", "spam"].map(|label| {
        let scores: Vec<_> = run.lines().filter_map(|line| line.strip_prefix(label)).collect();
        100.0 * scores.iter().filter(|rest| !rest.starts_with(" 0 ")).count() as f64 / scores.len() as f64
    });
    assert!(ham <= 0.05 && spam >= 37.0, "{ham} {spam}");
}
