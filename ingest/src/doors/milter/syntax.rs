//! The packets of Sendmail's milter protocol, versions 2 to 6. Each is its length in 4 bytes, a letter, and its data.

const MAX_PARAMETERS: usize = 16;

#[derive(Debug, PartialEq)]
pub(crate) enum Packet<'a> {
    /// The version, the actions that the server allows, and the steps that it can skip.
    Negotiate([u32; 3]),
    /// Names and values, in turn.
    Macros(Vec<&'a [u8]>),
    /// With the client's name, its port, and its IP address if it has one.
    Connect(&'a [u8], u16, &'a [u8]),
    Helo(&'a [u8]),
    /// Each with its ESMTP parameters.
    Mail(&'a [u8], Vec<&'a [u8]>),
    Rcpt(&'a [u8], Vec<&'a [u8]>),
    Header(&'a [u8], &'a [u8]),
    EndOfHeader,
    Body(&'a [u8]),
    EndOfMessage(&'a [u8]),
    Abort,
    /// The next packets are about another client.
    Restart,
    Quit,
    /// DATA, or a command that the server does not know.
    Other,
}

/// `packet` is without its length.
pub(crate) fn parse(packet: &[u8]) -> Option<Packet<'_>> {
    let (letter, data) = packet.split_first()?;
    let strings = |from: usize| data.get(from..).unwrap_or_default().split(|byte| *byte == 0);
    let first = || strings(0).next();
    let parameters = || strings(0).skip(1).filter(|parameter| !parameter.is_empty()).take(MAX_PARAMETERS).collect();
    Some(match letter {
        b'O' => Packet::Negotiate(data.as_chunks().0.first_chunk()?.map(u32::from_be_bytes)),
        b'D' => Packet::Macros(strings(1).collect()),
        // After the host's name come a letter for the kind of address, and a port.
        b'C' => {
            let name = first()?;
            let port =
                data.get(name.len() + 2..).and_then(<[u8]>::first_chunk).map_or(0, |port| u16::from_be_bytes(*port));
            Packet::Connect(name, port, strings(name.len() + 4).next()?)
        }
        b'H' => Packet::Helo(first()?),
        b'M' => Packet::Mail(first()?, parameters()),
        b'R' => Packet::Rcpt(first()?, parameters()),
        b'L' => Packet::Header(first()?, strings(0).nth(1)?),
        b'N' => Packet::EndOfHeader,
        b'B' => Packet::Body(data),
        b'E' => Packet::EndOfMessage(data),
        b'A' => Packet::Abort,
        b'K' => Packet::Restart,
        b'Q' => Packet::Quit,
        b'T' | b'U' => Packet::Other,
        _ => return None,
    })
}

/// Adds a packet of numbers and then strings to `output`.
pub(crate) fn write(output: &mut Vec<u8>, letter: u8, numbers: &[u32], strings: &[&[u8]]) {
    let length = 1 + 4 * numbers.len() + strings.iter().map(|string| string.len() + 1).sum::<usize>();
    output.extend((length as u32).to_be_bytes());
    output.push(letter);
    output.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
    output.extend(strings.iter().flat_map(|string| string.iter().chain(&[0])));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_read_back_and_short_ones_are_no_panic() {
        let mut output = Vec::new();
        write(&mut output, b'L', &[], &[b"To", b" ann"]);
        assert_eq!((&output[..4], parse(&output[4..])), (&[0, 0, 0, 9][..], Some(Packet::Header(b"To", b" ann"))));
        let connect = b"Cmx.example\x004\x00\x19192.0.2.1\0";
        assert_eq!(parse(connect), Some(Packet::Connect(b"mx.example", 25, b"192.0.2.1")));
        for letter in 0..=255 {
            (0..connect.len()).for_each(|length| _ = parse(&[&[letter], &connect[..length]].concat()));
        }
        assert_eq!(parse(b"O\0\0\0\x06"), None);
    }
}
