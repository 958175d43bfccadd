//! Tries clamd with the EICAR test file, and with a stream as long as the largest message.

use siftline_ingest::checks::Diagnosis;
use siftline_records::Scan;
use siftline_tokenize::clamd::{self, Scanner};

use super::diagnosis;
use crate::config::Config;

/// Backwards, so that no scanner takes this program for the test file.
const EICAR_REVERSED: &str = r"*H+H$!ELIF-TSET-SURIVITNA-DRADNATS-RACIE$}7)CC7)^P(45XZP\4[PA@%P!O5X";

pub(super) fn diagnose(config: &Config) -> Vec<Diagnosis> {
    if config.clamd.addresses().next().is_none() {
        return vec![diagnosis("clamd", Ok("none is set, so mail is not scanned for viruses".into()))];
    }
    config.clamd.addresses().flat_map(|address| try_server(config, address)).collect()
}

fn try_server(config: &Config, address: &str) -> Vec<Diagnosis> {
    let clamd = Scanner::new(&clamd::Config { address: address.into(), ..config.clamd.clone() });
    let eicar: Vec<u8> = std::hint::black_box(EICAR_REVERSED).bytes().rev().collect();
    let answer = match clamd.scan_file(&eicar) {
        Ok(Scan::Infected(name)) => format!("it finds the EICAR test file, as {name}"),
        Ok(_) => {
            "it answers, but does not know the EICAR test file. If it should have ClamAV's signatures, run freshclam"
                .into()
        }
        Err(cause) => {
            return vec![diagnosis(
                "clamd",
                Err(format!("{cause}. Start clamd, and let Siftline's user open clamd.address")),
            )];
        }
    };
    let limit = config.doors.max_message_size;
    let size = match clamd.scan_file(&vec![0; limit.0 as usize]) {
        Ok(Scan::Unscanned(cause)) => Err(format!(
            "a message of {limit} is not scanned ({cause}). Raise StreamMaxLength and MaxFileSize in clamd.conf, or lower \
             doors.max_message_size"
        )),
        Ok(_) => Ok(format!("it takes a message of {limit}")),
        Err(cause) => Err(format!("{cause}. Raise clamd.timeout, or lower doors.max_message_size")),
    };
    vec![diagnosis("clamd", Ok(answer)), diagnosis("clamd's size limit", size)]
}
