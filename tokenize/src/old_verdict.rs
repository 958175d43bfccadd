//! Shows a message's header to the reader of the old filter's verdict.

use siftline_header::Fields;
use siftline_old_filter::{Config, Delivery, Lack};
use siftline_records::{Finding, OldVerdict};

use crate::mime::parts::Message;

fn read(config: &Config, fields: &Fields, delivery: &Delivery) -> Result<OldVerdict, Lack> {
    config.read(&Vec::from_iter(fields.all.iter().map(|field| (field.name, field.value))), delivery)
}

pub(crate) fn finding(config: &Config, fields: &Fields, delivery: &Delivery) -> Option<Finding> {
    match read(config, fields, delivery) {
        Ok(verdict) => Some(verdict.to_finding()),
        Err(Lack::Unproven) => Some(OldVerdict::disbelief()),
        Err(Lack::NoField) => None,
    }
}

pub fn of_stored_mail(config: &Config, raw: &[u8]) -> Result<OldVerdict, Lack> {
    read(config, &Message::parse_outermost(raw).fields, &Delivery::default())
}
