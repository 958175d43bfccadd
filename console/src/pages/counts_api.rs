//! The counts as JSON, for a program with a token. Each object is as it is on its `stats` topic.

use std::ops::{AddAssign, SubAssign};

use hyper::StatusCode;
use parking_lot::RwLock;
use sha2::{Digest, Sha256};
use siftline_records::{DailyCounts, DailyQuality, Day, DayOrMonth, Domain, Invalid, Json, MonthlyCounts, Version};

use crate::counts::{Period, Totals};
use crate::request::{Answer, PageResult, Request};

const MAX_TOTALS: usize = 100_000;

/// A status, and its cause.
struct Refusal(StatusCode, String);

impl From<Invalid> for Refusal {
    fn from(cause: Invalid) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }
}

/// The domains that the request's token is good for. None is all of them.
fn granted(request: &Request) -> Result<Option<Vec<Domain>>, Refusal> {
    if !request.attempts.admit(&request.client, None) {
        return Err(Refusal(StatusCode::TOO_MANY_REQUESTS, "there have been too many wrong tokens".into()));
    }
    let hash = format!("{:x}", Sha256::digest(request.bearer));
    let mut tokens = request.console.config.count_tokens.iter().filter(|_| !request.bearer.is_empty());
    let Some((_, names)) = tokens.find(|(known, _)| known.eq_ignore_ascii_case(&hash)) else {
        return Err(Refusal(
            StatusCode::UNAUTHORIZED,
            "send a token of console.count_tokens, as a bearer token".into(),
        ));
    };
    request.attempts.forgive(&request.client, None);
    Ok((!names.iter().any(|name| name == "*")).then(|| names.iter().filter_map(|name| name.parse().ok()).collect()))
}

fn optional<T: std::str::FromStr<Err = Invalid>>(request: &Request, name: &str) -> Result<Option<T>, Invalid> {
    Some(request.get(name)).filter(|text| !text.is_empty()).map(str::parse).transpose()
}

/// `json` is given each total's domain, first day and figures.
fn totals<T: Copy + Default + AddAssign + SubAssign>(
    request: &Request,
    totals: &RwLock<Totals<T>>,
    is_monthly: bool,
    json: impl Fn(Domain, Day, T) -> String,
) -> Result<String, Refusal> {
    let granted = granted(request)?;
    let is_granted = |domain: &Domain| granted.as_ref().is_none_or(|domains| domains.contains(domain));
    let asked: Option<Domain> = optional(request, "domain")?;
    if let Some(domain) = asked.as_ref().filter(|domain| !is_granted(domain)) {
        return Err(Refusal(StatusCode::FORBIDDEN, format!("this token is not good for {domain}")));
    }
    let days = DayOrMonth::range(optional(request, "from")?, optional(request, "to")?)?;
    let periods = [days.start(), days.end()].map(|day| {
        let digits = if is_monthly { day.month().to_string() } else { day.to_string() };
        digits.parse::<Period>().unwrap_or_default()
    });
    let totals = totals.read();
    let rows = totals.rows(periods, |domain| asked.as_ref().map_or_else(|| is_granted(domain), |own| own == domain));
    let mut objects = Vec::new();
    for (domain, period, counts) in rows {
        if objects.len() == MAX_TOTALS {
            let cause = format!("there are over {MAX_TOTALS} totals: ask for one domain, or a shorter time");
            return Err(Refusal(StatusCode::BAD_REQUEST, cause));
        }
        objects.push(json(domain.clone(), period.to_string().parse::<DayOrMonth>()?.first_day(), counts));
    }
    Ok(format!("[{}]\n", objects.join(",\n")))
}

fn answer(totals: Result<String, Refusal>) -> PageResult {
    Ok(match totals {
        Ok(text) => Answer::Json(StatusCode::OK, text),
        Err(Refusal(status, cause)) => Answer::Json(status, serde_json::json!({ "error": cause }).to_string()),
    })
}

pub(super) fn daily(request: &Request) -> PageResult {
    let json = |domain, day, counts| DailyCounts { version: Version, domain, day, counts }.to_json();
    answer(totals(request, &request.console.view.totals[0], false, json))
}

pub(super) fn monthly(request: &Request) -> PageResult {
    let json =
        |domain, day: Day, counts| MonthlyCounts { version: Version, domain, month: day.month(), counts }.to_json();
    answer(totals(request, &request.console.view.totals[1], true, json))
}

pub(super) fn quality(request: &Request) -> PageResult {
    let json = |domain, day, quality| DailyQuality { version: Version, domain, day, quality }.to_json();
    answer(totals(request, &request.console.view.quality, false, json))
}
