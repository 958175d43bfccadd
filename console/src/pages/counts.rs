//! Charts of ok, spam and virus, and the same figures as CSV.

use std::collections::HashMap;

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use maud::{Markup, html};
use siftline_records::{Counts, Domain, Quality, Scope};

use super::chart::{Chart, Column, Scale};
use super::layout::{self, empty, number, table};
use crate::Fault;
use crate::counts::{MAX_PERIODS, Period};
use crate::request::{Answer, PageResult, Request};
use crate::text::url;

/// Each one's name in a URL and on the page, whether it goes by month, and how many bars it has.
const SPANS: [(&str, &str, bool, i32); 4] = [
    ("30d", "30 days", false, 30),
    ("365d", "365 days", false, 365),
    ("12m", "12 months", true, 12),
    ("60m", "5 years", true, 60),
];
const MAX_DOMAINS: usize = 25;

pub(super) struct Series {
    /// None for the whole site.
    domain: Option<Domain>,
    span: &'static str,
    is_monthly: bool,
    /// Oldest first.
    bars: Vec<(Date, Counts)>,
}

fn period(date: Date, is_monthly: bool) -> Period {
    let month = date.year() as Period * 100 + date.month() as Period;
    if is_monthly { month } else { month * 100 + date.day() as Period }
}

impl Series {
    pub(super) fn read(request: &Request) -> Result<Self, Fault> {
        let identity = &request.identity;
        let domain = match request.get("domain") {
            "" => identity.domains.first().filter(|_| !identity.is_operator).cloned(),
            named => Some(named.parse()?),
        };
        if !identity.may_manage(&domain.clone().map_or(Scope::Site, Scope::Domain)) {
            return Err(Fault::Missing);
        }
        let (span, _, is_monthly, count) =
            SPANS.into_iter().find(|(name, ..)| *name == request.get("span")).unwrap_or(SPANS[0]);
        let today = Offset::UTC.to_datetime(Timestamp::now()).date();
        let totals = request.console.view.totals[usize::from(is_monthly)].read();
        let dates = (0..count)
            .rev()
            .map(|back| if is_monthly { today.first_of_month() - back.months() } else { today - back.days() });
        let bars = dates.map(|date| (date, totals.get(domain.as_ref(), period(date, is_monthly)))).collect();
        Ok(Self { domain, span, is_monthly, bars })
    }

    pub(super) fn span_name(&self) -> &'static str {
        SPANS.into_iter().find(|(name, ..)| *name == self.span).unwrap_or(SPANS[0]).1
    }

    /// Its first and its last.
    fn periods(&self) -> [Period; 2] {
        [0, self.bars.len() - 1].map(|at| period(self.bars[at].0, self.is_monthly))
    }

    fn label(&self, date: Date) -> String {
        date.strftime(if self.is_monthly { "%b %Y" } else { "%-d %b %Y" }).to_string()
    }

    fn link(&self, path: &str, span: &str) -> String {
        url(path, &[("domain", self.domain.as_ref().map_or("", Domain::as_str)), ("span", span)])
    }

    fn ends(&self) -> [String; 2] {
        [0, self.bars.len() - 1].map(|at| self.label(self.bars[at].0))
    }

    fn chart(&self) -> Markup {
        let column = |(date, Counts { ok, spam, virus }): &(Date, Counts)| Column {
            title: format!("{}: {} ok, {} spam, {} virus", self.label(*date), number(ok), number(spam), number(virus)),
            parts: vec![("ok", *ok as f64), ("spam", *spam as f64), ("virus", *virus as f64)],
        };
        let label = "Ok, spam and virus mail over time. The CSV file has the figures.";
        Chart { label, columns: self.bars.iter().map(column).collect(), ends: self.ends(), ..Chart::default() }.draw()
    }

    pub(super) fn spam_share(&self) -> Markup {
        let column = |(date, counts): &(Date, Counts)| Column {
            title: format!("{}: {} of {}", self.label(*date), share(counts.spam, counts), number(counts.sum())),
            parts: vec![("spam", 100.0 * counts.spam as f64 / counts.sum().max(1) as f64)],
        };
        let columns = self.bars.iter().map(column).collect();
        let label = "The share of spam over time";
        Chart { label, columns, scale: Scale::Percent, ends: self.ends(), marks: Vec::new() }.draw_with_figures()
    }

    pub(super) fn sum(&self) -> Counts {
        let mut sum = Counts::default();
        self.bars.iter().for_each(|(_, counts)| sum += *counts);
        sum
    }

    /// How much was stopped, and how often people put the filter right.
    pub(super) fn quality(&self, request: &Request) -> Markup {
        let totals = request.console.view.quality.read();
        let today = Offset::UTC.to_datetime(Timestamp::now()).date();
        let mut sum = Quality::default();
        for date in self.bars[0].0.series(1.day()).take_while(|date| *date <= today) {
            sum += totals.get(self.domain.as_ref(), period(date, false));
        }
        let names = ["Refused", "Held", "Unsure", "Spam let through", "Ham stopped"];
        html! {
            div.tiles.many { @for (name, count) in names.into_iter().zip(sum.figures()) {
                div { span { (name) } strong { (number(count)) } span.detail { (share(count, &self.sum())) } }
            } }
            p.detail {
                "The last two count only what people have reported or released."
                @if self.bars[0].0 < today - (MAX_PERIODS as i64).days() { " These five go back only " (MAX_PERIODS) " days." }
            }
        }
    }
}

