//! Runs the commands of docs/moving.md, in order, with Rspamd in Postfix.

use std::process::Command;

use crate::harness::{
    HAM_WORDS, Postfix, SPAM_WORDS, Server, Service, Site, assert_reply, eventually, message, repository, succeed, text,
};

/// The page's blocks of commands, with each block of settings as the command that adds them.
fn blocks() -> Vec<String> {
    let page = std::fs::read_to_string(repository("docs/moving.md")).unwrap();
    let command = |block: &str| match block.split_once('\n').unwrap() {
        ("toml", settings) => format!("echo '{}' >>/etc/siftline/siftline.toml", settings.replace('\n', "\r")),
        (_, commands) => commands.to_owned(),
    };
    page.split("```").skip(1).step_by(2).map(command).collect()
}

struct Host {
    site: Site,
    postfix: Postfix,
    service: Option<Service>,
}

impl Host {
    /// The test stands in for systemd and sudo, and has folders of its own. Returns what the last command printed.
    fn follow(&mut self, block: &str) -> String {
        let mut printed = String::new();
        for line in block.lines() {
            match Vec::from_iter(line.split(' '))[..] {
                ["systemctl", ..] => {
                    self.service = None;
                    self.service = Some(self.site.serve());
                }
                ["deploy/postfix/install", kind] => self.postfix.install(kind),
                ["postfix", "reload"] => self.postfix.reload(),
                _ => printed = self.shell(line),
            }
        }
        printed
    }

    fn shell(&self, line: &str) -> String {
        let own = line.trim_start_matches("sudo -u siftline ").replace(" -g siftline", "").replace('\r', "\n");
        let own =
            own.replace("/etc/siftline", "etc").replace("/etc/", "").replace("/tmp/", "").replace("/var/mail/", "");
        let siftline = self.site.command(&[]);
        let mut command = Command::new("sh");
        command.args(["-ec", &format!("siftline() {{ \"$0\" \"$@\"; }}; {own}")]).arg(siftline.get_program());
        command.envs(siftline.get_envs().filter_map(|(name, value)| Some((name, value?))));
        text(&succeed(command.current_dir(self.site.path(""))).stdout)
    }

    /// The sink gets `doctor`'s probes too.
    fn deliver(&self, number: usize, words: &str) -> String {
        let mark = format!("X-Number: {number}");
        let content = format!("{mark}\n{}", message(number, words));
        assert_reply(self.postfix.from("192.0.2.1").send(&["<ann@example.org>"], content), "250", "");
        eventually("the message", || {
            self.postfix.sink.all().iter().map(|one| one.text()).find(|one| one.contains(&mark))
        })
    }
}

#[test]
fn from_import_to_cut_over_and_back() {
    let rspamd = Server::rspamd();
    let mut site = Site::embedded();
    let postfix = Postfix::with("shadow", &mut site, &[&format!("smtpd_milters = inet:{}", rspamd.address)]);
    site.confine_rspamadm();
    site.write("rspamd/local.d/actions.conf", "add_header = 6; reject = null;");
    // The test has no DNS lists for `doctor` to find.
    site.write("rspamd/local.d/rbl.conf", "enabled = false;");
    site.write("etc/siftline.toml", "");
    site.set("CONFIG", "etc/siftline.toml");
    for number in 0..40 {
        for (name, status, words) in [("ham", "No, score=-1", HAM_WORDS), ("spam", "Yes, score=12", SPAM_WORDS)] {
            let marked = format!("X-Spam-Status: {status} required=6\n{}", message(number, words));
            site.write(&format!("archive/{name}{number}"), marked);
        }
    }
    let mut host = Host { site, postfix, service: None };
    let [import, train, start, compare, domain, go_live, go_back, forget] = &blocks()[..] else { panic!() };

    [import, train, start].into_iter().for_each(|block| drop(host.follow(block)));
    let in_shadow = host.deliver(100, SPAM_WORDS);
    assert!(in_shadow.contains("X-Siftline-Shadow: ") && !in_shadow.contains("X-Spam-Status: "), "{in_shadow}");
    eventually("the comparison", || host.follow(compare).contains("In 1 messages").then_some(()));

    [domain, go_live].into_iter().for_each(|block| drop(host.follow(block)));
    let live = host.deliver(101, HAM_WORDS);
    assert!(live.contains("X-Spam-Status: ") && !live.contains("X-Siftline-Shadow"), "{live}");

    host.follow(go_back);
    assert!(host.deliver(102, HAM_WORDS).contains("X-Siftline-Shadow: pass"));
    host.follow(forget);
    assert!(host.site.run(&["model", "status"]).contains("ham 0\nspam 0\n"));
}
