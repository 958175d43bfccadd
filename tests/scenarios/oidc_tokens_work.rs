use std::process::Command;

use crate::harness::{HAM_WORDS, Kafka, Process, Site, eventually, message, repository, succeed, text, tool};

const SECRET: &str = "a-secret-of-no-worth";
const TOKEN_SECONDS: &str = "15";

#[test]
fn a_farm_signs_in_with_tokens_and_renews_them() {
    let folder = tempfile::tempdir().unwrap();
    let issued = folder.path().join("issued");
    let mut issuer = Command::new(repository("tools/token_server.py"));
    issuer.arg(folder.path()).args([SECRET, TOKEN_SECONDS]).stdout(std::fs::File::create(&issued).unwrap());
    let _issuer = Process(issuer.spawn().unwrap());
    let address =
        eventually("the issuer", || Some(std::fs::read_to_string(&issued).ok()?.split_once('\n')?.0.to_owned()));
    let kafka = Kafka::start_with(&["--secure"], &[("LOCAL_KAFKA_JWKS", &format!("http://{address}/keys"))]);
    let mut site = Site::on(&kafka.address);
    succeed(tool("python/bin/python").args([&repository("tools/grant.py"), &kafka.address, &site.prefix, "unused"]));
    site.set("BROKERS", std::fs::read_to_string(kafka.folder.join("secure-address")).unwrap().trim());
    site.write("secret", SECRET);
    site.configure(&format!(
        "[kafka.properties]\nsecurity.protocol = 'SASL_SSL'\nssl.ca.location = {:?}\nsasl.mechanism = 'OAUTHBEARER'\n\
         sasl.oauthbearer.method = 'oidc'\nsasl.oauthbearer.token.endpoint.url = 'http://{address}/token'\n\
         [kafka.property_files]\nsasl.oauthbearer.client.secret = 'secret'\n",
        kafka.folder.join("certificate.pem")
    ));
    let workers = ["tokenize", "classify", "stats"].map(|stage| {
        site.set("KAFKA_PROPERTIES_SASL_OAUTHBEARER_CLIENT_ID", stage);
        site.workers(&[stage]).remove(0)
    });
    site.set("KAFKA_PROPERTIES_SASL_OAUTHBEARER_CLIENT_ID", "operator");
    site.write("mail", message(1, HAM_WORDS));
    site.run(&["submit", "mail"]);
    site.await_counts("example.org", [1, 0, 0]);

    let tokens = || std::fs::read_to_string(&issued).unwrap().matches("tokenize").count();
    let first = tokens();
    eventually("the first tokens to be long gone", || (tokens() >= 3 * first).then_some(()));
    site.run(&["submit", "mail"]);
    site.await_counts("example.org", [2, 0, 0]);
    for log in workers.iter().map(|worker| worker.log()) {
        assert!(!log.contains(SECRET) && !log.contains("starts again"), "{log}");
    }

    site.write("secret", "wrong");
    site.set("KAFKA_TIMEOUT", "3s");
    let error = text(&site.command(&["status"]).output().unwrap().stderr);
    assert!(error.contains("token"), "{error}");
}
