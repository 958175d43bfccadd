//! Brings text that is not ASCII to one spelling, and undoes the disguises that Unicode allows.

use std::borrow::Cow;

use unicode_normalization::char::{decompose_canonical, is_combining_mark};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc, is_nfkc_quick};
use unicode_script::{Script, UnicodeScript};

#[derive(Default)]
pub(crate) struct Folded {
    /// What is not ASCII in it is a lower-case letter, a digit, a mark, or a symbol with a space on each side.
    pub(crate) text: String,
    pub(crate) scripts: Vec<Script>,
    /// Whether something invisible stood inside a Latin word.
    pub(crate) split_words: bool,
}

pub(crate) fn is_invisible(character: char) -> bool {
    matches!(character,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{180b}'..='\u{180f}'
        | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}'
        | '\u{feff}' | '\u{ffa0}' | '\u{fff0}'..='\u{fffd}' | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}'
        // Ligatures of whole phrases, which would grow tenfold.
        | '\u{fdfa}' | '\u{fdfb}')
}

/// Whether it belongs to a script that is written without spaces.
pub(crate) fn is_unspaced(character: char) -> bool {
    matches!(character,
        '\u{e01}'..='\u{e3a}' | '\u{e40}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17d3}' | '\u{3005}'
        | '\u{3041}'..='\u{30fa}' | '\u{30fc}' | '\u{3400}'..='\u{4dbf}' | '\u{4e00}'..='\u{9fff}' | '\u{20000}'..='\u{323af}')
}

pub(crate) fn fold(text: &str) -> Folded {
    let shown = super::shown::as_shown(text);
    let mut rest = &*shown;
    let mut folded = Folded { text: String::with_capacity(rest.len() + 16), ..Folded::default() };
    let mut run = String::new();
    while !rest.is_empty() {
        let (ascii, after) = rest.split_at(encoding_rs::Encoding::ascii_valid_up_to(rest.as_bytes()));
        let (foreign, after) = after.split_at(after.bytes().position(|byte| byte.is_ascii()).unwrap_or(after.len()));
        rest = after;
        // In Chinese and Japanese a line break, or a filler such as `*`, falls within a word.
        let filler = ascii.replace('\r', "").len() <= 2 && !ascii.bytes().any(|b| b.is_ascii_alphanumeric());
        if !(filler && folded.text.ends_with(is_ideograph) && foreign.starts_with(is_ideograph)) {
            folded.text.push_str(ascii);
        }
        run.clear();
        run.extend(foreign.chars().filter(|character| !is_invisible(*character)));
        let is_letter = |character: char| character.is_ascii_alphabetic();
        folded.split_words |= run.is_empty() && ascii.ends_with(is_letter) && rest.starts_with(is_letter);
        folded.push_run(&mut run);
    }
    folded
}

fn is_ideograph(character: char) -> bool {
    character >= '\u{3000}' && is_unspaced(character)
}

impl Folded {
    fn push_run(&mut self, run: &mut String) {
        if !run.chars().all(is_plain_letter) && is_nfkc_quick(run.chars()) != IsNormalized::Yes {
            let base = run.starts_with(is_combining_mark).then(|| self.text.pop()).flatten();
            // NFKC takes the Thai vowel AM apart, which no writer does.
            *run = base.into_iter().chain(run.chars()).nfkc().collect::<String>().replace("\u{e4d}\u{e32}", "\u{e33}");
        }
        if let Some(script) = run.chars().find(|character| character.is_alphabetic()).map(|letter| letter.script())
            && !self.scripts.contains(&script)
        {
            self.scripts.push(script);
        }
        run.chars().for_each(|character| self.push(character));
    }

    /// Whether it is an accent that composes with nothing, or another script's mark on a Latin, Greek or Cyrillic letter.
    fn is_decoration(&self, character: char) -> bool {
        const TATWEEL: char = '\u{640}';
        let follows_european =
            || self.text.ends_with(|last| last < '\u{530}' || ('\u{1d00}'..'\u{2000}').contains(&last));
        matches!(character, '\u{300}'..='\u{36f}' | '\u{20d0}'..='\u{20ff}')
            || character >= '\u{483}' && follows_european() && (character == TATWEEL || is_combining_mark(character))
    }

