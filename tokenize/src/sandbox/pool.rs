//! The worker's side of its readers: it starts them, lends them out, and replaces those that end.

use std::io::{self, BufReader, BufWriter, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::libc::{SIGHUP, SIGINT, SIGKILL, SIGTERM};
use parking_lot::{Condvar, Mutex};
use rustix::process::{Pid, setpriority_process};

use super::jobs::Job;
use super::wire::{self, Limits, Readiness, Request, Setup};
use super::{COMMAND, Unavailable};
use crate::rules::Checks;
use crate::tokenizer::Brief;

/// A reader limits its own processor time. This is for one that does not run at all.
const MAX_SILENCE: Duration = Duration::from_secs(120);
const SLOW_NICENESS: i32 = 10;
/// The allocator keeps what it has once had, and the next message would have that much less.
const MAX_KEPT_BYTES: u64 = 96 << 20;
/// For each unit of the rules' cost.
const RULE_TIME: Duration = Duration::from_nanos(1000);
const RULE_BYTES: u64 = 120;
/// A reader cannot grow by much in less.
const GROWING_TIME: Duration = Duration::from_millis(5);

/// Why a reader gave no answer.
pub(crate) enum Ending {
    /// The message took it past a limit, or made it crash.
    Defeated { by_pictures: bool },
    /// Something outside has ended it.
    Interrupted,
}

/// For compiling and running the site's rules, which is not the message's fault. Any message can be the first to need them.
#[derive(Clone, Copy)]
struct Allowance {
    time: Duration,
    memory: u64,
}

struct Reader {
    process: Child,
    connection: BufReader<UnixStream>,
    is_ready: bool,
    /// It comes on top of any limit.
    allowance: Allowance,
    /// Of the rules that it was given.
    edition: u64,
    /// In the message that it was last given.
    has_reached_pictures: bool,
}

impl Drop for Reader {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Reader {
    /// It does not wait for the reader to be ready.
    fn start(brief: &Brief, is_slow: bool) -> io::Result<Self> {
        let checks = brief.checks.as_deref();
        let (mut connection, theirs) = UnixStream::pair()?;
        connection.set_read_timeout(Some(MAX_SILENCE))?;
        connection.set_write_timeout(Some(MAX_SILENCE))?;
        // This path is still the running binary after an upgrade has replaced its file.
        let process = Command::new("/proc/self/exe")
            .arg0("siftline")
            .arg(COMMAND)
            .env_clear()
            .envs(std::env::var_os("LD_LIBRARY_PATH").map(|path| ("LD_LIBRARY_PATH", path)))
            // Otherwise the allocator begins by taking a gibibyte, which no limit set afterwards would cover.
            .env("MIMALLOC_ARENA_EAGER_COMMIT", "0")
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()?;
        if is_slow {
            let _ = setpriority_process(Some(Pid::from_child(&process)), SLOW_NICENESS);
        }
        let edition = checks.map_or(0, Checks::edition);
        let sent = checks.map(Checks::to_toml).transpose().map_err(io::Error::other);
        let sent = sent.map(|checks| (checks, brief.subject_tags.clone()));
        let sent = sent.and_then(|setup| wire::send::<Setup>(&mut connection, setup));
        let connection = BufReader::with_capacity(64 << 10, connection);
        let cost = u32::try_from(checks.map_or(0, Checks::cost_of_rules)).unwrap_or(u32::MAX);
        let allowance = Allowance { time: RULE_TIME * cost, memory: RULE_BYTES * u64::from(cost) };
        let reader = Self { process, connection, is_ready: false, allowance, edition, has_reached_pictures: false };
        sent.map(|()| reader)
    }

    fn await_readiness(&mut self) -> io::Result<()> {
        if !self.is_ready {
            wire::receive::<Readiness>(&mut self.connection)?.map_err(io::Error::other)?;
            self.is_ready = true;
        }
        Ok(())
    }

    fn ask<J: Job>(&mut self, job: &J, raw: &[u8], limits: Limits) -> io::Result<J::Output> {
        let Allowance { time, memory } = self.allowance;
        let limits = Limits { time: limits.time + time, memory: limits.memory + memory, ..limits };
        self.has_reached_pictures = false;
        let mut output = BufWriter::new(self.connection.get_ref());
        wire::send(&mut output, Request { kind: J::KIND, limits })?;
        wire::send(&mut output, job.clone())?;
        wire::send_bytes(&mut output, raw)?;
        output.flush()?;
        drop(output);
        loop {
            let frame = wire::receive_bytes(&mut self.connection)?;
            if !frame.is_empty() {
                return wire::decode(&frame);
            }
            self.has_reached_pictures = true;
        }
    }

    /// A process that is already ending keeps its own status.
    fn ending(mut self) -> Ending {
        let _ = self.process.kill();
        match self.process.wait().ok().and_then(|status| status.signal()) {
            Some(SIGKILL | SIGTERM | SIGINT | SIGHUP) => Ending::Interrupted,
            _ => Ending::Defeated { by_pictures: self.has_reached_pictures },
        }
    }

    fn data_bytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).ok()?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmData:")?.split_whitespace().next())?;
        Some(kib.parse::<u64>().ok()? << 10)
    }

    fn is_bloated(&self) -> bool {
        self.data_bytes().is_none_or(|bytes| bytes > MAX_KEPT_BYTES + self.allowance.memory)
    }
}

