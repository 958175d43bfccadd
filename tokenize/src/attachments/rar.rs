//! RAR archives, up to and with RAR 5.

use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;

use rars::{Archive, ArchiveReadOptions, ArchiveReader, ErrorKind, ExtractionDecision, ExtractionErrorAction};

use super::budget::Budget;
use super::document::Document;

const MAX_HEADERS: u64 = 20_000;
const MAX_WORKSPACE_BYTES: u64 = 256 << 20;

/// The library wants to own what it writes to.
#[derive(Clone, Default)]
struct Output(Rc<RefCell<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Document {
    let mut document = Document::default();
    match ArchiveReader::read_with_options(bytes, ArchiveReadOptions::new().with_max_header_count(MAX_HEADERS)) {
        Ok(archive) => extract(&archive, &mut document, budget),
        Err(error) if matches!(error.kind(), ErrorKind::PasswordRequired | ErrorKind::UnsupportedFeature) => {
            document.encrypted();
            budget.leave_unread();
        }
        Err(_) => document.damaged(budget),
    }
    document
}

fn extract(archive: &Archive, document: &mut Document, budget: &mut Budget) {
    let files = archive.members().filter(|member| !member.meta.is_directory);
    document.other_names.extend(files.map(|member| member.meta.name_lossy()));
    let options = ArchiveReadOptions::new()
        .with_max_total_output_bytes(budget.bytes_left() as u64)
        .with_max_reader_workspace_bytes(MAX_WORKSPACE_BYTES);
    let mut outputs = Vec::new();
    let mut has_failed = false;
    let outcome = archive.extract_with_control_and_errors(
        options,
        |member| {
            let file = &member.meta;
            Ok(if file.is_directory || file.is_redirection {
                ExtractionDecision::Skip
            } else if !budget.count_file() {
                ExtractionDecision::Stop
            } else if file.is_encrypted {
                document.encrypted();
                document.add_name(&file.name_lossy());
                ExtractionDecision::Skip
            } else {
                let output = Output::default();
                outputs.push((file.name_lossy(), output.clone()));
                ExtractionDecision::Extract(Box::new(output))
            })
        },
        |_, _| {
            has_failed = true;
            Ok(ExtractionErrorAction::Continue)
        },
    );
    // A solid archive cannot be read past an encrypted file, and has then nothing more to show than a zip would.
    let is_all_encrypted = archive.members().all(|member| member.meta.is_encrypted || member.meta.is_directory);
    if has_failed || outcome.is_err() && !is_all_encrypted {
        document.damaged(budget);
    }
    for (name, Output(content)) in outputs {
        let content = content.take();
        let mut unwanted = &content[..];
        document.add_file(&name, &mut unwanted, budget);
        budget.spend(unwanted.len());
    }
}
