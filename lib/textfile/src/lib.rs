//! Reads the text files and tables that people edit, and notices when one has changed.

mod table;
mod watched;

use std::io::{self, Read};
use std::path::Path;

use bytesize::ByteSize;
use toml_parser::lexer::TokenKind;

pub use self::table::{Columns, Row, Table};
pub use self::watched::{FileKind, Watched};

/// Stands for bytes that did not decode. It is no character, so unlike U+FFFD it is in no file by design.
const UNDECODED: char = '\u{ffff}';

/// Reads a file, or standard input for `-`, as text with LF line ends. `kind` is what it is, such as "an index".
///
/// It is UTF-8 unless it starts with a byte order mark. Other bytes do no harm in a comment, so they are only marked. Pass each
/// value that is used through [`decoded`].
pub fn read_text(path: &Path, kind: &str, limit: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    let length = match path == Path::new("-") {
        true => io::stdin().take(limit + 1).read_to_end(&mut bytes)? as u64,
        false => match std::fs::File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)))? {
            (length, _) if length > limit => length,
            (_, file) => file.take(limit + 1).read_to_end(&mut bytes)? as u64,
        },
    };
    if length > limit {
        return Err(io::Error::other(format!("{kind} may be at most {:.0}", ByteSize(limit))));
    }
    let (text, _, has_errors) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    Ok(if has_errors { text.replace(char::REPLACEMENT_CHARACTER, &UNDECODED.to_string()) } else { text })
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("it has bytes that are not UTF-8: save the file as UTF-8")]
pub struct Undecoded;

pub fn decoded(value: &str) -> Result<&str, Undecoded> {
    if value.contains(UNDECODED) { Err(Undecoded) } else { Ok(value) }
}

/// Fails with the first line that did not decode outside a comment.
pub fn decoded_toml(text: &str) -> Result<&str, String> {
    for token in toml_parser::Source::new(text).lex().filter(|token| token.kind() != TokenKind::Comment) {
        if let Some(at) = text[token.span().start()..token.span().end()].find(UNDECODED) {
            return Err(format!("line {}: {Undecoded}", text[..token.span().start() + at].matches('\n').count() + 1));
        }
    }
    Ok(text)
}

/// A `#` starts a comment after a space, unless it is in quotes.
pub fn without_comment(text: &str) -> &str {
    let is_comment =
        |at: &usize| text[..*at].ends_with([' ', '\t']) && text[..*at].matches('"').count().is_multiple_of(2);
    text.match_indices('#').map(|(at, _)| at).find(is_comment).map_or(text, |at| text[..at].trim_end())
}

/// Each line with its number, trimmed, but for those that are blank or are `#` comments.
pub fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saved(bytes: &[u8]) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read_text(file.path(), "a file", 100).unwrap()
    }

    #[test]
    fn a_stray_byte_spoils_only_its_own_value() {
        let text = saved(&[b"# caf\xe9\r\na = '", "привет".as_bytes(), b"' # \xe9\r\n"].concat());
        assert!(decoded_toml(&text).unwrap().contains("a = 'привет'"));
        assert!(decoded_toml(&saved(b"a = 1\nb = '#caf\xe9'\n")).unwrap_err().starts_with("line 2: "));
        assert_eq!(decoded(&saved(b"\xff\xfea\0\xfd\xff\r\0")), Ok("a\u{fffd}\n"));
    }
}
