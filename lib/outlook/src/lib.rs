//! Turns Outlook's two formats into MIME: a saved `.msg` file, and the TNEF of `winmail.dat`.
//!
//! Both hold MAPI properties. `msg` and `tnef` read those into an `Item`, and `mime` writes that as a message.

mod item;
mod mime;
mod msg;
mod tnef;

pub use self::msg::is_msg;
pub use self::tnef::is_tnef;

pub struct Converted {
    pub message: Vec<u8>,
    /// False if damage or a limit kept something out.
    pub is_whole: bool,
}

/// None if the bytes are in neither format, or cannot be opened. At most `limit` bytes of content are read.
pub fn to_mime(bytes: &[u8], limit: usize) -> Option<Converted> {
    let (item, is_whole) = if is_tnef(bytes) { tnef::read(bytes) } else { msg::read(bytes, limit)? };
    Some(Converted { message: mime::write(&item), is_whole })
}
