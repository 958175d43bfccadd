//! A `Received` field: `from CLIENT by SERVER with PROTOCOL id QUEUE-ID …`.
//!
//! Much of it is the client's own text: its HELO, its certificate's names, its login and its recipient. Each fact is taken
//! only from where the server writes it.

use std::net::IpAddr;

use crate::syntax::pieces;

const MAX_BYTES: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub struct Received<'a> {
    /// What follows "from". It is empty if no client is named.
    pub from: &'a str,
    /// What follows "by".
    by: &'a str,
}

fn after<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    (start.eq_ignore_ascii_case(word) && rest.starts_with([' ', '\t', '\r', '\n'])).then(|| rest.trim_ascii_start())
}

/// The words and comments of `text`, each with its place. A comment keeps its parentheses.
fn words(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut pieces = pieces(text.as_bytes()).peekable();
    std::iter::from_fn(move || {
        let first = pieces.find(|piece| !piece.is_blank())?;
        let mut end = first.end();
        while first.comment().is_none()
            && let Some(next) = pieces.next_if(|piece| !piece.is_blank() && piece.comment().is_none())
        {
            end = next.end();
        }
        Some((first.at, &text[first.at..end]))
    })
}

fn comment(word: &str) -> Option<&str> {
    word.strip_prefix('(')?.strip_suffix(')')
}

/// In `[192.0.2.1]:25`, `user@192.0.2.1` or `[IPv6:2001:db8::1]`.
fn address_in(word: &str) -> Option<IpAddr> {
    let word = word.trim_matches(['(', ')', ',']).rsplit('@').next()?;
    let inner = word.split_once('[').map_or(word, |(_, rest)| rest.split(']').next().unwrap_or(rest));
    let bare = inner.split_at_checked(5).filter(|(tag, _)| tag.eq_ignore_ascii_case("ipv6:")).map(|(_, rest)| rest);
    Some(bare.unwrap_or(inner).parse::<IpAddr>().ok()?.to_canonical())
}

/// The name that the client starts with, which can be anything but blanks, and the rest.
fn split_name(from: &str) -> (&str, &str) {
    let is_nameless = from.starts_with('(');
    from.split_at(if is_nameless { 0 } else { from.find([' ', '\t', '\r', '\n']).unwrap_or(from.len()) })
}

impl<'a> Received<'a> {
    pub fn parse(value: &'a str) -> Self {
        let value = value[..value.floor_char_boundary(MAX_BYTES)].trim_ascii();
        let from = after(value, "from");
        let text = from.unwrap_or(value);
        // No text of the client's can start a line.
        let at_line_start = memchr::memchr_iter(b'\n', text.as_bytes())
            .find_map(|end| Some((end, after(text[end..].trim_ascii_start(), "by")?)));
        let within_line = || {
            let rest = if from.is_some() { split_name(text).1 } else { text };
            let (at, _) = words(rest).find(|(_, word)| word.eq_ignore_ascii_case("by"))?;
            Some((text.len() - rest.len() + at, rest[at + 2..].trim_ascii_start()))
        };
        let (end, by) = at_line_start.or_else(within_line).unwrap_or((text.len(), ""));
        Self { from: if from.is_some() { &text[..end] } else { "" }, by }
    }

    /// The address that the server saw. It comes before all details, such as those of TLS. Only where the server gives none
    /// is it the client's name.
    pub fn client(&self) -> Option<IpAddr> {
        let (name, rest) = split_name(self.from);
        let is_greeting = |word: &str| ["helo", "ehlo"].iter().any(|own| word.eq_ignore_ascii_case(own));
        for (_, word) in words(rest) {
            // Exim marks what the client said with `helo=` and `ident=`, and others with the word HELO.
            let parts = comment(word).unwrap_or(word).split_ascii_whitespace();
            let own = Vec::from_iter(parts.take_while(|part| !part.contains('=') && !is_greeting(part)));
            match own.iter().take(2).rev().find_map(|part| address_in(part)) {
                Some(address) => return Some(address),
                None if own.iter().any(|part| part.starts_with('[')) => return None,
                None => {}
            }
        }
        address_in(name)
    }

