use crate::harness::{GTUBE, HAM_WORDS, Postfix, Site, message};

#[test]
fn a_site_gets_its_old_filter_s_fields_and_a_tag_in_its_own_script() {
    for (kind, preset, on_spam) in [
        ("milter", "rspamd", "\nX-Spam: Yes\r"),
        ("content-filter", "amavis", "\nX-Spam-Score: 16.9\r"),
        ("content-filter", "spamassassin", "\nX-Spam-Flag: YES\r"),
    ] {
        let mut site = Site::embedded();
        let postfix = Postfix::start(kind, &mut site);
        site.configure(&format!(
            "actions.subject_tag = '[СПАМ]'\n[headers]\npreset = '{preset}'\nall.X-Spam-Status = ''\nspam.X-Our-Spam = '{{verdict}}'"
        ));
        let _server = site.serve();
        let deliver = |words| {
            postfix.deliver("192.0.2.1", "bob@example.net", &format!("x-our-spam: forged\n{}", message(1, words)))
        };
        let [ham, spam] = [HAM_WORDS, GTUBE].map(deliver);
        let marks = [on_spam, "\nX-Our-Spam: spam\r", "\nSubject: =?UTF-8?B?W9Ch0J/QkNCcXQ==?= note\r"];
        assert!(
            marks.iter().all(|mark| format!("\n{spam}").contains(mark) && !ham.contains(mark.trim())),
            "{spam}{ham}"
        );
        assert!(
            [ham, spam]
                .iter()
                .all(|one| one.contains("X-Siftline-Id") && !one.contains("forged") && !one.contains("X-Spam-Status"))
        );
    }
}
