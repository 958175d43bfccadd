//! Addresses as people type and paste them. What mail itself says is taken as it comes, but a person's mistake is named.

use siftline_header::mailbox;

use super::Address;
use crate::Invalid;

/// Splits at each of `separators` that is outside quotes and angle brackets.
pub fn split_unquoted<'a>(text: &'a str, separators: &[char]) -> Vec<&'a str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let mut is_bracketed = false;
    let separates = |character: char| {
        match character {
            _ if std::mem::take(&mut is_escaped) => {}
            '\\' if is_quoted => is_escaped = true,
            '"' => is_quoted = !is_quoted,
            '<' | '>' if !is_quoted => is_bracketed = character == '<',
            _ => return !is_quoted && !is_bracketed && separators.contains(&character),
        }
        false
    };
    text.split(separates).map(str::trim).collect()
}

/// Without the quotes that a spreadsheet or a mail program puts round the whole of it.
pub(crate) fn unwrapped(text: &str) -> &str {
    let text = text.trim();
    let inner = ['"', '\''].iter().find_map(|quote| text.strip_prefix(*quote)?.strip_suffix(*quote));
    inner.map_or(text, str::trim)
}

impl Address {
    /// Whether it has a domain, and a local part that mail could have.
    pub fn is_well_formed(&self) -> bool {
        let is_quoted = |local: &str| local.len() > 1 && local.starts_with('"') && local.ends_with('"');
        let local = self.0.rsplit_once('@').map_or("", |(local, _)| local);
        self.domain().is_some()
            && (mailbox::is_plain(local) || is_quoted(local) && split_unquoted(local, &['@']).len() == 1)
    }

    /// One address, which may have a name before it, or be a `mailto:` link or Exchange's `smtp:` form.
    pub fn typed(text: &str) -> Result<Self, Invalid> {
        let mut bare = unwrapped(text);
        if let Some((name, inner)) = bare.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'))
            && split_unquoted(name, &['@']).len() == 1
        {
            bare = inner.trim();
        }
        match bare.split_once(':') {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("mailto") => {
                bare = rest.split('?').next().unwrap_or(rest)
            }
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("smtp") => bare = rest,
            _ => {}
        }
        // Mail's own syntax would join "J. smith@…" into an address, and take "@a:" for a route.
        let is_one_word = split_unquoted(bare, &[' ', '\t', '(']).len() == 1 && !bare.starts_with('@');
        let is_fit = |address: &Self| is_one_word && !bare.ends_with('>') && address.is_well_formed();
        let address = bare.parse().ok().filter(is_fit);
        address.ok_or_else(|| Invalid::new(text, "an address such as ann@example.org"))
    }

    /// Any number of them, with commas, semicolons or spaces between.
    pub fn typed_list(text: &str) -> Result<Vec<Self>, Invalid> {
        let several = || {
            let cells = split_unquoted(text, &[',', ';']).into_iter().filter(|cell| !cell.is_empty());
            let words =
                cells.flat_map(|cell| if cell.contains('<') { vec![cell] } else { split_unquoted(cell, &[' ']) });
            words.filter(|word| !word.is_empty()).map(Self::typed).collect::<Result<Vec<_>, _>>()
        };
        match Self::typed(text) {
            Ok(one) => Ok(vec![one]),
            Err(fault) => Some(several()?).filter(|all| !all.is_empty()).ok_or(fault),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_its_writer_meant_it() {
        for text in [
            "mailto:Ann@example.org?subject=hello",
            "SMTP:ann@example.org",
            "'ann@example.org'",
            "\"ann\"@example.org",
            "Smith, Ann <ann@example.org>",
            "\"ann@example.org\" <mailto:ann@example.org>",
        ] {
            assert_eq!(Address::typed(text).unwrap().as_str(), "ann@example.org", "{text}");
        }
        for text in ["o'neil@example.org", "\"a, b\"@example.org", "srs0=a=b=c.example=d@example.org"] {
            assert_eq!(Address::typed(text).unwrap().as_str(), text);
        }
    }

    #[test]
    fn several_are_never_taken_for_one() {
        for text in ["a@x.example; b@y.example", "a@x.example b@y.example", "A <a@x.example>, \"B, Jr\" <b@y.example>;"]
        {
            assert!(Address::typed(text).is_err(), "{text}");
            assert_eq!(
                Address::typed_list(text).unwrap(),
                ["a@x.example", "b@y.example"].map(|one| one.parse().unwrap())
            );
        }
        for text in ["", ",", "Ann,ann@example.org", "ann smith@example.org", "a@@example.org", "x500:a@example.org"] {
            assert!(Address::typed_list(text).is_err(), "{text}");
        }
    }

    #[test]
    fn whatever_is_read_is_well_formed_and_reads_the_same_again() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "@x.example", "\"", "<", ">", ",", " ", "mailto:", "\\"];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..7)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            for address in Address::typed_list(&text).unwrap_or_default() {
                assert_eq!(Address::typed(address.as_str()), Ok(address), "{text}");
            }
        }
    }
}
