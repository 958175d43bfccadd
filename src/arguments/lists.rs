//! The arguments of `lists`, `reputation` and `policy`.

use clap::{Args, Subcommand};
use jiff::Timestamp;
use siftline_records::{Address, Domain, Scope, Sender, parse_time};

#[derive(Args)]
pub(crate) struct Senders {
    /// An address, a domain with its subdomains, an IP address, a network or a pattern:GLOB; or - for lines of them on standard input
    #[arg(required = true, value_name = "SENDER")]
    pub(crate) senders: Vec<String>,
    /// Only for this user's mail [default: the site's]
    #[arg(long, value_name = "ADDR", value_parser = Address::typed, conflicts_with = "domain")]
    user: Option<Address>,
    /// Only for this domain's mail
    #[arg(long)]
    domain: Option<Domain>,
}

impl Senders {
    pub(crate) fn scope(&self) -> Scope {
        let user = self.user.as_ref().map(|user| Scope::User(user.mailbox()));
        user.or(self.domain.clone().map(Scope::Domain)).unwrap_or(Scope::Site)
    }
}

#[derive(Args)]
pub(crate) struct Addition {
    #[command(flatten)]
    pub(crate) senders: Senders,
    /// A duration such as 30days, or an RFC 3339 time [default: never]
    #[arg(long, value_name = "WHEN", value_parser = expiry)]
    pub(crate) expires: Option<Timestamp>,
}

fn expiry(text: &str) -> Result<Timestamp, &'static str> {
    let later = || Timestamp::now().checked_add(humantime::parse_duration(text).ok()?).ok();
    let time = parse_time(text).ok().or_else(later).ok_or("expected a duration such as 30days, or an RFC 3339 time")?;
    if time > Timestamp::now() { Ok(time) } else { Err("that time has passed") }
}

#[derive(Subcommand)]
pub(crate) enum ListAction {
    /// Let their mail through, unless it has a virus or a blocked type of file
    Allow(Addition),
    /// Refuse their mail, or after the queue make it spam
    Block(Addition),
    /// Take them off the list
    Remove(Senders),
    /// Add the entries in a file, whose lines are as this command prints them
    Load { file: std::path::PathBuf },
}

#[derive(Subcommand)]
pub(crate) enum ReputationAction {
    /// Print it as a zone for rbldnsd, of the type `combined`
    Export,
    /// Take clients off it
    Clear {
        #[arg(required = true, value_name = "IP")]
        clients: Vec<Sender>,
    },
}

#[derive(Subcommand)]
pub(crate) enum PolicyAction {
    /// Print the methods, limits and blocked types in force, as a web page for the site's users
    Describe {
        /// Print Markdown instead
        #[arg(long)]
        markdown: bool,
    },
}
