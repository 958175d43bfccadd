use crate::harness::{Clamd, Client, HAM_WORDS, Sink, Site, assert_reply, repository, text, with_attachment};

/// It has the clamd's own test file as its second attachment.
fn infected_after(bytes: usize) -> String {
    let last = with_attachment(Clamd::FILE, HAM_WORDS);
    let (_, parts) = last.split_once("\n\n").unwrap();
    with_attachment(&vec![1; bytes], "").replace("--b--\n", parts)
}

#[test]
fn a_message_that_clamd_does_not_read_to_its_end() {
    for (limit, cause) in [
        ("", "StreamMaxLength"),
        ("MaxFileSize 300K", "MaxFileSize"),
        ("MaxScanSize 300K", "MaxScanSize"),
        ("MaxFileSize 300K\nAlertExceedsMax yes", "Limits.Exceeded"),
    ] {
        let mut clamd = Clamd::new();
        clamd.configure(limit);
        clamd.start();
        let mut site = Site::embedded();
        site.set("CLAMD_ADDRESS", &clamd.socket);
        site.set("DOORS_MAX_MESSAGE_SIZE", if limit.is_empty() { "2 MB" } else { "900 KB" });
        site.write("small", infected_after(80_000));
        site.write("large", infected_after(if limit.is_empty() { 900_000 } else { 400_000 }));
        let [small, large] = &site.json(&["check", "small", "large"])[..] else { panic!() };
        let reasons = large["reasons"].to_string();
        assert_eq!([&small["verdict"], &large["verdict"]], ["virus", "spam"], "{limit}: {large}");
        assert!(reasons.contains("blocked-type") && reasons.contains(cause), "{reasons}");
        let report = text(&site.command(&["doctor"]).output().unwrap().stdout);
        assert!(report.contains("PROBLEM clamd's size limit"), "{limit}: {report}");

        site.set("CLAMD_ON_FAILURE", "pass");
        assert_eq!(site.json(&["check", "large"])[0]["verdict"], "unsure");
    }
}

#[test]
fn an_attachment_counts_towards_clamd_s_limit_beside_its_message() {
    for (limit, is_enough) in [("MaxScanSize 1300K", false), ("MaxScanSize 4M", true)] {
        let mut clamd = Clamd::new();
        clamd.configure(limit);
        clamd.start();
        let mut site = Site::embedded();
        site.set("CLAMD_ADDRESS", &clamd.socket);
        site.set("DOORS_MAX_MESSAGE_SIZE", "900 KB");
        let report = text(&site.command(&["doctor"]).output().unwrap().stdout);
        assert_eq!(report.contains("PROBLEM clamd's size limit"), !is_enough, "{limit}: {report}");
    }
}

#[test]
fn a_program_for_the_postmaster_or_under_the_recommended_settings() {
    let recommended = std::fs::read_to_string(repository("deploy/mx.toml")).unwrap();
    for settings in ["actions.blocked = 'discard'", "policy.observe = ['all']", &recommended] {
        let mut site = Site::embedded();
        let sink = Sink::start();
        site.configure(&settings.replace("servers = ", "# servers=").replace("address = \"/run/clamav", "# "));
        site.set("DOORS_POLICY", "");
        site.set("DOORS_NEXT_HOP", &sink.address);
        site.run(&["lists", "block", "eve@example.com"]);
        let server = site.serve();
        let program = with_attachment(b"text", HAM_WORDS).replace("a.bin", "invoice.exe");
        assert_reply(
            Client::greet(&server.door("lmtp"), "LHLO").send(&["<abuse@example.org>"], program),
            "250",
            "held",
        );
        assert!(sink.take(1)[0].text().contains("blocked type of file"));
        let blocked = server.post("/v1/scan?mail_from=eve@example.com", &[], b"Subject: a\n\nb").1;
        assert_eq!(blocked["verdict"], "spam", "{settings}");
    }
}
