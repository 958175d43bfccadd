//! A file of recipients.

use std::collections::HashSet;

use siftline_records::{Address, Domain, split_unquoted};

/// A mistyped address must not pass for one, or its owner's mail would be refused without a word.
fn is_heading(line: &str) -> bool {
    let line = line.to_lowercase();
    !line.contains(['@', '.']) && ["mail", "address", "recipient"].iter().any(|word| line.contains(word))
}

/// The address or the `@domain` that a line starts with, or else the first in any of its columns.
fn entry(line: &str) -> Result<String, siftline_records::Invalid> {
    let words = split_unquoted(line.trim(), &[' ', '\t', ',', ';']);
    let has_columns = line.contains([',', ';', '<', '\t']) && !line.starts_with('\t') && !words[0].contains('@');
    let word = words.iter().find(|word| has_columns && word.contains('@')).unwrap_or(&words[0]);
    match word.trim_matches('"').strip_prefix('@') {
        Some(domain) => domain.parse::<Domain>().map(|domain| format!("@{domain}")),
        // One malformed address among thousands must not stop the service. `config check` names it.
        None => Address::typed(word)
            .or_else(|fault| Address::qualified(word.trim_matches('"')).map_err(|_| fault))
            .map(|address| address.to_string()),
    }
}

/// A Postfix map will do, or a CSV file with or without a row of headings.
pub(crate) fn parse(text: &str) -> Result<HashSet<Box<str>>, String> {
    let is_blank =
        |line: &str| line.trim_start().starts_with('#') || line.trim_matches([' ', '\t', ',', ';', '"']).is_empty();
    let mut lines = text.lines().zip(1u64..).filter(|(line, _)| !is_blank(line)).peekable();
    lines.next_if(|(line, _)| is_heading(line));
    let mut all = HashSet::new();
    for (line, number) in lines {
        match entry(line) {
            Ok(entry) => drop(all.insert(entry.into())),
            // In a map, an indented line goes on with the one before it. In a CSV file, a row can lack its address.
            Err(_) if line.starts_with([' ', '\t', ',', ';']) || line.starts_with("\"\"") => {}
            Err(cause) => return Err(format!("line {number}: {cause}")),
        }
    }
    // An empty file would have every message refused.
    if all.is_empty() { Err("it has no addresses".into()) } else { Ok(all) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_of_headings_is_passed_over_but_a_mistyped_address_is_not() {
        for heading in ["", "E-Mail;Name\n", "\n\"Address\",\"Name\"\n", "recipient\n"] {
            assert_eq!(parse(&format!("{heading}ann@example.org,Ann\n")), Ok(["ann@example.org".into()].into()));
        }
        assert!(parse("ann.mail.example,Ann\nbob@example.org\n").unwrap_err().starts_with("line 1: "));
        assert!(parse("bob@example.org\nemail\n").unwrap_err().starts_with("line 2: "));
    }

    #[test]
    fn the_address_may_be_in_any_column() {
        for text in [
            "Name,Email\nAnn Smith,ann@example.org\n",
            "\"Smith, A.\";SMTP:Ann@example.org\n",
            "Ann <ann@example.org>",
            "Name\tEmail\nAnn Smith\tann@example.org\n",
        ] {
            assert_eq!(parse(text), Ok(["ann@example.org".into()].into()), "{text}");
        }
    }
}
