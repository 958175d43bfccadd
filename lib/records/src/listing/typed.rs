//! Senders as people list them: typed, pasted from a mail program, or saved from a spreadsheet.

use super::Sender;
use crate::address::{split_unquoted, unwrapped};
use crate::{Address, Invalid};

const SEPARATORS: [char; 3] = [',', ';', '\t'];

/// Reads the lines of one list. If the first is a row of headings, only the columns that it names as addresses are read.
#[derive(Default)]
pub struct SenderRows {
    has_begun: bool,
    columns: Vec<usize>,
}

impl SenderRows {
    pub fn read(&mut self, line: &str) -> Result<Vec<Sender>, Invalid> {
        let cells = split_unquoted(line, &SEPARATORS);
        // Alone and in lower case, "email" is the top-level domain.
        let may_be_headings = !line.contains(['@', '.']) && (cells.len() > 1 || line.contains(char::is_uppercase));
        if !std::mem::replace(&mut self.has_begun, true) && may_be_headings {
            let lower: Vec<_> = cells.iter().map(|cell| cell.to_lowercase()).collect();
            let named = |words: &[&str]| -> Vec<usize> {
                let is_named = |cell: &str| {
                    words.iter().any(|word| cell.contains(word))
                        && !["name", "type", "label"].iter().any(|word| cell.contains(word))
                };
                (0..lower.len()).filter(|column| is_named(&lower[*column])).collect()
            };
            // Beside an "Email", an "Address" is a street's.
            let choices = [named(&["mail"]), named(&["address", "sender", "domain"])];
            self.columns = choices.into_iter().find(|columns| !columns.is_empty()).unwrap_or_default();
            if !self.columns.is_empty() {
                return Ok(Vec::new());
            }
        }
        if self.columns.is_empty() {
            return Sender::typed_list(line);
        }
        let chosen: Vec<_> =
            self.columns.iter().filter_map(|column| cells.get(*column)).map(|cell| unwrapped(cell)).collect();
        // An unquoted separator in a name moves the address to another column.
        if line.contains('@') && !chosen.iter().any(|cell| cell.contains('@')) {
            return Sender::typed_list(line);
        }
        let read = |cell: &&str| match cell.contains(['.', ':']) {
            true => Sender::typed_list(cell),
            // It would be taken for a whole top-level domain.
            false => Err(Invalid::new(cell, "an address or a domain")),
        };
        Ok(chosen.iter().filter(|cell| !cell.is_empty()).map(read).collect::<Result<Vec<_>, _>>()?.concat())
    }
}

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
        if senders.is_empty() || has_star { Err(fault) } else { Ok(senders) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, Invalid> {
        let mut rows = SenderRows::default();
        let senders = text.lines().map(|line| rows.read(line)).collect::<Result<Vec<_>, _>>()?.concat();
        Ok(senders.iter().map(Sender::to_string).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_spreadsheet_and_a_pasted_line_read_like_a_plain_list() {
        for text in [
            "a@x.example; b@y.example",
            "mailto:a@x.example\nB <b@y.example>",
            "Ann,a@x.example\n\"Smith, J.\",\"b@y.example\"",
            "Name,Email\nx.example,a@x.example\nNobody,\nJ.Smith,b@y.example",
            "Address;E-mail Address;E-mail Type\n1 High St.;a@x.example;SMTP\n;b@y.example;SMTP",
            "Name,Email\nSmith, Jo,a@x.example\nB\tB,b@y.example",
            "Email\na@x.example\nb@y.example",
        ] {
            assert_eq!(read(text).unwrap(), "a@x.example b@y.example", "{text}");
        }
        assert_eq!(read("email\nx.example, 192.0.2.1").unwrap(), "email x.example 192.0.2.1");
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for text in [
            "j.smith,a@x.example",
            "Ann,Smith",
            "Name,Email\nBob,none",
            "ann smith@x.example",
            "a@x.example, b@",
            "a*@x.example",
            ",",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
