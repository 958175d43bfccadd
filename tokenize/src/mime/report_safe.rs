//! The message inside the report that SpamAssassin wraps spam in, with `report_safe` set to 1 or 2.

use memchr::memmem;
use siftline_header::Received;

use super::parts::Message;

const MARK: &[u8] = b"x-spam-type=original";
/// A message can pass SpamAssassin on several hosts.
const MAX_WRAPPERS: usize = 3;

/// None for any other message.
pub fn original(raw: &[u8]) -> Option<Vec<u8>> {
    std::iter::successors(unwrapped(raw), |inner| unwrapped(inner)).take(MAX_WRAPPERS).last()
}

fn unwrapped(raw: &[u8]) -> Option<Vec<u8>> {
    memmem::find(raw, MARK)?;
    let wrapper = Message::parse_outermost(raw);
    let is_by_spamassassin = wrapper.fields.all.iter().any(|field| {
        field.is("X-Spam-Checker-Version") || field.is("Received") && Received::parse(&field.text()).is_of_a_wrapper()
    });
    let [report, original] = &wrapper.parts[..] else { return None };
    // The mark is in the second part's header, so a forward of such a report is not taken for one.
    let between = raw.element_offset(report.body.last()?)?..raw.element_offset(original.body.first()?)?;
    let is_report = is_by_spamassassin && report.media == "text/plain" && memmem::find(&raw[between], MARK).is_some();
    is_report.then(|| original.transfer.decode(&original.body).0.into_owned())
}
