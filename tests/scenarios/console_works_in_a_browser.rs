use std::net::TcpListener;

use crate::harness::{Browser, GTUBE, Postfix, SPAM_WORDS, Site, link_in, message, text};

/// Each part of it would reach `spy`, or change the page, if it were left to work.
fn prying(number: usize, spy: &str) -> String {
    let page = format!(
        "<meta http-equiv=refresh content='0;url=http://{spy}/'><link rel=stylesheet href=http://{spy}/><p>{SPAM_WORDS}</p>\
         <img src=http://{spy}/ onerror='document.write(6*7)'><script>document.write(6*7)</script>\
         <div style='background:url(http://{spy}/)'>.</div><form action=http://{spy}/><button autofocus>Go</button></form>"
    );
    format!("Content-Type: text/html\n{}", message(number, &page)).replace("Subject: note", "Subject: <b>note</b>")
}

#[test]
fn a_user_signs_in_previews_and_releases_by_keyboard_and_the_next_one_is_not_held() {
    let mut site = Site::embedded();
    let spy = TcpListener::bind("127.0.0.1:0").unwrap();
    let postfix = Postfix::start("content-filter", &mut site);
    let spy_address = spy.local_addr().unwrap().to_string();
    site.set("ACTIONS_SPAM", "quarantine");
    // So small a model is never sure, and one report would change it for everyone.
    site.set("LEARN_DAILY_REPORTS", "0");
    site.train_a_little();
    let server = site.serve();
    let browser = Browser::start();
    let mail = prying(900, &spy_address);
    postfix.from("192.0.2.1").send(&["<Ann+Shop@example.org>", "<bob@example.org>"], &mail);
    site.await_held(2);

    let base = format!("http://{}", server.console());
    browser.open(&base);
    browser.tab_to("Your email address").press(&format!("ann@example.org{}", Browser::ENTER));
    browser.see("Check your mail");
    browser.open(&(base.clone() + &link_in(&postfix.sink.take(1)[0], "/link?")));
    browser.tab_to("Sign in").press(Browser::ENTER);
    browser.see("1–1 of 1");
    browser.tab_to("<b>note</b>").press(Browser::ENTER);
    browser.see("It reads like spam.");
    browser.look_into(Some(0));
    assert!(!browser.see(SPAM_WORDS).contains("42"));
    browser.look_into(None);
    browser.tab_to("Release: not spam").press(Browser::ENTER);
    browser.see("Nothing is held");

    let released = postfix.sink.take(1).remove(0);
    assert!(
        released.envelope.contains("FROM:<bob@example.net>") && released.envelope.contains("TO:<Ann+Shop@example.org>")
    );
    assert!(
        text(&released.content).contains("Subject: <b>note</b>\r\n")
            && text(&released.content).ends_with("</form>\r\n")
    );
    crate::harness::eventually("the lesson", || (!site.json(&["reporters"]).is_empty()).then_some(()));
    postfix.client().send(&["<ann@example.org>", "<bob@example.org>"], prying(901, &spy_address));
    let next = postfix.sink.take(1).remove(0);
    assert!(next.envelope.contains("TO:<ann@") && text(&next.content).contains("X-Spam-Flag: NO"));
    assert!(site.await_held(2).iter().all(|held| held["recipient"] == "bob@example.org"));
    assert!(spy.set_nonblocking(true).is_ok() && spy.accept().is_err());

    (0..2).for_each(|number| drop(postfix.client().send(&["<ann@example.org>"], message(number, GTUBE))));
    site.await_held(4);
    browser.open(&base);
    browser.tab_to("Select all 2").press(Browser::ENTER);
    browser.see("Select none");
    browser.tab_to("Select note").press(" ");
    browser.tab_to("Delete").press(Browser::ENTER);
    browser.see("Select all 1");
    site.await_held(3);
    browser.open(&format!("{base}/deleted"));
    browser.tab_to("Restore: note").press(Browser::ENTER);
    browser.see("Nothing to restore");
    site.await_held(4);

    crate::harness::eventually("the verdicts", || {
        browser.open(&format!("{base}/recent"));
        (browser.see("Recent mail").matches("\nheld\n").count() == 2).then_some(())
    });
    browser.tab_to("Not spam: note").press(Browser::ENTER);
    browser.see("Released, and learnt");
    browser.tab_to("Allow this sender: bob@example.net").press(Browser::ENTER);
    browser.see("Saved.");
    site.await_held(3);
    assert_eq!(site.run(&["lists"]), "allow bob@example.net ann@example.org never\n");
}
