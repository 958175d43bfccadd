//! Each kind of visitor does their tasks in Chromium, by keyboard, with a month of the corpus's mail behind the pages.

use jiff::{SignedDuration, Timestamp};

use crate::harness::{Browser, Client, Corpus, GTUBE, Service, Sink, Site, campaign_copy, eventually, message};

const SETTINGS: &str = "trace.subjects = true\nretention.verdicts = '31days'\nlocale.time_zone = 'Europe/Helsinki'\n\
    [actions]\nspam = 'quarantine'\nrefuse_from = 20\ndomains.'shop.example'.unsure = 'quarantine'\n\
    [console]\noperators = ['op@example.org']\nadministrators.'example.org' = ['help@example.org']\n";
const USERS: [&str; 3] = ["ann@example.org", "bob@example.org", "sales@shop.example"];
const TRAINED: usize = 300;
const DAILY: usize = 24;
const DAYS: usize = 30;
const SCREENS: [(&str, u32, u32); 2] = [("desktop", 1280, 900), ("phone", 375, 740)];

fn without_mbox_line(path: &str) -> Vec<u8> {
    let raw = std::fs::read(path).unwrap();
    let skipped = if raw.starts_with(b"From ") { raw.iter().position(|byte| *byte == b'\n').unwrap() + 1 } else { 0 };
    raw[skipped..].to_vec()
}

fn deliver(server: &Service, number: usize, (sender, recipient): (&str, &str), content: impl AsRef<[u8]>) {
    let mut client = Client::greet(&server.door("smtp"), "EHLO");
    client.say(format!("XFORWARD ADDR=192.0.2.{} HELO=mx.example.net IDENT=4Fx{number}", number % 9 + 1));
    client.begin(&format!("<{sender}>"), &[&format!("<{recipient}>")]);
    assert!(client.finish(content).starts_with("250 "));
}

/// The days before today are submitted with their times, and today's mail comes through the content filter.
fn fill(site: &Site, server: &Service) {
    let rows = Corpus::rows("second-half");
    let mut mail = rows.iter().step_by(3);
    let training = mail.by_ref().take(TRAINED).map(|(label, path)| format!("{label} {path}\n"));
    site.write("index", training.collect::<String>());
    site.run(&["train", "--index", "index"]);
    let submit = |hours_ago: usize, flags: &[&str]| {
        let time = format!("--time={}", Timestamp::now() - SignedDuration::from_hours(hours_ago as i64));
        site.json(&[&["submit", &time], flags].concat())
    };
    for days_ago in (1..DAYS).rev() {
        let user = USERS[days_ago % USERS.len()];
        let day = Vec::from_iter(mail.by_ref().take(DAILY - days_ago % 7));
        let paths = day.iter().map(|(_, path)| &**path);
        let verdicts = submit(24 * days_ago, &Vec::from_iter(["--rcpt", user].into_iter().chain(paths)));
        let is_missed = |verdict: &&serde_json::Value| {
            verdict["verdict"] != "spam" && day.iter().any(|(label, path)| label == "spam" && verdict["path"] == **path)
        };
        for verdict in verdicts.iter().filter(is_missed).take(2) {
            site.run(&["report", "spam", "--user", user, verdict["id"].as_str().unwrap()]);
        }
    }
    for (number, (_, path)) in mail.take(90).enumerate() {
        deliver(
            server,
            number,
            ("list-bounces@lists.example.net", USERS[number % USERS.len()]),
            without_mbox_line(path),
        );
    }
    let parcel = |number| {
        campaign_copy(number)
            .replace("note", "Your parcel is waiting")
            .replace("bob@example.net", "Post <post@parcels.example>")
    };
    for number in 0..24 {
        site.write("copy", parcel(number));
        submit(
            1 + (24 - number).pow(2) / 48,
            &["--rcpt=cy@example.org", &format!("--mail-from=post@parcels{}.example", number % 3), "copy"],
        );
    }
    site.run(&["report", "spam", "--user=cy@example.org", "copy"]);
    deliver(server, 100, ("post@parcels0.example", USERS[0]), parcel(100) + GTUBE);
}

struct Visit<'a> {
    site: &'a Site,
    browser: &'a Browser,
    base: String,
    screen: &'a str,
}

