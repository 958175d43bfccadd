//! Paths and SMTP replies, as both the milter and the content filter need them.

use siftline_records::{Address, Envelope};
use siftline_smtp::plain;

pub(super) const TOO_MANY_RECIPIENTS: &str = "452 4.5.3 there are too many recipients (doors.max_recipients)";

pub(super) fn address(path: &[u8]) -> Option<Address> {
    String::from_utf8_lossy(path).parse().ok()
}

pub(super) fn sender_address(path: &[u8]) -> Option<Address> {
    Envelope::sender(&String::from_utf8_lossy(path))
}

pub(super) fn temporary(cause: &str) -> String {
    format!("451 4.3.0 {}", plain(cause, 300))
}
