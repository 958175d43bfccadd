//! Every route, with who may use it. Each POST also needs the CSRF token of its page.

mod campaign;
mod chart;
mod comparison;
mod counts;
mod counts_api;
mod deleted;
mod held;
mod labels;
mod layout;
mod operator;
mod overview;
mod preferences;
mod question;
mod recent;
mod release_links;
mod search;
mod signin;
mod ways;

pub(crate) use self::layout::{explained, trouble};
use crate::request::{Answer, PageResult, Request};

#[derive(Debug)]
pub(crate) enum Access {
    Anyone,
    User,
    /// Of a domain, or an operator.
    Administrator,
    Operator,
}

pub(crate) type Route = (&'static str, &'static str, Access, fn(&Request) -> PageResult);

fn asset(media: &'static str, text: &str) -> PageResult {
    Ok(Answer::File(media, None, text.to_owned()))
}

pub(crate) static ROUTES: [Route; 45] = [
    ("GET", "/style.css", Access::Anyone, |_| asset("text/css", include_str!("../assets/style.css"))),
    ("GET", "/icon.svg", Access::Anyone, |_| asset("image/svg+xml", include_str!("../assets/icon.svg"))),
    ("GET", "/signin", Access::Anyone, signin::page),
    ("POST", "/signin", Access::Anyone, signin::submit),
    ("GET", "/link", Access::Anyone, signin::link_page),
    ("POST", "/link", Access::Anyone, signin::use_link),
    ("GET", "/digest", Access::Anyone, release_links::digest_page),
    ("POST", "/digest", Access::Anyone, release_links::digest_release),
    ("GET", "/pass", Access::Anyone, release_links::challenge_page),
    ("POST", "/pass", Access::Anyone, release_links::challenge_release),
    ("GET", "/api/counts/daily", Access::Anyone, counts_api::daily),
    ("GET", "/api/counts/monthly", Access::Anyone, counts_api::monthly),
    ("GET", "/api/counts/quality", Access::Anyone, counts_api::quality),
    ("GET", "/", Access::User, |request| {
        Ok(Answer::Go(if request.identity.user.is_some() { "/held" } else { "/counts" }.into()))
    }),
    ("POST", "/signout", Access::User, signin::sign_out),
    ("GET", "/held", Access::User, held::list),
    ("POST", "/held", Access::User, held::act),
    ("GET", "/message", Access::User, held::message),
    ("GET", "/deleted", Access::User, deleted::list),
    ("POST", "/deleted", Access::User, deleted::restore),
    ("GET", "/recent", Access::User, recent::list),
    ("POST", "/recent", Access::User, recent::report),
    ("GET", "/preferences", Access::User, preferences::page),
    ("POST", "/preferences", Access::User, preferences::save),
    ("POST", "/lists", Access::User, preferences::change_lists),
    ("POST", "/addresses", Access::User, preferences::change_addresses),
    ("POST", "/question", Access::User, question::save),
    ("GET", "/quarantine", Access::Administrator, held::list),
    ("GET", "/search", Access::Administrator, search::page),
    ("GET", "/counts", Access::Administrator, counts::page),
    ("GET", "/counts.csv", Access::Administrator, counts::csv),
    ("GET", "/overview", Access::Operator, overview::show),
    ("GET", "/health", Access::Operator, operator::health),
    ("GET", "/campaigns", Access::Operator, campaign::list),
    ("POST", "/campaigns", Access::Operator, campaign::rule),
    ("GET", "/campaign", Access::Operator, campaign::show),
    ("GET", "/labels", Access::Operator, labels::list),
    ("POST", "/labels", Access::Operator, labels::answer),
    ("GET", "/reporters", Access::Operator, operator::reporters),
    ("POST", "/reporters", Access::Operator, operator::mark),
    ("GET", "/explain", Access::Operator, operator::explain),
    ("POST", "/explain", Access::Operator, operator::explain),
    ("GET", "/audit", Access::Operator, operator::audit),
    ("GET", "/compare", Access::Operator, comparison::show),
    ("POST", "/compare", Access::Operator, comparison::settle),
];

#[cfg(test)]
mod tests {
    use super::*;

    /// The scenarios try every route in that table.
    #[test]
    fn the_manual_lists_every_route_with_who_may_use_it() {
        let rows = include_str!("../../docs/console.md")
            .lines()
            .filter_map(|line| line.strip_prefix("| ")?.split_once(" | `"));
        let mut documented = Vec::new();
        for (who, routes) in rows.filter(|(_, routes)| routes.starts_with("GET /")) {
            documented.extend(
                routes.split('`').step_by(2).filter(|route| route.contains('/')).map(|route| format!("{who} {route}")),
            );
        }
        assert_eq!(
            documented,
            ROUTES.each_ref().map(|(method, path, access, _)| format!("{access:?} {method} {path}"))
        );
    }
}
