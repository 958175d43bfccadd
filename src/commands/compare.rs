//! `compare`: Siftline beside the old filter.

use anyhow::Result;
use siftline_console::comparison::{Comparison, Difference, DomainDay, Selection, Tally};
use siftline_records::Topic;

use super::teach;
use crate::arguments::{Compare, CompareAction};
use crate::config::Config;
use crate::{lookup, terminal};

fn day_line(DomainDay { domain, day, tally }: &DomainDay) -> String {
    let Tally { both_ham, both_spam, only_siftline, only_old, siftline_right, old_right, would, .. } = tally;
    let would: Vec<_> = would.iter().map(|(action, count)| format!("{action} {count}")).collect();
    format!(
        "{day} {both_ham:>8} {both_spam:>9} {only_siftline:>13} {only_old:>8} {siftline_right:>14} {old_right:>9} {domain}: {}",
        would.join(", ")
    )
}

fn difference_line(Difference { id, time, domain, verdict, score, old_verdict, old_points }: &Difference) -> String {
    format!(
        "{id} {time:.0} {domain}: Siftline {verdict} ({score:.6}), the old filter {old_verdict} ({old_points} points)"
    )
}

fn lines(comparison: &Comparison) -> Vec<String> {
    let mut lines = comparison.conclusion();
    if !comparison.days.is_empty() {
        lines.push(
            "\nDAY      BOTH-HAM BOTH-SPAM ONLY-SIFTLINE ONLY-OLD SIFTLINE-RIGHT OLD-RIGHT DOMAIN: SIFTLINE WOULD"
                .into(),
        );
        lines.extend(comparison.days.iter().map(day_line));
    }
    if !comparison.differences.is_empty() {
        lines.push("\nSettle these from the top, with `siftline compare settle spam|ham ID`:".into());
        lines.extend(comparison.differences.iter().map(difference_line));
    }
    lines
}

pub(crate) fn run(config: &Config, options: Compare) -> Result<()> {
    if let Some(CompareAction::Settle { label, ids }) = options.action {
        return teach::settle(config, label, ids);
    }
    let actions = config.complete_actions();
    let selection = Selection { domain: options.domain.as_ref(), most_differences: options.differences };
    let comparison =
        Comparison::read(&lookup::index(config, &[Topic::History])?, &selection, |compared| actions.usual(compared))?;
    terminal::print(if options.json { vec![serde_json::to_string(&comparison)?] } else { lines(&comparison) })
}
