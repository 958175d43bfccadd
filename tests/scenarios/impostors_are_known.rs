//! Each impostor has the very words of the mail that it copies, so only its sender can give it away.

use crate::harness::{HAM_WORDS, SPAM_WORDS, Site, eventually};

const BANK: &str = "Northwind <notices@northwind.example>";
const STATEMENT: &str = "Your statement for this month is ready";

/// `signer` is the domain whose signature the site's server has found valid.
fn mail(number: usize, from: &str, signer: &str, subject: &str, text: &str) -> String {
    format!(
        "Authentication-Results: mx.example.org; dkim=pass header.d={signer}\nFrom: {from}\nTo: Ann Ahlgren <ann@example.org>\n\
         Date: Tue, 01 Dec 2026 10:00:00 +0000\nMessage-ID: <{number}@{signer}>\nSubject: {subject}\n\n{text}\n"
    )
}

fn train(site: &Site) {
    for number in 0..12 {
        let statement = format!("{HAM_WORDS} https://northwind.example/statement");
        site.write(&format!("ham/{number}"), mail(number, BANK, "northwind.example", STATEMENT, &statement));
        let offer = format!("{SPAM_WORDS} https://offers.example/now");
        site.write(
            &format!("spam/{number}"),
            mail(number, "Deals <a@deals.example>", "deals.example", "Deals", &offer),
        );
    }
    site.run(&["train", "--ham", "ham", "--spam", "spam"]);
}

/// The verdict, and the reasons that bring points.
fn judge(site: &Site, command: &[&str], content: &str) -> (String, String) {
    site.write("new", content);
    let verdict = site.json(&[command, &["new"]].concat()).remove(0);
    let reasons = verdict["reasons"].as_array().unwrap().iter().filter(|reason| reason["points"].is_number());
    let names: Vec<_> = reasons.map(|reason| reason["name"].as_str().unwrap()).collect();
    (verdict["verdict"].as_str().unwrap().to_owned(), names.join(" "))
}

#[test]
fn a_copy_of_a_known_sender_s_mail_is_not_passed() {
    let site = Site::embedded();
    train(&site);
    let check = |from, signer, subject| judge(&site, &["check"], &mail(99, from, signer, subject, HAM_WORDS));
    assert_eq!(check(BANK, "northwind.example", STATEMENT), ("ok".into(), "known-sender".into()));
    for (from, signer, subject) in [
        ("Bob Berg <bob@other.example>", "other.example", "Lunch"),
        ("Big Northwind Tours <a@big-northwind-tours.example>", "big-northwind-tours.example", "Trip"),
        ("Bike Shop <a@bikeshop.example>", "bikeshop.example", STATEMENT),
        ("Ann Ahlgren (via Northwind) <share@northwind.example>", "northwind.example", "A file"),
    ] {
        let (verdict, reasons) = check(from, signer, subject);
        assert!(verdict == "ok" && ["", "known-sender"].contains(&&*reasons), "{from}: {verdict}, {reasons}");
    }
    let as_a_list =
        format!("List-Post: <mailto:a@other.example>\n{}", mail(99, BANK, "other.example", "Hello", HAM_WORDS));
    assert_eq!(judge(&site, &["check"], &as_a_list).1, "impostor");
    for (from, signer, subject, expected) in [
        (BANK, "other.example", "Hello", "impostor"),
        ("Northwind <a@other.example>", "other.example", "Hello", "impostor"),
        ("\"N\u{43e}rth Wind Security\" <a@other.example>", "other.example", "Hello", "impostor"),
        ("\"notices@northwind.example\" <a@other.example>", "other.example", "Hello", "impostor"),
        ("\"Ahlgren, Ann (CEO)\" <a@other.example>", "other.example", "Hello", "impostor"),
        ("a@other.example", "other.example", STATEMENT, "impostor"),
        ("\"Service (Northwind)\" <a@other.example>", "other.example", "Hello", "impostor"),
        ("Dr Ann B. Ahlgren via Mail <a@other.example>", "other.example", "Hello", "impostor"),
        ("a@northwindsecure.example", "northwindsecure.example", "Hello", "lookalike"),
        ("a@examp1e.org", "examp1e.org", "Hello", "lookalike"),
        ("a@n0rthvvind.example", "n0rthvvind.example", "Hello", "lookalike"),
        ("a@nortwhind.example", "nortwhind.example", "Hello", "lookalike"),
        ("a@northwinds.example", "northwinds.example", "Hello", "lookalike"),
        ("a@northwind-secure.example", "northwind-secure.example", "Hello", "lookalike"),
        ("a@xn--nrthwind-nbh.example", "xn--nrthwind-nbh.example", "Hello", "lookalike"),
    ] {
        let (verdict, reasons) = check(from, signer, subject);
        // Honest senders share a name or a subject too, so that alone does not outweigh what they write.
        let is_slight = from.contains("Ann") || subject == STATEMENT;
        assert!((verdict != "ok" || is_slight) && reasons == expected, "{from}: {verdict}, {reasons}");
    }
    let linking = |link| judge(&site, &["check"], &mail(99, "a@other.example", "other.example", "Hello", link)).1;
    assert_eq!([linking("https://n0rthwind.example/"), linking("https://offers.example/")], ["lookalike", ""]);
    let explanation = site.run(&["explain", "new"]);
    for sentence in
        ["whose record is 0 ham and 12 spam since 2026-12-01", "has not been seen before", "next to nothing"]
    {
        assert!(explanation.contains(sentence), "{explanation}");
    }
}

