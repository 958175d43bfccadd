//! The head of a request in spamd's protocol.

#[derive(Debug, PartialEq)]
pub(crate) struct Request {
    /// In upper case.
    pub(crate) verb: String,
    /// Whether it is in Rspamd's form of the protocol, `RSPAMC/1.x`.
    pub(crate) is_rspamc: bool,
    /// The x of `SPAMC/1.x`.
    pub(crate) minor_version: u8,
    /// With their names in lower case.
    headers: Vec<(String, String)>,
}

impl Request {
    pub(crate) fn parse(head: &[u8]) -> Option<Self> {
        let head = String::from_utf8_lossy(head);
        let mut lines = head.lines().filter(|line| !line.trim().is_empty());
        let (verb, version) = lines.next()?.trim().split_once("SPAMC/1.")?;
        let is_rspamc = verb.ends_with(" R");
        let verb = verb.strip_suffix(if is_rspamc { " R" } else { " " })?;
        let header = |line: &str| {
            line.split_once(':').map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim().to_owned()))
        };
        Some(Self {
            verb: verb.to_ascii_uppercase(),
            is_rspamc,
            minor_version: version.parse().ok()?,
            headers: lines.map(header).collect::<Option<_>>()?,
        })
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.iter().filter(move |(own, _)| own == name).map(|(_, value)| &**value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_is_read_whatever_its_case_and_line_ends() {
        let request = Request::parse(b"report SPAMC/1.2\nCONTENT-LENGTH:  12\r\n\r\n").unwrap();
        assert_eq!((&*request.verb, request.minor_version, request.get("content-length")), ("REPORT", 2, Some("12")));
        for bad in ["", "GET / HTTP/1.0\r\n", "CHECK SPAMC/1.x", "CHECK SPAMC/1.5\nno colon"] {
            assert_eq!(Request::parse(bad.as_bytes()), None, "{bad}");
        }
    }
}
