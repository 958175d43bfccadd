//! Text made safe for a link, a page or a message.

/// A path with its query. Empty values are left out.
pub(crate) fn url(path: &str, pairs: &[(&str, &str)]) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()))
        .finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// Text from mail, without the characters that would start a line or turn its neighbours round.
pub(crate) fn shown(text: &str) -> String {
    text.replace(
        |character: char| {
            character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        },
        " ",
    )
}

/// The same for a message of ours, where a mail client would make a link of a URL that a spammer wrote.
pub(crate) fn inert(text: &str) -> String {
    shown(text).replace("://", ": //")
}
