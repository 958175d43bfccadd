//! The clues that a text must have for a regular expression to match it.

use regex_syntax::hir::{Class, Hir, HirKind, Repetition};

use super::byte_set::ByteSet;
use super::chains::MAX_LINKS;
use super::fold;
use super::outline::{Link, Outline};

/// The most ways in which one part of an expression is spelt out.
const MAX_SPELLINGS: usize = 12;
/// A class with more characters is not looked through.
const MAX_CLASS: usize = 16;
/// The rest of a longer word would make the automaton larger, and tell no more.
const MAX_WORD_BYTES: usize = 12;
/// The most that one part of an expression needs at once.
const MAX_NEEDS: usize = 3;

/// A clue's *odds* are the chance that it starts at a given byte of ordinary text. With higher odds than this, it is in
/// nearly every paragraph.
const COMMON: f32 = 5e-3;
/// Words with lower odds than this need no chain's help.
const RARE: f32 = 2e-6;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::rules) enum Clue {
    /// It is [folded](fold).
    Word(Vec<u8>),
    Chain(Vec<Link>),
}

#[derive(Debug)]
pub(in crate::rules) enum Need<C = Clue> {
    Clue(C),
    /// The rarest is first.
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Need {
    /// With `any_case`, it is for the same expression with no regard to the case of ASCII letters.
    pub(in crate::rules) fn of(hir: &Hir, any_case: bool) -> Self {
        Finder { any_case }.need(hir).need
    }

    pub(super) fn is_nothing(&self) -> bool {
        matches!(self, Self::All(needs) if needs.is_empty())
    }

    pub(super) fn map<'a, T>(&'a self, change: &mut impl FnMut(&'a Clue) -> T) -> Need<T> {
        match self {
            Self::Clue(clue) => Need::Clue(change(clue)),
            Self::All(needs) => Need::All(needs.iter().map(|need| need.map(change)).collect()),
            Self::Any(needs) => Need::Any(needs.iter().map(|need| need.map(change)).collect()),
        }
    }
}

impl Need<usize> {
    pub(super) fn is_met(&self, is_found: &[bool]) -> bool {
        match self {
            Self::Clue(clue) => is_found[*clue],
            Self::All(needs) => needs.iter().all(|need| need.is_met(is_found)),
            Self::Any(needs) => needs.iter().any(|need| need.is_met(is_found)),
        }
    }

    /// Visits clues of which any text that meets the need has one.
    pub(super) fn visit_rarest(&self, visit: &mut impl FnMut(&usize)) {
        match self {
            Self::Clue(clue) => visit(clue),
            Self::All(needs) => needs.iter().take(1).for_each(|need| need.visit_rarest(visit)),
            Self::Any(needs) => needs.iter().for_each(|need| need.visit_rarest(visit)),
        }
    }
}

struct Rated {
    need: Need,
    odds: f32,
}

impl Rated {
    const NOTHING: Self = Self { need: Need::All(Vec::new()), odds: 1.0 };

    fn any(choices: impl Iterator<Item = Self>) -> Self {
        let mut needs = Vec::new();
        let mut odds = 0.0;
        for choice in choices {
            odds += choice.odds;
            if odds > COMMON {
                return Self::NOTHING;
            }
            needs.push(choice.need);
        }
        Self { need: Need::Any(needs), odds }
    }

    fn all(mut needs: Vec<Self>) -> Self {
        needs.retain(|one| one.odds <= COMMON);
        needs.sort_by(|a, b| a.odds.total_cmp(&b.odds));
        let odds = needs.first().map_or(1.0, |rarest| rarest.odds);
        Self { need: Need::All(needs.into_iter().take(MAX_NEEDS).map(|one| one.need).collect()), odds }
    }