    /// Exim marks the HELO where it differs from the client's name, which comes first.
    pub fn helo(&self) -> Option<&'a str> {
        let (name, rest) = split_name(self.from);
        let mut parts = rest.lines().next().unwrap_or_default().split_ascii_whitespace();
        let marked = parts.find_map(|part| part.trim_matches(['(', ')']).strip_prefix("helo="));
        Some(marked.unwrap_or(name)).filter(|name| !name.is_empty())
    }

    /// Empty if it is not named.
    pub fn server(&self) -> &'a str {
        self.by.split_ascii_whitespace().next().unwrap_or_default()
    }

    /// What the server says of itself ends where it names the recipient, or the time.
    fn clause(&self, keyword: &str) -> Option<&'a str> {
        let words = words(self.by).map(|(_, word)| word).skip(1).filter(|word| comment(word).is_none());
        let mut own = words.take_while(|word| !word.eq_ignore_ascii_case("for") && *word != ";");
        own.find(|word| word.eq_ignore_ascii_case(keyword))?;
        own.next().map(|word| word.trim_end_matches(';'))
    }

    pub fn protocol(&self) -> Option<&'a str> {
        self.clause("with")
    }

    pub fn queue_id(&self) -> Option<&'a str> {
        self.clause("id")
    }

    /// By RFC 3848's names, such as `ESMTPSA`.
    pub fn has_signed_in(&self) -> bool {
        let protocol = self.protocol().unwrap_or_default().to_ascii_lowercase();
        protocol.contains("smtp") && protocol.ends_with('a')
    }

    /// Whether Postfix has left the whole session out, by `smtpd_hide_client_session`, which is only for the ports that
    /// users sign in at.
    pub fn hides_session(&self) -> bool {
        self.from.is_empty() && self.protocol().is_none() && self.queue_id().is_some() && !self.is_of_pickup()
    }

    /// Whether Postfix took the message from the `sendmail` command, or queued it anew for `postsuper -r`.
    pub fn is_of_pickup(&self) -> bool {
        let remark = words(self.by).nth(1).and_then(|(_, word)| comment(word));
        self.from.is_empty() && remark.is_some_and(|remark| remark.contains(", from userid "))
    }

    /// The login, as Postfix names it.
    pub fn account(&self) -> Option<&'a str> {
        words(split_name(self.from).1).find_map(|(_, word)| comment(word)?.strip_prefix("Authenticated sender: "))
    }

    /// The report that SpamAssassin wraps spam in has the spam's author, and this in place of its trace.
    pub fn is_of_a_wrapper(&self) -> bool {
        self.protocol() == Some("SpamAssassin")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_real_client_is_found_whatever_it_called_itself() {
        for claim in ["mx.example.net", "[198.51.100.9]", "198.51.100.9", "by", "helo", "a\"b"] {
            for form in [
                "from CLAIM (unknown [192.0.2.1])\r\n\tby mx (Postfix) [203.0.113.1]",
                "from a (a [192.0.2.1])\n\t(using TLSv1.3)\n\t(Client CN \"a CLAIM b\", Issuer \"CLAIM\" (not verified))\n\tby mx",
                "from a (a [192.0.2.1]) (Client CN \"a CLAIM b\") (Authenticated sender: CLAIM) by mx",
                "from a.example ([192.0.2.1]:2525 helo=CLAIM) by mx",
                "from [192.0.2.1] (port=25 helo=CLAIM ident=a CLAIM)\n\tby mx",
                "from [192.0.2.1] (account a HELO CLAIM) by mx",
                "FROM CLAIM (::ffff:192.0.2.1) by mx (203.0.113.1)",
                "from CLAIM (a.example [IPv6:::ffff:192.0.2.1] (may be forged)) by mx",
                "from CLAIM (CLAIM@a.example [192.0.2.1]) by mx",
                "from unknown (HELO CLAIM) (ann@192.0.2.1) by mx",
                "from CLAIM [192.0.2.1] by mx with POP3",
            ] {
                let value = form.replace("CLAIM", claim);
                let hop = Received::parse(&value);
                assert_eq!((hop.client(), hop.server()), (Some([192, 0, 2, 1].into()), "mx"), "{value}");
            }
        }
        for value in ["by mx (Postfix, from userid 0 [192.0.2.1])", "from [10.0.0.1] (unknown [unknown]) by mx"] {
            assert_eq!(Received::parse(value).client(), None, "{value}");
        }
    }

    #[test]
    fn only_the_server_s_own_words_sign_a_client_in() {
        let own = Received::parse(
            "from a (a [192.0.2.1])\n\t(Authenticated sender: ann)\n\tby mx (Postfix) with ESMTPSA id 4F;",
        );
        assert_eq!((own.has_signed_in(), own.account(), own.queue_id()), (true, Some("ann"), Some("4F")));
        let stranger = Received::parse(
            "from a (a [192.0.2.1])\n\t(Client CN \"(Authenticated sender: ann) by mx with ESMTPSA id 1\")\n\
             \tby mx (Postfix) with ESMTPS id 4F\n\tfor <\"a with ESMTPSA id 1\"@example.org>; today",
        );
        assert_eq!((stranger.has_signed_in(), stranger.account(), stranger.queue_id()), (false, None, Some("4F")));
        assert!(
            !stranger.hides_session() && Received::parse("by mx (Postfix) id 4F\n\tfor <a>; today").hides_session()
        );
    }
}
