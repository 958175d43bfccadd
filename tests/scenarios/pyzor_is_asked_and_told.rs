use std::process::Command;

use siftline_pyzor::Digest;

use crate::harness::{Corpus, Server, Site, campaign_copy, eventually, message, pyzor, repository, succeed, text};

#[test]
fn the_digests_are_the_real_client_s() {
    let paths = Vec::from_iter(Corpus::rows("index").into_iter().map(|(_, path)| path));
    let client = pyzor("pyzor");
    let mut command = Command::new(repository("tools/pyzor_digests.py"));
    command.envs(client.get_envs().filter_map(|(name, value)| Some((name, value?)))).arg(Corpus::path("index"));
    let theirs = text(&succeed(&mut command).stdout);
    let ours =
        paths.iter().map(|path| Digest::of(&std::fs::read(path).unwrap()).map_or("none".into(), |one| one.to_string()));
    let compared: Vec<_> = ours.zip(theirs.lines()).zip(&paths).filter(|((_, theirs), _)| *theirs != "fails").collect();
    let differing = Vec::from_iter(compared.iter().filter(|((ours, theirs), _)| ours != theirs).map(|(_, path)| path));
    eprintln!("{} of {} differ: {differing:#?}", differing.len(), compared.len());
    assert!(compared.len() > 6000 && differing.len() * 100 < compared.len());
}

#[test]
fn other_sites_reports_give_points_and_a_confirmed_campaign_is_reported_once() {
    let pyzord = Server::pyzord();
    let mut site = Site::embedded();
    site.write("servers", format!("{}\n", pyzord.address));
    site.write("key", "salt,ABC\n");
    site.configure(&format!(
        "[pyzor]\nserver = '{}'\nuser = 'ann'\nkey_file = 'key'\nmin_reports = 2\ntimeout = '10s'",
        pyzord.address
    ));
    let client = |action: &str, content: &str| {
        site.write("input", content);
        let mut command = pyzor("pyzor");
        command.arg("--homedir").arg(site.path("")).arg(action).stdin(std::fs::File::open(site.path("input")).unwrap());
        text(&command.output().unwrap().stdout)
    };
    let server = site.serve();
    let scan = |content: &str| server.post("/v1/scan?rcpt=ann@example.org", &[], content.as_bytes()).1;
    let offer = message(1, "Cheap loans for you and all your kin");
    let is_listed = || scan(&offer)["reasons"].as_array().unwrap().iter().any(|reason| reason["name"] == "pyzor");
    let after = ["report", "report", "whitelist"].map(|action| client(action, &offer).contains("200") && is_listed());
    assert_eq!(after, [false, true, false]);

    site.write("copy", campaign_copy(1));
    site.run(&["train", "--spam", "copy"]);
    eventually("the campaign", || (scan(&campaign_copy(2))["verdict"] == "spam").then_some(()));
    scan(&campaign_copy(2));
    eventually("the report", || client("check", &campaign_copy(2)).ends_with("\t1\t0\n").then_some(()));
    drop(pyzord);
    assert_eq!(scan(&offer)["verdict"], "unsure");
}
