//! Exim, with the files in `deploy/exim`, in both of its variants.

use std::fs::File;

use crate::harness::{Dns, HAM_WORDS, SPAM_WORDS, Service, Site, as_root, cache, message, port, repository, text};

/// Exim takes its settings only from a file of root's, and drops its rights to write its queue.
const SCRIPT: &str = r#"mkdir -p exim; chown nobody exim; chown root exim.conf; chmod 755 .
                        "$0" -C "$PWD/exim.conf" -odq "$@" -bs; cat exim/input/*-H; rm -r exim"#;
/// Exim's options for a client, and how it greets.
const LOCAL: (&[&str], &str) = (&[], "HELO a");
const STRANGER: (&[&str], &str) = (&["-oMa", "192.0.2.1"], "EHLO a");
/// As ann, with the password x.
const USER: (&[&str], &str) = (STRANGER.0, "EHLO a\nAUTH PLAIN AGFubgB4");

fn configure(site: &Site, server: &Service, variant: &str) {
    let snippet = |name: &str| std::fs::read_to_string(repository(&format!("deploy/exim/{name}"))).unwrap();
    let main = match variant {
        "spamd" => snippet("main.conf").replace("11783", port(&server.door("spamd"))),
        _ => format!("spamd_address = 127.0.0.1 {} variant=rspamd\n", port(&server.door("http"))),
    };
    let settings = format!(
        "{main}hostlist relay_from_hosts = 10.0.0.1\nexim_user = nobody\nexim_group = nogroup\nkeep_environment =\nprimary_hostname = mx.example.org\n\
         spool_directory = {0}\nlog_file_path = {0}/%slog\nacl_smtp_rcpt = accept\nacl_smtp_data = data\n\
         begin acl\ndata:\nwarn spam = nobody:true\nadd_header = X-Report: $spam_action $spam_report\n{1}accept\n\
         begin authenticators\nplain:\ndriver = plaintext\npublic_name = PLAIN\nserver_condition = true\nserver_set_id = $auth2\n",
        site.path("exim").display(),
        snippet("data-acl.conf"),
    );
    // After the first run the file is root's.
    let _ = std::fs::remove_file(site.path("exim.conf"));
    site.write("exim.conf", settings);
}

/// Exim's replies, and the header that it has queued.
fn send(site: &Site, (client, hello): (&[&str], &str), sender: &str, words: &str) -> String {
    let recipients = "RCPT TO:<cat@one.example>\nRCPT TO:<\"a,b\"@two.example>";
    let dialogue = format!("{hello}\nMAIL FROM:<{sender}>\n{recipients}\nDATA\n{}.\nQUIT\n", message(1, words));
    site.write("dialogue", dialogue.replace('\n', "\r\n"));
    let mut shell = as_root("sh");
    shell.args(["-c", SCRIPT]).arg(cache().join("exim/usr/sbin/exim4")).args(client).current_dir(site.path(""));
    text(&shell.stdin(File::open(site.path("dialogue")).unwrap()).output().unwrap().stdout)
}

#[test]
fn it_marks_spam_knows_its_clients_and_defers_while_siftline_is_down() {
    let dns = Dns::start("host-record=1.2.0.192.bl.example,127.0.0.2\ntxt-record=example.net,\"v=spf1 -all\"");
    for variant in ["spamd", "rspamd"] {
        let mut site = Site::embedded();
        site.configure("authentication.enabled = true\ndns.lists.home = { zone = 'bl.example', listed = 0.5 }");
        site.set("DNS_SERVERS", &dns.server.address);
        site.train_a_little();
        let server = site.serve();
        configure(&site, &server, variant);
        let [good, junk] = [HAM_WORDS, SPAM_WORDS].map(|words| send(&site, LOCAL, "bob@example.net", words));
        assert!(
            good.contains("250 OK id=") && good.contains("X-Siftline-Id: ") && !good.contains("X-Spam-Flag: YES"),
            "{good}"
        );
        assert!(junk.contains("X-Spam-Flag: YES"), "{junk}");
        assert!(variant == "spamd" || junk.contains("X-Report: add header"), "{junk}");

        let [stranger, user] = [STRANGER, USER].map(|client| send(&site, client, "bob@example.net", HAM_WORDS));
        assert!(stranger.contains("SIFTLINE_SPF_FAIL") && stranger.contains("SIFTLINE_DNSBL_HOME"), "{stranger}");
        assert!(user.contains("X-Report: ") && !user.contains("SPF") && !user.contains("DNSBL"), "{user}");
        send(&site, STRANGER, "", HAM_WORDS);
        ["one.example", "two.example"].iter().for_each(|domain| site.await_counts(domain, [3, 1, 0]));
        server.terminate();
        assert!(send(&site, LOCAL, "bob@example.net", HAM_WORDS).contains("\n451 "));
    }
}
