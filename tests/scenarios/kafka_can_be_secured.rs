use crate::harness::{Kafka, Service, Site, Visitor, campaign_copy, eventually, repository, succeed, text, tool};

const PASSWORD: &str = "a secret of no worth";

/// Each stage has the rights in the manual. Mail, reports and the console are tried.
fn working_farm(kafka: &Kafka) -> (Site, Vec<Service>) {
    let mut site = Site::on(&kafka.address);
    succeed(tool("python/bin/python").args([&repository("tools/grant.py"), &kafka.address, &site.prefix, PASSWORD]));
    site.set("BROKERS", std::fs::read_to_string(kafka.folder.join("secure-address")).unwrap().trim());
    site.write("etc/password", format!("{PASSWORD}\r\n"));
    site.write("etc/token", PASSWORD);
    let certificate = kafka.folder.join("certificate.pem");
    site.write(
        "etc/siftline.toml",
        format!(
            "doors.token_file = 'token'\nkafka.property_files.sasl.password = 'password'\n[kafka.properties]\n\
             security.protocol = 'SASL_SSL'\nsasl.mechanism = 'SCRAM-SHA-512'\nssl.ca.location = {certificate:?}\n"
        ),
    );
    site.set("CONFIG", "etc/siftline.toml");
    site.set("TRACE_SUBJECTS", "true");
    site.set("TELEMETRY_LOG", "debug");
    site.set("REPUTATION_LISTED", "defer");
    site.set("RATES_CLIENT_MESSAGES", "9");
    site.set("AUTOMATIC_TRAPS", "trap@example.org");
    let workers: Vec<_> = ["ingest", "tokenize", "classify", "learn", "stats", "console"]
        .into_iter()
        .map(|stage| {
            site.set("KAFKA_PROPERTIES_SASL_USERNAME", stage);
            site.spawn(&["worker", stage])
        })
        .collect();
    workers.iter().for_each(Service::await_ready);

    site.set("TELEMETRY_LOG", "info");
    site.set("KAFKA_PROPERTIES_SASL_USERNAME", "operator");
    let post = |route: &str, body: String| {
        let (status, answer) = workers[0].post(route, &[&format!("Password: {PASSWORD}")], body.as_bytes());
        assert_eq!(status, 200, "{answer}");
        answer
    };
    let id = post("/v1/scan?rcpt=ann@example.org", campaign_copy(1))["id"].take();
    post("/v1/scan?rcpt=bob@example.org", campaign_copy(2));
    post("/v1/feedback", format!(r#"{{"id":{id},"user":"ann@example.org","label":"spam"}}"#));
    post("/v1/scan?rcpt=trap@example.org&client_ip=192.0.2.1", campaign_copy(3));
    eventually("the recalls", || site.run(&["recalls"]).contains("bob@").then_some(()));
    eventually("the counts", || site.run(&["stats", "--monthly"]).ends_with(":2:1:0\n").then_some(()));
    eventually("the listing", || site.run(&["reputation"]).contains("192.0.2.1").then_some(()));
    eventually("the pulses", || (site.json(&["status"])[0]["workers"].as_array()?.len() == 6).then_some(()));
    let operator = Visitor::sign_in(&site, &workers[5].console(), &[]);
    eventually("the history", || operator.get("/search?q=bob@example.org").1.contains("Not spam").then_some(()));
    assert_eq!([operator.get("/health").0, operator.post("/preferences", "for=example.org&spam=mark").0], [200, 303]);
    (site, workers)
}

#[test]
fn a_farm_runs_over_tls_with_scram_and_the_documented_acls_and_prints_no_secret() {
    let kafka = Kafka::start(&["--secure"]);
    let (mut site, workers) = working_farm(&kafka);
    eventually("a trace", || {
        site.command(&["trace", "2@example.net"]).output().unwrap().status.success().then_some(())
    });
    eventually("the quality", || {
        site.run(&["stats", "--monthly", "--quality"]).ends_with(":0:0:2:1:0\n").then_some(())
    });
    for log in workers.iter().map(Service::log) {
        assert!(!log.contains(PASSWORD) && !log.contains("uthorization"), "{log}");
    }

    drop(workers);

    let refusal = |site: &Site, cause: &str| {
        let output = site.command(&["stats", "--daily"]).output().unwrap();
        let error = text(&output.stderr);
        assert!(!output.status.success() && error.contains(cause) && !error.contains(PASSWORD), "{error}");
    };
    site.set("KAFKA_PROPERTIES_SASL_USERNAME", "tokenize");
    refusal(&site, "authorization failed");
    site.set("KAFKA_TIMEOUT", "3s");
    site.set("KAFKA_PROPERTIES_SASL_USERNAME", "stranger");
    refusal(&site, "uthentication");
    site.set("KAFKA_PROPERTIES_SSL_CA_LOCATION", "/etc/ssl/certs");
    refusal(&site, "certificate");
}

#[test]
fn a_mistake_about_a_secret_does_not_quote_it() {
    let site = Site::embedded();
    for (line, cause) in [
        ("doors.token = 987654321", "doors.token: expected a string"),
        ("doors.token = '987654321", "line 1"),
        ("kafka.properties = 'sasl.password=987654321'", "kafka.properties: expected a map"),
        ("kafka.properties.sasl.pasword = '987654321'", "sasl.pasword"),
        ("recipients.ldap_password = 987654321", "recipients.ldap_password: expected a string"),
        ("recipients.sql_url = 'sql://a:987654321@b'", "recipients.sql_url must be like"),
        ("doors.token_file = 'missing'", "doors.token_file: missing: No such file"),
    ] {
        site.write("file", line);
        let error = text(&site.command(&["config", "check", "file"]).output().unwrap().stderr);
        assert!(error.contains(cause) && !error.contains("987654321"), "{error}");
    }
}
