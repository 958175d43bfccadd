//! A held message, made safe to look at.
//!
//! Three things each stop scripts, forms and remote loads: this cleaning, the frame's sandbox, and the page's policy.

use std::collections::HashSet;

use mail_parser::{MessageParser, MimeHeaders, PartType};

/// A parser of HTML takes quadratic time over deep nesting, so a page with more is shown as text.
const MAX_TAGS: usize = 10_000;
const MAX_SHOWN_BYTES: usize = 1 << 20;
/// A parser opens each of these again in every paragraph after it, which can make a small page into millions of
/// elements. So they are parsed under other names.
const FORMATTING: [&str; 14] = [
    "x-a", "x-b", "x-big", "x-code", "x-em", "x-font", "x-i", "x-nobr", "x-s", "x-small", "x-strike", "x-strong",
    "x-tt", "x-u",
];
const STYLES: [&str; 24] = [
    "background-color",
    "border",
    "border-collapse",
    "border-radius",
    "color",
    "display",
    "font-family",
    "font-size",
    "font-style",
    "font-weight",
    "height",
    "line-height",
    "list-style-type",
    "margin",
    "margin-bottom",
    "margin-top",
    "max-width",
    "padding",
    "padding-bottom",
    "padding-top",
    "text-align",
    "text-decoration",
    "vertical-align",
    "width",
];

#[derive(Default)]
pub struct Preview {
    pub text: String,
    /// Cleaned. None if the message has only text.
    pub html: Option<String>,
    /// Each one's name and size.
    pub attachments: Vec<(String, usize)>,
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_SHOWN_BYTES)]
}

fn renamed(html: &str) -> String {
    let mut renamed = String::new();
    let mut pieces = html.split('<');
    renamed.extend(pieces.next());
    for piece in pieces {
        let (slash, rest) = piece.split_at(usize::from(piece.starts_with('/')));
        let name = rest
            .split(|character: char| character.is_ascii_whitespace() || "/>".contains(character))
            .next()
            .unwrap_or_default();
        renamed.extend([
            "<",
            slash,
            if FORMATTING.iter().any(|own| own[2..].eq_ignore_ascii_case(name)) { "x-" } else { "" },
            rest,
        ]);
    }
    renamed
}

/// No attribute that is left can name a place. A link's target becomes its title, so it can be seen and not followed.
fn clean(html: &str) -> String {
    let cleaned = ammonia::Builder::default()
        .add_tags(FORMATTING)
        .add_clean_content_tags(["title"])
        .rm_tags(["area", "map"])
        .tag_attributes(
            [
                ("x-a", HashSet::from(["href"])),
                ("img", ["alt"].into()),
                ("x-font", ["color", "size"].into()),
                ("td", ["colspan", "rowspan"].into()),
            ]
            .into(),
        )
        .generic_attributes(["align", "bgcolor", "dir", "style", "width"].into())
        .filter_style_properties(STYLES.into())
        .link_rel(None)
        .clean(&renamed(html))
        .to_string();
    // The cleaner writes each tag in one way, and a `<` in text as an entity. Only here can this text start a tag.
    let mut inert = String::new();
    let mut pieces = cleaned.split('<');
    inert.extend(pieces.next());
    for piece in pieces {
        let (tag, rest) = piece.split_once('>').unwrap_or((piece, ""));
        let (slash, tag) = tag.split_at(usize::from(tag.starts_with('/')));
        inert.extend(["<", slash, &tag.trim_start_matches("x-").replace(" href=\"", " title=\""), ">", rest]);
    }
    inert
}

impl Preview {
    pub fn of(raw: &[u8]) -> Self {
        let Some(message) = MessageParser::default().parse(raw) else {
            return Self { text: cut(&String::from_utf8_lossy(raw)).to_owned(), ..Self::default() };
        };
        let pages = message
            .html_bodies()
            .filter_map(|part| if let PartType::Html(html) = &part.body { Some(cut(html)) } else { None });
        let page: String = pages.take(4).collect();
        let texts: Vec<_> = (0..message.text_body_count().min(4)).filter_map(|at| message.body_text(at)).collect();
        let name =
            |part: &mail_parser::MessagePart| part.attachment_name().unwrap_or("no name").chars().take(200).collect();
        Self {
            text: cut(&texts.join("\n\n")).to_owned(),
            html: (!page.is_empty() && page.matches('<').count() <= MAX_TAGS).then(|| clean(&page)),
            attachments: message.attachments().take(100).map(|part| (name(part), part.len())).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tags_that_are_left_open_do_not_multiply() {
        let page = format!(
            "<p>{}{}",
            (0..300).map(|number| format!("<B width={number}>")).collect::<String>(),
            "<p>x".repeat(300)
        );
        assert_eq!(clean(&page).matches("<b ").count(), 300);
    }

    #[test]
    fn nothing_that_acts_or_loads_is_left() {
        let page = "<meta http-equiv=refresh content='0;url=//x'><base href=//x><link rel=stylesheet href=//x><style>@import '//x';</style>\
                    <script>x()</script><form action=//x><input name=a><button>b</button></form><img src=//x srcset=//x onerror=x() alt=c>\
                    <p style='color:red;background:url(//x)' background=//x>d</p><iframe src=//x></iframe><svg><image href=//x></svg>\
                    <a style='color:\"><b>' href='https://shown.example/' ping=//x>e href=\"f</a><a href='javascript:x()'>g</a>";
        let cleaned = clean(page);
        assert!(
            !cleaned.contains("//x")
                && !cleaned.contains("x()")
                && !cleaned.contains("<form")
                && !cleaned.contains("<input"),
            "{cleaned}"
        );
        assert_eq!(
            (cleaned.matches("href").count(), cleaned.matches("title=\"https://shown.example/\"").count()),
            (1, 1),
            "{cleaned}"
        );
        assert!(cleaned.contains("<p style=\"color:red\">d</p>"), "{cleaned}");
    }
}
