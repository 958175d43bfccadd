//! Tells the fields that the site's own servers have added from those that came with the message.

use std::borrow::Cow;
use std::net::IpAddr;

use siftline_header::Received;
use siftline_records::{Handover, is_public};

use crate::{Config, Field, value};

/// What is known of a message's way in. Of stored mail, nothing is.
#[derive(Default)]
pub struct Delivery<'a> {
    pub client: Option<IpAddr>,
    pub handover: Option<&'a Handover>,
}

/// The `Received` fields, each with its place.
fn hops<'a>(fields: &'a [Field]) -> impl Iterator<Item = (usize, Cow<'a, str>)> {
    let numbered = fields.iter().enumerate().filter(|(_, (name, _))| name.eq_ignore_ascii_case("Received"));
    numbered.map(|(place, (_, value))| (place, String::from_utf8_lossy(value)))
}

/// How many fields at the top are the site's own: all down to the `Received` by which the message came in.
fn own_length(config: &Config, fields: &[Field], delivery: &Delivery) -> usize {
    let is_outside = |ip: &IpAddr| is_public(*ip) && !config.networks.contains(*ip);
    let entry = hops(fields).find_map(|(place, hop)| Some((place, Received::parse(&hop).client().filter(is_outside)?)));
    match (delivery.client.filter(is_outside), entry) {
        (Some(_), _) if delivery.handover.is_some_and(|handover| handover.is_untraced) => 0,
        (Some(client), entry) => entry.filter(|(_, named)| *named == client).map_or(0, |(place, _)| place + 1),
        (None, Some((place, _))) => place + 1,
        (None, None) => match hops(fields).last() {
            // SpamAssassin makes the whole header of its wrapper. Only stored mail is taken out of that to be learnt.
            Some((_, hop)) if delivery.client.is_none() && Received::parse(&hop).is_of_a_wrapper() => fields.len(),
            Some((place, _)) => place + 1,
            None if delivery.client.is_none() => fields.len(),
            None => 0,
        },
    }
}

/// Rspamd's milter adds its fields at the bottom, and among them is the queue id, which a sender cannot know beforehand.
fn has_rspamd_seen(fields: &[Field], own: &[Field], delivery: &Delivery) -> bool {
    let Some(id) = fields.iter().rev().find_map(|field| value(&[*field], "X-Rspamd-Queue-Id")) else { return false };
    let names_id = |(_, hop): (_, Cow<str>)| Received::parse(&hop).queue_id() == Some(&id);
    delivery.handover.is_some_and(|handover| handover.queue_id.as_ref() == Some(&id)) || hops(own).any(names_id)
}

pub(crate) fn own_fields<'a>(config: &Config, fields: &[Field<'a>], delivery: &Delivery) -> Vec<Field<'a>> {
    let (above, below) = fields.split_at(own_length(config, fields, delivery));
    let mut own = above.to_vec();
    if has_rspamd_seen(fields, &own, delivery) {
        let last = |wanted: &str| fields.iter().rposition(|(name, _)| name.eq_ignore_ascii_case(wanted));
        // It removes any earlier result, as it does not those of all its other fields. What follows one of these is its own.
        let result = last("X-Spamd-Result");
        let start = result.into_iter().chain(last("X-Rspamd-Queue-Id")).min();
        let action = last("X-Rspamd-Action").filter(|place| Some(*place) > start);
        own.extend(result.into_iter().chain(action).map(|place| fields[place]));
    }
    let is_stripped = |name: &str| match config.field.is_empty() {
        true => name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("X-Spam")),
        false => name.eq_ignore_ascii_case(&config.field),
    };
    own.extend(below.iter().filter(|(name, _)| config.stripped_at_entry && is_stripped(name)));
    own
}
