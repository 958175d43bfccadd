//! `topics create` and `topics check`.

use std::io::Write;

use anyhow::{Result, bail};

use crate::arguments::Topics;
use crate::config::Config;
use crate::{backend, terminal};

pub(crate) fn run(config: &Config, action: Topics) -> Result<()> {
    let mut cluster = backend::cluster(config)?;
    let mut output = std::io::stdout();
    if let Topics::Create = action {
        cluster.create_topics()?.iter().try_for_each(|name| writeln!(output, "created {name}"))?;
    }
    let faults = cluster.check_topics()?;
    faults.iter().try_for_each(|fault| writeln!(output, "{fault}"))?;
    match &faults[..] {
        [] => terminal::note("every topic is as it should be"),
        [only] => bail!("{only}"),
        [first, others @ ..] => bail!("{first} (and {} more faults)", others.len()),
    }
    Ok(())
}
