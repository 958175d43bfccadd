//! Adds one lesson to the history, or with a negative weight takes it out again.

use siftline_records::{Addressee, Label, Origin, Proof};

use super::key::Key;
use super::{DAY_SCALE, Sign, count};
use crate::cells::{Cells, Changed};
use crate::counts;

pub(crate) struct Recorder<'a> {
    pub(crate) cells: &'a mut Cells,
    pub(crate) changed: &'a mut Changed,
    pub(crate) label: Label,
    pub(crate) weight: f32,
    pub(crate) lesson: u32,
}

impl Recorder<'_> {
    pub(crate) fn record(&mut self, origin: &Origin) {
        if let Proof::Given(server) = origin.proof {
            self.add_dated(Key::Domain(server, origin.domain), origin.day);
            self.add(Key::Address(server, origin.address));
        }
        if origin.proof != Proof::Unchecked {
            self.add(Key::Proofs(matches!(origin.proof, Proof::Given(_))));
        }
        origin.links.iter().for_each(|link| self.add_dated(Key::Link(link.domain), origin.day));
        if self.label == Label::Ham {
            self.record_ham(origin);
        }
    }

    pub(crate) fn record_sign(&mut self, sign: Sign) {
        self.add(Key::Sign(sign.0));
    }

    fn record_ham(&mut self, origin: &Origin) {
        let Origin { shape, family, address, recipients, .. } = origin;
        self.add(Key::Seen(origin.domain));
        self.add(Key::Family(*family));
        recipients.iter().for_each(|recipient| self.add(Key::Wrote(*address, *recipient)));
        if let Some(id) = origin.id {
            recipients.iter().chain([address]).for_each(|party| self.add(Key::Took(*party, id)));
        }
        if let Proof::Lacking(_) = origin.proof {
            self.add(Key::Unproven(origin.domain));
        }
        if let Some(list) = origin.list {
            return self.add(Key::List(list));
        }
        if let Some(Addressee { name, domain, family, shape }) = origin.addressee {
            [Key::Seen(domain), Key::Family(family), Key::Shape(shape)].into_iter().for_each(|key| self.add(key));
            if let Some(name) = &name {
                self.add_mark(*name, family);
            }
        }
        if let Some(name) = origin.names.first() {
            self.add_mark(*name, *family);
        }
        // Programs that anybody can run, such as a blog's or a shop's, write the same subjects everywhere.
        let is_brand = origin.name_words.contains(&shape.whole);
        let subject = origin.subject.filter(|_| is_brand || matches!(origin.proof, Proof::Given(_)));
        if let Some(subject) = &subject {
            self.add_mark(*subject, *family);
        }
        self.add(Key::Shape(shape.whole));
        shape.shortened.iter().for_each(|shortened| self.add(Key::Shortened(*shortened)));
        if is_brand {
            self.add(Key::Brand(shape.whole));
        }
    }

    fn add(&mut self, key: Key) {
        self.add_amount(key, self.weight);
    }

    fn add_amount(&mut self, key: Key, amount: f32) {
        for token in key.tokens() {
            counts::add(self.cells, self.changed, token, self.label, amount, self.lesson);
        }
    }

    fn add_dated(&mut self, key: Key, day: Option<u16>) {
        self.add(key);
        let Some(day) = day.map(|day| f32::from(day) / DAY_SCALE) else { return };
        counts::change(self.cells, self.changed, key.first_day_token(), self.lesson, |[total, first]| {
            let first = if total > 0.0 { first.min(day) } else { day };
            if total + self.weight > 0.0 { [total + self.weight, first] } else { [0.0; 2] }
        });
    }

    fn add_mark(&mut self, name: u32, family: u64) {
        let is_owned = |this: &Self| f32::from(count(this.cells, Key::Owned(name, family))[0] > 0.0);
        let before = is_owned(self);
        self.add(Key::Mark(name));
        self.add(Key::Owned(name, family));
        self.add_amount(Key::Owners(name), is_owned(self) - before);
    }
}
