//! Any bytes on a topic are a record or an error, and an address has one spelling. The first byte chooses the type.
#![no_main]

use siftline_records::{Address, Binary, Feedback, Json, Judgement, Mail, Observation, Order, Record, Sample, Sender};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((kind, bytes)) = input.split_first() else { return };
    let text = || String::from_utf8_lossy(bytes);
    match kind {
        b'o' => _ = Observation::decode(bytes),
        b'r' => _ = Order::decode(bytes),
        b's' => _ = Sample::decode(bytes),
        b'f' => _ = Feedback::from_json(bytes),
        b'j' => _ = Judgement::from_json(bytes),
        b'm' => {
            let mut record = Record::default();
            for (name, value) in text().lines().filter_map(|line| line.split_once(':')) {
                record.headers.push(name, value);
            }
            let _ = Mail::from_record(&record, Default::default());
        }
        b't' => _ = (Address::typed_list(&text()), Address::of_unquoted(&text()), text().parse::<Sender>()),
        _ => {
            if let Ok(address) = text().parse::<Address>() {
                assert_eq!(address.as_str().parse().as_ref(), Ok(&address));
            }
        }
    }
});
