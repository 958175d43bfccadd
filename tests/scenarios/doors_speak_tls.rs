use std::process::Command;

use crate::harness::{Client, HAM_WORDS, Postfix, Site, assert_reply, exchange, message, port, succeed, text};

const SETTINGS: &str = "[tls]\ncertificate = 'siftline.pem'\nclient_ca_file = 'authority.pem'\nplain_networks = []\n";

/// Each file has a key and its certificate. All but the stranger's are signed by the authority.
fn make_certificate(site: &Site, name: &str) {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1";
    let file = format!("{name}.pem");
    let mut command = Command::new("openssl");
    command.args(request.split(' ')).args(["-subj", &format!("/CN={name}"), "-keyout", &file, "-out", &file]);
    if !["authority", "stranger"].contains(&name) {
        command.args(["-CA", "authority.pem"]);
    }
    succeed(command.current_dir(site.path("")));
}

fn site() -> Site {
    let site = Site::embedded();
    ["authority", "siftline", "postfix", "stranger"].into_iter().for_each(|name| make_certificate(&site, name));
    site
}

#[test]
fn postfix_and_siftline_show_each_other_their_certificates_both_ways() {
    let mut site = site();
    let [own, authority] = ["postfix.pem", "authority.pem"].map(|name| site.path(name).display().to_string());
    let settings = [
        format!("lmtp_tls_chain_files = {own}"),
        format!("smtpd_tls_chain_files = {own}"),
        format!("smtpd_tls_CAfile = {authority}"),
        "smtpd_tls_received_header = yes".into(),
        "siftline/unix/lmtp_tls_security_level=encrypt".into(),
        "NEXT_HOP/smtpd_tls_security_level=encrypt".into(),
        "NEXT_HOP/smtpd_tls_req_ccert=yes".into(),
    ];
    let postfix = Postfix::with("content-filter", &mut site, &settings.each_ref().map(String::as_str));
    site.configure(&format!("{SETTINGS}next_hop = true\nnext_hop_ca_file = 'authority.pem'"));
    let _server = site.serve();
    let delivered = postfix.deliver("192.0.2.1", "bob@example.net", &message(1, HAM_WORDS));
    assert!(delivered.contains("X-Siftline-Id") && delivered.contains("Client CN \"siftline\""), "{delivered}");
    assert_reply(Client::greet(&postfix.door, "LHLO").say("MAIL FROM:<>"), "454", "STARTTLS");

    site.set("TLS_NEXT_HOP_CA_FILE", "stranger.pem");
    assert!(site.refuse(&["doctor"], "found").contains("its certificate is not trusted"));
    site.set("TLS_KEY", "stranger.pem");
    site.refuse(&["config", "check"], "stranger.pem: it is not the certificate's key");
}

#[test]
fn spamc_and_curl_need_a_certificate_and_see_a_renewed_one() {
    let mut site = site();
    site.configure(SETTINGS);
    site.write("mail", message(1, HAM_WORDS));
    let server = site.serve();
    let curl = |options: &[&str]| {
        let mut command = Command::new("curl");
        command.args(["-sv", "--noproxy", "*", "--cacert", "authority.pem", "--data-binary", "@mail"]).args(options);
        let output = command
            .arg(format!("https://{}/v1/scan", server.door("http")))
            .current_dir(site.path(""))
            .output()
            .unwrap();
        text(&[output.stdout, output.stderr].concat())
    };
    assert!(curl(&["--cert", "postfix.pem"]).contains("\"verdict\""));
    assert!(![curl(&[]), curl(&["--cert", "stranger.pem"])].concat().contains("\"verdict\""));
    assert!(exchange(&server.door("http"), b"GET /ping HTTP/1.0\r\n\r\n").contains("must use TLS"));

    let mut spamc = Command::new("spamc");
    spamc.args(["-x", "--ssl", "--ssl-cert", "postfix.pem", "--ssl-key", "postfix.pem", "-d", "127.0.0.1"]);
    spamc.args(["-p", port(&server.door("spamd"))]).current_dir(site.path(""));
    assert!(
        text(&succeed(spamc.stdin(std::fs::File::open(site.path("mail")).unwrap())).stdout).contains("X-Siftline-Id")
    );

    make_certificate(&site, "renewed");
    std::fs::rename(site.path("renewed.pem"), site.path("siftline.pem")).unwrap();
    assert!(curl(&["--cert", "postfix.pem"]).contains("CN=renewed"));
}
