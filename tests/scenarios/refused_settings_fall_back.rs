use crate::harness::{RefusingService, Site};

const FORTNIGHT: &str = "1209600000";
const TEN_YEARS: &str = "315360000000";

fn managed() -> (Site, RefusingService) {
    let service = RefusingService::start();
    let mut site = Site::kafka_without_topics();
    site.set("BROKERS", &service.address);
    site.set("KAFKA_PARTITIONS", "1");
    (site, service)
}

#[test]
fn a_topic_is_not_made_with_a_retention_that_nobody_chose() {
    let (mut site, service) = managed();
    service.refuse(&[TEN_YEARS]);
    site.refuse(&["topics", "create"], "stats.daily: the brokers refuse its retention, so shorten that in [retention]");
    site.refuse(&["topics", "check"], "stats.daily: does not exist");
    site.set("RETENTION_STATS", "400days");
    site.run(&["topics", "create"]);
    assert_eq!(site.summary(&["topics", "check"]), "siftline: every topic is as it should be\n");

    site.set("RETENTION_STATS", "3650days");
    let costs = site.summary(&["topics", "update", "--apply"]);
    assert!(costs.contains(&format!("stats.daily: the brokers refuse retention.ms={TEN_YEARS}")), "{costs}");
    site.refuse(&["topics", "check"], &format!("stats.daily: retention.ms is 34560000000, and should be {TEN_YEARS}"));
}

#[test]
fn a_farm_works_with_the_second_best_settings_and_can_still_be_updated() {
    let (mut site, service) = managed();
    site.set("RETENTION_REPORTS", "13days");
    service.refuse(&["compact,delete", "16777216"]);
    let costs = site.summary(&["topics", "create"]);
    for cost in [
        "held: the brokers refuse cleanup.policy=compact,delete, so it is compact, and the brokers keep its records for good",
        "model: the brokers refuse segment.bytes=16777216, so it is 52428800",
    ] {
        assert!(costs.contains(cost), "{costs}");
    }
    assert!(site.summary(&["topics", "check"]).contains("held: cleanup.policy is compact, so the brokers keep"));
    site.set("RETENTION_REPORTS", "14days");
    let changes = site.run(&["topics", "update", "--apply"]);
    assert!(changes.lines().all(|line| line.ends_with(FORTNIGHT)) && changes.contains("features: "), "{changes}");
    let _server = site.serve();
    site.write("mail", "To: ann@example.org\n\n");
    site.run(&["submit", "mail"]);
    site.await_counts("example.org", [1, 0, 0]);

    service.refuse(&[]);
    assert!(
        site.run(&["topics", "update"]).contains("held: cleanup.policy from compact to compact,delete (deletes data)")
    );
}
