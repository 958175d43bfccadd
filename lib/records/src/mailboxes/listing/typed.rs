//! Senders as people list them: typed, pasted from a mail program, or saved from a spreadsheet.

use super::Sender;
use crate::values::address::{split_unquoted, unwrapped};
use crate::{Address, Invalid};

const SEPARATORS: [char; 3] = [',', ';', '\t'];

impl Sender {
    /// One sender or several. Beside an address, words that cannot be a sender are its owner's name.
    pub fn typed_list(text: &str) -> Result<Vec<Self>, Invalid> {
        let fault = match text.parse() {
            Ok(one) => return Ok(vec![one]),
            Err(fault) => fault,
        };
        let mut senders = Vec::new();
        for cell in split_unquoted(text, &SEPARATORS).into_iter().filter(|cell| !unwrapped(cell).is_empty()) {
            match cell.parse::<Self>() {
                Ok(Self::Domain(_)) if text.contains('@') && !cell.contains('@') => {
                    // "j.smith" could be a name or a domain, and a wrong guess would list the wrong sender or none.
                    if cell.contains('.') && !cell.contains(char::is_uppercase) {
                        return Err(Invalid::new(cell, "clearly a name or a domain: give a domain a line of its own"));
                    }
                }
                Ok(Self::Domain(domain)) if !domain.as_str().contains('.') => return Err(fault),
                Ok(sender) => senders.push(sender),
                Err(_) if cell.contains('@') => {
                    senders.extend(Address::typed_list(unwrapped(cell))?.into_iter().map(Self::Address));
                }
                Err(_) if text.contains('@') => {}
                Err(fault) => return Err(fault),
            }
        }
        let has_star = senders.iter().any(|sender| sender.to_string().contains('*'));
        // As in `bob@gmail,com`.
        let is_cut = |sender: &Self| matches!(sender, Self::Address(own) if own.domain().is_some_and(|domain| !domain.as_str().contains('.')));
        let has_comma_for_dot =
            senders.iter().any(is_cut) || [",com", ",net", ",org"].iter().any(|end| text.ends_with(end));
        if senders.is_empty() || has_star || has_comma_for_dot { Err(fault) } else { Ok(senders) }
    }
}
