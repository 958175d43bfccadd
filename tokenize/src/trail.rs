//! What is kept of a message's header, so that people can find it and know it.

use siftline_header::{Fields, Mailbox, encoded_words};
use siftline_records::trail::{self, Arrival, Config, Entry, Key, Titles};
use siftline_records::{Binary, Record, Tokenized, Topic};

use crate::mime::parts::header;

const MAX_FIELD_BYTES: usize = 4096;
const MAX_ID_CHARS: usize = 255;
const MAX_NAME_CHARS: usize = 60;
const MAX_SUBJECT_CHARS: usize = 200;

fn value<'a>(fields: &Fields<'a>, name: &str) -> &'a [u8] {
    fields.get(name).map_or(&[], |field| &field.value[..field.value.len().min(MAX_FIELD_BYTES)])
}

/// On one line.
fn shortened(text: &str, most: usize) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ").chars().take(most).collect()
}

fn message_id(fields: &Fields) -> Option<String> {
    let text = String::from_utf8_lossy(value(fields, "Message-ID"));
    let bare = text.split_once('<').and_then(|(_, rest)| rest.split_once('>')).map_or(&*text, |(bare, _)| bare);
    bare.split_whitespace().next().map(|id| shortened(id, MAX_ID_CHARS))
}

fn titles(fields: &Fields) -> Titles {
    Titles {
        name: shortened(&Mailbox::shown(value(fields, "From")).shown_name(None), MAX_NAME_CHARS),
        subject: shortened(&encoded_words::decode(value(fields, "Subject"), None), MAX_SUBJECT_CHARS),
    }
}

pub(crate) fn records(config: Config, mail: &Tokenized, raw: &[u8], queue_id: Option<String>) -> Vec<(Topic, Record)> {
    if !config.enabled && !config.subjects {
        return Vec::new();
    }
    let Tokenized { id, time, envelope, author, sample, .. } = mail;
    let fields = header(raw);
    let arrival = config.enabled.then(|| {
        let links = sample.features.origin.iter().flat_map(|origin| &origin.links);
        let arrival = Arrival {
            time: *time,
            author: author.clone(),
            helo: envelope.helo.clone(),
            queue_id,
            message_id: message_id(&fields),
            login: envelope.auth_user.as_ref().and_then(|login| login.parse().ok()),
            linked_domains: links.map(|link| link.domain).collect(),
            files: sample.fingerprint.files.clone(),
        };
        Entry::Arrival(arrival).encode()
    });
    let titles = config.subjects.then(|| titles(&fields).encode());
    let mut records = Vec::new();
    for mailbox in trail::mailboxes(&envelope.recipients) {
        records.extend(
            arrival.clone().map(|value| (Topic::Trail, Record::new(Key::Arrival(id, mailbox).to_string(), value))),
        );
        records.extend(titles.clone().map(|value| (Topic::Subjects, Record::new(Titles::key(id, mailbox), value))));
    }
    records
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_and_titles_are_read_as_mailers_write_them() {
        let raw = b"Message-Id:\r\n (a) <A.1@example.net> (b)\r\nFrom: =?utf-8?q?P=C3=A4ivi?= <p@example.net>\r\n\
            Subject: =?koi8-r?b?896j1A==?=\r\n\tno. 7\r\n\r\nSubject: not this";
        let fields = Fields::parse(raw).0;
        assert_eq!(message_id(&fields).as_deref(), Some("A.1@example.net"));
        assert_eq!(titles(&fields), Titles { name: "Päivi".into(), subject: "Счёт no. 7".into() });
        assert_eq!(message_id(&Fields::parse(b"Message-ID: <>\n\n").0), None);
    }
}
