//! Text that styles hide, and text that they only seem to.
#![cfg(test)]

use siftline_tokenize::Tokenizer;

fn tokens(page: &str) -> Vec<String> {
    let raw = format!("Content-Type: text/html; charset=utf-8\n\n<!DOCTYPE html>{page}");
    Tokenizer::default().tokens(raw.as_bytes()).into_iter().map(|token| token.text).collect()
}

#[track_caller]
fn assert_reads(page: &str, expected: &str) {
    let tokens = tokens(page);
    assert!(tokens.iter().any(|token| token == expected), "{page} lacks {expected}: {tokens:?}");
}

#[test]
fn salt_is_left_out_of_a_word_however_it_is_hidden() {
    for style in [
        "DISPLAY : NONE",
        "d\\69splay:n\\6f ne",
        "display:none!important;display:inline",
        "display:none;display:unheard-of",
        "--d:none;display:var(--d)",
        "visibility:collapse",
        "opacity:0%",
        "filter:opacity(0)",
        "font-size:.01em",
        "font-size:calc(0px)",
        "font:0/0 a",
        "color:rgba(0,0,0,0)",
        "color:#0000",
        "color:#FEFEFE",
        "color:hsl(0,0%,100%)",
        "color:rgb(100% 100% 100%)",
        "color:snow",
        "color:teal;background:currentColor",
        "position:fixed;top:-100vh",
        "position:absolute;right:9999px",
        "position:absolute;left:-200em",
        "position:absolute;clip:rect(1px 1px 1px 1px)",
        "clip-path:circle(0)",
        "clip-path:inset(50%)",
        "clip-path:polygon(0 0,0 0,0 0)",
        "display:inline-block;transform:scale(0)",
        "display:inline-block;transform:translateX(-9999px)",
        "display:inline-block;width:0;overflow:hidden",
        "max-height:0;overflow:hidden",
        "mso-hide:all",
        "font-size:calc(1px - 1px)",
        "position:absolute;top:-300px",
        "-webkit-text-fill-color:transparent",
    ] {
        assert_reads(&format!("<p>Fresh marma<span style='{style}'>qzx</span>lade</p>"), "marmalade");
    }
}

#[test]
fn a_sheet_hides_salt_by_any_selector_on_any_screen() {
    let body = "<div id=m><table><tr><td>Fresh <b></b>marma<i class='a b' data-x=yes>qzx</i>lade</table></div>";
    let selectors = [
        "i",
        "#m i",
        "tbody > tr > td > .a",
        ".a.b",
        "[data-x^=y]",
        "b + i",
        "td :nth-child(2)",
        "i:last-child",
        "td :not(b)",
        ":is(u, i)",
        "a:hover, .b",
        ":root body i",
    ];
    for selector in selectors {
        assert_reads(&format!("<style>{selector}{{display:none}}</style>{body}"), "marmalade");
    }
    for sheet in [
        "<!-- /* } */ i{display:none} -->",
        "@media only screen and (min-width:1px){i{display:none}}",
        "@media not print{i{display:none}}",
        "@media (width >= 600px){i{display:none}}",
        "@media (max-width:600px){i{display:none}}",
        "@supports (display:block){@media all{i{font-size:0}}}",
        "#m i{display:none} i.a.b{display:inline}",
    ] {
        assert_reads(&format!("{body}<style>{sheet}</style>"), "marmalade");
    }
}

#[test]
fn text_that_someone_sees_is_not_hidden() {
    for page in [
        "<style>.m{display:block!important}</style><p class=m style=display:none>",
        "<style>@media (max-width:600px){.m{display:block!important}}</style><p class=m style=display:none>",
        "<style>@media (max-width:600px){p{display:none}}</style><p>",
        "<style>@media print{p{display:none}}</style><p>",
        "<style media=print>p{display:none}</style><p>",
        "<style>p:hover{display:none} p::before{display:none} p, :unheard-of{display:none}</style><p>",
        "<style>.M{display:none}</style><p class=m>",
        "<style>div{background:navy}</style><div><p style=color:white>",
        "<style>p{font-size:14px}</style><div style=font-size:0><p>",
        "<style>p{display:block}</style><p hidden>",
        "<!-- <style>p{display:none}</style> --><p>",
        "<p style='font-family:\"a;display:none;\"'>",
        "<p style='color:#fff;background:#fff url(a.png)'>",
        "<p style='left:-9999px'>",
        "<p style='position:relative;left:50%;margin-left:-600px'>",
        "<p style='display:none foo'>",
        "<div style=font-size:0><p style='font:small Arial'>",
        "<table><tr><td style=height:1px;overflow:hidden>",
        "<table><tr><th style=display:none>salt<td>",
        "there<div style=height:1px;overflow:hidden></div>",
        "<li style=display:inline>Home</li><li style=display:inline>",
        "<p style=display:none>salt<div>",
        "<div style=visibility:hidden><p style=visibility:visible>",
        "<body bgcolor=black><link rel=stylesheet href=a.css><p>",
    ] {
        assert_reads(&format!("Hello {page}marmalade today"), "marmalade");
    }
}

