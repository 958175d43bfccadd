//! Keeps any one message from costing without limit.
//!
//! A crate cannot be interrupted, so only small mail that is all text is read in the caller's thread. Any other goes, whole,
//! to a *reader*: a child process that the kernel ends when it passes its limits. A message whose pictures end its
//! reader is read again with no search for QR codes. Any other that ends one is judged with its attachments unopened, and held.
//!
//! The caller's own thread reads mail of up to 256 KiB in up to 32 parts. A site's rules add to each of a reader's
//! limits, in proportion to their size.
//!
//! The second reading, with no search for QR codes, gets a third of the time limit. A message that is judged with its
//! attachments unopened is judged by its first 256 KiB.

mod child;
mod jobs;
mod pool;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use siftline_records::{Mail, Record, Sample, Tokenized, Topic};

pub use self::child::{COMMAND, serve};
use self::jobs::ReadTokens;
pub(crate) use self::jobs::{Job, ReadMail, ReadSample};
use self::pool::{Ending, Pool};
use self::wire::Limits;
use crate::attachments::Access;
use crate::report::{Report, Unusable};
use crate::rules::Checks;
use crate::tokenizer::{Brief, Token, Tokenizer};

/// Of mail that is read in the caller's thread.
const MAX_OWN_BYTES: usize = 256 << 10;
/// The processor time that any message may take, which is less than 2,000 ordinary ones do.
const BASE_TIME: Duration = Duration::from_millis(140);
/// Each mebibyte past so many bytes adds to that, up to the most.
const BASE_BYTES: usize = 200_000;
const TIME_PER_MIB: Duration = Duration::from_secs(2);
const MAX_TIME: Duration = Duration::from_secs(15);
/// The same for memory.
const BASE_MEMORY: u64 = 256 << 20;
const MEMORY_PER_BYTE: u64 = 12;
/// The part of its time that a message gets again, to be read with no search for QR codes.
const SECOND_TRY_SHARE: u32 = 3;
/// A reader that someone else keeps killing, as the kernel does when memory is short, counts as defeated.
const MAX_TRIES: usize = 4;

fn limits(bytes: usize) -> Limits {
    let mebibytes = bytes.saturating_sub(BASE_BYTES) as f64 / f64::from(1 << 20);
    let time = MAX_TIME.min(BASE_TIME + TIME_PER_MIB.mul_f64(mebibytes));
    Limits { time, memory: BASE_MEMORY + MEMORY_PER_BYTE * bytes as u64, seeks_qr_codes: true }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot start a process to read attachments: {0}")]
pub struct Unavailable(String);

/// The readers, which start when they are first needed and then last.
pub struct Sandbox {
    brief: Brief,
    /// For a first try, and for a caller that can wait.
    pub(crate) prompt: Pool,
    /// They have half of the cores, and give way to other work.
    #[cfg_attr(not(feature = "stage"), expect(dead_code))]
    pub(crate) slow: Pool,
}

impl Sandbox {
    /// With `checks`, those are made on mail too. `subject_tags` are the site's own, which are no part of a message.
    pub fn new(checks: Option<Arc<Checks>>, subject_tags: Vec<String>) -> Arc<Self> {
        let brief = Brief { checks, subject_tags };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let prompt = Pool::new(brief.clone(), cores.max(2), false);
        Arc::new(Self { slow: Pool::new(brief.clone(), cores.div_ceil(2), true), prompt, brief })
    }

    /// Each thread needs its own.
    pub fn tokenizer(self: &Arc<Self>) -> GuardedTokenizer {
        GuardedTokenizer { own: Tokenizer::limited(self.brief.clone(), Access::TextAlone), sandbox: self.clone() }
    }

    /// None if it runs over `time`.
    #[cfg(feature = "stage")]
    pub(crate) fn try_for<J: Job>(
        &self,
        time: Duration,
        job: &J,
        raw: &[u8],
    ) -> Result<Option<J::Output>, Unavailable> {
        let output = self.prompt.run(job, raw, Limits { time, ..limits(raw.len()) })?.ok();
        if output.is_none() {
            self.prompt.start_successor();
        }
        Ok(output)
    }

    /// Gives the message its whole allowance. Also returns whether it has defeated its reader.
    pub(crate) fn finish<J: Job>(&self, pool: &Pool, job: &J, raw: &Bytes) -> Result<(J::Output, bool), Unavailable> {
        let mut limits = limits(raw.len());
        for _ in 0..MAX_TRIES {
            match pool.run(job, raw, limits)? {
                Ok(output) => return Ok((output, false)),
                // A picture hides no file, so a sheet of labels is no cause to hold a message.
                Err(Ending::Defeated { by_pictures: true }) => {
                    limits = Limits { time: limits.time / SECOND_TRY_SHARE, seeks_qr_codes: false, ..limits }
                }
                Err(Ending::Defeated { by_pictures: false }) => break,
                Err(Ending::Interrupted) => {}
            }
        }
        let start = raw.slice(..raw.len().min(MAX_OWN_BYTES));
        Ok((job.run(&mut Tokenizer::limited(self.brief.clone(), Access::Unopened), &start), true))
    }
}

/// Does what a [`Tokenizer`] does, for mail from anyone.
pub struct GuardedTokenizer {
    own: Tokenizer,
    pub(crate) sandbox: Arc<Sandbox>,
}

impl GuardedTokenizer {
    /// None unless the message is small, and turns out to be all text.
    pub(crate) fn run_here<J: Job>(&mut self, job: &J, raw: &Bytes) -> Option<J::Output> {
        let output = (raw.len() <= MAX_OWN_BYTES).then(|| job.run(&mut self.own, raw))?;
        (!self.own.take_refusal()).then_some(output)
    }

    fn run<J: Job>(&mut self, job: &J, raw: &Bytes) -> Result<J::Output, Unavailable> {
        match self.run_here(job, raw) {
            Some(output) => Ok(output),
            None => self.sandbox.finish(&self.sandbox.prompt, job, raw).map(|(output, _)| output),
        }
    }

    pub fn tokenize(&mut self, mail: Mail) -> Result<Tokenized, Unavailable> {
        let (job, raw) = ReadMail::of(mail, false);
        self.run(&job, &raw)
    }

    pub fn tokenize_to_score(&mut self, mail: Mail) -> Result<Tokenized, Unavailable> {
        let (job, raw) = ReadMail::of(mail, true);
        self.run(&job, &raw)
    }

    pub fn sample(&mut self, raw: &Bytes) -> Result<Sample, Unavailable> {
        self.run(&ReadSample, raw)
    }

    pub fn tokens(&mut self, raw: &Bytes) -> Result<Vec<Token>, Unavailable> {
        self.run(&ReadTokens, raw)
    }

    pub fn read_report(&mut self, raw: &Bytes, report: &Report) -> Result<Reports, Unavailable> {
        self.run(report, raw)
    }
}

pub type Reports = Result<Vec<(Topic, Record)>, Unusable>;
