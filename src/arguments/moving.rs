//! The arguments of `compare`, `import` and `dkim`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use siftline_records::{Domain, MessageId, Statement};

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Compare {
    /// Only this domain's mail
    #[arg(long)]
    pub(crate) domain: Option<Domain>,
    /// How many of the open differences to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    pub(crate) differences: usize,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[command(subcommand)]
    pub(crate) action: Option<CompareAction>,
}

#[derive(Subcommand)]
pub(crate) enum CompareAction {
    /// Say what messages really are, which the model learns too
    Settle {
        /// spam, ham, or forget
        label: Statement,
        #[arg(required = true, value_name = "ID")]
        ids: Vec<MessageId>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum OldFilter {
    Spamassassin,
    Rspamd,
    Amavis,
}

#[derive(Args)]
pub(crate) struct Import {
    pub(crate) filter: OldFilter,
    /// Its configuration: a folder or a file, or several in the order that it reads them. For Rspamd, its folder, or
    /// the saved output of `rspamadm configdump --json`
    #[arg(required = true, value_name = "PATH")]
    pub(crate) paths: Vec<PathBuf>,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    pub(crate) into: PathBuf,
    /// Start in shadow: learn from the old filter, change no mail, and use none of its ports
    #[arg(long)]
    pub(crate) shadow: bool,
}

#[derive(Subcommand)]
pub(crate) enum DkimAction {
    /// Make a key, and print its DNS record
    New {
        domain: Domain,
        selector: String,
        /// Where to write the private key
        file: PathBuf,
        /// Make an Ed25519 key, and not an RSA one
        #[arg(long)]
        ed25519: bool,
    },
    /// Print the DNS record of each key in the configuration
    Records,
}
