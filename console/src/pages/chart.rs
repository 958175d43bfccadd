//! Charts, drawn as SVG. Their labels are outside what stretches, so that they keep their size at any width.

use maud::{Markup, html};

use super::layout::{number, table};

pub(super) struct Column {
    /// Its figures, in words.
    pub(super) title: String,
    /// From the bottom up, each with its class.
    pub(super) parts: Vec<(&'static str, f64)>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Scale {
    #[default]
    Count,
    Percent,
    /// For columns of one part, some of which dwarf the others.
    Logarithmic,
}

#[derive(Default)]
pub(super) struct Chart<'a> {
    /// For a screen reader.
    pub(super) label: &'a str,
    pub(super) columns: Vec<Column>,
    pub(super) scale: Scale,
    /// Under its left and its right end.
    pub(super) ends: [String; 2],
    /// Upright lines: how many columns from the left each is, and its name.
    pub(super) marks: Vec<(f64, String)>,
}

impl Chart<'_> {
    /// The values at its top and at its middle.
    fn ticks(&self) -> [u64; 2] {
        let sums = self.columns.iter().map(|column| column.parts.iter().map(|(_, value)| value).sum::<f64>());
        let highest = sums.fold(0.0, f64::max).ceil() as u64;
        if self.scale == Scale::Logarithmic {
            // The bottom is at a tenth, so that a single message shows.
            let middle = (0..9).find(|power| 10u64.pow(2 * power + 1) >= highest).unwrap_or(9);
            return [10u64.pow(2 * middle + 1), 10u64.pow(middle)];
        }
        let tops = (0..18).flat_map(|power| [2, 4, 6, 8, 10, 12, 16, 24, 30, 50].map(|digit| digit * 10u64.pow(power)));
        let top = tops.filter(|top| *top >= highest).min().unwrap_or(highest);
        [top, top / 2]
    }

    fn stack(&self, place: usize, column: &Column, top: f64) -> Markup {
        let height = |value: f64| match self.scale {
            Scale::Logarithmic => 100.0 * (10.0 * value).max(1.0).ln() / (10.0 * top).ln(),
            _ => 100.0 * value / top,
        };
        let gap = if self.columns.len() > 100 { 0.0 } else { 0.12 };
        let mut y = 100.0;
        let parts = column.parts.iter().map(|(class, value)| {
            y -= height(*value);
            (class, format!("{y:.2}"), format!("{:.2}", height(*value)))
        });
        html! {
            g {
                title { (column.title) }
                @for (class, y, height) in parts { rect class=(class) x=(place as f64 + gap) width=(1.0 - 2.0 * gap) y=(y) height=(height) {} }
            }
        }
    }

    pub(super) fn draw(&self) -> Markup {
        let [top, middle] = self.ticks();
        let unit = if self.scale == Scale::Percent { "%" } else { "" };
        let width = self.columns.len();
        html! {
            div.chart {
                div.scale aria-hidden="true" { span { (number(top)) (unit) } span { (number(middle)) (unit) } span { "0" } }
                svg role="img" aria-label=(self.label) {
                    svg viewBox={ "0 0 " (width) " 100" } preserveAspectRatio="none" {
                        @for y in [0, 50, 100] { line x1="0" x2=(width) y1=(y) y2=(y) {} }
                        @for (place, column) in self.columns.iter().enumerate() { (self.stack(place, column, top as f64)) }
                    }
                    @for (row, (place, name)) in self.marks.iter().enumerate() {
                        @let x = format!("{:.2}%", 100.0 * place / width as f64);
                        line.mark x1=(x) x2=(x) y1=(16 * row + 4) y2="100%" {}
                        text x=(x) y=(16 * row) text-anchor="middle" { (name) }
                    }
                }
                div.dates aria-hidden="true" { @for end in &self.ends { span { (end) } } }
            }
        }
    }

    /// For one who cannot see it, or cannot point at a column.
    pub(super) fn draw_with_figures(&self) -> Markup {
        let filled = self.columns.iter().filter(|column| column.parts.iter().any(|(_, value)| *value > 0.0));
        html! {
            (self.draw())
            details.figures { summary { "The figures" } ul.reasons { @for column in filled { li { (column.title) } } } }
        }
    }
}

/// The `most` largest, each as a bar with its share of `whole`.
pub(super) fn ranking(
    [label, heading]: [&str; 2],
    counts: impl IntoIterator<Item = (String, u64)>,
    whole: u64,
    most: usize,
) -> Markup {
    let mut counts = Vec::from_iter(counts);
    counts.sort_by(|one, other| other.1.cmp(&one.1).then_with(|| one.0.cmp(&other.0)));
    let rows = html! {
        @for (name, count) in counts.iter().take(most) {
            @let share = 100.0 * *count as f64 / whole.max(1) as f64;
            tr {
                td.name { bdi { (name) } } td.figure { (number(count)) } td.figure { (format!("{share:.1}%")) }
                td.bar { svg aria-hidden="true" { rect width=(format!("{share:.1}%")) height="100%" {} } }
            }
        }
    };
    html! {
        (table(label, &[heading, ">Mail", ">Share", ""], rows))
        @if counts.len() > most { p.detail { "These are the first " (most) " of " (number(counts.len())) "." } }
    }
}
