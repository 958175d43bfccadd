use crate::harness::{HAM_WORDS, Site, message, repository, succeed, text, tool};

const LINES: &str = "example.org:20261201:10:20:30\nxn--bcher-kva.example:20261202:1:2:3\n";

#[test]
fn the_same_file_counts_once_and_a_named_site_corrects_itself() {
    for site in [Site::embedded(), Site::kafka()] {
        let _server = site.serve();
        site.write("mail", message(1, HAM_WORDS));
        site.run(&["submit", "--time=2026-12-01T08:30:00Z", "mail"]);
        site.write("one", LINES);
        site.write("saved", "\u{feff}# counts\r\nBücher.Example:20261202:1:2:3 \r\n\r\nEXAMPLE.ORG:20261201:10:20:30");
        site.write("other", "example.org:20261201:10:20:30\n");
        site.write("corrected", "example.org:20261201:100:0:0\nexample.org:20261202:5:0:0\n");
        assert!(site.summary(&["stats", "import", "one"]).ends_with("one: 2 imported, 0 already known\n"));
        assert_eq!(
            site.summary(&["stats", "import", "one", "saved"]).matches(": 0 imported, 2 already known").count(),
            2
        );
        site.run(&["stats", "import", "--site", "north", "other"]);
        site.await_stats("--daily", &LINES.replace("10:20:30", "21:40:60"));
        site.run(&["stats", "import", "--site", "North", "corrected"]);
        site.await_stats("--monthly", "example.org:202612:116:20:30\nxn--bcher-kva.example:202612:1:2:3\n");
    }
}

#[test]
fn one_bad_line_refuses_its_file_and_no_other() {
    let site = Site::embedded();
    site.write("bad", format!("{LINES}example.org:202612:1:2:3\n"));
    site.write("empty", "\n");
    site.write("good", LINES);
    site.refuse(&["stats", "import", "bad"], "bad: line 3: a month needs --site");
    site.refuse(&["stats", "import", "empty"], "empty: it has no counts");
    assert!(!site.command(&["stats", "import", "missing", "good"]).output().unwrap().status.success());
    assert_eq!(site.run(&["stats", "--daily"]), LINES);
}

#[test]
fn the_example_consumer_reads_the_totals() {
    let site = Site::kafka();
    let _stats = site.workers(&["stats"]);
    for lines in [LINES, "example.org:20261201:1:1:1"] {
        site.write("lines", lines);
        site.run(&["stats", "import", "lines"]);
    }
    site.await_stats("--daily", &LINES.replace("10:20:30", "11:21:31"));
    let arguments = [
        repository("examples/daily_counts.py"),
        crate::harness::brokers().into(),
        format!("{}stats.daily", site.prefix),
    ];
    let printed = text(&succeed(tool("python/bin/python").args(arguments)).stdout);
    assert_eq!(printed.replace('\r', ""), site.run(&["stats", "--daily", "--format", "csv"]));
}

#[test]
fn a_month_is_not_counted_again_when_its_days_come_and_a_range_can_be_chosen() {
    for site in [Site::embedded(), Site::kafka()] {
        let _server = site.serve();
        for (lines, expected) in [
            ("example.org:20261101:10:1:0", "10:1:0"),
            ("example.org:202611:100:5:0", "100:5:0"),
            ("example.org:20261102:20:2:0\nexample.org:202611:100:5:0", "100:5:0"),
            ("example.org:20261130:90:0:1", "120:5:1"),
            ("example.org:20261130:50:0:0", "100:5:0"),
            ("example.org:202611:0:0:0", "80:3:0"),
        ] {
            site.write("lines", lines);
            site.run(&["stats", "import", "--site", "north", "lines"]);
            site.await_stats("--monthly", &format!("example.org:202611:{expected}\n"));
        }
        let stats = |flags: &str| site.run(&Vec::from_iter(["stats"].into_iter().chain(flags.split(' '))));
        assert_eq!(stats("--daily --from 2026-11-02 --to 20261129"), "example.org:20261102:20:2:0\n");
        assert_eq!(stats("--daily --domain Example.ORG --to 2026-11").lines().count(), 3);
        assert_eq!([stats("--monthly --from 2026-11-30").len().min(1), stats("--monthly --from 202612").len()], [1, 0]);
        site.refuse(&["stats", "--daily", "--from=202612", "--to=202611"], "after the first day");
    }
}

#[test]
fn a_file_that_has_grown_counts_once_and_can_be_taken_out() {
    for site in [Site::embedded(), Site::kafka()] {
        let _server = site.serve();
        let grown = format!("{}zone.example:20261203:7:0:0\n", LINES.replace("1:2:3", "4:2:3"));
        site.write("first", LINES);
        site.write("grown", &grown);
        site.run(&["stats", "import", "first"]);
        assert!(site.summary(&["stats", "import", "grown"]).ends_with("2 imported, 1 already known\n"));
        site.await_stats("--daily", &grown);

        site.write("unclear", grown.replace("10:20:30", "9:20:30"));
        site.refuse(&["stats", "import", "unclear"], "2 of its lines were imported before, and 1 with other counts");
        assert!(site.summary(&["stats", "import", "--remove", "grown"]).ends_with("3 removed, 0 not known\n"));
        site.run(&["stats", "import", "unclear"]);
        site.await_stats("--daily", &grown.replace("10:20:30", "9:20:30"));
    }
}

#[test]
fn refusals_to_relay_are_counted_under_one_name() {
    let mut site = Site::embedded();
    let policy = crate::harness::free_address();
    site.configure(&format!("policy.domains = ['example.org']\ndoors.policy = '{policy}'"));
    let _server = site.serve();
    for number in 0..3 {
        let probe = format!("client_address=192.0.2.1 recipient=ann@stranger{number}.example");
        assert!(crate::harness::ask_policy(&policy, &probe).contains("550"));
    }
    site.await_counts("relay.invalid", [0, 3, 0]);
    assert!(!(site.run(&["stats", "--daily"]) + &site.run(&["stats", "--daily", "--quality"])).contains("stranger"));
}
