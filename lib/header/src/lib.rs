//! Reads a message's header. The checks, the lists, the signer and the classifier all read it here, since a forger needs
//! only two of them to disagree.
//!
//! | Module | Reads |
//! |---|---|
//! | `field` | Where each field starts and ends |
//! | `header` | All the lines that a mail server takes for the header |
//! | `fields` | Those that a mail client takes for it |
//! | `syntax` | Quotes and comments |
//! | `mailbox`, `received`, `results` | Addresses, `Received` and `Authentication-Results` |
//! | `encoded_words`, `subject_tag` | Text |

pub mod encoded_words;
mod field;
mod fields;
mod header;
pub mod mailbox;
mod received;
mod results;
pub mod subject_tag;
mod syntax;

pub use self::field::{Field, NewField};
pub use self::fields::{ESSENTIAL, Fields};
pub use self::header::Header;
pub use self::mailbox::Mailbox;
pub use self::received::Received;
pub use self::results::{Clause, Results};
