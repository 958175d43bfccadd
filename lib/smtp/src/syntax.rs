//! SMTP's commands, and the dots that frame its content.

/// An argument of MAIL or RCPT, kept as the client spelt it so that the next hop gets the same.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Path {
    /// Without its angle brackets. It is empty for the null sender.
    pub address: Vec<u8>,
    pub parameters: Vec<Vec<u8>>,
}

impl Path {
    fn parse(text: &[u8], keyword: &str) -> Option<Self> {
        let (own, rest) = text.split_at_checked(keyword.len())?;
        let rest = own.eq_ignore_ascii_case(keyword.as_bytes()).then(|| rest.trim_ascii_start())?;
        let (rest, closer) = rest.strip_prefix(b"<").map_or((rest, b' '), |rest| (rest, b'>'));
        let mut quoted = false;
        let mut escaped = false;
        let end = rest.iter().position(|byte| {
            quoted ^= *byte == b'"' && !escaped;
            escaped = quoted && *byte == b'\\' && !escaped;
            !quoted && *byte == closer
        });
        let end = end.or((closer == b' ' && !quoted && !rest.is_empty()).then_some(rest.len()))?;
        let address = rest[..end].to_vec();
        let parameters = words(rest.get(end + 1..).unwrap_or_default()).map(<[u8]>::to_vec).collect();
        (closer == b'>' || !address.contains(&b'>')).then_some(Self { address, parameters })
    }

    /// Each parameter's name in upper case, and the whole of it.
    pub fn named(&self) -> impl Iterator<Item = (Vec<u8>, &[u8])> {
        self.parameters.iter().map(|whole| (pair(whole).0, &whole[..]))
    }

    /// The recipient as it was before aliases were expanded, by the word of whoever first sent ORCPT.
    pub fn original(&self) -> Option<String> {
        let (_, whole) = self.named().find(|(name, _)| name == b"ORCPT")?;
        let value = xtext(pair(whole).1);
        let (kind, address) = value.split_once(';')?;
        ["rfc822", "utf-8"].iter().any(|known| kind.eq_ignore_ascii_case(known)).then(|| address.to_owned())
    }

    /// Those that a copy which is held must be released with: DSN's, and SMTPUTF8. There is one of each at most.
    pub fn lasting_parameters(&self) -> Vec<Vec<u8>> {
        let first =
            |wanted: &str| self.named().find(|(name, _)| name == wanted.as_bytes()).map(|(_, whole)| whole.to_vec());
        ["RET", "ENVID", "SMTPUTF8", "NOTIFY", "ORCPT"].into_iter().filter_map(first).collect()
    }

    pub fn size(&self) -> Option<u64> {
        let (_, whole) = self.named().find(|(name, _)| name == b"SIZE")?;
        str::from_utf8(pair(whole).1).ok()?.parse().ok()
    }
}

#[derive(Debug, PartialEq)]
pub enum Command {
    Helo,
    Ehlo,
    Lhlo,
    /// Each attribute's name in upper case, and its value still in xtext.
    Xforward(Vec<(Vec<u8>, Vec<u8>)>),
    Mail(Path),
    Rcpt(Path),
    Data,
    Rset,
    Noop,
    Vrfy,
    Quit,
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| *byte == b' ').filter(|word| !word.is_empty())
}

fn pair(word: &[u8]) -> (Vec<u8>, &[u8]) {
    let at = word.iter().position(|byte| *byte == b'=').unwrap_or(word.len());
    (word[..at].to_ascii_uppercase(), word.get(at + 1..).unwrap_or_default())
}

/// An error is the reply to give.
pub fn command(line: &[u8]) -> Result<Command, &'static str> {
    let line = line.trim_ascii();
    // Parts of a command go on to the next hop, where a line end in them would start another.
    if line.iter().any(u8::is_ascii_control) {
        return Err("500 5.5.2 a command may not hold control characters");
    }
    let verb = words(line).next().unwrap_or_default();
    let rest = line[verb.len()..].trim_ascii_start();
    Ok(match &verb.to_ascii_uppercase()[..] {
        b"HELO" => Command::Helo,
        b"EHLO" => Command::Ehlo,
        b"LHLO" => Command::Lhlo,
        b"XFORWARD" => Command::Xforward(words(rest).map(pair).map(|(name, value)| (name, value.to_vec())).collect()),
        b"MAIL" => Command::Mail(Path::parse(rest, "FROM:").ok_or("501 5.5.4 expected MAIL FROM:<address>")?),
        b"RCPT" => {
            let path = Path::parse(rest, "TO:").filter(|path| !path.address.is_empty());
            Command::Rcpt(path.ok_or("501 5.5.4 expected RCPT TO:<address>")?)
        }
        b"DATA" => Command::Data,
        b"RSET" => Command::Rset,
        b"NOOP" => Command::Noop,
        b"VRFY" => Command::Vrfy,
        b"QUIT" => Command::Quit,
        _ => return Err("500 5.5.1 unknown command"),
    })
}

/// Decodes RFC 3461's `+XX` escapes.
pub fn xtext(text: &[u8]) -> String {
    let mut pieces = text.split(|byte| *byte == b'+');
    let mut decoded = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|hex| u8::from_str_radix(str::from_utf8(hex).ok()?, 16).ok()) {
            Some(byte) => decoded.extend([&[byte], &piece[2..]].concat()),
            None => decoded.extend([b"+", piece].concat()),
        }
    }
    String::from_utf8_lossy(&decoded).into_owned()
}