    fn any_word(mut words: Spellings) -> Self {
        words.iter_mut().for_each(|word| word.truncate(MAX_WORD_BYTES));
        let rated = |word: Vec<u8>| Self { odds: odds_of_word(&word), need: Need::Clue(Clue::Word(word)) };
        Self::any(distinct(words).into_iter().map(rated))
    }
}

type Spellings = Vec<Vec<u8>>;

fn odds_of_word(word: &[u8]) -> f32 {
    let unfolded = |byte: u8| if byte == b'0' { ByteSet::range(b'0'..=b'9') } else { ByteSet::of(byte) };
    word.iter().map(|byte| unfolded(*byte).share()).product()
}

fn odds_of_chain(links: &[Link]) -> f32 {
    // The more that may come between two links, the more chances the second has.
    let chances = |link: &Link| 1.0 / (1.0 - link.more.share()).max(0.01);
    let after = links.iter().zip(&links[1..]).map(|(before, link)| (chances(before) * link.first.share()).min(1.0));
    links[0].first.share() * after.product::<f32>()
}

fn distinct(mut words: Spellings) -> Spellings {
    words.sort_unstable();
    words.dedup();
    words
}

fn few(words: Spellings) -> Option<Spellings> {
    Some(distinct(words)).filter(|words| words.len() <= MAX_SPELLINGS)
}

fn joined(starts: &Spellings, ends: &Spellings) -> Option<Spellings> {
    let all = starts.iter().flat_map(|start| ends.iter().map(move |end| [&start[..], end].concat()));
    (starts.len() * ends.len() <= MAX_SPELLINGS).then(|| all.collect())
}

/// Every folded text that it matches, if they are few.
fn spellings(hir: &Hir) -> Option<Spellings> {
    hir.properties().maximum_len().filter(|length| *length <= 8 * MAX_WORD_BYTES)?;
    let word = |bytes: &[u8]| Vec::from_iter(bytes.iter().copied().map(fold));
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => Some(vec![Vec::new()]),
        HirKind::Literal(literal) => Some(vec![word(&literal.0)]),
        HirKind::Class(Class::Bytes(class)) => {
            let members = class.ranges().iter().flat_map(|range| range.start()..=range.end());
            members.clone().nth(MAX_CLASS).is_none().then(|| few(members.map(|byte| word(&[byte])).collect()))?
        }
        HirKind::Class(Class::Unicode(class)) => {
            let members = class.ranges().iter().flat_map(|range| range.start()..=range.end());
            let spelt = members.clone().map(|one| word(one.encode_utf8(&mut [0; 4]).as_bytes()));
            members.clone().nth(MAX_CLASS).is_none().then(|| few(spelt.collect()))?
        }
        HirKind::Capture(capture) => spellings(&capture.sub),
        HirKind::Concat(parts) => parts.iter().try_fold(vec![Vec::new()], |run, part| joined(&run, &spellings(part)?)),
        HirKind::Alternation(branches) => {
            branches.iter().try_fold(Vec::new(), |all, branch| few([all, spellings(branch)?].concat()))
        }
        HirKind::Repetition(Repetition { min, max, sub, .. }) => {
            let once = spellings(sub)?;
            let mut run = (0..*min).try_fold(vec![Vec::new()], |run, _| joined(&run, &once))?;
            let mut all = run.clone();
            for _ in *min..(*max)? {
                run = joined(&run, &once)?;
                all = few([all, run.clone()].concat())?;
            }
            Some(all)
        }
    }
}

struct Finder {
    any_case: bool,
}

impl Finder {
    fn need(&self, hir: &Hir) -> Rated {
        match hir.kind() {
            HirKind::Capture(capture) => self.need(&capture.sub),
            HirKind::Alternation(branches) => Rated::any(branches.iter().map(|branch| self.need(branch))),
            HirKind::Concat(parts) => self.with_chain(hir, self.needs_of_row(parts)),
            _ => self.with_chain(hir, self.needs_of_row(std::slice::from_ref(hir))),
        }
    }

    /// Parts that stand side by side make one word, for as long as it has few spellings.
    fn needs_of_row(&self, parts: &[Hir]) -> Vec<Rated> {
        let mut needs = Vec::new();
        let mut run = vec![Vec::new()];
        for part in parts {
            let is_long = run.iter().all(|word| word.len() >= MAX_WORD_BYTES);
            let next_run = match (spellings(part), part.kind()) {
                (Some(own), _) => match joined(&run, &own).filter(|_| !is_long) {
                    Some(longer) => {
                        run = longer;
                        continue;
                    }
                    None => own,
                },
                (None, HirKind::Repetition(Repetition { min: 1.., sub, .. })) => match spellings(sub) {
                    // Its first time ends one word, and its last time starts the next.
                    Some(once) => {
                        run = joined(&run, &once).unwrap_or(run);
                        once
                    }
                    None => {
                        needs.push(self.need(sub));
                        vec![Vec::new()]
                    }
                },
                (None, HirKind::Literal(literal)) => vec![literal.0.iter().copied().map(fold).collect()],
                (None, HirKind::Capture(_) | HirKind::Alternation(_)) => {
                    needs.push(self.need(part));
                    vec![Vec::new()]
                }
                (None, _) => vec![Vec::new()],
            };
            needs.push(Rated::any_word(std::mem::replace(&mut run, next_run)));
        }
        needs.push(Rated::any_word(run));
        needs
    }

    /// Adds the rarest stretch of the expression's outline, if its other needs are met too often.
    fn with_chain(&self, hir: &Hir, mut needs: Vec<Rated>) -> Rated {
        let least = needs.iter().map(|one| one.odds).fold(1.0, f32::min);
        if least > RARE {
            let mut links = Outline::of(hir).links;
            for link in links.iter_mut().filter(|_| self.any_case) {
                *link = Link { first: link.first.in_any_case(), more: link.more.in_any_case() };
            }
            let rated = links.windows(links.len().clamp(1, MAX_LINKS)).map(|chain| (chain, odds_of_chain(chain)));
            let rarest = rated.min_by(|(_, a), (_, b)| a.total_cmp(b)).filter(|(_, odds)| *odds < least / 4.0);
            needs.extend(rarest.map(|(chain, odds)| Rated { need: Need::Clue(Clue::Chain(chain.into())), odds }));
        }
        Rated::all(needs)
    }
}
