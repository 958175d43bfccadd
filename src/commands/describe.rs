//! `policy describe`: what a site's users should know of its filter. It names no trap, zone or rule.

use anyhow::Result;
use humantime::format_duration;
use siftline_ingest::checks::ListKind;
use siftline_records::Measure;

use crate::config::Config;
use crate::terminal::print;

const TITLE: &str = "How your mail is filtered";
const STYLE: &str = "body{font:1rem/1.5 system-ui,sans-serif;max-width:42rem;margin:2rem auto;padding:0 1rem}:root{color-scheme:light dark}";

struct Page<'a> {
    config: &'a Config,
    sections: Vec<(&'static str, Vec<String>)>,
}

impl Page<'_> {
    fn section(&mut self, heading: &'static str) {
        self.sections.push((heading, Vec::new()));
    }

    fn say(&mut self, sentence: impl Into<String>) {
        if let Some((_, lines)) = self.sections.last_mut() {
            lines.push(sentence.into());
        }
    }

    /// A check that is off, or is only observed, is not in force. `refused` is what its refusal comes to.
    fn check(&mut self, name: &str, measure: Measure, subject: &str, refused: &str) {
        let outcome = match measure {
            _ if self.config.policy.observe.has(name) => return,
            Measure::Points(points) if points > 0.0 => "is more likely to be called spam",
            Measure::Points(points) if points < 0.0 => "is less likely to be called spam",
            Measure::Off | Measure::Points(_) => return,
            Measure::Defer => "is put off, and its sender tries again later",
            Measure::Refuse => refused,
        };
        self.say(format!("{subject} {outcome}."));
    }

    fn senders(&mut self) {
        let Config { policy, dns, authentication, recipients, greylist, reputation, pyzor, .. } = self.config;
        let mut check = |name: &str, measure, subject: &str| {
            self.check(name, measure, subject, "is refused, or counts heavily towards spam")
        };
        check("block-list", Measure::Refuse, "Mail from a sender on your block list, or on the site's,");
        for (name, list) in &dns.lists {
            let subject = if list.kind == ListKind::Links {
                "Doubtful mail with a link to a domain"
            } else {
                "Mail from a server"
            };
            check(&list.check(name), list.measure(), &format!("{subject} on the list \u{201c}{name}\u{201d}"));
        }
        check("reputation", reputation.listed, "Mail from a server that has just sent us spam");
        check("reverse-dns", policy.reverse_dns, "Mail from a server that has no proper name");
        check("dynamic-name", policy.dynamic_name, "Mail straight from a home connection");
        check("unknown-sender-domain", policy.unknown_sender_domain, "Mail from a domain that does not exist");
        if authentication.enabled {
            check("spf-fail", authentication.spf_fail, "Mail from a server that its domain does not use (SPF)");
            check("spf-softfail", authentication.spf_softfail, "Mail from a server that its domain doubts (SPF)");
            check(
                "not-mx",
                policy.not_mx,
                "Mail that is not from one of its domain's mail servers, where SPF is silent,",
            );
            check("dkim-fail", authentication.dkim_fail, "Mail with a broken signature (DKIM)");
            check("arc-fail", authentication.arc_fail, "Forwarded mail with a broken seal (ARC)");
            check("dmarc-reject", authentication.dmarc_reject, "Mail that its author's domain disowns (DMARC)");
            check("dmarc-quarantine", authentication.dmarc_quarantine, "Mail that its author's domain doubts (DMARC)");
        }
        if !pyzor.server.is_empty() {
            check("pyzor", pyzor.listed, "Mail that other sites have reported as spam (Pyzor)");
        }
        if recipients.is_checked() {
            check("unknown-recipient", recipients.unknown, "Mail to an address that does not exist");
        }
        if greylist.enabled && !policy.observe.has("greylist") {
            self.say(format!(
                "The first mail from a doubtful new sender is delayed by at least {} (greylisting).",
                format_duration(greylist.delay)
            ));
        }
        self.say("Mail to postmaster and abuse is accepted from anyone.");
    }

    fn content(&mut self, rules: usize) {
        let Config { content, clamd, classify, policy, .. } = self.config;
        let spam = "is spam";
        self.say("A classifier scores each message. It learns from the messages that users report.");
        if classify.personal {
            self.say("Your own reports change the verdicts on your mail at once.");
        }
        if !clamd.address.is_empty() {
            self.say("Every message is scanned for viruses, whoever sent it. An infected one is not delivered.");
        }
        if rules > 0 && !policy.observe.has("rule") {
            self.say("The site's own rules can raise or lower the score.");
        }
        let types: Vec<_> = content.blocked_types().collect();
        if !types.is_empty() {
            self.check(
                "blocked-type",
                content.blocked_type,
                &format!("Mail with a file of one of these types, even in a zip archive ({}),", types.join(", ")),
                self.config.actions.describe_blocked(),
            );
        }
        if !types.is_empty() && content.blocked_type == Measure::Refuse && !policy.observe.has("blocked-type") {
            let days = self.config.retention.held.as_secs().div_ceil(86_400);
            let who = if self.config.console.users_release_blocked { "You" } else { "Only an administrator" };
            self.say(format!("{who} can release such a message if it is held. It is scanned again first, and is deleted after {days} days."));
        }
        self.check(
            "unread-archive",
            content.unread_archive,
            "Mail with an archive that is too deep, large or damaged to look through",
            spam,
        );
        self.check("image-only", content.image_only, "Doubtful mail that has only pictures", spam);
        let domains = content.domain_scripts.iter().map(|(domain, scripts)| (format!(" to {domain}"), scripts));
        for (whose, scripts) in
            [(String::new(), &content.scripts)].into_iter().chain(domains).filter(|(_, scripts)| !scripts.is_empty())
        {
            let subject =
                format!("Doubtful mail{whose} that is written in other letters than {}", scripts.join(" or "));
            self.check("unexpected-script", content.unexpected_script, &subject, spam);
        }
        self.say(format!("Unless your domain has chosen otherwise, spam is {}.", self.config.actions.describe_spam()));
        self.config.actions.describe_thresholds().for_each(|sentence| self.say(sentence));
    }

    fn limits(&mut self) {
        let Config { doors, content, policy, rates, .. } = self.config;
        self.say(format!(
            "A message may have up to {:.0} and {} recipients.",
            doors.max_message_size, doors.max_recipients
        ));
        for (domain, size) in &policy.domain_sizes {
            let subject = format!("Mail to {domain} of over {size}");
            self.check("message-size", Measure::Refuse, &subject, "is refused, or else is spam");
        }
        if !doors.max_connection_time.is_zero() {
            self.say(format!("A connection may last up to {}.", format_duration(doors.max_connection_time)));
        }
        let subject = format!(
            "Mail with over {} attachments, or with one of over {:.0},",
            content.max_attachments, content.max_attachment_size
        );
        self.check("attachment-limit", content.attachment_limit, &subject, "is spam");
        for ((_, limits), who) in
            rates.limits().into_iter().zip(["another server", "an outside sender", "a signed-in user"])
        {
            for (limit, unit) in limits.into_iter().zip(["messages", "recipients"]).filter(|(limit, _)| *limit > 0) {
                let subject = format!("Mail from {who} beyond {limit} {unit} in {}", format_duration(rates.window));
                self.check("rate-limit", rates.over_limit, &subject, "is refused");
            }
        }
    }
}

pub(crate) fn run(config: &Config, markdown: bool) -> Result<()> {
    let mut page = Page { config, sections: Vec::new() };
    page.section("Senders");
    page.senders();
    page.section("Content");
    page.content(config.content_checks()?.rule_count());
    page.section("Limits");
    page.limits();
    if markdown {
        let sections = page.sections.into_iter().flat_map(|(heading, lines)| {
            [format!("\n## {heading}\n")]
                .into_iter()
                .chain(lines.into_iter().map(|line| format!("- {}", line.replace('_', "\\_"))))
        });
        return print([format!("# {TITLE}")].into_iter().chain(sections));
    }
    let head = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{TITLE}</title>\n<style>{STYLE}</style>\n<h1>{TITLE}</h1>"
    );
    let sections = page.sections.into_iter().map(|(heading, lines)| {
        let items: String = lines
            .iter()
            .map(|line| format!("<li>{}</li>\n", line.replace('&', "&amp;").replace('<', "&lt;")))
            .collect();
        format!("<h2>{heading}</h2>\n<ul>\n{items}</ul>")
    });
    print([head].into_iter().chain(sections))
}
