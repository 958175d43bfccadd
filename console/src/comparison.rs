//! Siftline beside the old filter: where they agree, where they differ, and who was right.

mod estimate;

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::Timestamp;
use serde::Serialize;
use siftline_records::{
    Binary, Compared, Day, Digest, Domain, HistoryKind, Label, MessageId, OldVerdict, PersonsWord, Topic, Verdict,
};

pub use self::estimate::{Lead, Ranking};
use crate::{Fault, Index};

/// The latest are compared.
const MAX_MESSAGES: usize = 500_000;

/// One message that both filters have judged.
struct Pair {
    compared: Compared,
    old: OldVerdict,
    /// What a person has since said, and whether that was the operator.
    said: Option<(Label, bool)>,
}

impl Pair {
    fn own_label(&self) -> Label {
        if matches!(self.compared.verdict, Verdict::Spam | Verdict::Virus) { Label::Spam } else { Label::Ham }
    }

    fn differs(&self) -> bool {
        self.own_label() != self.old.label
    }
}

/// One domain's mail on one day.
#[derive(Default, Serialize)]
pub struct Tally {
    pub both_ham: u64,
    pub both_spam: u64,
    /// What only one of them calls spam.
    pub only_siftline: u64,
    pub only_old: u64,
    /// Of those two, by what people have said.
    pub siftline_right: u64,
    pub old_right: u64,
    /// Mail with no verdict of the old filter's that can be believed.
    pub not_compared: u64,
    /// How much of all of it Siftline would have given each action.
    pub would: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
pub struct DomainDay {
    pub domain: Domain,
    pub day: Day,
    #[serde(flatten)]
    pub tally: Tally,
}

/// One that nobody has settled.
#[derive(Serialize)]
pub struct Difference {
    pub id: MessageId,
    pub time: Timestamp,
    pub domain: Domain,
    pub verdict: Verdict,
    pub score: f64,
    pub old_verdict: String,
    pub old_points: f64,
}

#[derive(Serialize)]
pub struct Comparison {
    pub messages: usize,
    pub standing: Ranking,
    pub lead: Lead,
    /// The lowest value of `classify.spam_from` at which Siftline would misfile no more ham than the old filter.
    pub threshold: Option<f64>,
    pub days: Vec<DomainDay>,
    pub unsettled: usize,
    pub differences: Vec<Difference>,
}

/// What is to be compared, and how much of it listed.
pub struct Selection<'a> {
    pub domain: Option<&'a Domain>,
    pub most_differences: usize,
}

fn people_s_words(index: &Index) -> Result<HashMap<Digest, (Label, bool)>, Fault> {
    let mut words = HashMap::new();
    for stored in index.walk(Topic::History, HistoryKind::PersonsWord.prefix()) {
        let PersonsWord { digest, is_operator_s, label } = PersonsWord::decode(&stored?.1)?;
        if let Some(label) = label.filter(|_| is_operator_s || !words.contains_key(&digest)) {
            words.insert(digest, (label, is_operator_s));
        }
    }
    Ok(words)
}

/// The two kinds take turns, and in each the old filter's surest come first. Its errors there tell most about it, and
/// settling the list from the top cannot flatter Siftline.
fn most_telling_first(pairs: &[Pair]) -> Vec<&Pair> {
    let mut ranked = Vec::new();
    for label in [Label::Ham, Label::Spam] {
        let is_open = |pair: &&Pair| pair.differs() && pair.said.is_none() && pair.old.label == label;
        let mut open: Vec<_> = pairs.iter().filter(is_open).collect();
        open.sort_by(|one, other| other.old.margin().total_cmp(&one.old.margin()));
        ranked.extend(open.into_iter().enumerate());
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, pair)| pair).collect()
}

