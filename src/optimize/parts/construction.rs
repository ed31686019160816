//! Greedy randomised construction.

use super::portfolio::{Portfolio, Workbench};
use crate::error::{Result, bail};
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;
use crate::optimize::settings::parts;
use crate::separable::Separable;
use crate::separable::row::Sum;

/// The assets from which each next name is drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum CandidateList {
    /// The best so many that are left.
    Length(usize),
    /// Those with a score of at most `best + share·(worst − best)` of the ones left: 0 is greedy, and 1 is blind.
    Within(f64),
}

/// How far a growing set of names has filled the limits that count, such as the names of a sector.
struct Counts<'a> {
    form: &'a Separable<'a>,
    levels: Vec<f64>,
}

impl Counts<'_> {
    /// The least that an asset adds to each such row if it is held.
    fn parts(&self, asset: usize) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        let form = self.form;
        let ways_in = form.ways_in(asset, form.all_pieces(asset));
        let least = move |family: usize| {
            ways_in.iter().map(|piece| form.parts(asset, piece)[family].constant).fold(f64::INFINITY, f64::min)
        };
        let rows = form.family_rows(asset).iter().copied().enumerate();
        rows.filter(|&(_, row)| form.rows[row].sum == Sum::Count).map(move |(family, row)| (row, least(family)))
    }

    fn add(&mut self, asset: usize) {
        let parts: Vec<(usize, f64)> = self.parts(asset).collect();
        parts.into_iter().for_each(|(row, part)| self.levels[row] += part);
    }

    fn has_room_for(&self, asset: usize) -> bool {
        self.parts(asset).all(|(row, part)| part <= 0.0 || self.levels[row] + part <= self.form.rows[row].range.upper)
    }

    /// The names that a group still lacks.
    fn lack(&self, row: usize) -> f64 {
        let own = &self.form.rows[row];
        let is_of_a_group = own.sum == Sum::Count && (own.subject.is_some() || own.is_implied());
        if is_of_a_group { (own.range.lower - self.levels[row]).max(0.0) } else { 0.0 }
    }
}

impl Workbench {
    /// Picks `names` assets, each at random from the candidates with the lowest `scores`, and fits them. Assets that must
    /// be held come first, limits on counts are kept where they can be, and a score of NaN is never picked. By default
    /// the number of names is the middle of the mandate's range.
    pub fn construct(
        &self,
        scores: &[f64],
        list: CandidateList,
        names: Option<usize>,
        rng: &mut Rng,
    ) -> Result<Portfolio> {
        let form = self.form();
        if scores.len() != form.size() {
            bail!("{} scores do not fit a universe of {} assets", scores.len(), form.size());
        }
        match list {
            CandidateList::Length(0) => bail!("the candidate list is empty; give it a length of 1 or more"),
            CandidateList::Within(share) if !(0.0..=1.0).contains(&share) => {
                bail!("the candidate list takes a share from 0 to 1 of the range of scores, not {share}")
            }
            _ => {}
        }
        let (mut chosen, wanted) = (Vec::from_iter(self.forced()), names.unwrap_or_else(|| self.usual_names()));
        let mut counts = Counts { form, levels: vec![0.0; form.rows.len()] };
        chosen.iter().for_each(|&asset| counts.add(asset));
        let mut left = ascending(scores);
        left.retain(|&asset| !scores[asset].is_nan() && self.may_hold(asset) && form.may_be_out(asset));

        while chosen.len() < wanted && !left.is_empty() {
            let lacking: f64 = (0..form.rows.len()).map(|row| counts.lack(row)).sum();
            let must_fill_groups = lacking >= (wanted - chosen.len()) as f64;
            let fills_a_group = |asset: usize| counts.parts(asset).any(|(row, _)| counts.lack(row) > 0.0);
            let fits = |&asset: &usize| counts.has_room_for(asset) && (!must_fill_groups || fills_a_group(asset));
            let mut candidates = list.among(&left, scores, fits);
            if candidates.is_empty() {
                candidates = list.among(&left, scores, |_| true);
            }
            let asset = candidates[rng.below(candidates.len())];
            left.retain(|&other| other != asset);
            counts.add(asset);
            chosen.push(asset);
        }
        self.fit_within(&chosen, None, parts::NODES_OF_A_START).soundly()
    }

    fn usual_names(&self) -> usize {
        let form = self.form();
        let middle = (form.names.lower + form.names.upper) / 2.0;
        (if middle.is_finite() { middle } else { form.typical.names() }).round() as usize
    }
}

impl CandidateList {
    /// The candidates among the assets of `ranking` that `fit`.
    fn among(self, ranking: &[usize], scores: &[f64], fits: impl Fn(&usize) -> bool) -> Vec<usize> {
        let fitting = || ranking.iter().copied().filter(&fits);
        match self {
            Self::Length(length) => fitting().take(length).collect(),
            Self::Within(share) => {
                let mut finite = fitting().map(|asset| scores[asset]).filter(|score| score.is_finite());
                let best = finite.next().unwrap_or(f64::INFINITY);
                let range = finite.next_back().map_or(0.0, |worst| worst - best);
                fitting().take_while(|&asset| scores[asset] <= best + share * range).collect()
            }
        }
    }
}