impl Visit<'_> {
    fn sign_in(&self, user: &str) {
        let link = self.site.run(&["console", "link", user]);
        self.browser.open(&format!("{}/link?{}", self.base, link.trim().split_once('?').unwrap().1));
        self.browser.tab_to("Sign in").press(Browser::ENTER);
        self.browser.see("Sign out");
    }

    /// Waits for each of `words`, and then inspects the page.
    #[track_caller]
    fn check(&self, name: &str, words: &[&str]) {
        words.iter().for_each(|words| drop(self.browser.see(words)));
        self.browser.inspect(&format!("{name}-{}", self.screen));
    }

    fn follow(&self, name: &str) {
        self.browser.tab_to_start(name).press(Browser::ENTER);
    }

    fn an_owner_finds_and_releases_the_mail_that_she_waits_for(&self, subject: &str) {
        self.sign_in(USERS[0]);
        self.check("held", &[subject]);
        self.follow("Recent");
        self.check("recent", &["Is this spam?", "It reads like good mail.", "delivered"]);
        self.browser.tab_to("Sender or subject").press(&format!("{subject}{}", Browser::ENTER));
        eventually("one message", || (!self.browser.see(subject).contains("delivered")).then_some(()));
        self.follow(subject);
        self.check("recent-found", &["Rail Tickets <tickets@rail.example>", "Read the held message"]);
        self.follow("Not spam: ");
        self.check(
            "recent-released",
            &["Released, and learnt", "released", "Always allow mail from tickets@rail.example?"],
        );
        self.follow("Allow this sender");
        self.check("preferences", &["Saved.", "tickets@rail.example"]);
        self.browser.tab_to("Language").press("Magyar");
        self.follow("Save");
        self.check("preferences-hu", &["Mentve."]);
        for (language, words) in [("fi", "Onko tämä roskapostia?"), ("ru", "Это спам?")] {
            self.site.run(&["preferences", "set", USERS[0], &format!("language={language}")]);
            self.browser.open(&format!("{}/recent", self.base));
            self.check(&format!("recent-{language}"), &[words]);
        }
        self.site.run(&["preferences", "set", USERS[0], "language=default"]);
    }

    fn a_help_desk_tells_what_happened_to_it(&self) {
        self.sign_in("help@example.org");
        self.follow("Search");
        self.browser.see("Find what became of recent mail.");
        self.browser.tab_to("Addresses or an id").press(&format!(
            "from tickets@rail.example to {}{}",
            USERS[0],
            Browser::ENTER
        ));
        self.check(
            "search",
            &["greeting as mx.example.net", "gtube", "held (content filter)", "released (quarantine)", "250 "],
        );
        self.follow("Counts");
        self.check("counts", &["Counts for example.org", "Spam let through"]);
    }

    fn an_operator_sees_what_to_look_at(&self) {
        self.sign_in("op@example.org");
        self.follow("Overview");
        self.check("overview", &["The share of spam", "refuse 20.0", "the classifier", "The commonest reasons"]);
        self.follow("Campaigns");
        self.check("campaigns", &["25 copies"]);
        self.follow("Your parcel is waiting");
        self.check(
            "campaign",
            &["An example that is held", "Its size over time", "parcels2.example", "cy@example.org"],
        );
        self.browser.open(&format!("{}/labels", self.base));
        self.check("labels", &["1 copy"]);
        self.follow("Spam: ");
        self.browser.see("The filter has learnt from that.");
    }
}

#[test]
fn an_owner_a_help_desk_and_an_operator_get_their_answers_on_a_desktop_and_on_a_phone() {
    let mut site = Site::embedded();
    let sink = Sink::start();
    site.configure(SETTINGS);
    site.set("DOORS_NEXT_HOP", &sink.address);
    let server = site.serve();
    fill(&site, &server);
    let browser = Browser::start();
    for (screen, width, height) in SCREENS {
        let subject = format!("Your ticket for the {screen}");
        let ticket = message(width as usize, GTUBE)
            .replace("note", &subject)
            .replace("bob@example.net", "Rail Tickets <tickets@rail.example>");
        deliver(&server, width as usize, (&format!("bounce-{width}@rail.example"), USERS[0]), ticket);
        browser.resize(width, height);
        let visit = Visit { site: &site, browser: &browser, base: format!("http://{}", server.console()), screen };
        visit.an_owner_finds_and_releases_the_mail_that_she_waits_for(&subject);
        assert!(sink.all().iter().any(|delivery| delivery.text().contains(&subject)));
        visit.a_help_desk_tells_what_happened_to_it();
        visit.an_operator_sees_what_to_look_at();
    }
}