/// Reads DATA's content, which only CRLF, a dot and CRLF end.
#[derive(Default, Clone, Copy, PartialEq)]
pub enum Unstuffer {
    #[default]
    LineStart,
    Within,
    AfterReturn,
    AfterDot,
    AfterDotAndReturn,
}

impl Unstuffer {
    /// Adds the content in `input` to `message`. Once that has ended, returns how much of `input` was used.
    pub fn feed(&mut self, input: &[u8], message: &mut Vec<u8>) -> Option<usize> {
        let mut at = 0;
        while let Some(&byte) = input.get(at) {
            let (next, used) = match (*self, byte) {
                (Self::LineStart, b'.') => (Self::AfterDot, 1),
                (Self::AfterDot, b'\r') => (Self::AfterDotAndReturn, 1),
                (Self::AfterDotAndReturn, b'\n') => return Some(at + 1),
                (Self::AfterDotAndReturn, _) => {
                    message.push(b'\r');
                    (Self::Within, 0)
                }
                // No client stuffed this dot, since it would have doubled it.
                (Self::AfterDot, b'\n') => {
                    message.push(b'.');
                    (Self::Within, 0)
                }
                (Self::AfterReturn, b'\n') => {
                    message.push(byte);
                    (Self::LineStart, 1)
                }
                _ => {
                    let length = memchr::memchr(b'\r', &input[at..]).map(|length| length + 1);
                    message.extend_from_slice(&input[at..length.map_or(input.len(), |length| at + length)]);
                    length.map_or((Self::Within, input.len() - at), |length| (Self::AfterReturn, length))
                }
            };
            *self = next;
            at += used;
        }
        None
    }
}

/// Adds content, which starts a line, as DATA sends it.
///
/// Servers differ on whether a bare LF ends a line. Before a dot it is made CRLF, so that they all read the same.
pub fn stuff(content: &[u8], output: &mut Vec<u8>) {
    let mut done = 0;
    for dot in content
        .starts_with(b".")
        .then_some(0)
        .into_iter()
        .chain(memchr::memmem::find_iter(content, b"\n.").map(|at| at + 1))
    {
        let before = &content[std::mem::replace(&mut done, dot)..dot];
        match before.strip_suffix(b"\n").filter(|line| !line.ends_with(b"\r")) {
            Some(line) => output.extend([line, b"\r\n"].concat()),
            None => output.extend_from_slice(before),
        }
        output.push(b'.');
    }
    output.extend_from_slice(&content[done..]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_read_as_clients_spell_them() {
        let path = |address: &str, parameters: &[&str]| Path {
            address: address.into(),
            parameters: parameters.iter().map(|word| word.as_bytes().to_vec()).collect(),
        };
        assert_eq!(command(b"mail from: <> size=9 RET=HDRS\r\n"), Ok(Command::Mail(path("", &["size=9", "RET=HDRS"]))));
        assert_eq!(command(br#"RCPT TO:<"a\"> b"@c>"#), Ok(Command::Rcpt(path(r#""a\"> b"@c"#, &[]))));
        assert_eq!(command(b"RCPT TO:a@b"), Ok(Command::Rcpt(path("a@b", &[]))));
        for bad in ["RCPT TO:<>", "MAIL FROM:<a", "MAIL <a>", "RCPT TO:<a\rRSET>", "RCPT TO:a>b", "BDAT 1", ""] {
            assert!(command(bad.as_bytes()).is_err(), "{bad}");
        }
        assert_eq!((path("", &["size=9"]).size(), xtext(b"a+20b+2Bc+")), (Some(9), "a b+c+".into()));
    }

    #[test]
    fn only_a_dot_between_two_crlfs_ends_the_content() {
        let input = b"a\n.\nb\n.\r\nc\r\n.\nd\r.\r\n..\r\n.\r\nQUIT";
        let mut message = Vec::new();
        assert_eq!(Unstuffer::default().feed(input, &mut message), Some(input.len() - 4));
        assert_eq!(message, b"a\n.\nb\n.\r\nc\r\n.\nd\r.\r\n.\r\n");
    }

    #[test]
    fn stuffed_content_reads_back_in_any_pieces_and_has_no_lone_dot() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let content: String =
                (0..rng.usize(..12)).map(|_| ['.', '\r', '\n', 'a'][rng.usize(..4)]).chain(['\r', '\n']).collect();
            let mut wire = Vec::new();
            let mut read = Vec::new();
            let mut reader = Unstuffer::default();
            stuff(content.as_bytes(), &mut wire);
            assert!(wire.split(|byte| *byte == b'\n').all(|line| !matches!(line, b"." | b".\r")), "{content:?}");
            assert!(wire.chunks(rng.usize(1..9)).all(|piece| reader.feed(piece, &mut read).is_none()));
            assert_eq!(reader.feed(b".\r\n", &mut read), Some(3));
            assert_eq!(read, content.replace("\r\n.", "\n.").replace("\n.", "\r\n.").as_bytes(), "{content:?}");
        }
    }
}
