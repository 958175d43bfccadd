//! A stretch of something that is in order, and that several shards each have a share of.

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct Page<Place, T> {
    /// All that there is before `next`.
    pub(crate) found: Vec<(Place, T)>,
    /// Where to go on from. None at the end.
    pub(crate) next: Option<Place>,
}

impl<Place: Ord, T> Page<Place, T> {
    /// As far as all of them reach.
    pub(super) fn merged(pages: impl IntoIterator<Item = Self>) -> Self {
        let (found, nexts): (Vec<_>, Vec<_>) = pages.into_iter().map(|page| (page.found, page.next)).unzip();
        let next = nexts.into_iter().flatten().min();
        let mut found = Vec::from_iter(found.into_iter().flatten());
        found.retain(|(place, _)| next.as_ref().is_none_or(|next| place < next));
        found.sort_by(|(one, _), (other, _)| one.cmp(other));
        Self { found, next }
    }

    pub(super) fn first(mut self, most: usize) -> Self {
        let rest = self.found.drain(most.min(self.found.len())..).next();
        Self { next: rest.map(|(place, _)| place).or(self.next), ..self }
    }
}

/// All that is on the pages from `start` on. It reads them as they are wanted, and ends after an error.
pub(super) fn walk<Place, T, E>(
    start: Place,
    read: impl Fn(Place) -> Result<Page<Place, T>, E>,
) -> impl Iterator<Item = Result<(Place, T), E>> {
    let mut next = Some(start);
    let pages = std::iter::from_fn(move || {
        Some(match read(next.take()?) {
            Ok(page) => {
                next = page.next;
                Vec::from_iter(page.found.into_iter().map(Ok))
            }
            Err(error) => vec![Err(error)],
        })
    });
    pages.flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uneven_shards_are_walked_in_order_and_nothing_is_passed_over() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut shards = [const { Vec::new() }; 4];
        (0..2000).for_each(|place| shards[rng.usize(..3).min(rng.usize(..3))].push(place));
        let of_shard = |own: &Vec<u32>, start| {
            let found = own.iter().filter(|place| **place >= start).map(|place| (*place, ())).collect();
            Page { found, next: None }.first(7)
        };
        let read = |start| Ok::<_, ()>(Page::merged(shards.iter().map(|own| of_shard(own, start))).first(9));
        assert!(walk(0, read).map(|found| found.unwrap().0).eq(0..2000));
    }
}
