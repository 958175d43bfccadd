//! The `siftline` binary: arguments, configuration and wiring.

mod allocator;
mod arguments;
mod backend;
mod commands;
mod config;
mod inspector;
mod lookup;
mod private_file;
mod record_check;
mod terminal;

use anyhow::Result;
use siftline_bus::telemetry::LogFormat;
use siftline_tokenize::sandbox;

use crate::arguments::{Arguments, Command, ConsoleAction, ModelAction, PolicyAction, ReputationAction};
use crate::config::Config;

fn main() {
    if std::env::args_os().nth(1).is_some_and(|argument| argument == sandbox::COMMAND) {
        leave(sandbox::serve().is_err().into())
    }
    let status = match Arguments::read() {
        Arguments { command: Command::Filter(options), global } => commands::filter::run(&global, &options),
        arguments => run(arguments).map_or_else(|error| terminal::fail(&error), |()| 0),
    };
    leave(status)
}

/// Ends without the C libraries' exit handlers. They would free RocksDB's and OpenSSL's globals under a thread that was
/// given up at the shutdown deadline.
#[expect(unsafe_code)]
fn leave(status: u8) -> ! {
    // SAFETY: this is the function's signature in POSIX, and any status is valid.
    unsafe extern "C" {
        safe fn _exit(status: std::ffi::c_int) -> !;
    }
    let _ = std::io::Write::flush(&mut std::io::stdout());
    _exit(status.into())
}

/// Whether its answer from a mistyped data folder would look like a real one.
fn only_reads(command: &Command) -> bool {
    use Command::*;
    match command {
        Check(_) | Explain { .. } | Recalls | Audit(_) | Trace(_) | Status { .. } => true,
        Reporters { action, .. } => action.is_none(),
        Campaigns { action, .. } => action.is_none(),
        Lists { action, .. } => action.is_none(),
        Preferences { action, .. } => action.is_none(),
        Dead { action, .. } => action.is_none(),
        Quarantine(options) => options.action.is_none(),
        Compare(options) => options.action.is_none(),
        Stats(options) => options.action.is_none(),
        Reputation { action, .. } => !matches!(action, Some(ReputationAction::Clear { .. })),
        Model(action) => matches!(action, ModelAction::Status),
        _ => false,
    }
}

fn run(Arguments { command, global }: Arguments) -> Result<()> {
    match command {
        Command::Config(action) => return commands::config::run(action, global),
        Command::Completions { shell } => return commands::manual::completions(shell),
        Command::Manual { folder } => return commands::manual::pages(&folder),
        _ => {}
    }
    let config = Config::load(&global)?;
    let serving = matches!(command, Command::Run(_) | Command::Worker { .. });
    let _telemetry = siftline_bus::telemetry::start(&config.telemetry, serving)?;
    let logs_json = serving && config.telemetry.log_format == LogFormat::Json;
    if only_reads(&command) {
        backend::note_missing_store(&config);
    }
    let result = match command {
        Command::Run(options) => commands::serve::run(config, &options),
        Command::Worker { stages, options } => commands::serve::worker(config, &stages, &options),
        Command::Topics(action) => commands::topics::run(&config, action),
        Command::Submit(options) => commands::submit::run(&config, &options),
        Command::Check(options) => commands::check::run(&config, &options),
        Command::Train(options) => commands::teach::train(&config, &options),
        Command::Report(options) => commands::teach::report(&config, &options),
        Command::Reporters { listing, action } => commands::orders::reporters(&config, &listing, action),
        Command::Campaigns { listing, action } => commands::orders::campaigns(&config, &listing, action),
        Command::Lists { listing, action } => commands::lists::lists(&config, &listing, action),
        Command::Reputation { listing, action } => commands::lists::reputation(&config, &listing, action),
        Command::Policy(PolicyAction::Describe { markdown }) => commands::describe::run(&config, markdown),
        Command::Recalls => commands::orders::recalls(&config),
        Command::Model(action) => commands::orders::model(&config, action),
        Command::Erase(users) => commands::orders::erase(&config, &users.users),
        Command::Stats(options) => commands::stats::run(&config, &options),
        Command::Eval(options) => commands::eval::run(&config, &options),
        Command::Tokens { file } => commands::explain::tokens(&config, file),
        Command::Explain { path, envelope } => commands::explain::run(&config, path, &envelope.envelope()?),
        Command::Quarantine(options) => commands::quarantine::run(&config, options),
        Command::Trace(options) => commands::trace::run(&config, &options),
        Command::Audit(listing) => commands::quarantine::audit(&config, &listing),
        Command::Preferences { listing, action } => commands::preferences::run(&config, &listing, action),
        Command::Console(ConsoleAction::Link { user }) => commands::preferences::link(&config, user),
        Command::Console(ConsoleAction::Translation { language }) => commands::preferences::translation(&language),
        Command::Status { json } => commands::status::run(&config, json),
        Command::Doctor { user, json } => commands::doctor::run(&config, &user, json),
        Command::Dead { listing, action } => commands::dead::run(&config, &listing, action),
        Command::Brake(action) => commands::brake::run(&config, action),
        Command::Backup { file } => commands::backup::backup(&config, &file),
        Command::Restore { file } => commands::backup::restore(&config, &file),
        Command::Salvage => commands::backup::salvage(&config),
        Command::Bench(options) => commands::bench::run(&config, &options),
        Command::Compare(options) => commands::compare::run(&config, options),
        Command::Import(options) => commands::import::run(&config, &options),
        Command::Dkim(action) => commands::dkim::run(&config, action),
        Command::Config(_) | Command::Filter(_) | Command::Completions { .. } | Command::Manual { .. } => Ok(()),
    };
    result.map_err(|error| if logs_json { terminal::log(&error) } else { error })
}
