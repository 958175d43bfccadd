//! `filter`, for delivery agents.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow};

use crate::arguments::{Filter, GlobalOptions};
use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::terminal::{self, EX_TEMPFAIL};

/// Returns the exit status.
pub(crate) fn run(global: &GlobalOptions, options: &Filter) -> u8 {
    filter(global, options).unwrap_or_else(|error| {
        terminal::note(format_args!("{error:#}"));
        EX_TEMPFAIL
    })
}

fn filter(global: &GlobalOptions, options: &Filter) -> Result<u8> {
    let config = Config::load(global)?;
    let envelope = options.envelope.envelope()?;
    let mut raw = Vec::new();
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
        siftline_ingest::filter(config.setup(Default::default())?, link, envelope, raw).map_err(anyhow::Error::msg)?;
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