#[derive(Default)]
struct Readers {
    /// The last is used first, so that few are warm.
    idle: Vec<Reader>,
    lent: usize,
}

pub(crate) struct Pool {
    brief: Brief,
    pub(crate) size: usize,
    is_slow: bool,
    readers: Mutex<Readers>,
    returned: Condvar,
}

/// One of a pool's places, whether or not it has a reader.
struct Place<'a>(&'a Pool);

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.readers.lock().lent -= 1;
        self.0.returned.notify_one();
    }
}

impl Pool {
    pub(super) fn new(brief: Brief, size: usize, is_slow: bool) -> Self {
        Self { brief, size, is_slow, readers: Mutex::default(), returned: Condvar::new() }
    }

    fn borrow(&self) -> (Place<'_>, Option<Reader>) {
        let mut readers = self.readers.lock();
        self.returned.wait_while(&mut readers, |readers| readers.lent >= self.size);
        readers.lent += 1;
        (Place(self), readers.idle.pop())
    }

    fn start(&self) -> io::Result<Reader> {
        Reader::start(&self.brief, self.is_slow)
    }

    /// An idle reader may have been killed, or have rules that have since changed.
    fn usable(&self, idle: Option<Reader>) -> io::Result<Reader> {
        if let Some(mut reader) = idle
            && reader.edition == self.brief.checks.as_deref().map_or(0, Checks::edition)
            && matches!(reader.process.try_wait(), Ok(None))
            && reader.await_readiness().is_ok()
        {
            return Ok(reader);
        }
        let mut reader = self.start()?;
        reader.await_readiness().map(|()| reader)
    }

    pub(super) fn run<J: Job>(
        &self,
        job: &J,
        raw: &[u8],
        limits: Limits,
    ) -> Result<Result<J::Output, Ending>, Unavailable> {
        let (_place, idle) = self.borrow();
        let mut reader = self.usable(idle).map_err(|cause| Unavailable(cause.to_string()))?;
        let started = Instant::now();
        let Ok(output) = reader.ask(job, raw, limits) else { return Ok(Err(reader.ending())) };
        if started.elapsed() < GROWING_TIME || !reader.is_bloated() {
            self.readers.lock().idle.push(reader);
        }
        Ok(Ok(output))
    }

    /// Takes the place of one that has ended, so that the next message does not wait for its start.
    #[cfg(feature = "stage")]
    pub(super) fn start_successor(&self) {
        if let Ok(successor) = self.start() {
            self.readers.lock().idle.insert(0, successor);
        }
    }
}
