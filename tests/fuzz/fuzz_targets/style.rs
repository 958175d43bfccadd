//! A style sheet, and after a form feed a `style` attribute.
#![no_main]

libfuzzer_sys::fuzz_target!(|css: &[u8]| {
    let css = String::from_utf8_lossy(css);
    let (sheet, inline) = css.split_once('\x0c').unwrap_or((&css, ""));
    let body = "<p id=c>a<i class='a b' lang=en>b</i><b>c</b><table><tr><td>d<td><a href=e";
    siftline_tokenize::fuzzing::html(&format!("<style>{sheet}</style>{body} style='{inline}'>f"));
});
