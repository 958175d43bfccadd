//! The client that a `Received` field names.

use std::net::IpAddr;

/// The client chooses its HELO, which can look like an address too. Servers write the real one last, or mark the HELO.
pub fn client(value: &[u8]) -> Option<IpAddr> {
    let value = String::from_utf8_lossy(&value[..value.len().min(2048)]).to_ascii_lowercase();
    let mut words = value.split_whitespace();
    words.next().filter(|first| *first == "from")?;
    let mut found = None;
    let mut is_helo = false;
    // The first word is the client's own, even if it is "by".
    for (_, word) in words.enumerate().take_while(|(place, word)| *place == 0 || *word != "by") {
        let bare = word.trim_matches(['(', ')', ',']);
        let inner = bare.split_once('[').map_or(bare, |(_, rest)| rest.split(']').next().unwrap_or(rest));
        if !std::mem::replace(&mut is_helo, matches!(bare, "helo" | "ehlo") && word.starts_with('('))
            && !bare.starts_with("helo=")
        {
            found = inner.trim_start_matches("ipv6:").parse::<IpAddr>().ok().map(|ip| ip.to_canonical()).or(found);
        }
    }
    found
}

/// The report that SpamAssassin wraps spam in has the spam's author, and this in place of its trace.
pub fn is_of_a_wrapper(value: &[u8]) -> bool {
    String::from_utf8_lossy(value).contains("with SpamAssassin")
}

/// The word after "with", in lower case. Exim starts a line with "by", and no text of the client's can.
pub fn exim_protocol(value: &[u8]) -> Option<String> {
    let value = String::from_utf8_lossy(value).to_ascii_lowercase();
    let own = value.lines().map(str::trim).find(|line| line.starts_with("by ")).or(value.lines().next())?;
    own.split_whitespace().skip_while(|word| *word != "with").nth(1).map(str::to_owned)
}

/// Exim marks the HELO where it differs from the client's name, which comes first.
pub fn exim_helo(value: &[u8]) -> Option<String> {
    let value = String::from_utf8_lossy(value);
    let mut words = value.trim_start().lines().next()?.strip_prefix("from ")?.split_whitespace();
    let name = words.next()?;
    let marked = words.find_map(|word| word.trim_matches(['(', ')']).strip_prefix("helo="));
    Some(marked.unwrap_or(name).to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_real_client_is_found_whatever_it_called_itself() {
        for helo in ["mx.example.net", "[198.51.100.9]", "198.51.100.9", "by", "helo"] {
            for form in [
                "from HELO! (unknown [192.0.2.1])\r\n\tby mx (Postfix) [203.0.113.1]",
                "from a.example ([192.0.2.1]:2525 helo=HELO!) by mx",
                "FROM HELO! (::ffff:192.0.2.1) by mx (203.0.113.1)",
                "from HELO! (a.example [IPv6:::ffff:192.0.2.1] (may be forged)) by mx",
                "from unknown (HELO HELO!) (192.0.2.1) by mx",
            ] {
                assert_eq!(
                    client(form.replace("HELO!", helo).as_bytes()),
                    Some([192, 0, 2, 1].into()),
                    "{helo} {form}"
                );
            }
        }
        assert_eq!(client(b"by mx (Postfix, from userid 0 [192.0.2.1])"), None);
    }
}
