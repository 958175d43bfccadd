//! The text, links and file names inside an attached document or archive.

#[derive(Default)]
pub(crate) struct Document {
    pub(crate) text: String,
    pub(crate) links: Vec<Vec<u8>>,
    /// An archive's files, each with its content if that is worth reading.
    pub(crate) files: Vec<(String, Vec<u8>)>,
    pub(crate) flags: Vec<&'static str>,
}
