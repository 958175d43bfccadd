//! Finds out how large a message a clamd reads to its end.
//!
//! Past `MaxFileSize` or `MaxScanSize` it answers OK without looking, unless it has `AlertExceedsMax`, and it cannot be asked
//! for those settings. So it is sent a message of the size in question, with the EICAR test file at the end.

use std::time::{Duration, Instant};

use base64::prelude::*;
use parking_lot::Mutex;
use siftline_records::Scan;

/// Backwards, so that no scanner takes this program for the test file.
const EICAR_REVERSED: &str = r"*H+H$!ELIF-TSET-SURIVITNA-DRADNATS-RACIE$}7)CC7)^P(45XZP\4[PA@%P!O5X";
/// No clamd is set to less.
const SURE_BYTES: usize = 64 << 10;
/// A first try is this many times the size of the message, so that a few tries cover all mail.
const HEADROOM: usize = 4;
const MAX_HEADROOM_BYTES: usize = 64 << 20;
/// A clamd can be restarted with other settings.
const MEMORY: Duration = Duration::from_secs(3600);

/// The EICAR test file.
pub fn test_file() -> Vec<u8> {
    std::hint::black_box(EICAR_REVERSED).bytes().rev().collect()
}

/// A message of at least this size, with the test file at the end of its one attachment. That is a message too, since clamd
/// skips a large part that would take it past `MaxScanSize`, and goes on to a small one.
pub fn test_message(bytes: usize) -> Vec<u8> {
    let file = test_file();
    match bytes {
        0 => with_attachments(&[&file]),
        _ => with_attachments(&[&with_attachments(&[&vec![0; (bytes * 57 * 57).div_ceil(77 * 77)], &file])]),
    }
}

/// In base64 a file keeps its exact bytes, which a signature that is a hash needs. Each 57 of them take a line of 77.
fn with_attachments(files: &[&[u8]]) -> Vec<u8> {
    let mut message = String::from(
        "From siftline Thu Jan  1 00:00:00 1970\nSubject: Siftline tests the size limits\nMIME-Version: 1.0\n\
         Content-Type: multipart/mixed; boundary=b\n",
    );
    for file in files {
        message += "\n--b\nContent-Type: application/octet-stream\nContent-Disposition: attachment\n\
                    Content-Transfer-Encoding: base64\n\n";
        for line in file.chunks(57) {
            BASE64_STANDARD.encode_string(line, &mut message);
            message.push('\n');
        }
    }
    (message + "--b--\n").into()
}

#[derive(Clone, Copy)]
struct Known {
    /// The largest size that it has read through, and the smallest that it has not.
    read: usize,
    unread: usize,
    since: Instant,
}

impl Known {
    fn nothing() -> Self {
        Self { read: SURE_BYTES, unread: usize::MAX, since: Instant::now() }
    }
}

pub(super) struct Reach {
    known: Mutex<Known>,
    /// Is held during a test, so that mail which comes meanwhile shares its outcome.
    testing: Mutex<()>,
}

impl Reach {
    pub(super) fn new() -> Self {
        Self { known: Known::nothing().into(), testing: Mutex::default() }
    }

    fn recall(&self, bytes: usize) -> Option<bool> {
        let mut known = self.known.lock();
        if known.since.elapsed() > MEMORY {
            *known = Known::nothing();
        }
        (bytes <= known.read || bytes >= known.unread).then_some(bytes <= known.read)
    }

    /// Whether its OK for so many bytes can be believed. That of one which does not know the test file has to be.
    pub(super) fn covers(&self, bytes: usize, scan: impl Fn(&[u8]) -> Result<Scan, String>) -> Result<bool, String> {
        if let Some(answer) = self.recall(bytes) {
            return Ok(answer);
        }
        let _turn = self.testing.lock();
        let finds = |bytes| Ok::<_, String>(matches!(scan(&test_message(bytes))?, Scan::Infected(_)));
        if self.known.lock().read == SURE_BYTES && !finds(0)? {
            self.known.lock().read = usize::MAX;
        }
        let generous = (HEADROOM * bytes).min(MAX_HEADROOM_BYTES).max(bytes);
        for size in [generous, bytes] {
            if self.recall(bytes).is_none() && self.recall(size).is_none() {
                match finds(size) {
                    Ok(true) => self.known.lock().read = size,
                    Ok(false) => self.known.lock().unread = size,
                    // A larger message may only have been too slow.
                    Err(_) if size > bytes => {}
                    Err(cause) => return Err(cause),
                }
            }
        }
        Ok(bytes <= self.known.lock().read)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn few_tests_find_the_limit_whatever_mail_comes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let limit = 700_000;
        let tests = Cell::new(0);
        let scan = |message: &[u8]| {
            tests.set(tests.get() + 1);
            Ok(if message.len() <= limit { Scan::Infected("Eicar".into()) } else { Scan::Clean })
        };
        let reach = Reach::new();
        for bytes in (0..2000).map(|_| rng.usize(..2_000_000)).filter(|bytes| bytes.abs_diff(limit) > 2000) {
            assert_eq!(reach.covers(bytes, scan), Ok(bytes < limit), "{bytes}");
        }
        assert!(tests.get() < 30, "{tests:?}");
        assert_eq!(Reach::new().covers(limit, |_| Ok(Scan::Clean)), Ok(true));
    }
}
