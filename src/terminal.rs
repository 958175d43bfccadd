//! Results on standard output; progress, notes and errors on standard error.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

/// From sysexits.h: the mail server is to keep the message, and try again.
pub(crate) const EX_TEMPFAIL: u8 = 75;

/// Ends a command whose faults have each been reported already.
#[derive(Debug)]
struct Reported;

impl Display for Reported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("some input could not be used")
    }
}

impl std::error::Error for Reported {}

/// File names and causes come from outside, so none may start a line or steer the terminal.
pub(crate) fn one_line(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "siftline: {}", one_line(text));
}

pub(crate) fn print(lines: impl IntoIterator<Item = String>) -> Result<()> {
    let mut output = BufWriter::new(io::stdout());
    lines.into_iter().try_for_each(|line| writeln!(output, "{line}"))?;
    Ok(output.flush()?)
}

/// Puts the error in the log, and returns one that is not printed.
pub(crate) fn log(error: &anyhow::Error) -> anyhow::Error {
    tracing::error!("{error:#}");
    Reported.into()
}

/// Reports the error, and returns the exit status.
pub(crate) fn fail(error: &anyhow::Error) -> u8 {
    let reader_left = error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
    if !reader_left && !error.is::<Reported>() {
        note(format_args!("{error:#}"));
    }
    1
}

/// A command's output as it works through its inputs.
pub(crate) struct Batch {
    output: BufWriter<Stdout>,
    interactive: bool,
    bar: ProgressBar,
    started: Instant,
    done: u64,
    failed: u64,
}

impl Batch {
    pub(crate) fn new(total: Option<usize>) -> Self {
        let (bar, template) = match total {
            Some(total) => (ProgressBar::new(total as u64), "{bar:30} {human_pos}/{human_len} messages, {eta} left"),
            None => (ProgressBar::no_length(), "{spinner} {human_pos} messages in {elapsed}"),
        };
        let bar =
            bar.with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        let output = BufWriter::new(io::stdout());
        let interactive = io::stdout().is_terminal();
        Self { output, interactive, bar, started: Instant::now(), done: 0, failed: 0 }
    }

    pub(crate) fn print(&mut self, line: impl Display) -> io::Result<()> {
        match self.interactive {
            true => self.bar.suspend(|| writeln!(self.output, "{line}").and_then(|()| self.output.flush())),
            false => writeln!(self.output, "{line}"),
        }
    }

    /// Counts an input that was dealt with.
    pub(crate) fn advance(&mut self) {
        self.done += 1;
        self.bar.inc(1);
    }

    /// Reports an input that was not. The command goes on, and fails at its end.
    pub(crate) fn skip(&mut self, cause: impl Display) {
        self.failed += 1;
        self.bar.inc(1);
        self.note(cause);
    }

    /// It follows what has been printed, even where both streams go to one file.
    pub(crate) fn note(&mut self, text: impl Display) {
        let _ = self.output.flush();
        self.bar.suspend(|| note(text));
    }

    pub(crate) fn usable<T>(&mut self, input: Result<T, impl Display>) -> Option<T> {
        input.map_err(|cause| self.skip(cause)).ok()
    }

    /// Such as "3023 messages in 0.52 s (5813 a second)".
    pub(crate) fn pace(&self) -> String {
        let seconds = self.started.elapsed().as_secs_f64();
        match self.done {
            1 => format!("1 message in {seconds:.2} s"),
            done => format!("{done} messages in {seconds:.2} s ({:.0} a second)", done as f64 / seconds),
        }
    }

    /// `summary` is shown if anything was done.
    pub(crate) fn finish(mut self, summary: Option<String>) -> Result<()> {
        self.output.flush()?;
        self.bar.finish_and_clear();
        if let Some(summary) = summary.filter(|_| self.done > 0) {
            let skipped = if self.failed > 0 { format!("; {} skipped", self.failed) } else { String::new() };
            note(summary + &skipped);
        }
        if self.failed > 0 { Err(Reported.into()) } else { Ok(()) }
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
