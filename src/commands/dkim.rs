//! `dkim`: makes keys, and prints their DNS records.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::{Context, Error, Result, ensure};
use siftline_authentication::{Key, KeyFile};

use crate::arguments::DkimAction;
use crate::config::Config;
use crate::terminal;

fn make(named: &KeyFile, is_ed25519: bool) -> Result<()> {
    named.validate().map_err(Error::msg)?;
    let KeyFile { domain, selector, file } = named;
    let key = Key::generate(is_ed25519)?;
    let pem = key.to_pem()?;
    let created = File::options().write(true).create_new(true).mode(0o600).open(file);
    created.and_then(|mut output| output.write_all(&pem)).with_context(|| file.display().to_string())?;
    terminal::print([key.dns_record(domain.as_str(), selector)?])?;
    terminal::note(format_args!(
        "publish that record, let Siftline's user read the key, and then add this to signing.keys: \
         {{ domain = \"{domain}\", selector = \"{selector}\", file = {} }}",
        toml::Value::from(std::path::absolute(file)?.display().to_string())
    ));
    Ok(())
}

pub(crate) fn run(config: &Config, action: DkimAction) -> Result<()> {
    if let DkimAction::New { domain, selector, file, ed25519 } = action {
        return make(&KeyFile { domain, selector, file }, ed25519);
    }
    ensure!(!config.signing.keys.is_empty(), "signing.keys has no key: make one with `siftline dkim new`");
    let record = |KeyFile { domain, selector, file }: &KeyFile| {
        Ok(Key::read(file).map_err(Error::msg)?.dns_record(domain.as_str(), selector)?)
    };
    terminal::print(config.signing.keys.iter().map(record).collect::<Result<Vec<_>>>()?)
}
