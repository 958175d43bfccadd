use std::net::TcpListener;

use crate::harness::{HAM_WORDS, Site, message};

#[test]
fn a_bad_file_is_named_and_does_not_stop_the_batch() {
    let mut site = Site::embedded();
    site.set("INGEST_MAX_MESSAGE_SIZE", "2 KB");
    site.write("good", message(1, HAM_WORDS));
    site.write("empty", "");
    site.write("large", message(2, &HAM_WORDS.repeat(100)));
    for (bad, cause) in
        [("absent", "absent: No such file"), ("empty", "empty: it is empty"), ("large", "large: it is over the limit")]
    {
        for command in ["submit", "check"] {
            assert!(site.refuse(&[command, bad, "good"], cause).starts_with("unsure 0.500000 "));
        }
        site.refuse(&["tokens", bad], cause);
        site.refuse(&["explain", bad], cause);
        site.refuse(&["train", "--ham", bad], cause);
    }
    site.refuse(&["eval", "good"], "good:1: expected `ham PATH` or `spam PATH`");
    site.refuse(&["report", "spam", "--user", "ann@example.org", "absent.eml"], "absent.eml: No such file");
    site.refuse(&["report", "spam", "--user", "ann@example.org", "0123"], "0123: no message with this id");
}

#[test]
fn a_bad_flag_or_setting_is_named() {
    let mut site = Site::embedded();
    site.refuse(&["submit", "--time", "tomorrow", "x"], "is not an RFC 3339 time");
    site.refuse(&["submit", "--rcpt", "ann", "x"], "\"ann\" is not an address");
    site.refuse(&["worker", "stats"], "give --brokers");
    let faults = [
        ("[classify]\nspam_form = 0.9", "unknown setting classify.spam_form"),
        ("[clamd]\ntimeout = 20", "clamd.timeout: "),
        ("[classify]\nok_below = 1.0\nspam_from = 0.5", "in that order"),
        ("\n\n[stats\n", "line 3"),
        ("[kafka.properties]\nsasl.usrname = 'ann'", "sasl.usrname"),
    ];
    for (text, cause) in faults {
        site.write("bad.toml", text);
        site.refuse(&["config", "check", "--config", "bad.toml"], cause);
        site.refuse(&["stats", "--daily", "--config", "bad.toml"], cause);
    }
    site.write("defaults.toml", format!("\u{feff}{}", site.run(&["config", "default"]).replace('\n', "\r\n")));
    assert_eq!(site.run(&["config", "check", "defaults.toml"]), "the configuration is valid\n");
    site.set("KAFKA_PREFX", "a");
    site.refuse(&["config", "check"], "SIFTLINE_KAFKA_PREFX: unknown setting kafka.prefx");
}

#[test]
fn an_unreachable_broker_is_named() {
    let mut site = Site::embedded();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    site.set("KAFKA_TIMEOUT", "1s");
    for command in [&["topics", "create"][..], &["worker", "classify"], &["submit", "x"], &["stats", "--daily"]] {
        site.refuse(&[command, &["--brokers", &address]].concat(), &format!("cannot reach Kafka at {address}"));
    }
}
