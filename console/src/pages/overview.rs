//! Whether the filter is working, at a glance.

use maud::{Markup, html};

use super::chart::{Chart, Column, Scale, ranking};
use super::counts::Series;
use super::layout::{empty, number, page};
use crate::overview::Overview;
use crate::request::{PageResult, Request};

const MOST: usize = 15;
/// Points that the axis always has.
const AXIS: [i64; 2] = [-15, 25];

fn spread(request: &Request, overview: &Overview) -> Markup {
    let thresholds = request.console.pipeline.thresholds();
    let shown = || overview.spread.keys().copied().chain(thresholds.iter().map(|(_, points)| points.floor() as i64));
    let [first, last] = [shown().fold(AXIS[0], i64::min), shown().fold(AXIS[1], i64::max)];
    let passed = |points: i64| thresholds.iter().filter(|(_, from)| points as f64 + 0.5 >= *from).count();
    let column = |points: i64| {
        let count = overview.spread.get(&points).copied().unwrap_or(0);
        Column {
            title: format!("{points} to {} points: {}", points + 1, number(count)),
            parts: vec![(["ok", "unsure", "spam"][passed(points).min(2)], count as f64)],
        }
    };
    let chart = Chart {
        label: "How much mail has each number of points, with the thresholds",
        columns: (first..=last).map(column).collect(),
        scale: Scale::Logarithmic,
        ends: [first, last + 1].map(|points| format!("{points} points")),
        marks: thresholds.iter().map(|(name, points)| (points - first as f64, format!("{name} {points:.1}"))).collect(),
    };
    chart.draw_with_figures()
}

pub(super) fn show(request: &Request) -> PageResult {
    let series = Series::read(request)?;
    let overview = Overview::read(request.console, &request.index)?;
    let stopped = overview.stops.values().sum();
    let content = html! {
        p.lead { "Incoming mail over the last " (series.span_name()) ", once for each recipient." }
        @if series.sum().sum() == 0 { (empty("No mail yet", "Charts appear here within seconds of the first message.")) } @else {
            (series.quality(request))
            h2 { "The share of spam" }
            (series.spam_share())
        }
        @if overview.copies > 0 {
            h2 { "The spread of scores" }
            p.detail {
                "This and what follows are from " @if overview.is_sample { "a sample of " } @else { "all " }
                (number(overview.messages)) " recent messages. The scale of counts is logarithmic. Much mail near a threshold means that the filter needs "
                a href="/labels" { "labels" } "."
            }
            (spread(request, &overview))
        }
        @if stopped > 0 {
            h2 { "What stops mail" }
            p.detail { "Each spam or virus counts for the check that decided it, or without whose points it would have passed." }
            (ranking(["What stops mail", "Check"], overview.stops, stopped, MOST))
        }
        @if !overview.reasons.is_empty() {
            h2 { "The commonest reasons" }
            p.detail { "One message can have several, whatever its verdict." }
            (ranking(["The commonest reasons", "Reason"], overview.reasons, overview.copies, MOST))
        }
    };
    page(request, "Overview", content)
}
