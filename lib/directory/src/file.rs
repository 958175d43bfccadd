//! A file of recipients: a Postfix map, a list, or a table.

use std::collections::HashSet;

use siftline_records::{Address, Domain, split_unquoted};
use siftline_textfile::{Columns, Row, Table, decoded};

const ADDRESSES: Columns =
    Columns { choices: &[&["mail", "alias", "proxy", "smtp"], &["address", "recipient"]], others: &["type"] };
const SEPARATORS: [char; 4] = [' ', '\t', ',', ';'];

/// An address or an `@domain`.
fn entry(word: &str) -> Result<Box<str>, String> {
    let entry = match decoded(word).map_err(|cause| cause.to_string())?.trim_matches('"').strip_prefix('@') {
        Some(domain) => domain.parse::<Domain>().map(|domain| format!("@{domain}")),
        // One malformed address among thousands must not stop the service. `config check` names it.
        None => Address::typed(word)
            .or_else(|fault| Address::qualified(word.trim_matches('"')).map_err(|_| fault))
            .map(|address| address.to_string()),
    };
    entry.map(Box::from).map_err(|cause| cause.to_string())
}

/// Also those of a quoted cell that has several.
fn addresses_in(text: &str) -> Vec<&str> {
    let words = split_unquoted(text, &SEPARATORS).into_iter().flat_map(|word| match word.matches('@').count() {
        0 => Vec::new(),
        1 => vec![word],
        _ => word.trim_matches('"').split(SEPARATORS).filter(|word| word.contains('@')).collect(),
    });
    words.collect()
}

fn of_line(line: &str) -> Result<Vec<Box<str>>, String> {
    let first = split_unquoted(line.trim(), &SEPARATORS)[0];
    let rest = &line.trim()[first.len()..];
    // In a map, an indented line goes on with the one before it. In a CSV file, a row can lack its address.
    let may_be_empty =
        line.starts_with([' ', '\t']) || !line.contains('@') && line.starts_with([',', ';', '"']) && first.len() <= 2;
    let has_columns = match first.contains('@') {
        // What follows a map's key is where its mail goes.
        true => !rest.starts_with([' ', '\t']) || rest.trim_start().starts_with([',', ';']),
        false => line.contains([',', ';', '<', '\t']) && !line.starts_with('\t'),
    };
    let words = Some(addresses_in(line)).filter(|words| has_columns && !words.is_empty()).unwrap_or(vec![first]);
    let entries: Result<_, _> = words.into_iter().map(entry).collect();
    entries.or_else(|cause| if may_be_empty { Ok(Vec::new()) } else { Err(cause) })
}

/// An address in any column counts, since to leave one out would refuse its owner's mail. So would a mistyped one.
fn of_row(row: &Row, columns: &[usize]) -> Result<Vec<Box<str>>, String> {
    let mut words = Vec::new();
    for (column, cell) in row.cells.iter().enumerate() {
        let entries = addresses_in(cell).into_iter().map(entry);
        words.extend(entries.filter(|entry| entry.is_ok() || columns.contains(&column)));
    }
    match columns.iter().map(|column| row.cell(*column)).find(|cell| *cell != Ok("")) {
        Some(mistyped) if words.is_empty() => Ok(vec![entry(mistyped?)?]),
        _ => words.into_iter().collect(),
    }
}

pub(crate) fn parse(text: &str) -> Result<HashSet<Box<str>>, String> {
    let table = Table::of(text, &ADDRESSES, |_| false);
    let mut all = HashSet::new();
    if table.headings().is_some() {
        let columns = table.columns(&ADDRESSES);
        for row in table.rows() {
            let row = row?;
            all.extend(of_row(&row, &columns).map_err(|cause| format!("line {}: {cause}", row.line))?);
        }
    } else {
        for (number, line) in table.lines() {
            all.extend(of_line(line).map_err(|cause| format!("line {number}: {cause}"))?);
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
        for heading in
            ["", "E-Mail;Name\n", "\n\"Address\",\"Name\"\n", "recipient\n", "sep=,\nOur users\nEmail,Name\n"]
        {
            assert_eq!(parse(&format!("{heading}ann@example.org,Ann\n")), Ok(["ann@example.org".into()].into()));
        }
        assert!(parse("ann.mail.example,Ann\nbob@example.org\n").unwrap_err().starts_with("line 1: "));
        assert!(parse("bob@example.org\nemail\n").unwrap_err().starts_with("line 2: "));
        assert!(
            parse("Name,Email\nBob,bob@example.org\nNobody,\nAnn,ann.example.org").unwrap_err().starts_with("line 4: ")
        );
    }

    #[test]
    fn the_address_may_be_in_any_column() {
        for text in [
            "Name,Email\nAnn Smith,ann@example.org\n",
            "\"Smith, A.\";SMTP:Ann@example.org\n",
            "Ann <ann@example.org>",
            "Name\tEmail\nAnn Smith\tann@example.org\n",
            "ann@example.org ann@home.example, bob@home.example # a map",
        ] {
            assert_eq!(parse(text), Ok(["ann@example.org".into()].into()), "{text}");
        }
    }

    #[test]
    fn every_address_in_a_row_exists() {
        for text in [
            "\"Name\",\"EmailAddresses\"\n\"Ann\",\"SMTP:ann@example.org smtp:a.smith@example.org\"",
            "\"Ann\",\"SMTP:ann@example.org smtp:a.smith@example.org\"",
            "Email;Other\nann@example.org;a.smith@example.org",
            "ann@example.org,a.smith@example.org",
            "ann@example.org ; a.smith@example.org",
            "Room,Email\n#12,ann@example.org\n13,a.smith@example.org",
        ] {
            assert_eq!(parse(text), Ok(["ann@example.org".into(), "a.smith@example.org".into()].into()), "{text}");
        }
    }
}
