use std::collections::BTreeSet;
use std::process::Stdio;

use serde_json::Value;

use crate::harness::{HAM_WORDS, Process, Site, eventually, exchange, free_address, message, record, repository, tool};

/// None until Prometheus is up.
fn query(address: &str, expression: &str) -> Option<Vec<Value>> {
    std::net::TcpStream::connect(address).ok()?;
    let encoded: String = expression.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let response = exchange(address, format!("GET /api/v1/query?query={encoded} HTTP/1.0\r\n\r\n").as_bytes());
    let answer: Value = serde_json::from_str(response.split_once("\r\n\r\n")?.1).ok()?;
    assert_eq!(answer["status"], "success", "{answer}");
    answer["data"]["result"].as_array().cloned()
}

#[test]
fn it_gets_the_documented_metrics_and_an_answer_for_every_panel() {
    let mut site = Site::kafka();
    let address = free_address();
    site.set("RATES_USER_MESSAGES", "2");
    let workers = site.workers(&["ingest", "tokenize", "classify", "learn", "stats"]);
    let targets: Vec<_> = workers.iter().map(|worker| worker.health()).collect();
    let rules = repository("deploy/prometheus/alerts.yaml");
    let job = format!("{{job_name: siftline, static_configs: [targets: {targets:?}]}}");
    site.write(
        "prometheus.yaml",
        format!(
            "global: {{scrape_interval: 1s, evaluation_interval: 1s}}\nrule_files: [{rules}]\nscrape_configs: [{job}]\n"
        ),
    );
    let mut prometheus = tool("prometheus/usr/bin/prometheus");
    prometheus.args(["--config.file=prometheus.yaml", "--storage.tsdb.path=series", "--web.listen-address", &address]);
    let _prometheus =
        Process(prometheus.current_dir(site.path("")).stderr(Stdio::null()).spawn().expect("`make test` installs it"));
    let expect = |expression: &str, value: &str| {
        eventually(expression, || (query(&address, expression)?.first()?["value"][1] == value).then_some(()))
    };

    expect("sum(siftline_ready)", "5");
    expect("sum(siftline_records_total{step='count',outcome='dead'})", "0");
    site.produce("verdicts", "nonsense", &[]);
    let revision = site.train_a_little();
    expect("siftline_model_revision", &revision.to_string());
    (0..3).for_each(|number| {
        assert_eq!(workers[0].post("/v1/scan?auth_user=ann", &[], message(number, HAM_WORDS).as_bytes()).0, 200)
    });
    expect("sum(siftline_verdicts_total)", "3");
    expect("siftline_checks_total{check='rate-limit',outcome='scored'}", "1");
    expect("siftline_verdict_seconds_count", "3");
    expect("siftline_model_size_bytes", "67108864");
    expect("count(siftline_lag_records == 0)", "11");
    expect("ALERTS{alertname='SiftlineDeadLetters',step='count'}", "1");
    site.append([("lists", &record("key", b"nonsense", &[], 0))]);
    expect("ALERTS{alertname='SiftlineUnreadableRecords',topic='lists'}", "1");

    let dashboard: Value =
        serde_json::from_slice(&std::fs::read(repository("deploy/grafana/dashboard.json")).unwrap()).unwrap();
    for target in dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap())
    {
        let expression = target["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
        eventually(&expression, || query(&address, &expression)?.pop());
    }
    let series = query(&address, "{__name__=~'siftline.*', __name__!~'.*_(sum|count)'}").unwrap();
    let names: BTreeSet<_> =
        series.iter().map(|one| one["metric"]["__name__"].as_str().unwrap().trim_end_matches("_bucket")).collect();
    let manual = std::fs::read_to_string(repository("docs/monitoring.md")).unwrap();
    let documented = manual
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split('`').next())
        .filter(|name| name.starts_with("siftline_"));
    assert_eq!(names, documented.collect());
}
