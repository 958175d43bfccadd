use crate::harness::{Client, GTUBE, HAM_WORDS, Service, Site, assert_reply, campaign_copy, eventually, message};

const DAY: i64 = 24 * 3600;

fn assert_mail_flows(door: &Service) {
    for number in 0..20 {
        let (status, verdict) = door.post("/v1/scan", &[], message(number, HAM_WORDS).as_bytes());
        assert_eq!(status, 200, "{verdict}");
    }
}

#[test]
fn a_worker_that_is_a_day_out_steps_aside_until_its_clock_is_right() {
    let mut site = Site::kafka();
    let sound = site.workers(&["ingest", "tokenize", "classify"]);
    for (stage, error, words) in [("classify", DAY, "1440 minutes ahead of"), ("tokenize", -DAY, "1440 minutes behind")]
    {
        site.set_clock(0);
        let wrong = site.workers(&[stage]).remove(0);
        site.set_clock(error);
        site.use_true_clock();
        eventually("the clock to be named", || wrong.is_waiting_for("clock").then_some(()));
        assert!(wrong.log().contains(words));
        eventually("the status", || site.run(&["status"]).contains(words).then_some(()));
        eventually("the others to have all the mail", || {
            let before = wrong.handled(stage);
            assert_mail_flows(&sound[0]);
            (wrong.handled(stage) == before).then_some(())
        });
        site.set_clock(0);
        wrong.await_ready();
        wrong.terminate();
    }
}

#[test]
fn a_stage_s_only_worker_goes_on_by_the_brokers_clock_and_a_small_error_makes_nothing_overdue() {
    let mut site = Site::kafka();
    site.set("INGEST_TIMEOUT", "2m");
    let door = site.workers(&["ingest"]).remove(0);
    site.set_clock(240);
    let workers = site.workers(&["tokenize", "classify"]);
    assert_mail_flows(&door);
    site.set_clock(2 * DAY);
    workers.iter().for_each(|worker| eventually("the clock", || worker.is_waiting_for("clock").then_some(())));
    assert_mail_flows(&door);
}

#[test]
fn a_jump_deletes_nothing() {
    let mut site = Site::embedded();
    site.set("ACTIONS_SPAM", "quarantine");
    site.set_clock(0);
    let mut server = site.serve();
    let hold = |server: &Service, number| {
        let reply = Client::greet(&server.door("lmtp"), "LHLO").send(&["<ann@example.org>"], message(number, GTUBE));
        assert_reply(reply, "250", "held");
    };
    site.write("copy", campaign_copy(1));
    site.run(&["train", "--spam", "copy"]);
    hold(&server, 0);
    for (number, jump) in [(1, 40 * DAY), (2, -40 * DAY)] {
        site.set_clock(jump);
        hold(&server, number);
        // A start is when the daily purge is due, and a lesson is when old campaigns go.
        server.terminate();
        server = site.spawn(&["run"]);
        site.write("lesson", message(number, HAM_WORDS));
        server.door("lmtp");
        assert!(site.summary(&["train", "--ham", "lesson"]).contains("1 learnt"));
        site.run(&["erase", "nobody@example.org"]);
        site.set_clock(0);
        server.await_ready();
    }
    server.terminate();
    for held in site.await_held(3) {
        assert!(site.run(&["quarantine", "show", held["id"].as_str().unwrap()]).contains(GTUBE));
    }
    assert!(site.run(&["check", "--json", "copy"]).contains("\"campaign\""));
}
