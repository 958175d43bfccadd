//! The command line.

mod console;
mod lists;
mod moving;
mod operations;

use std::net::IpAddr;
use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use jiff::Timestamp;
use siftline_records::{Address, DayOrMonth, Domain, Envelope, parse_time};

pub(crate) use self::console::{ConsoleAction, Copies, PreferenceAction, Quarantine, QuarantineAction, Trace};
pub(crate) use self::lists::{Addition, ListAction, PolicyAction, ReputationAction, Senders};
pub(crate) use self::moving::{Compare, CompareAction, DkimAction, Import, OldFilter};
pub(crate) use self::operations::{Bench, BrakeAction, DeadAction, StatsAction, Topics};

const PATH_HELP: &str = "A message file, an mbox, a Maildir, a folder of messages, or - for standard input";
const INDEX_HELP: &str = "A file of `ham PATH` and `spam PATH` lines, with paths relative to it";

/// A spam filter for large mail farms, on Kafka or in one process
#[derive(Parser)]
#[command(version)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) global: GlobalOptions,
}

impl Arguments {
    /// Exits with status 2 and one line on a mistake.
    pub(crate) fn read() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
                error.exit();
            }
            let text = error.to_string();
            let lines = text.lines().take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
            let words: Vec<_> = lines.flat_map(str::split_whitespace).skip(1).collect();
            crate::terminal::note(format_args!("{} (see --help)", words.join(" ")));
            // Any other status would make a mail server bounce the message.
            let filtering = std::env::args_os().nth(1).is_some_and(|command| command == "filter");
            std::process::exit(if filtering { crate::terminal::EX_TEMPFAIL.into() } else { 2 })
        })
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Options for every command")]
pub(crate) struct GlobalOptions {
    /// The local store; with --brokers, a worker's cache [env: SIFTLINE_DATA]
    #[arg(long, global = true, value_name = "DIR")]
    pub(crate) data: Option<PathBuf>,
    /// Use Kafka, at these comma-separated HOST:PORT addresses [env: SIFTLINE_BROKERS]
    #[arg(long, global = true, value_name = "HOSTS", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub(crate) brokers: Option<String>,
    /// A TOML configuration file [env: SIFTLINE_CONFIG]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Serve every stage in one process
    Run(Serve),
    /// Serve one or more stages on Kafka
    Worker {
        #[arg(value_name = "STAGE", required = true)]
        stages: Vec<Stage>,
        #[command(flatten)]
        options: Serve,
    },
    /// Create, check, update or grow the Kafka topics
    #[command(subcommand)]
    Topics(Topics),
    /// Send mail through the pipeline, counted, and print its verdicts
    Submit(Submit),
    /// Print verdicts, without counting or learning
    Check(Check),
    /// Mark the message on standard input, for a delivery agent; exits with 75 on any failure
    Filter(Filter),
    /// List or search the mail that is held, or show, release or delete it
    Quarantine(Quarantine),
    /// Show what became of recent mail, by its sender, recipient or id
    Trace(Trace),
    /// Print who has read, released or deleted another's mail
    Audit(Listing),
    /// Print users' and domains' preferences, or change them
    Preferences {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<PreferenceAction>,
    },
    /// Make a way into the web console, or print a translation of it
    #[command(subcommand)]
    Console(ConsoleAction),
    /// Learn the operator's labels
    Train(Train),
    /// File a user's feedback
    Report(Report),
    /// List the users who report, or mark or undo one
    Reporters {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<ReporterAction>,
    },
    /// List the current campaigns, or confirm or clear one
    Campaigns {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<CampaignAction>,
    },
    /// Print the allow and block lists, or change them
    Lists {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<ListAction>,
    },
    /// Print the clients that have lately sent spam, or export or clear them
    Reputation {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<ReputationAction>,
    },
    /// Describe how mail is filtered here
    #[command(subcommand)]
    Policy(PolicyAction),
    /// Print, as JSON lines, the messages that were passed before their campaign was confirmed
    Recalls,
    /// Show, rebuild, export or import the shared model
    #[command(subcommand)]
    Model(ModelAction),
    /// Erase users' own models, lists, preferences, held mail, lessons and reputations
    Erase(Users),
    /// Print ok, spam and virus counts per domain, check them, or import other sites'
    Stats(Stats),
    /// Score each message of a corpus and then learn it, from an empty model
    Eval(Eval),
    /// Print a message's readable features, one a line
    Tokens {
        /// A message file, or - for standard input
        file: PathBuf,
    },
    /// Show what decided a verdict
    Explain {
        #[command(flatten)]
        envelope: EnvelopeFlags,
        #[arg(help = PATH_HELP)]
        path: PathBuf,
    },
    /// Show each stage's workers and lag, and the model's age
    Status {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Try each part of a running site, and name each problem with its cure
    Doctor {
        /// An address that the directory must have; may be repeated
        #[arg(long, value_name = "ADDR", value_parser = Address::typed)]
        user: Vec<Address>,
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// List the records that could not be handled, or show or replay them
    Dead {
        #[command(flatten)]
        listing: Listing,
        #[command(subcommand)]
        action: Option<DeadAction>,
    },
    /// Let a step go on that has stopped after too many dead letters
    #[command(subcommand)]
    Brake(BrakeAction),
    /// Copy all that the data folder holds to one file, even while it is served
    Backup {
        /// A file, or - for standard output
        file: PathBuf,
    },
    /// Fill a new data folder, or with --brokers new topics, from a backup
    Restore { file: PathBuf },
    /// Save all that can be read of a damaged data folder, and keep its damaged files
    Salvage,
    /// Send a corpus through a running system, and print its throughput and latency
    Bench(Bench),
    /// Show where Siftline and the old filter differ, and which is ahead
    Compare(Compare),
    /// Write settings, rules and lists from another filter's configuration
    Import(Import),
    /// Make a key for signing mail, or print the keys' DNS records
    #[command(subcommand)]
    Dkim(DkimAction),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
    /// Validate a configuration, or print the defaults
    #[command(subcommand)]
    Config(ConfigAction),
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Stage {
    Ingest,
    Tokenize,
    Classify,
    Learn,
    Stats,
    Console,
}

impl Stage {
    pub(crate) fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

#[derive(Args)]
pub(crate) struct Serve {
    /// Serve /metrics, /healthz and /readyz at this HOST:PORT [env: SIFTLINE_HEALTH]
    #[arg(long, value_name = "ADDR")]
    pub(crate) health: Option<String>,
}

#[derive(Subcommand)]
pub(crate) enum ConfigAction {
    /// Validate a configuration, with the environment's settings
    Check {
        /// The same as --config
        file: Option<PathBuf>,
    },
    /// Print the defaults, with comments
    Default,
}

#[derive(Args)]
pub(crate) struct Listing {
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Users {
    #[arg(required = true, value_name = "ADDR", value_parser = Address::typed)]
    pub(crate) users: Vec<Address>,
}

#[derive(Subcommand)]
pub(crate) enum ReporterAction {
    /// Believe their reports, with no daily limit
    Trust(Users),
    /// Let their reports teach only their own model
    Ignore(Users),
    /// Go by their reputation again
    Unmark(Users),
    /// Take back everything that they taught the shared model
    Undo(Users),
}

#[derive(Subcommand)]
pub(crate) enum CampaignAction {
    /// Make its copies spam, and recall those that were passed
    Confirm { id: String },
    /// Leave its copies to the classifier, whatever users and traps say
    Clear { id: String },
}

#[derive(Subcommand)]
pub(crate) enum ModelAction {
    /// Print its revision, how much it has learnt, and its checksum
    Status,
    /// Train a new model on any imported one and the lessons that are kept, and swap it in
    Rebuild {
        /// Undo this reporter first; may be repeated
        #[arg(long, value_name = "ADDR", value_parser = Address::typed)]
        without: Vec<Address>,
        /// Start from an empty model, and forget the imported one
        #[arg(long)]
        without_import: bool,
        /// Go on even if over a tenth of the model would be lost
        #[arg(long)]
        accept_loss: bool,
    },
    /// Go back to the model that the last rebuild or import replaced
    Revert,
    /// Write it to a file, or - for standard output
    Export { file: PathBuf },
    /// Replace it with one from a file, or - for standard input
    Import { file: PathBuf },
}

#[derive(Args)]
pub(crate) struct EnvelopeFlags {
    /// A recipient; may be repeated [default: from the headers]
    #[arg(long, value_name = "ADDR", value_parser = Address::typed_list)]
    rcpt: Vec<Vec<Address>>,
    /// The envelope sender [default: from the headers]
    #[arg(long, value_name = "ADDR")]
    mail_from: Option<String>,
    /// The sending client's IP address
    #[arg(long, value_name = "IP")]
    client_ip: Option<IpAddr>,
    /// The name that the client gave
    #[arg(long, value_name = "NAME")]
    helo: Option<String>,
    /// The name that the sender signed in with; such mail is not counted
    #[arg(long, value_name = "NAME")]
    auth_user: Option<String>,
}

impl EnvelopeFlags {
    pub(crate) fn envelope(&self) -> anyhow::Result<Envelope> {
        let recipients = Envelope::distinct(self.rcpt.concat());
        anyhow::ensure!(
            recipients.len() <= Envelope::MAX_RECIPIENTS,
            "a message may have at most {} recipients",
            Envelope::MAX_RECIPIENTS
        );
        let mail_from = self.mail_from.as_deref().filter(|text| !Envelope::is_null(text));
        Ok(Envelope {
            mail_from: mail_from.map(str::parse).transpose()?,
            bounce: self.mail_from.as_deref().is_some_and(Envelope::is_null),
            recipients,
            client_ip: self.client_ip.map(|ip| ip.to_canonical()),
            helo: self.helo.clone(),
            auth_user: self.auth_user.clone(),
        })
    }
}

#[derive(Args)]
pub(crate) struct Filter {
    #[command(flatten)]
    pub(crate) envelope: EnvelopeFlags,
    /// A delivery command to give the marked message to [default: print it]
    #[arg(last = true, value_name = "COMMAND")]
    pub(crate) command: Vec<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Submit {
    #[command(flatten)]
    pub(crate) envelope: EnvelopeFlags,
    /// The time of arrival [default: now]
    #[arg(long, value_name = "RFC3339", value_parser = parse_time)]
    pub(crate) time: Option<Timestamp>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
    #[arg(required = true, value_name = "PATH", help = PATH_HELP)]
    pub(crate) paths: Vec<PathBuf>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("input").required(true).args(["paths", "index"])))]
pub(crate) struct Check {
    #[command(flatten)]
    pub(crate) envelope: EnvelopeFlags,
    /// How many messages to read at once [default: one for each core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroU16>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
    #[arg(long, help = INDEX_HELP)]
    pub(crate) index: Option<PathBuf>,
    #[arg(value_name = "PATH", help = PATH_HELP)]
    pub(crate) paths: Vec<PathBuf>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("input").required(true).multiple(true).args(["ham", "spam", "forget", "index", "old_verdicts", "forget_old_verdicts"])))]
pub(crate) struct Train {
    /// Good mail: files, mboxes, Maildirs, folders, or -
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub(crate) ham: Vec<PathBuf>,
    /// Spam: files, mboxes, Maildirs, folders, or -
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub(crate) spam: Vec<PathBuf>,
    /// Messages whose labels are to be taken back
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub(crate) forget: Vec<PathBuf>,
    /// Stored mail, to be learnt by the verdicts that the old filter was sure of
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub(crate) old_verdicts: Vec<PathBuf>,
    /// Take back all that the old filter has taught
    #[arg(long, conflicts_with_all = ["ham", "spam", "forget", "index", "old_verdicts"])]
    pub(crate) forget_old_verdicts: bool,
    #[arg(long, help = INDEX_HELP)]
    pub(crate) index: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Label {
    Spam,
    Ham,
    /// Take back this user's report
    Forget,
    /// Whatever the ARF report says
    Arf,
}

#[derive(Args)]
pub(crate) struct Report {
    #[arg(ignore_case = true)]
    pub(crate) label: Label,
    /// Who reports it [default with arf: from the report]
    #[arg(long, value_name = "ADDR", value_parser = Address::typed)]
    #[arg(required_if_eq_any = [("label", "spam"), ("label", "ham"), ("label", "forget")])]
    pub(crate) user: Option<Address>,
    /// A verdict's id, the message itself, a message that forwards it as an attachment, or an ARF report
    #[arg(required = true, value_name = "ID|PATH")]
    pub(crate) targets: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Format {
    /// domain:period:ok:spam:virus
    Lines,
    /// One object a line, as on the stats topics
    Json,
    /// With a header row
    Csv,
}

#[derive(Args)]
#[command(group(ArgGroup::new("period").required(true).args(["daily", "monthly"])), subcommand_negates_reqs = true)]
pub(crate) struct Stats {
    #[command(subcommand)]
    pub(crate) action: Option<StatsAction>,
    /// For each UTC day
    #[arg(long)]
    pub(crate) daily: bool,
    /// For each UTC month
    #[arg(long)]
    monthly: bool,
    /// Print refused, held, unsure, missed spam and stopped ham, in place of ok, spam and virus
    #[arg(long)]
    pub(crate) quality: bool,
    /// Only this domain's
    #[arg(long, visible_alias = "for", value_name = "DOMAIN")]
    pub(crate) domain: Option<Domain>,
    /// The first day or month, such as 2026-12-01 or 2026-12
    #[arg(long, value_name = "DATE")]
    pub(crate) from: Option<DayOrMonth>,
    /// The last day or month
    #[arg(long, value_name = "DATE")]
    pub(crate) to: Option<DayOrMonth>,
    #[arg(long, default_value = "lines", ignore_case = true)]
    pub(crate) format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Detector {
    Bayes,
    Logreg,
    Fingerprint,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Asking {
    Queue,
    Random,
}

#[derive(Args)]
pub(crate) struct Eval {
    /// Print one detector's score instead of the whole
    #[arg(long, value_name = "DETECTOR", ignore_case = true)]
    pub(crate) only: Option<Detector>,
    /// Take each label as the report of its line's REPORTER, and not as the operator's
    #[arg(long)]
    pub(crate) reports: bool,
    /// Learn only some labels: those that the console's queue would ask for, or a random choice
    #[arg(long, value_name = "HOW", ignore_case = true, group = "choices")]
    pub(crate) ask: Option<Asking>,
    /// With --ask, the most that is labelled, as a percentage of the mail so far
    #[arg(long, value_name = "PERCENT", default_value_t = 10, requires = "ask", value_parser = clap::value_parser!(u8).range(1..=100))]
    pub(crate) labels: u8,
    /// Learn as a real site does: from a little training, the mistakes that users report, and the filter's own verdicts
    #[arg(long, group = "choices", conflicts_with_all = ["reports", "only"])]
    pub(crate) live: bool,
    /// With --live, how many of the first messages the operator trains on
    #[arg(long, value_name = "N", default_value_t = 200, requires = "live")]
    pub(crate) start: usize,
    /// With --live or --ask random, another number makes other choices
    #[arg(long, value_name = "N", default_value_t = 1, requires = "choices")]
    pub(crate) seed: u64,
    /// Write the ROC curve to this SVG file
    #[arg(long, value_name = "FILE")]
    pub(crate) roc: Option<PathBuf>,
    /// Write the learning curve to this SVG file
    #[arg(long, value_name = "FILE")]
    pub(crate) learning_curve: Option<PathBuf>,
    #[arg(help = INDEX_HELP)]
    pub(crate) index: PathBuf,
}