fn share(part: u64, counts: &Counts) -> String {
    format!("{:.1}%", 100.0 * part as f64 / counts.sum().max(1) as f64)
}

fn busiest(request: &Request, series: &Series) -> Markup {
    let (domains, count) =
        request.console.view.totals[usize::from(series.is_monthly)].read().busiest(series.periods(), MAX_DOMAINS);
    html! {
        h2 { @if count > domains.len() { "The " (domains.len()) " busiest of " (number(count)) " domains" } @else { "Domains" } }
        (table("Domains", &["Domain", ">Ok", ">Spam", ">Virus", ">Spam share"], html! {
            @for (domain, counts) in &domains {
                tr {
                    td { a href=(url("/counts", &[("domain", domain.as_str()), ("span", series.span)])) { (domain) } }
                    @for figure in [number(counts.ok), number(counts.spam), number(counts.virus), share(counts.spam, counts)] { td.figure { (figure) } }
                }
            }
        }))
    }
}

pub(super) fn page(request: &Request) -> PageResult {
    let series = Series::read(request)?;
    let sum = series.sum();
    let title = series.domain.as_ref().map_or("Counts".into(), |domain| format!("Counts for {domain}"));
    layout::page(
        request,
        &title,
        html! {
            p.lead { "Incoming mail, once for each recipient, by UTC " @if series.is_monthly { "month." } @else { "day." } }
            div.row {
                div.tabs.grow { @for (span, words, ..) in SPANS { a href=(series.link("/counts", span)) aria-current=[(span == series.span).then_some("true")] { (words) } } }
                form.row role="search" action="/counts" {
                    input type="hidden" name="span" value=(series.span);
                    input type="search" name="domain" value=[series.domain.as_ref()] aria-label="Domain" placeholder="All domains" list="domains";
                    datalist #domains { @for domain in &request.identity.domains { option value=(domain) {} } }
                    button { "Show" }
                }
            }
            @if sum.sum() == 0 { (empty("No mail in this time", "Counts appear here within seconds of the first message.")) } @else {
                div.tiles {
                    @for (kind, words, count) in [("ok", "Ok", sum.ok), ("spam", "Spam", sum.spam), ("virus", "Virus", sum.virus)] {
                        div { span class={ "key " (kind) } { (words) } strong { (number(count)) } span.detail { (share(count, &sum)) } }
                    }
                }
                (series.chart())
                p { a href=(series.link("/counts.csv", series.span)) { "Download as CSV" } }
                h2 { "How good the filter was" }
                (series.quality(request))
                @if series.domain.is_none() { (busiest(request, &series)) }
            }
        },
    )
}

/// The site's has each domain's rows, and then the sums as `all`.
///
/// A cell is a domain, a date or a number, and none of those can start a formula.
pub(super) fn csv(request: &Request) -> PageResult {
    let series = Series::read(request)?;
    let name = series.domain.as_ref().map_or("all", Domain::as_str);
    let unit = ["day", "month"][usize::from(series.is_monthly)];
    let format = ["%Y-%m-%d", "%Y-%m"][usize::from(series.is_monthly)];
    let rows = series
        .bars
        .iter()
        .map(|(date, Counts { ok, spam, virus })| format!("{name},{},{ok},{spam},{virus}\r\n", date.strftime(format)));
    let mut text = format!("domain,{unit},ok,spam,virus\r\n");
    if series.domain.is_none() {
        let dates = HashMap::<_, _>::from_iter(
            series.bars.iter().map(|(date, _)| (period(*date, series.is_monthly), date.strftime(format).to_string())),
        );
        let totals = request.console.view.totals[usize::from(series.is_monthly)].read();
        text.extend(totals.rows(series.periods(), |_| true).filter_map(
            |(domain, period, Counts { ok, spam, virus })| {
                Some(format!("{domain},{},{ok},{spam},{virus}\r\n", dates.get(&period)?))
            },
        ));
    }
    text.extend(rows);
    Ok(Answer::File("text/csv; charset=utf-8", Some(format!("siftline-{name}-{}.csv", series.span)), text))
}
