//! The reporters' records. They are in the trainer's state, and are published for `siftline reporters`.

use std::collections::BTreeMap;

use siftline_bus::{Context, Error};
use siftline_records::{Address, Binary, PseudonymKey, Record, Reporter, Topic};

const PREFIX: &[u8] = b"reporter/";

fn key(user: &Address) -> Vec<u8> {
    [PREFIX, user.as_str().as_bytes()].concat()
}

/// Holds the records that a batch has used, until its end.
#[derive(Default)]
pub(crate) struct Reporters(BTreeMap<Address, Reporter>);

impl Reporters {
    pub(crate) fn get(&mut self, context: &Context, user: &Address) -> Result<&mut Reporter, Error> {
        let stored = if self.0.contains_key(user) { None } else { context.load(&key(user))? };
        Ok(self.0.entry(user.clone()).or_insert(stored.unwrap_or_default()))
    }

    /// Takes every stored record that is `wanted` into use, so that it is written again at the end of the batch.
    pub(crate) fn touch(&mut self, context: &Context, wanted: fn(&Reporter) -> bool) -> Result<(), Error> {
        context.visit(PREFIX, &mut |user, value| {
            let stored = Some(Reporter::decode(value)?).filter(wanted);
            if let Some((user, stored)) = String::from_utf8_lossy(user).parse().ok().zip(stored) {
                self.0.entry(user).or_insert(stored);
            }
            Ok(())
        })
    }

    pub(crate) fn all(&mut self, context: &Context) -> Result<impl Iterator<Item = &mut Reporter>, Error> {
        self.touch(context, |_| true)?;
        Ok(self.0.values_mut())
    }

    pub(crate) fn rename(&mut self, context: &Context, pseudonyms: &PseudonymKey) -> Result<(), Error> {
        self.touch(context, |_| true)?;
        for user in Vec::from_iter(self.0.keys().cloned()) {
            let reporter = std::mem::take(self.get(context, &user)?);
            // Where they have been known by both, the address is the later.
            let name = pseudonyms.name(&user);
            if reporter != Reporter::default() {
                self.0.insert(name, reporter);
            }
        }
        Ok(())
    }

    /// A record with nothing in it is deleted.
    pub(crate) fn end_batch(&mut self, context: &mut Context) -> Result<(), Error> {
        for (user, reporter) in std::mem::take(&mut self.0) {
            let value = if reporter == Reporter::default() { Default::default() } else { reporter.encode() };
            context.put(&key(&user), value.clone())?;
            context.publish(Topic::Reporters, None, Record::new(user.as_str(), value));
        }
        Ok(())
    }
}
