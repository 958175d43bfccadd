//! Text with `format=flowed; delsp=yes` (RFC 3676), whose lines can be broken inside a word or a link.

/// Joins each line that ends with a space to the next, without that space.
pub(crate) fn joined(text: &str) -> String {
    let mut joined = String::with_capacity(text.len());
    // How deeply the line before was quoted, if it goes on.
    let mut open_depth = None;
    for line in text.lines() {
        let own = line.trim_start_matches('>');
        let depth = line.len() - own.len();
        let own = own.strip_prefix(' ').unwrap_or(own);
        match open_depth {
            Some(open) if open == depth => joined.push_str(own),
            Some(_) => joined.extend(["\n", line]),
            None => joined.push_str(line),
        }
        open_depth = (own.ends_with(' ') && own != "-- ").then_some(depth);
        match open_depth {
            Some(_) => _ = joined.pop(),
            None => joined.push('\n'),
        }
    }
    joined
}
