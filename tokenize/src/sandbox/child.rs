//! A reader's own side: it gives up all but computing, and then reads one message after another.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigEvent, SigSet, SigevNotify, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use super::jobs::{Job, JobKind, ReadMail, ReadSample, ReadTokens};
use super::wire::{self, Limits, Readiness, Request, Setup};
use crate::attachments::Access;
use crate::report::Report;
use crate::rules::Checks;
use crate::tokenizer::{Brief, Tokenizer};

/// The argument that makes the binary a reader.
pub const COMMAND: &str = "--be-a-reader";
/// It ends a reader whose time is up, and leaves no core file.
const OUT_OF_TIME: Signal = Signal::SIGVTALRM;

/// Linux's number for the clock of this process's time outside the kernel.
const USER_CLOCK: ClockId = ClockId::from_raw(-7);
/// Each clock, and how many times the limit it may run. A virtual machine can be very slow to give a process fresh memory,
/// which is the kernel's time and not the message's fault.
const CLOCKS: [(ClockId, u32); 2] = [(USER_CLOCK, 1), (ClockId::CLOCK_PROCESS_CPUTIME_ID, 5)];

/// For memory, clocks, hash tables' keys, and ending.
const ALLOWED: [libc::c_long; 20] = [
    libc::SYS_brk,
    libc::SYS_mmap,
    libc::SYS_mprotect,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_madvise,
    libc::SYS_futex,
    libc::SYS_sched_yield,
    libc::SYS_clock_gettime,
    libc::SYS_timer_settime,
    libc::SYS_timer_delete,
    libc::SYS_getrandom,
    libc::SYS_getpid,
    libc::SYS_gettid,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_sigaltstack,
    libc::SYS_close,
    libc::SYS_exit_group,
];

/// Leaves this process its connection to the worker, and no files, network, threads or other processes.
fn confine(connection: &File) -> Result<(), Box<dyn Error>> {
    let connection = connection.as_raw_fd() as u64;
    // With the one value that its first argument may have.
    let narrowed = [
        (libc::SYS_read, connection),
        (libc::SYS_write, connection),
        (libc::SYS_prlimit64, 0),
        (libc::SYS_tgkill, std::process::id().into()),
    ];
    let mut rules = BTreeMap::from(ALLOWED.map(|call| (call, Vec::new())));
    for (call, value) in narrowed {
        let condition = SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, value)?;
        rules.insert(call, vec![SeccompRule::new(vec![condition])?]);
    }
    let refusal = SeccompAction::Errno(libc::EPERM as u32);
    let filter = SeccompFilter::new(rules, refusal, SeccompAction::Allow, std::env::consts::ARCH.try_into()?)?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}

struct Reader {
    tokenizer: Tokenizer,
    connection: Arc<File>,
    timers: Vec<(Timer, u32)>,
    /// The limit that the worker itself has.
    most_memory: u64,
}

impl Reader {
    fn prepare((checks, subject_tags): Setup, connection: Arc<File>) -> Result<Self, Box<dyn Error>> {
        nix::sys::prctl::set_name(c"siftline-reader")?;
        SigSet::empty().thread_set_mask()?;
        setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
        let event = || SigEvent::new(SigevNotify::SigevSignal { signal: OUT_OF_TIME, si_value: 0 });
        let timers = CLOCKS.iter().map(|&(clock, times)| Ok((Timer::new(clock, event())?, times)));
        let timers = timers.collect::<nix::Result<_>>()?;
        let most_memory = getrlimit(Resource::RLIMIT_DATA)?.1;
        confine(&connection).map_err(|cause| format!("it cannot confine itself with seccomp: {cause}"))?;
        let checks = checks.as_deref().map(Checks::from_toml).transpose()?;
        let tokenizer = Tokenizer::limited(Brief { checks, subject_tags }, Access::Open);
        Ok(Self { tokenizer, connection, timers, most_memory })
    }

    fn limit(&mut self, Limits { time, memory, seeks_qr_codes }: Limits) -> nix::Result<()> {
        let connection = self.connection.clone();
        self.tokenizer
            .guard_qr_search(Box::new(move || seeks_qr_codes && wire::send_bytes(&mut &*connection, &[]).is_ok()));
        setrlimit(Resource::RLIMIT_DATA, memory.min(self.most_memory), self.most_memory)?;
        self.set_timers(time)
    }

    /// A time of nothing stops them.
    fn set_timers(&mut self, time: Duration) -> nix::Result<()> {
        self.timers.iter_mut().try_for_each(|(timer, times)| {
            timer.set(Expiration::OneShot((time * *times).into()), TimerSetTimeFlags::empty())
        })
    }

    fn answer<J: Job>(&mut self, input: &mut impl Read, output: &mut impl Write) -> io::Result<()> {
        let job: J = wire::receive(input)?;
        wire::send(output, job.run(&mut self.tokenizer, &wire::receive_bytes(input)?))
    }
}

/// Serves the worker at the other end of standard input, until that has gone.
pub fn serve() -> io::Result<()> {
    let connection = Arc::new(File::from(io::stdin().as_fd().try_clone_to_owned()?));
    let input = &mut BufReader::new(&*connection);
    let output = &mut BufWriter::with_capacity(64 << 10, &*connection);
    let reader = Reader::prepare(wire::receive(input)?, connection.clone()).map_err(|cause| cause.to_string());
    wire::send::<Readiness>(output, reader.as_ref().map(drop).map_err(String::clone))?;
    output.flush()?;
    let mut reader = reader.map_err(io::Error::other)?;
    loop {
        let Request { kind, limits } = wire::receive(input)?;
        reader.limit(limits)?;
        match kind {
            JobKind::Mail => reader.answer::<ReadMail>(input, output),
            JobKind::Sample => reader.answer::<ReadSample>(input, output),
            JobKind::Tokens => reader.answer::<ReadTokens>(input, output),
            JobKind::Report => reader.answer::<Report>(input, output),
        }?;
        reader.set_timers(Duration::ZERO)?;
        output.flush()?;
    }
}
