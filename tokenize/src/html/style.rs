//! As much of CSS as it takes to tell whether text can be seen.

use std::collections::HashMap;

const MAX_RULES: usize = 1000;

pub(super) type Colour = [u8; 3];

/// What an element declares. None leaves a property to be inherited.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Style {
    /// Neither it nor anything in it is shown.
    pub(super) removed: Option<bool>,
    pub(super) invisible: Option<bool>,
    pub(super) tiny: Option<bool>,
    /// The inner None is a colour that is not known, such as that of a picture.
    pub(super) colour: Option<Option<Colour>>,
    pub(super) background: Option<Option<Colour>>,
}

impl Style {
    /// `self` where it declares a property, and `under` elsewhere.
    pub(super) fn over(self, under: Self) -> Self {
        Self {
            removed: self.removed.or(under.removed),
            invisible: self.invisible.or(under.invisible),
            tiny: self.tiny.or(under.tiny),
            colour: self.colour.or(under.colour),
            background: self.background.or(under.background),
        }
    }

    /// A child can undo anything but its parent's removal.
    pub(super) fn within(self, parent: Self) -> Self {
        Self { removed: parent.removed.filter(|removed| *removed).or(self.removed), ..self.over(parent) }
    }

    pub(super) fn hides_text(&self) -> bool {
        let blends = match (self.colour.flatten(), self.background.flatten()) {
            (Some(text), Some(background)) => text.iter().zip(background).all(|(a, b)| a.abs_diff(b) < 12),
            _ => false,
        };
        blends || [self.removed, self.invisible, self.tiny].contains(&Some(true))
    }

    /// `declarations` are in lower case.
    pub(super) fn parse(declarations: &[u8]) -> Self {
        let mut style = Self::default();
        let mut zero_size = false;
        let mut clipped = false;
        for declaration in declarations.split(|byte| *byte == b';') {
            let Some(colon) = declaration.iter().position(|byte| *byte == b':') else { continue };
            let value = declaration[colon + 1..].trim_ascii();
            let value = value.strip_suffix(b"!important").unwrap_or(value).trim_ascii_end();
            match declaration[..colon].trim_ascii() {
                b"display" if style.removed != Some(true) || value != b"none" => style.removed = Some(value == b"none"),
                b"visibility" => style.invisible = Some(value == b"hidden" || value == b"collapse"),
                b"opacity" if number(value).is_some_and(|opacity| opacity < 0.05) => style.removed = Some(true),
                b"font-size" | b"font" => style.tiny = is_tiny(value),
                b"color" if value == b"transparent" => style.invisible = Some(true),
                b"color" if value != b"inherit" => style.colour = Some(colour(value)),
                b"background" | b"background-color" | b"background-image"
                    if !matches!(value, b"transparent" | b"none") =>
                {
                    style.background = Some(colour(value).filter(|_| style.background != Some(None)));
                }
                b"height" | b"max-height" | b"width" | b"max-width" => zero_size |= number(value) == Some(0.0),
                b"overflow" => clipped = value == b"hidden",
                b"left" | b"top" | b"text-indent" | b"margin-left" if number(value).is_some_and(|at| at < -900.0) => {
                    style.removed = Some(true);
                }
                _ => {}
            }
        }
        if zero_size && clipped {
            style.removed = Some(true);
        }
        style
    }
}

fn number(value: &[u8]) -> Option<f32> {
    let length = value.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-')).count();
    str::from_utf8(&value[..length]).ok()?.parse().ok()
}

/// None for a size that is relative to the parent's.
fn is_tiny(size: &[u8]) -> Option<bool> {
    match number(size) {
        Some(0.0) => Some(true),
        Some(size_in_units) if size.ends_with(b"px") || size.ends_with(b"pt") => Some(size_in_units < 2.0),
        Some(_) if size.ends_with(b"%") || size.ends_with(b"em") && !size.ends_with(b"rem") => None,
        _ => Some(false),
    }
}

/// `value` is in lower case.
pub(super) fn colour(value: &[u8]) -> Option<Colour> {
    let value = str::from_utf8(value).ok()?.trim();
    if let Some(channels) = value.strip_prefix("rgb(") {
        let mut channels = channels.split([',', ' ', ')']).filter_map(|channel| channel.parse().ok());
        return Some([channels.next()?, channels.next()?, channels.next()?]);
    }
    let hex = match value {
        "white" => "fff",
        "black" => "000",
        _ => value.trim_start_matches('#'),
    };
    let bits = u32::from_str_radix(hex, 16).ok()?;
    match hex.len() {
        3 => Some([8, 4, 0].map(|shift| (bits >> shift & 15) as u8 * 17)),
        6 => Some([16, 8, 0].map(|shift| (bits >> shift) as u8)),
        _ => None,
    }
}

/// A page's rules for a lone `.class` or `#id`. Rules under `@media` are for some other screen, and are left out.
#[derive(Default)]
pub(super) struct Sheet {
    rules: HashMap<Vec<u8>, Style>,
    /// Whether some rule may colour a background in a way that is not followed here.
    pub(super) sets_background: bool,
}

impl Sheet {
    /// `css` is in lower case.
    pub(super) fn add(&mut self, css: &[u8]) {
        self.sets_background |= memchr::memmem::find(css, b"background").is_some();
        let mut depth = 0usize;
        let mut start = 0;
        let mut selectors = &css[..0];
        for at in memchr::memchr2_iter(b'{', b'}', css) {
            if css[at] == b'{' {
                selectors = if depth == 0 { &css[start..at] } else { &[] };
                depth += 1;
            } else {
                depth = depth.saturating_sub(1);
                self.add_rule(std::mem::take(&mut selectors), &css[start..at]);
            }
            start = at + 1;
        }
    }

    fn add_rule(&mut self, selectors: &[u8], declarations: &[u8]) {
        let mut style = None;
        for selector in selectors.split(|byte| *byte == b',') {
            // A comment, or the `<!--` that old pages wrap their sheets in, ends just before the selector.
            let selector = selector.rsplit(|byte| *byte == b'/').next().unwrap_or_default().trim_ascii();
            let selector = selector.strip_prefix(b"<!--").unwrap_or(selector).trim_ascii();
            let selector = &selector[selector.iter().take_while(|byte| byte.is_ascii_alphabetic()).count()..];
            let lone = matches!(selector, [b'.' | b'#', name @ ..] if name.iter().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(b)));
            if lone {
                let style = *style.get_or_insert_with(|| Style::parse(declarations));
                // Padding the sheet with other rules must not keep out one that hides.
                if self.rules.len() < if style.hides_text() { 10 * MAX_RULES } else { MAX_RULES } {
                    let rule = self.rules.entry(selector.to_vec()).or_default();
                    *rule = style.over(*rule);
                }
            }
        }
    }

    /// The style of a `class` (with `mark` a dot) or `id` attribute.
    pub(super) fn style(&self, mark: u8, names: &[u8]) -> Style {
        let names = names.split(u8::is_ascii_whitespace).filter(|_| !self.rules.is_empty());
        names
            .filter_map(|name| self.rules.get(&[&[mark], name].concat()))
            .fold(Style::default(), |all, rule| rule.over(all))
    }
}
