//! Envelope senders that are new with each issue of a newsletter (VERP).

use super::Sender;
use crate::Address;

/// What such an address calls itself.
const WORDS: [&str; 6] = ["bounce", "return", "errors", "sentto", "verp", "owner"];
const SEPARATORS: [char; 5] = ['-', '+', '.', '_', '='];
/// No person's address has so many digits.
const MACHINE_DIGITS: usize = 12;
/// A number of so many digits that starts a `+detail` is a customer's at a mailing service, if more numbers follow.
const CUSTOMER_DIGITS: usize = 5;

fn is_varying(part: &str) -> bool {
    let is_hexadecimal = part.len() >= 4 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hexadecimal || part.bytes().any(|byte| byte.is_ascii_digit())
}

impl Sender {
    /// What a user must allow so that this envelope sender's next message reaches them.
    pub fn lasting(sender: &Address, user: &Address) -> Self {
        let (local, domain) = sender.as_str().split_at(sender.local_part().len());
        // The recipient's own address is the same each time.
        let own = user.as_str().replace('@', "=");
        let (start, end) = local.split_at(local.find(&own).unwrap_or(local.len()));
        let is_one_time = !end.is_empty()
            || WORDS.iter().any(|word| start.contains(word)) && start.contains(SEPARATORS)
            || start.bytes().filter(u8::is_ascii_digit).count() >= MACHINE_DIGITS;
        let parts = Vec::from_iter(
            start.split_inclusive(SEPARATORS).map(|part| part.split_at(part.trim_end_matches(SEPARATORS).len())),
        );
        let is_customer = |place: usize| {
            let is_number =
                parts[place].0.len() >= CUSTOMER_DIGITS && parts[place].0.bytes().all(|byte| byte.is_ascii_digit());
            is_number && place == 1 && parts[0].1 == "+" && parts[2..].iter().any(|(part, _)| is_varying(part))
        };
        let wild = |(place, (part, gap)): (usize, &(&str, &str))| {
            [if is_varying(part) && !is_customer(place) { "*" } else { part }, gap].concat()
        };
        let glob = String::from_iter(parts.iter().enumerate().map(wild));
        let is_signed = !local.starts_with(sender.mailbox().local_part());
        let exact = Self::Address(if is_signed { sender.mailbox() } else { sender.clone() });
        match is_one_time && !is_signed && !sender.is_srs() && glob != start {
            true => format!("newsletter:{glob}{end}{domain}").parse().unwrap_or(exact),
            false => exact,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_machine_s_numbers_become_wildcards() {
        let user = "ann7@example.org".parse().unwrap();
        for (local, expected) in [
            ("bounce-1001-77", "newsletter:bounce-*-*"),
            ("bounces+1234567-fbea-ann7=example.org", "newsletter:bounces+1234567-*-ann7=example.org"),
            ("0100018c2f-4a71-000000", "newsletter:*-*-*"),
            ("list-bounces+ann7=example.org", "list-bounces+ann7=example.org"),
            ("prvs=1234abcdef=bob", "bob"),
            ("john.1985", "john.1985"),
            ("owner99", "owner99"),
        ] {
            let sender = format!("{local}@shop.example").parse().unwrap();
            assert_eq!(Sender::lasting(&sender, &user).to_string(), format!("{expected}@shop.example"));
        }
    }
}
