//! Writes a file that only its owner can read.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

/// A failure leaves an earlier file of that name as it was. A device or a pipe is written to in place.
pub(crate) fn replace<T>(file: &Path, write: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let attempt = || {
        let file = &file.canonicalize().unwrap_or(file.to_owned());
        if file.exists() && !file.is_file() {
            return write(&mut File::create(file)?);
        }
        let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut partial =
            tempfile::NamedTempFile::new_in(folder).map_err(|cause| std::io::Error::from(cause.kind()))?;
        let result = write(partial.as_file_mut())?;
        partial.as_file().sync_all()?;
        partial.persist(file)?;
        Ok(result)
    };
    attempt().with_context(|| file.display().to_string())
}
