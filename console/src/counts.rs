//! The totals of one of the `stats` topics, by domain and summed.

use std::collections::{BTreeMap, HashMap};
use std::ops::{AddAssign, SubAssign};

use siftline_records::{Counts, Domain};

/// A day as `20261201`, or a month as `202612`.
pub(crate) type Period = u32;

/// Each domain keeps this many of its latest periods.
pub(crate) const MAX_PERIODS: usize = 400;

#[derive(Default)]
pub(crate) struct Totals<T = Counts> {
    /// In order of period.
    domains: HashMap<Domain, Vec<(Period, T)>>,
    all: BTreeMap<Period, T>,
}

impl<T: Copy + Default + AddAssign + SubAssign> Totals<T> {
    pub(crate) fn set(&mut self, domain: Domain, period: Period, counts: T) {
        let own = self.domains.entry(domain).or_default();
        let all = self.all.entry(period).or_default();
        match own.binary_search_by_key(&period, |(period, _)| *period) {
            Ok(at) => *all -= std::mem::replace(&mut own[at].1, counts),
            Err(at) => own.insert(at, (period, counts)),
        }
        *all += counts;
        if own.len() > MAX_PERIODS {
            let (period, counts) = own.remove(0);
            *self.all.entry(period).or_default() -= counts;
        }
    }

    /// With no domain, the sum of all.
    pub(crate) fn get(&self, domain: Option<&Domain>, period: Period) -> T {
        let own = |domain| {
            let own: &Vec<(Period, T)> = self.domains.get(domain)?;
            Some(own[own.binary_search_by_key(&period, |(period, _)| *period).ok()?].1)
        };
        domain.map_or_else(|| self.all.get(&period).copied(), own).unwrap_or_default()
    }

    /// Every total from `first` to `last` of the domains that are wanted, by domain and then by period.
    pub(crate) fn rows(
        &self,
        [first, last]: [Period; 2],
        is_wanted: impl Fn(&Domain) -> bool,
    ) -> impl Iterator<Item = (&Domain, Period, T)> {
        let mut domains = Vec::from_iter(self.domains.iter().filter(|(domain, _)| is_wanted(domain)));
        domains.sort_unstable_by_key(|(domain, _)| *domain);
        let all = domains
            .into_iter()
            .flat_map(|(domain, own)| own.iter().map(move |&(period, counts)| (domain, period, counts)));
        all.filter(move |(_, period, _)| (first..=last).contains(period))
    }
}

impl Totals {
    /// The domains with the most mail from `first` to `last`, and how many had any.
    pub(crate) fn busiest(&self, [first, last]: [Period; 2], most: usize) -> (Vec<(Domain, Counts)>, usize) {
        let sum = |own: &[(Period, Counts)]| {
            let within = &own[own.partition_point(|(period, _)| *period < first)
                ..own.partition_point(|(period, _)| *period <= last)];
            within.iter().fold(Counts::default(), |mut sum, (_, counts)| {
                sum += *counts;
                sum
            })
        };
        let mut sums: Vec<_> =
            self.domains.iter().map(|(domain, own)| (domain, sum(own))).filter(|(_, sum)| sum.sum() > 0).collect();
        sums.sort_unstable_by_key(|(domain, sum)| (std::cmp::Reverse(sum.sum()), *domain));
        (sums.iter().take(most).map(|(domain, sum)| ((*domain).clone(), *sum)).collect(), sums.len())
    }
}
