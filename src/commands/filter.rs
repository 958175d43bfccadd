//! `filter`, for delivery agents; and `held`, for the messages that were kept from them.

use std::io::{Read, Write};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use siftline_records::{Binary, Held, Topic};

use crate::arguments::{Filter, Place};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, one_line};

/// From sysexits.h: the mail server is to keep the message, and try again.
pub(crate) const EX_TEMPFAIL: u8 = 75;

pub(crate) fn run(place: &Place, options: &Filter) -> ExitCode {
    ExitCode::from(filter(place, options).unwrap_or_else(|error| {
        terminal::note(format_args!("{error:#}"));
        EX_TEMPFAIL
    }))
}

fn filter(place: &Place, options: &Filter) -> Result<u8> {
    let (config, envelope, mut raw) = (Config::load(place)?, options.envelope.envelope()?, Vec::new());
    let limit = config.ingest.max_message_size;
    std::io::stdin().take(limit.0 + 1).read_to_end(&mut raw).context("standard input")?;
    let connection = match raw.len() as u64 > limit.0 {
        true => Err(anyhow!("the message is over the limit of {limit} (ingest.max_message_size)")),
        false => backend::connect(&config, Traffic::Mail),
    };
    let (link, _pipeline) = match connection {
        Ok(connection) => (Ok(connection.link), connection.pipeline),
        Err(error) => (Err(format!("{error:#}")), None),
    };
    let marked =
        siftline_ingest::filter(config.setup(Default::default()), link, envelope, raw).map_err(anyhow::Error::msg)?;
    // Whatever was over the limit is still to be read.
    let mut message = marked.chain(std::io::stdin());
    let Some((program, arguments)) = options.command.split_first() else {
        std::io::copy(&mut message, &mut std::io::stdout())?;
        return Ok(std::io::stdout().flush().map(|()| 0)?);
    };
    let mut child = Command::new(program)
        .args(arguments)
        .stdin(Stdio::piped())
        .spawn()
        .with_context(|| program.display().to_string())?;
    let written = child.stdin.take().map(|mut input| std::io::copy(&mut message, &mut input)).transpose();
    match child.wait()?.code() {
        Some(0) => Ok(written.map(|_| 0).with_context(|| program.display().to_string())?),
        code => Ok(code.map_or(EX_TEMPFAIL, |code| code as u8)),
    }
}

/// Lists them, or with an id prints that message as it came.
pub(crate) fn held(config: &Config, id: Option<&str>) -> Result<()> {
    let (mut listed, mut pieces) = (Vec::new(), Vec::new());
    backend::scan(config, Topic::Held, &mut |key, value| {
        let key = String::from_utf8_lossy(key).into_owned();
        match key.split_once(' ') {
            Some((own, _)) => pieces.extend((Some(own) == id).then(|| (key.clone(), value.to_vec()))),
            None => listed.push((key, Held::decode(value)?)),
        }
        Ok(())
    })?;
    let Some(id) = id else {
        listed.sort_by_key(|(_, held)| held.time);
        return terminal::print(listed.into_iter().map(|(id, Held { time, envelope, cause, .. })| {
            let recipients: Vec<_> = envelope.recipients.iter().map(|address| address.as_str()).collect();
            one_line(format_args!("{id} {time:.0} {cause} {}", recipients.join(",")))
        }));
    };
    let (_, held) = listed.iter().find(|(own, _)| own == id).with_context(|| format!("no message {id} is held"))?;
    pieces.sort();
    let raw: Vec<_> = pieces.into_iter().flat_map(|(_, piece)| piece).collect();
    ensure!(raw.len() as u64 == held.bytes, "part of {id} has expired");
    Ok(std::io::stdout().write_all(&raw)?)
}