    fn push(&mut self, character: char) {
        match character {
            '\0'..='\x7f' | 'а'..='я' => self.text.push(character),
            _ if self.is_decoration(character) => {}
            _ if is_unspaced(character) => self.text.push(character),
            'İ' => self.text.push('i'),
            '‘' | '’' | 'ʼ' => self.text.push('\''),
            '‐'..='‒' => self.text.push('-'),
            '·' | '•' | '∙' | '・' => self.text.push('.'),
            // A browser takes it for the dot in a host's name.
            '。' if self.text.ends_with(|last: char| last.is_ascii_alphanumeric()) => self.text.push('.'),
            '🅐'..='🅩' | '🅰'..='🆉' => {
                self.text.push(char::from(b'a' + ((character as u32 - '🅐' as u32) % 32) as u8))
            }
            _ if character.is_alphanumeric() || is_combining_mark(character) => {
                self.text.extend(character.to_lowercase())
            }
            '¢'..='¥' | '©' | '®' | '₠'..='₿' | '←'..='⯿' | '🀀'..='🫿' => {
                self.text.extend([' ', character, ' '])
            }
            _ => self.text.push(' '),
        }
    }
}

/// Common letters that NFKC leaves as they are.
fn is_plain_letter(character: char) -> bool {
    matches!(character, 'À'..='ÿ' | 'А'..='я' | '\u{4e00}'..='\u{9fff}' | '\u{3041}'..='\u{3096}' | '\u{ac00}'..='\u{d7a3}')
}

/// The ASCII letter that a letter looks like, or has under its accent.
pub(super) fn ascii_lookalike(letter: char) -> Option<char> {
    const SMALL_CAPITALS: &str = "ᴀʙᴄᴅᴇꜰɢʜɪᴊᴋʟᴍɴᴏᴘꞯʀꜱᴛᴜᴠᴡxʏᴢ";
    let mut base = None;
    decompose_canonical(letter, |part| base = base.or(Some(part)));
    let base = base?;
    let confusable = |letter: char| match unicode_security::skeleton(letter.encode_utf8(&mut [0; 4])).next()? {
        ascii if ascii.is_ascii_alphabetic() => Some(ascii.to_ascii_lowercase()),
        _ => None,
    };
    let small_capital =
        || SMALL_CAPITALS.chars().position(|other| other == base).map(|index| char::from(b'a' + index as u8));
    Some(base)
        .filter(char::is_ascii)
        .or_else(small_capital)
        .or_else(|| confusable(base))
        .or_else(|| base.to_uppercase().find_map(confusable))
}

pub(crate) enum Lookalike {
    /// The word mixes scripts, and this is what it passes for.
    MixedScripts(String),
    /// The word without its accents, or in the Latin letters that it looks like.
    Variant(String),
}

/// `among_latin` says that the text around the word is mostly ASCII.
pub(crate) fn lookalike(word: &str, among_latin: bool) -> Option<Lookalike> {
    let has_latin = word.bytes().any(|byte| byte.is_ascii_alphabetic());
    if !has_latin && (!among_latin || word.chars().count() < 3) {
        return None;
    }
    let mixed = has_latin && word.chars().any(|letter| !letter.is_ascii() && letter.script() != Script::Latin);
    let cyrillic = word.chars().filter(|letter| ('а'..='я').contains(letter)).count();
    let as_cyrillic = || {
        let swap = |letter| {
            "abcehkmoptxy"
                .find(letter)
                .map_or(Some(letter).filter(|l: &char| !l.is_ascii()), |at| "авсенкмортху".chars().nth(at))
        };
        word.chars().map(swap).collect::<Option<String>>().filter(|_| mixed && cyrillic > 0)
    };
    let as_latin = || word.chars().map(ascii_lookalike).collect::<Option<String>>();
    let plain = if among_latin { as_latin().or_else(as_cyrillic) } else { as_cyrillic().or_else(as_latin) }?;
    Some(if mixed { Lookalike::MixedScripts(plain) } else { Lookalike::Variant(plain) })
}

/// With each accent joined to its letter, as most keyboards type it.
pub(crate) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { text.into() } else { text.nfc().collect() }
}
