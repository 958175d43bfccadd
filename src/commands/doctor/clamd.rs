//! Tries clamd with the EICAR test file: alone, and at the end of the largest message.

use siftline_ingest::checks::Diagnosis;
use siftline_records::{OnFailure, Scan};
use siftline_tokenize::clamd::{self, Scanner, test_file, test_message};

use super::diagnosis;
use crate::config::Config;

pub(super) fn diagnose(config: &Config) -> Vec<Diagnosis> {
    if config.clamd.addresses().next().is_none() {
        return vec![diagnosis("clamd", Ok("none is set, so mail is not scanned for viruses".into()))];
    }
    config.clamd.addresses().flat_map(|address| try_server(config, address)).collect()
}

fn try_server(config: &Config, address: &str) -> Vec<Diagnosis> {
    let clamd = Scanner::new(&clamd::Config { address: address.into(), ..config.clamd.clone() });
    let answer = match clamd.scan_file(&test_file()) {
        Ok(Scan::Infected(name)) => Ok(format!("it finds the EICAR test file, as {name}")),
        Ok(_) => {
            Err("it does not know the EICAR test file, so Siftline cannot tell when it skips a large message. Run \
                      freshclam, or add a signature for that file"
                .into())
        }
        Err(cause) => {
            let problem = format!("{cause}. Start clamd, and let Siftline's user open clamd.address");
            return vec![diagnosis("clamd", Err(problem))];
        }
    };
    let limit = config.doors.max_message_size;
    let fate = if config.clamd.on_failure == OnFailure::Pass { "passed" } else { "held" };
    let size = match clamd.scan_file(&test_message(limit.0 as usize)) {
        Ok(Scan::Unscanned(cause)) => Err(format!(
            "a message of {limit} is {fate} and not scanned ({cause}). Raise StreamMaxLength, MaxFileSize and MaxScanSize \
             in clamd.conf, or lower doors.max_message_size"
        )),
        Ok(Scan::Infected(_)) => Ok(format!("it reads a message of {limit} to its end")),
        Ok(_) => Ok(format!("it takes a message of {limit}")),
        Err(cause) => Err(format!("{cause}. Raise clamd.timeout, or lower doors.max_message_size")),
    };
    vec![diagnosis("clamd", answer), diagnosis("clamd's size limit", size)]
}