impl Tally {
    fn add(&mut self, pair: &Pair) {
        *match (pair.own_label(), pair.old.label) {
            (Label::Ham, Label::Ham) => &mut self.both_ham,
            (Label::Spam, Label::Spam) => &mut self.both_spam,
            (Label::Spam, Label::Ham) => &mut self.only_siftline,
            (Label::Ham, Label::Spam) => &mut self.only_old,
        } += 1;
        if let Some((label, _)) = pair.said.filter(|_| pair.differs()) {
            *if label == pair.old.label { &mut self.old_right } else { &mut self.siftline_right } += 1;
        }
    }
}

impl Difference {
    fn of(Pair { compared, old, .. }: &Pair) -> Self {
        let Compared { id, time, domain, verdict, score, .. } = compared.clone();
        Self { id, time, domain, verdict, score, old_verdict: old.label.to_string(), old_points: old.points }
    }
}

impl Comparison {
    /// `action` names what the settings do with a message.
    pub fn read(
        index: &Index,
        selection: &Selection,
        action: impl Fn(&Compared) -> &'static str,
    ) -> Result<Self, Fault> {
        let words = people_s_words(index)?;
        let mut tallies = BTreeMap::<_, Tally>::new();
        let mut pairs = Vec::new();
        // A retried delivery has one id, and several times.
        let mut seen = HashSet::new();
        for stored in index.walk(Topic::History, HistoryKind::Compared.prefix()).take(MAX_MESSAGES) {
            let compared = Compared::decode(&stored?.1)?;
            let is_selected = selection.domain.is_none_or(|domain| *domain == compared.domain);
            if !is_selected || !seen.insert((compared.id.clone(), compared.domain.clone())) {
                continue;
            }
            let tally = tallies.entry((compared.domain.clone(), Day::of(compared.time))).or_default();
            *tally.would.entry(action(&compared)).or_default() += 1;
            match compared.old {
                Some(old) => {
                    let pair = Pair { said: words.get(&compared.digest).copied(), old, compared };
                    tally.add(&pair);
                    pairs.push(pair);
                }
                None => tally.not_compared += 1,
            }
        }
        let open = most_telling_first(&pairs);
        let lead = Lead::of(&pairs);
        Ok(Self {
            messages: pairs.len(),
            standing: lead.standing(),
            lead,
            threshold: estimate::threshold(&pairs),
            days: tallies.into_iter().map(|((domain, day), tally)| DomainDay { domain, day, tally }).collect(),
            unsettled: open.len(),
            differences: open.into_iter().take(selection.most_differences).map(Difference::of).collect(),
        })
    }

    /// The conclusion, in sentences.
    pub fn conclusion(&self) -> Vec<String> {
        let not_compared: u64 = self.days.iter().map(|day| day.tally.not_compared).sum();
        let mut sentences = Vec::from_iter((not_compared > 0).then(|| {
            format!(
                "{not_compared} messages had no verdict of the old filter's that could be believed, and are left out."
            )
        }));
        if self.messages == 0 {
            sentences
                .push("There is nothing to compare yet. Siftline must be in shadow, behind the old filter.".into());
            return sentences;
        }
        let Lead { low, high, .. } = self.lead;
        sentences.push(
            match self.standing {
                Ranking::Ahead => "Siftline is ahead.",
                Ranking::Behind => "Siftline is not ahead: the old filter makes fewer mistakes.",
                Ranking::Undecided if low > 0 => "Siftline makes fewer mistakes, but may misfile more ham.",
                Ranking::Undecided => "It is too soon to say whether Siftline is ahead.",
            }
            .into(),
        );
        sentences.push(format!(
            "In {} messages, the old filter's mistakes less Siftline's come to between {low} and {high}, with 95% confidence.",
            self.messages
        ));
        sentences.push(match self.threshold {
            Some(score) => {
                format!("With classify.spam_from = {score}, Siftline would misfile no more ham than the old filter.")
            }
            None => "No threshold is yet known at which Siftline would misfile no more ham than the old filter.".into(),
        });
        sentences.extend(
            (self.unsettled > 0).then(|| format!("{} differences are open. Settle some, to be surer.", self.unsettled)),
        );
        sentences
    }
}
