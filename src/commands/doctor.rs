//! `doctor`: tries each part of a live site, and names each problem with its cure.

mod clamd;
mod doors;
mod next_hop;
mod postfix;

use anyhow::{Result, bail};
use clap::ValueEnum;
use serde_json::json;
use siftline_ingest::checks::Diagnosis;
use siftline_records::{Address, Heartbeat, ModelSummary, Warning};

use super::status;
use crate::arguments::Stage;
use crate::backend;
use crate::config::Config;
use crate::terminal::{self, one_line};

/// With fewer of ham or of spam, most verdicts are unsure.
const FEW_MESSAGES: f64 = 100.0;

fn diagnosis(part: impl Into<String>, outcome: Result<String, String>) -> Diagnosis {
    (part.into(), outcome)
}

fn configuration(config: &Config) -> Vec<Diagnosis> {
    let mut mistakes = config.mistakes(Stage::value_variants());
    mistakes.extend(config.content_checks().err().map(|cause| format!("{cause:#}")));
    mistakes.extend(config.signing.check_files().err());
    mistakes.extend(config.tls.check_files().err().map(|cause| cause.to_string()));
    if config.ingest.max_message_size < config.doors.max_message_size {
        mistakes.push("ingest.max_message_size is below doors.max_message_size: raise it".into());
    }
    match mistakes.is_empty() {
        true => vec![diagnosis("configuration", Ok("it is valid".into()))],
        false => mistakes.into_iter().map(|mistake| diagnosis("configuration", Err(mistake))).collect(),
    }
}

fn model(config: &Config) -> Result<String, String> {
    let ModelSummary { messages: [ham, spam], .. } =
        backend::model(config).map_err(|cause| format!("{cause:#}"))?.summary();
    let learnt = format!("it has learnt {ham:.0} ham and {spam:.0} spam");
    match ham.min(spam) {
        0.0 if config.old_filter.learn => Ok(format!("{learnt}, and is learning from the old filter")),
        0.0 => Err(format!("{learnt}, so it calls all mail unsure. Run `siftline train` on both kinds")),
        ..FEW_MESSAGES => Ok(format!("{learnt}. It will do better with a few hundred of each")),
        _ => Ok(learnt),
    }
}

fn topics(config: &Config) -> Result<Vec<Diagnosis>> {
    let cluster = backend::cluster(config)?;
    let faults = cluster.check_topics()?.faults;
    if !faults.is_empty() {
        return Ok(faults
            .iter()
            .map(|fault| diagnosis("topics", Err(format!("{fault}. See `siftline topics update`"))))
            .collect());
    }
    let reader = status::FarmReader::new(&cluster)?;
    let farm = reader.read()?;
    let absent = farm.stages_without_workers();
    let workers = match &absent[..] {
        [] => Ok("every stage has one that is ready".into()),
        _ => Err(format!(
            "none is ready for {}. Start each with `siftline worker STAGE`, or read its log",
            absent.join(", ")
        )),
    };
    let mut all = vec![diagnosis("topics", Ok("they are as they should be".into())), diagnosis("workers", workers)];
    all.extend(status::Troubles::read(&cluster, &reader)?.lines().map(|line| diagnosis("workers", Err(line))));
    let strays = farm.heartbeats.iter().filter_map(Heartbeat::format_fault);
    all.extend(strays.map(|line| diagnosis("workers", Err(format!("{line}. Stop it, or use its release")))));
    all.extend(farm.wrong_clocks().map(|line| diagnosis("clock", Err(format!("{line}. Set the wrong one by NTP")))));
    all.extend(failing(farm.failing_neighbours()));
    Ok(all)
}

/// What the running processes have found, with real mail.
fn failing(lines: Vec<String>) -> impl Iterator<Item = Diagnosis> {
    lines.into_iter().map(|line| diagnosis("live mail", Err(format!("{line}. Read that server's log"))))
}

fn diagnose(config: &Config, users: &[Address]) -> Result<Vec<Diagnosis>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let settings = config.screening();
    let mut all = configuration(config);
    if !config.on_kafka() {
        all.extend(failing(status::failing_neighbours_of_server(config).ok().flatten().unwrap_or_default()));
    }
    all.extend(
        config.doors.addresses().map(|(name, address)| diagnosis(format!("{name} door"), doors::greet(name, address))),
    );
    // In shadow nothing is held, so a milter needs no next hop. That port may still be the old filter's.
    if !config.actions.is_site_in_shadow() {
        all.extend(runtime.block_on(next_hop::diagnose(config, users)));
    }
    if status::warnings(config).is_ok_and(|warnings| warnings.contains(&Warning::Undeliverable)) {
        all.push(diagnosis("quarantine", Err(status::UNDELIVERABLE.into())));
    }
    all.extend(postfix::diagnose(config));
    if let Some(pyzor) = siftline_pyzor::Client::new(&config.pyzor) {
        let outcome = runtime.block_on(pyzor.ping()).map_err(|cause| format!("{cause}. Check pyzor.server"));
        all.push(diagnosis("Pyzor", outcome.map(|()| "it answers".into())));
    }
    all.extend(clamd::diagnose(config));
    all.extend(runtime.block_on(settings.try_dns()));
    all.extend(runtime.block_on(settings.try_directory(users)));
    if config.on_kafka() {
        all.extend(topics(config).unwrap_or_else(|cause| vec![diagnosis("topics", Err(format!("{cause:#}")))]));
    }
    all.push(diagnosis("model", model(config)));
    runtime.shutdown_background();
    Ok(all)
}

pub(crate) fn run(config: &Config, users: &[Address], as_json: bool) -> Result<()> {
    let all = diagnose(config, users)?;
    terminal::print(all.iter().map(|(part, outcome)| {
        let (Ok(text) | Err(text)) = outcome;
        match as_json {
            true => json!({"part": part, "ok": outcome.is_ok(), "text": text}).to_string(),
            false => one_line(format_args!("{:<7} {part}: {text}", if outcome.is_ok() { "ok" } else { "PROBLEM" })),
        }
    }))?;
    match all.iter().filter(|(_, outcome)| outcome.is_err()).count() {
        0 => Ok(()),
        1 => bail!("1 problem was found"),
        count => bail!("{count} problems were found"),
    }
}