#[test]
fn a_forgery_neither_harms_nor_borrows_the_real_record_and_forgetting_undoes_it() {
    let site = Site::embedded();
    train(&site);
    let own_results = |number| {
        mail(number, BANK, "northwind.example", "Pay", SPAM_WORDS).replace("mx.example.org", "mx.other.example")
    };
    for number in 0..5 {
        site.write(&format!("forged/a{number}"), mail(number, BANK, "other.example", "Pay", SPAM_WORDS));
        site.write(&format!("forged/b{number}"), own_results(number));
    }
    assert!(!judge(&site, &["check"], &own_results(9)).1.contains("known-sender"));
    site.run(&["train", "--spam", "forged"]);
    assert!(site.run(&["explain", "ham/1"]).contains("record is 12 ham and 0 spam since 2026-12-01"));
    site.run(&["train", "--forget", "ham"]);
    assert!(site.run(&["explain", "ham/1"]).contains("proves that it sent it, and has not been seen before"));
}

#[test]
fn mail_from_someone_whom_the_recipient_has_written_to_is_trusted_more() {
    let farm = Site::kafka();
    let _workers = farm.workers(&["tokenize", "classify", "learn"]);
    for site in [&Site::embedded(), &farm] {
        train(site);
        site.await_model(24);
        let to = |user| ["submit", "--rcpt", user];
        let from_bob = mail(1, "bob@other.example", "other.example", "Lunch", HAM_WORDS);
        let from_cat = format!(
            "References: <2@example.org>\n{}",
            mail(3, "cat@other.example", "other.example", "Lunch", HAM_WORDS)
        );
        assert_eq!(judge(site, &to("ann@example.org"), &from_bob).1, "");

        let sent = ["submit", "--auth-user", "ann", "--mail-from", "ann@example.org", "--rcpt", "Bob@other.example"];
        judge(site, &sent, &mail(2, "ann@example.org", "example.org", "Lunch", HAM_WORDS));
        eventually("the letter to be noted", || {
            (judge(site, &to("ann@example.org"), &from_bob).1 == "correspondent").then_some(())
        });
        assert_eq!(judge(site, &to("ann@example.org"), &from_cat).1, "thread");
        assert_eq!(judge(site, &to("eve@example.org"), &from_bob).1, "");
        let forged = mail(1, "bob@other.example", "forger.example", "Lunch", HAM_WORDS);
        assert!(!judge(site, &to("ann@example.org"), &forged).1.contains("correspondent"));
    }
}

#[test]
fn a_check_that_is_only_observed_changes_no_score() {
    let mut site = Site::embedded();
    train(&site);
    site.write("new", mail(99, "Ann Ahlgren <a@n0rthwind.example>", "n0rthwind.example", STATEMENT, HAM_WORDS));
    site.write("known", mail(99, "Ann Ahlgren <notices@northwind.example>", "northwind.example", "Hello", HAM_WORDS));
    let scores = |site: &Site| {
        site.json(&["check", "new", "known"]).iter().map(|verdict| verdict["score"].clone()).collect::<Vec<_>>()
    };
    site.configure("policy.observe = ['impostor']");
    let observed = scores(&site);
    site.configure("history.impostor = 'off'");
    assert_eq!(observed, scores(&site));
}

#[test]
fn a_sign_that_the_site_s_own_ham_keeps_showing_loses_its_points_unless_the_site_has_set_them() {
    let mut site = Site::embedded();
    train(&site);
    let from_a_service = |(number, service)| {
        let domain = format!("{service}.example");
        site.write(
            &format!("notice{number}"),
            mail(number, &format!("Northwind <a@{domain}>"), &domain, "Hi", HAM_WORDS),
        );
    };
    (20..).zip(["postbird", "mailwave", "sendquick", "letterbox"]).for_each(from_a_service);
    let scored = |site: &Site| {
        let verdict = site.json(&["check", "notice23"]).remove(0);
        (verdict["verdict"].as_str().unwrap().to_owned(), verdict["score"].as_f64().unwrap())
    };
    assert_eq!(scored(&site).0, "unsure");
    site.run(&["report", "ham", "--user", "stranger@example.org", "notice20"]);
    assert_eq!(scored(&site).0, "unsure");

    site.run(&["reporters", "trust", "ann@example.org"]);
    site.run(&["report", "ham", "--user", "ann@example.org", "notice21", "notice22"]);
    let learnt = scored(&site);
    assert_eq!(learnt.0, "ok");
    site.run(&["model", "rebuild"]);
    assert_eq!(scored(&site), learnt);
    site.configure("history.impostor = 3.5");
    assert_eq!(scored(&site).0, "unsure");
    site.configure("");
    site.run(&["report", "forget", "--user", "ann@example.org", "notice21", "notice22"]);
    assert_eq!(scored(&site).0, "unsure");
}