#[test]
fn text_in_the_colour_of_its_background_is_hidden_whatever_else_has_one() {
    for page in [
        "<style>.button{background:red}</style><p style=color:white>",
        "<style>body{background:#123456} p{color:rgb(18 52 86)}</style><p>",
        "<style>:root{--paper:linen} p{color:var(--paper);background:var(--paper)}</style><p>",
        "<table bgcolor=000000><tr><td>",
    ] {
        assert_reads(&format!("<div style=color:red>Hello</div>{page}parsnip minutes"), "hidden*parsnip");
    }
}

#[test]
fn words_are_read_as_they_are_drawn() {
    for page in [
        "<style>i{direction:rtl;unicode-bidi:isolate-override}</style><i>yadot\neda<b>lam</b>ram</i>",
        "<p dir=rtl>marmalade</p>",
        "mar<bdo dir=rtl>alam</bdo>de",
        "<table><tr>\n<td>Fresh mar\n<td><b>ma</b></td> <td><div>lade today</div></table>",
        "<table><tr><td>M<td>A<td>R<td>M<td>A<td>L<td>A<td>D<td>E</table>",
        "<div style=display:flex><div>Marma</div><div>lade</div></div>",
        "<div style=display:inline>marma</div><div style=display:inline>lade</div>",
        "<span style=display:block>Fresh</span>marmalade",
        "marma</div>lade",
        "mar&hairsp;mal&hairsp;ade",
        "Hello<!--[if gte mso 9]><p>marmalade</p><![endif]-->",
    ] {
        assert_reads(page, "marmalade");
    }
    assert!(!tokens("<table><tr><td>marma<tr><td>lade</table>").contains(&"marmalade".into()));
}

#[test]
fn matching_stops_at_its_limit_and_says_so() {
    let deep = "<b>x ".repeat(5000);
    let salted = "marma<i style=display:none>qzx</i>lade";
    for sheet in [
        "u b ~ b b b b b b b b b, u b{color:red}".repeat(2000),
        format!(":is(:is(u {0}) {0}) {0}{{color:red}}", "b ".repeat(100)),
        format!("{}{{color:red}}", "b ".repeat(100_000)),
        "*{color:red}".repeat(20_000),
        format!("[t*='{}b' i] b{{color:red}}", "a".repeat(10_000)),
    ] {
        let page = format!("<style>{sheet}</style><p t={}>{deep}{salted}", "a".repeat(20_000));
        let tokens = tokens(&page);
        assert!(["marmalade", "is*styles-too-costly"].iter().all(|own| tokens.contains(&(*own).into())), "{sheet:.40}");
    }
    for nested in ["@media all{", ":not(", "a{color:calc(", "@media ("] {
        assert_reads(&format!("<style>{}</style>{salted}", nested.repeat(50_000)), "marmalade");
    }
}

#[test]
fn no_mixture_of_markup_and_styles_makes_it_fail() {
    let pieces = Vec::from_iter(
        "<style>|</style>|<svg>|</svg>|<table>|<td>|<tr>|</p>|<b class=a>|</b>|<i style='|'>|<script/>|<![CDATA[|]]>|<!--[if mso]>|\
         -->|{|}|(|)|;|:|,|.a|*|@media |not |var(--a)|--a:|color:|#fff|display:|none|!important|rect(|0|é|\u{202e}|x| |\\"
            .split('|'),
    );
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let page = String::from_iter((0..rng.usize(..60)).map(|_| pieces[rng.usize(..pieces.len())]));
        assert_reads(&format!("<title>marmalade</title>{page}"), "marmalade");
    }
}
