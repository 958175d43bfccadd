//! Any bytes on a topic are a record or an error, and an address has one spelling.
#![no_main]

use siftline_records::{Address, Binary, Feedback, Json, Judgement, Mail, Observation, Order, Record};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = (Observation::decode(bytes), Order::decode(bytes), Feedback::from_json(bytes), Judgement::from_json(bytes));
    let text = String::from_utf8_lossy(bytes);
    let mut record = Record::default();
    text.lines().filter_map(|line| line.split_once(':')).for_each(|(name, value)| record.headers.push(name, value));
    let _ = Mail::from_record(&record, Default::default());
    if let Ok(address) = text.parse::<Address>() {
        assert_eq!(address.as_str().parse().as_ref(), Ok(&address));
    }
});
