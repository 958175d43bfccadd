//! `config check` and `config default`.

use std::io::Write;

use anyhow::Result;
use clap::ValueEnum;

use crate::arguments::{ConfigAction, GlobalOptions, Stage};
use crate::config::{Config, DEFAULTS};

pub(crate) fn run(action: ConfigAction, global: GlobalOptions) -> Result<()> {
    let text = match action {
        ConfigAction::Default => DEFAULTS,
        ConfigAction::Check { file } => {
            let config = Config::load(&GlobalOptions { config: file.or(global.config), ..global })?;
            config.content_checks()?;
            config.screening().check_files().map_err(anyhow::Error::msg)?;
            config.tls.check_files()?;
            config.languages()?;
            config.refuse_mistakes(Stage::value_variants())?;
            "the configuration is valid\n"
        }
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}
