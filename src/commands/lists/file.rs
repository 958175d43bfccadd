//! A file of senders: a list, a Postfix access map, or a table.

use anyhow::{Context, Error, Result, bail, ensure};
use siftline_records::{Domain, Sender};
use siftline_textfile::{Columns, Row, Table, decoded};

/// Beside an "Email", an "Address" is a street's.
const SENDERS: Columns = Columns {
    choices: &[&["sender", "from"], &["mail"], &["address", "domain", "network", "ip"], &["block", "allow", "list"]],
    others: &["name", "type", "label", "date", "count", "recipient", "rcpt", "to", "by", "user", "owner", "reporter"],
};

/// A word with no dot is far more often a heading or a name. `Email` is both.
fn is_top_level_domain(word: &str) -> bool {
    let is_of_one_case = word == word.to_lowercase() || word.len() <= 3 && word == word.to_uppercase();
    is_of_one_case && word.parse().is_ok_and(|domain: Domain| domain.is_public_top_level())
}

fn senders_in(text: &str) -> Result<Vec<Sender>> {
    let is_one_word = !decoded(text)?.contains(['.', ':', '@']);
    ensure!(!is_one_word || is_top_level_domain(text.trim_matches('"')), "{text:?} is not an address or a domain");
    Ok(Sender::typed_list(text)?)
}

/// Whether an action in a Postfix map allows mail. None if the word is no action.
fn allows(action: &str) -> Option<Result<bool>> {
    match &*action.to_ascii_uppercase() {
        "OK" | "PERMIT" => Some(Ok(true)),
        "REJECT" | "DISCARD" => Some(Ok(false)),
        code if code.len() == 3 && code.starts_with('5') && code.parse::<u16>().is_ok() => Some(Ok(false)),
        "DUNNO" | "DEFER" | "DEFER_IF_PERMIT" | "DEFER_IF_REJECT" | "HOLD" | "WARN" | "INFO" | "FILTER" | "PREPEND"
        | "REDIRECT" | "BCC" => Some(Err(anyhow::anyhow!("its action, {action}, neither allows nor blocks"))),
        _ => None,
    }
}

fn agree(action: &str, allowed: Option<bool>) -> Result<()> {
    if let Some((allows, allowed)) = allows(action).zip(allowed) {
        let command = if allowed { "allow" } else { "block" };
        ensure!(allows? == allowed, "its action is {action}, but the command is `{command}`");
    }
    Ok(())
}

fn of_line(line: &str, allowed: Option<bool>) -> Result<Vec<Sender>> {
    let mut words = line.split_whitespace();
    let (Some(key), Some(action)) = (words.next(), words.next()) else { return senders_in(line) };
    let (Ok(senders), Some(_)) = (senders_in(key), allows(action)) else { return senders_in(line) };
    agree(action, allowed).context(key.to_owned())?;
    Ok(senders)
}

fn columns(table: &Table, headings: &Row) -> Result<Vec<usize>> {
    let columns = table.columns(&SENDERS);
    // An address book numbers the columns of one kind.
    let kind = |column: &usize| headings.cells[*column].replace(|character: char| !character.is_alphabetic(), "");
    let Some(first) = columns.first() else { bail!("no column is of senders: give one the heading \"Sender\"") };
    if let Some(other) = columns.iter().find(|column| kind(column) != kind(first)) {
        let [one, other] = [first, other].map(|column| &headings.cells[*column]);
        bail!("the senders could be under {one:?} or under {other:?}: keep only one of those columns");
    }
    Ok(columns)
}

fn of_row(row: &Row, columns: &[usize], headings: &Row, allowed: Option<bool>) -> Result<Vec<Sender>> {
    let mut cells = columns.to_vec();
    let has_sender = |cell: &str| cell.contains('@') || cell.contains('.') && cell.parse::<Sender>().is_ok();
    if row.is_wider_than(headings) {
        // An unquoted separator in a name moves the address to a later column.
        cells = Vec::from_iter((0..row.cells.len()).filter(|column| has_sender(&row.cells[*column])));
        ensure!(cells.len() == 1, "it has more cells than there are headings");
    }
    let own = &headings.cells[columns[0]];
    let is_named = SENDERS.choices[0].iter().any(|word| own.contains(word));
    for (column, (heading, cell)) in headings.cells.iter().zip(&row.cells).enumerate() {
        let is_rival = !is_named && !cells.contains(&column) && !SENDERS.excludes(heading) && has_sender(cell);
        ensure!(
            !is_rival,
            "the sender could be under {own:?} or under {heading:?}: give its column the heading \"Sender\""
        );
        if heading.contains("action") {
            agree(cell.split(' ').next().unwrap_or(cell), allowed)?;
        }
    }
    let mut senders = Vec::new();
    for column in cells {
        match row.cell(column).map_err(Error::msg)? {
            "" => {}
            cell => senders.extend(of_line(cell, allowed)?),
        }
    }
    Ok(senders)
}

