//! Undoes the charsets and transfer encodings of mail, in headers and in bodies.

pub mod charset;
mod seven_bit;
pub mod transfer;
