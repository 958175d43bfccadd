//! The values of a header's fields, in the form that a rule asks for.

use serde::Deserialize;
use siftline_header::{Field, Mailbox, encoded_words};
use siftline_records::Address;

use super::with_line_feeds;
use crate::mime::parts::Message;

const MAX_ADDRESS_FIELD_BYTES: usize = 256 << 10;
const WHOLE_HEADER: &str = "*";
const ENVELOPE_SENDER: &str = "mail from";

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::rules) enum Form {
    /// On one line, with its line end.
    #[default]
    Decoded,
    /// All that follows the colon.
    Raw,
    Address,
    Name,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::rules) struct FieldView {
    /// In lower case.
    names: Vec<String>,
    form: Form,
}

fn decoded(field: &Field) -> Vec<u8> {
    let lines = field.value.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let unfolded = Vec::from_iter(lines.map(<[u8]>::trim_ascii_start)).join(&b' ');
    format!("{}\n", encoded_words::decode(unfolded.trim_ascii(), None)).into_bytes()
}

fn mailboxes(field: &Field, form: Form) -> Vec<Vec<u8>> {
    let value = &field.value[..field.value.len().min(MAX_ADDRESS_FIELD_BYTES)];
    // Spam often has a name and no address.
    let all = Some(Vec::from_iter(Mailbox::all(value))).filter(|all| !all.is_empty());
    let part = |one: Mailbox| if form == Form::Name { one.plain_name() } else { one.address().unwrap_or_default() };
    let parts = all.unwrap_or_else(|| vec![Mailbox::shown(value)]).into_iter().map(part);
    parts.filter(|text| !text.is_empty()).map(String::into_bytes).collect()
}

impl FieldView {
    /// `names` have commas between them.
    pub(in crate::rules) fn new(names: &str, form: Form) -> Self {
        let names = names.split(',').map(|name| name.trim().trim_end_matches(':').to_ascii_lowercase());
        Self { names: names.collect(), form }
    }

    fn of(&self, field: &Field) -> Vec<Vec<u8>> {
        match self.form {
            Form::Decoded => vec![decoded(field)],
            Form::Raw => vec![with_line_feeds(field.value).into_owned()],
            Form::Address | Form::Name => mailboxes(field, self.form),
        }
    }

    /// Those of all such fields, one on each line. None if there is no such field.
    pub(in crate::rules) fn value(&self, message: &Message, sender: Option<&Address>) -> Option<Vec<u8>> {
        let all = &message.fields.all;
        let colon: &[u8] = if self.form == Form::Raw { b":" } else { b": " };
        let line = |field: &Field| [field.name.as_bytes(), colon, &self.of(field).concat()].concat();
        let named = |name: &String| match &**name {
            WHOLE_HEADER => vec![all.iter().flat_map(line).collect()],
            ENVELOPE_SENDER => Vec::from_iter(sender.map(|address| address.as_str().into())),
            _ => all.iter().filter(|field| field.is(name)).flat_map(|field| self.of(field)).collect(),
        };
        let values: Vec<_> = self.names.iter().flat_map(named).collect();
        Some(if values.first()?.ends_with(b"\n") { values.concat() } else { values.join(&b'\n') })
    }
}
