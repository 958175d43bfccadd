//! `backup`, `restore` and `salvage`.

use std::io::BufWriter;
use std::path::Path;

use anyhow::{Result, ensure};
use siftline_bus::backup;
use siftline_bus::embedded::{self, Salvaged};

use crate::backend::{self, Traffic};
use crate::config::Config;
use crate::{private_file, terminal};

pub(crate) fn backup(config: &Config, file: &Path) -> Result<()> {
    ensure!(!config.on_kafka(), "on Kafka the topics hold everything, so there is no folder to back up");
    ensure!(backup::is_stored(&config.data), "{} has no store to back up", config.data.display());
    let connection = backend::connect(config, Traffic::Feedback)?;
    let write = |output: &mut dyn std::io::Write| {
        backup::write(&connection.link, &config.data, &config.retention, BufWriter::new(output))
    };
    let count = match file == Path::new("-") {
        true => write(&mut std::io::stdout())?,
        false => private_file::replace(file, |output| Ok(write(output)?))?,
    };
    terminal::note(format_args!("{count} values backed up"));
    Ok(())
}

pub(crate) fn restore(config: &Config, file: &Path) -> Result<()> {
    let count = match config.on_kafka() {
        true => backend::ready_cluster(config)?.restore(file, &backend::background_plans(config))?,
        false => backup::restore(file, &config.data, &config.retention)?,
    };
    terminal::note(format_args!("{count} values restored"));
    Ok(())
}

pub(crate) fn salvage(config: &Config) -> Result<()> {
    ensure!(!config.on_kafka(), "on Kafka a worker's folder is only a cache, which it rebuilds when it is damaged");
    ensure!(embedded::has_store(&config.data), "{} has no store to salvage", config.data.display());
    let Salvaged { tables, corrected_bits, lost_stretches, lost_writes, is_manifest_cut, damaged } =
        embedded::salvage(&config.data, &config.retention)?;
    let saved: u64 = tables.values().map(|(count, _)| count).sum();
    let Some(damaged) = damaged else {
        terminal::note(format_args!("all {saved} values can be read, so nothing was changed"));
        return Ok(());
    };
    let mut lines = Vec::new();
    if corrected_bits + lost_stretches > 0 {
        lines.push(format!("the log: {corrected_bits} bits put right, and {lost_stretches} damaged parts left out"));
    }
    if lost_writes > 0 {
        lines.push(format!("the log: its last {lost_writes} writes are lost"));
    }
    if is_manifest_cut {
        lines.push("the manifest: its end is lost, with the large values that were written after that".into());
    }
    if lost_stretches + lost_writes > 0 || is_manifest_cut {
        lines.push(
            "any table can lack those writes: counts can be too low, and `siftline model rebuild` is advised".into(),
        );
    }
    let incomplete = tables.iter().filter(|(_, (_, is_damaged))| *is_damaged);
    lines.extend(incomplete.map(|(name, (count, _))| format!("{name}: {count} values saved, and some lost")));
    terminal::print(lines)?;
    terminal::note(format_args!("{saved} values saved. The damaged store is kept in {}", damaged.display()));
    Ok(())
}