/// `allowed` is what is to be done with them, unless they are to be removed. `stored` knows those that are listed already,
/// even if they could no longer be added so.
pub(super) fn read(text: &str, allowed: Option<bool>, stored: impl Fn(&str) -> Option<Sender>) -> Result<Vec<Sender>> {
    // Above addresses, "email" is their heading.
    let table = Table::of(text, &SENDERS, |line| is_top_level_domain(line) && !(line == "email" && text.contains('@')));
    let columns =
        table.headings().map(|row| columns(&table, row).with_context(|| format!("line {}", row.line))).transpose()?;
    let mut senders = Vec::new();
    let Some((headings, columns)) = table.headings().filter(|row| row.cells.len() > 1).zip(columns) else {
        for (number, line) in table.lines().map(|(number, line)| (number, line.trim())) {
            let own = stored(line).map_or_else(|| of_line(line, allowed), |sender| Ok(vec![sender]));
            senders.extend(own.with_context(|| format!("line {number}"))?);
        }
        return Ok(senders);
    };
    for row in table.rows() {
        let row = row.map_err(Error::msg)?;
        senders.extend(of_row(&row, &columns, headings, allowed).with_context(|| format!("line {}", row.line))?);
    }
    Ok(senders)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocked(text: &str) -> Result<String> {
        Ok(Vec::from_iter(read(text, Some(false), |_| None)?.iter().map(Sender::to_string)).join(" "))
    }

    #[test]
    fn a_spreadsheet_a_map_and_a_pasted_line_read_like_a_plain_list() {
        for text in [
            "a@x.example; b@y.example",
            "mailto:a@x.example\nB <b@y.example>",
            "Ann,a@x.example\n\"Smith, J.\",\"b@y.example\"",
            "Name,Email\nx.example,a@x.example\nNobody,\nJ.Smith,b@y.example",
            "Address;E-mail Address;E-mail Type\n1 High St.;a@x.example;SMTP\n;b@y.example;SMTP",
            "Name,Email\nSmith, Jo,a@x.example\nB\tB,b@y.example",
            "email\na@x.example, b@y.example",
            "#,Sender,Recipient\n1,a@x.example,ann@example.org\n#2,b@y.example,ann@example.org",
            "Blocked\na@x.example # since May\nb@y.example",
            "sep=;\nBlocked senders\n\nRecipient email;Sender\nann@example.org;a@x.example\nann@example.org;b@y.example",
            "E-mail Address,E-mail 2 Address\na@x.example,b@y.example",
            "a@x.example REJECT go away, you\nb@y.example\t550 no",
        ] {
            assert_eq!(blocked(text).unwrap(), "a@x.example b@y.example", "{text}");
        }
        assert_eq!(blocked("email\nRU\nx.example, 192.0.2.1").unwrap(), "email ru x.example 192.0.2.1");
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
            "bob@gmail,com",
            "Pests\na@x.example",
            "Recipient email\nann@example.org",
            "Home email,Work email\na@x.example,b@y.example",
            "Name,Sender,Recipient\nSmith, Jo,a@x.example,ann@example.org",
            "a@x.example DUNNO",
            "Blocked address,Mailbox\na@x.example,ann@example.org",
            "Afzender;E-mail ontvanger\na@x.example;ann@example.org",
            "Domain,Email\nx.example,\n,b@y.example",
            "Domain,Reported by\nx.example,Smith, ann@example.org",
            "Sender,Action\na@x.example,OK",
            "Sender\nbob@gmail,com",
        ] {
            assert!(blocked(text).is_err(), "{text}");
        }
        let refusal = format!("{:#}", blocked("a.example REJECT\nb.example OK").unwrap_err());
        assert_eq!(refusal, "line 2: b.example: its action is OK, but the command is `block`");
    }
}
