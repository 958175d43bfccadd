//! What HTML says of each kind of element.

pub(super) fn is_void(name: &[u8]) -> bool {
    matches!(name, b"br" | b"img" | b"hr" | b"input" | b"area" | b"col" | b"wbr" | b"embed" | b"source" | b"frame")
}

/// Those that say something about the page, and are no part of what it shows.
pub(super) fn is_metadata(name: &[u8]) -> bool {
    matches!(name, b"head" | b"meta" | b"link" | b"base")
}

/// Unknown tags, like `<b>`, do not break a word.
pub(super) fn breaks_text(name: &[u8]) -> bool {
    matches!(
        name,
        b"p" | b"br"
            | b"div"
            | b"td"
            | b"tr"
            | b"th"
            | b"table"
            | b"li"
            | b"ul"
            | b"ol"
            | b"dl"
            | b"dd"
            | b"dt"
            | b"hr"
            | [b'h', b'1'..=b'6']
            | b"body"
            | b"center"
            | b"blockquote"
            | b"pre"
            | b"form"
            | b"option"
            | b"select"
            | b"button"
            | b"textarea"
            | b"text"
            | b"caption"
            | b"address"
            | b"section"
            | b"article"
            | b"header"
            | b"footer"
            | b"nav"
            | b"main"
            | b"aside"
            | b"figure"
            | b"figcaption"
            | b"fieldset"
            | b"details"
            | b"summary"
    )
}

/// Those that need no end tag, since the next of their kind ends them.
pub(super) fn ends_its_like(name: &[u8]) -> bool {
    matches!(name, b"p" | b"li" | b"td" | b"th" | b"tr" | b"dd" | b"dt" | b"option")
}

/// Elements of one kind end each other.
pub(super) fn kind(name: &[u8]) -> &[u8] {
    match name {
        b"th" => b"td",
        b"dt" => b"dd",
        [b'h', b'2'..=b'6'] => b"h1",
        other => other,
    }
}

/// The next of a kind does not end one that is outside these.
pub(super) fn is_container(name: &[u8]) -> bool {
    matches!(name, b"table" | b"ul" | b"ol" | b"dl" | b"div")
}

pub(super) fn ends_a_paragraph(name: &[u8]) -> bool {
    matches!(name, b"div" | b"ul" | b"ol" | b"hr" | b"center" | b"blockquote" | b"pre" | [b'h', b'1'..=b'6'])
}
