//! Asks the Postfix on this host what it does with mail while Siftline is down.

use std::process::Command;

use siftline_ingest::checks::Diagnosis;
use siftline_records::{Endpoint, OnFailure};

use super::diagnosis;
use crate::config::Config;

/// None if there is no Postfix here. It finds its settings by `MAIL_CONFIG`.
fn postconf(options: &str, name: &str) -> Option<String> {
    let outputs =
        ["postconf", "/usr/sbin/postconf"].map(Command::new).map(|mut program| program.args([options, name]).output());
    let output = outputs.into_iter().flatten().find(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn setting(name: &str) -> Option<String> {
    postconf("-xh", name)
}

/// Each is an address, and then any settings of its own.
fn milters(list: &str) -> Vec<Vec<String>> {
    let words = |text: &str| {
        let joined = text.replace(" =", "=").replace("= ", "=");
        Vec::from_iter(joined.split([',', ' ', '\t']).filter(|word| !word.is_empty()).map(str::to_owned))
    };
    let mut all = Vec::new();
    for (number, stretch) in list.split(['{', '}']).enumerate() {
        match number % 2 {
            0 => all.extend(words(stretch).into_iter().map(|address| vec![address])),
            _ => all.push(words(stretch)),
        }
    }
    all
}

/// Postfix may name a socket from its own folder, and the host by another name.
fn is_door(named: &str, door: &str) -> bool {
    match door.parse() {
        Ok(Endpoint::Tcp(_, port)) => named.ends_with(&format!(":{port}")),
        Ok(Endpoint::Unix(path)) => path.file_name().is_some_and(|name| named.ends_with(&*name.to_string_lossy())),
        Err(_) => false,
    }
}

fn milter(config: &Config, own: &[String], is_last: bool) -> Result<String, String> {
    let action = own.iter().find_map(|word| word.strip_prefix("default_action=").map(str::to_owned));
    let fails_open = action.or_else(|| setting("milter_default_action")).is_some_and(|action| action == "accept");
    match (config.actions.is_site_in_shadow(), fails_open) {
        (true, false) => Err("the site is in shadow, yet Postfix holds mail up while Siftline is down. Run \
                              `deploy/postfix/install shadow`"
            .into()),
        (false, true) if config.ingest.on_failure == OnFailure::Defer => Err(
            "Siftline is live, yet Postfix passes mail unfiltered while it is down. Run `deploy/postfix/install live`"
                .into(),
        ),
        (true, true) if !is_last => {
            Ok("it passes mail while Siftline is down. Siftline sees no verdict of a milter that comes after it".into())
        }
        (_, true) => Ok("it passes mail while Siftline is down".into()),
        (_, false) => Ok("it keeps mail back while Siftline is down".into()),
    }
}

/// Only if Postfix takes mail that the doors would refuse, and would then bounce it.
fn size_limit(config: &Config) -> Option<Diagnosis> {
    let own = config.doors.max_message_size;
    let limit = setting("message_size_limit")?.parse::<u64>().ok().filter(|limit| !(1..=own.0).contains(limit))?;
    let problem = format!(
        "its message_size_limit is {limit}, so it takes mail of over {own} and then bounces it. Set that to at most {}, or \
         raise doors.max_message_size",
        own.0
    );
    Some(diagnosis("Postfix", Err(problem)))
}

/// Only if Postfix hides every client's session, by which Siftline tells its users' mail.
fn hidden_sessions() -> Option<Diagnosis> {
    let problem = "main.cf has smtpd_hide_client_session = yes, so strangers' mail looks like your users', and is signed. Set \
                   that only on the submission services in master.cf";
    setting("smtpd_hide_client_session")
        .filter(|value| value == "yes")
        .map(|_| diagnosis("Postfix", Err(problem.into())))
}

pub(super) fn diagnose(config: &Config) -> Option<Diagnosis> {
    let of_services = postconf("-xhP", "*/*/smtpd_milters").unwrap_or_default();
    let is_own = |milter: &Vec<String>| milter.first().is_some_and(|address| is_door(address, &config.doors.milter));
    let outcome = |list: &str| {
        let milters = milters(list);
        let place = milters.iter().position(is_own)?;
        Some(milter(config, &milters[place], place + 1 == milters.len()))
    };
    let main = setting("smtpd_milters")?;
    if let Some(worst) = of_services.lines().chain([&*main]).filter_map(outcome).min_by_key(Result::is_ok) {
        return Some(diagnosis("Postfix", worst));
    }
    let filter = setting("content_filter")?;
    let is_filter = [&config.doors.lmtp, &config.doors.smtp].iter().any(|door| is_door(&filter, door));
    let problem = "the site is in shadow, yet mail waits for Siftline as its content filter. Use the milter instead";
    match (is_filter, config.actions.is_site_in_shadow()) {
        (true, true) => Some(diagnosis("Postfix", Err(problem.into()))),
        (true, false) => hidden_sessions().or_else(|| size_limit(config)),
        (false, _) => None,
    }
}
