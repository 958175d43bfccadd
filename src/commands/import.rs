//! `import`: writes Siftline's files from another filter's.

use std::io::Write;

use anyhow::{Context, Error, Result, ensure};

use crate::arguments::{Import, OldFilter};
use crate::config::Config;
use crate::private_file;
use crate::terminal::{self, one_line};

pub(crate) fn run(config: &Config, Import { filter, paths, into, shadow }: &Import) -> Result<()> {
    let import = match filter {
        OldFilter::Spamassassin => siftline_import::spamassassin,
        OldFilter::Rspamd => siftline_import::rspamd,
        OldFilter::Amavis => siftline_import::amavis,
    };
    let mut imported = import(paths).map_err(Error::msg)?;
    imported.keep_state_in(&std::path::absolute(&config.data)?, &config.brokers);
    if *shadow {
        imported.put_in_shadow();
    }
    let files = imported.files().map(|(name, text)| (into.join(name), text));
    for (path, _) in &files {
        ensure!(!path.exists(), "{} is there already, so nothing is written: choose another --into", path.display());
    }
    std::fs::create_dir_all(into).with_context(|| into.display().to_string())?;
    // They can have passwords, and users' lists.
    for (path, text) in &files {
        private_file::replace(path, |file| Ok(file.write_all(text.as_bytes())?))?;
    }
    terminal::print(imported.left_behind().into_iter().map(one_line))?;
    terminal::note(format_args!("{}. The files are in {}", imported.summary(), into.display()));
    Ok(())
}
