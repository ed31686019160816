//! The best weights for a set of names.
//!
//! With the names given, each still has to choose a piece, such as under or over its benchmark weight. A small tree does
//! that. Under the floor on variance the problem is not convex even then, and a fit climbs to the local optimum that lies
//! in the direction of its start.

use super::portfolio::{Portfolio, Workbench};
use crate::error::{Result, bail};
use crate::optimize::dual::{Cut, Dual, Mix, Point};
use crate::optimize::exact::tree::{Bounded, Branching, Opened, Order, Tree};
use crate::optimize::risk::RiskView;
use crate::optimize::search::incumbent::{Candidate, Search, Support};
use crate::optimize::search::rounding::undecided;
use crate::optimize::settings::{Precision, floor, parts};
use crate::optimize::workers::Workers;
use crate::separable::piece::Pieces;
use crate::separable::row::CUT;

impl Workbench {
    /// The best weights for these names and those that must be held. A `start` of the same problem makes it faster.
    pub fn fit(&self, names: &[usize], start: Option<&Portfolio>) -> Result<Portfolio> {
        start.iter().try_for_each(|start| self.require_same(&start.0.workbench))?;
        for &asset in names {
            match self.problem().market().assets().get(asset) {
                None => bail!("asset number {asset} is outside the universe of {}", self.problem().size()),
                Some(name) if !self.may_hold(asset) => bail!("the mandate does not let {name} be held; leave it out"),
                Some(_) => {}
            }
        }
        self.fit_within(names, start, parts::NODES).soundly()
    }

    pub(super) fn fit_within(&self, names: &[usize], start: Option<&Portfolio>, nodes: usize) -> Portfolio {
        let search = self.search();
        let form = self.form();
        let mut names: Vec<usize> = self.forced().chain(names.iter().copied()).collect();
        names.sort_unstable();
        names.dedup();
        let (warm, precision) = match start {
            Some(start) => (start.0.candidate.point.clone(), Precision::SUPPORT),
            None => (Point::cold(form, search.risk), Precision::ROOT),
        };
        let weights = warm.weights(form.size());
        let support: Support = names.iter().map(|&asset| (asset, self.way_in(asset, weights[asset]))).collect();
        let first = slide(&search, search.dual().elastic().at(precision), &support, &warm);
        let best = choose_pieces(&search, first, nodes);
        self.finish(best, start.filter(|start| start.is_on_floor()).map(Portfolio::weights))
    }

    /// The assets that must be held.
    pub(super) fn forced(&self) -> impl Iterator<Item = usize> {
        (0..self.form().size()).filter(|&asset| !self.form().may_be_out(asset) && self.may_hold(asset))
    }

    /// The piece other than out that is nearest to a weight. A new name starts as a typical long position.
    pub(super) fn way_in(&self, asset: usize, weight: f64) -> usize {
        let form = self.form();
        let weight = if weight == 0.0 { form.typical.weight } else { weight };
        form.nearest_piece(asset, form.ways_in(asset, form.all_pieces(asset)), weight)
    }

    /// Solves a support near `from`. On the floor it climbs in `direction`, or else in that of `from`.
    pub(super) fn settle(&self, support: &Support, from: &Portfolio, direction: Option<&[f64]>) -> Portfolio {
        let search = self.search();
        let warm = &from.0.candidate.point;
        if from.is_on_floor() {
            let (lifted, cut) = lift(&search, support, warm, direction.unwrap_or(from.weights()));
            if lifted.point.prices[CUT] != 0.0 {
                return self.conclude(lifted, Some(cut));
            }
        }
        self.finish(slide(&search, search.dual().elastic(), support, warm), direction)
    }

    /// Raises a solved support to the floor if it lies under it.
    fn finish(&self, candidate: Candidate, direction: Option<&[f64]>) -> Portfolio {
        let search = self.search();
        let form = self.form();
        let weights = candidate.point.weights(form.size());
        if form.floor() == 0.0 || search.tracking_error(&weights) >= form.floor() - floor::FREE_SHORTFALL {
            return self.conclude(candidate, None);
        }
        let mut point = candidate.point.clone();
        search.price_for_a_cut(&mut point, search.risk, &weights);
        let (lifted, cut) = lift(&search, &candidate.support(), &point, direction.unwrap_or(&weights));
        self.conclude(lifted, Some(cut))
    }

    fn conclude(&self, candidate: Candidate, cut: Option<Cut>) -> Portfolio {
        let problem = self.problem();
        let weights = candidate.point.weights(self.form().size());
        let portfolio = self.judge(weights.clone(), candidate.clone(), cut.clone());
        // The form does not see a group that is large as a whole, so the names are fitted again with that decided.
        if problem.large_groups() == 0 || portfolio.feasible() {
            return portfolio;
        }
        let decided =
            Self::new(&problem.decided_near(&weights)).fit_within(&portfolio.names(), None, parts::NODES_OF_A_START);
        let refitted = self.judge(decided.weights().to_vec(), candidate, cut);
        if refitted.beats(&portfolio) { refitted } else { portfolio }
    }
}

/// Settles a support, and lets each weight that presses against the end of its piece go on into the next.
fn slide(search: &Search, dual: Dual, support: &Support, warm: &Point) -> Candidate {
    let form = search.form;
    let mut best = search.settle(dual, support, warm);
    for _ in 0..parts::MOST_SLIDES {
        let next_piece = |mix: &Mix| {
            let now = mix.allowed.lowest();
            let pieces = form.pieces(mix.asset);
            let cost = |piece: usize| mix.least_cost(form, piece, &best.point.prices);
            let adjoins = |piece: usize| {
                piece != now
                    && pieces[piece].range.excess(mix.weight) == 0.0
                    && form.counts_apart(mix.asset, now, piece) == 0.0
            };
            let next = form.all_pieces(mix.asset).iter().find(|&piece| adjoins(piece) && cost(piece) < cost(now));
            (mix.asset, next.unwrap_or(now))
        };
        let slid: Support = best.point.mixes.iter().map(next_piece).collect();
        if slid == best.support() {
            break;
        }
        let next = search.settle(dual.at(Precision::SUPPORT), &slid, &best.point);
        if next.merit >= best.merit {
            break;
        }
        best = next;
    }
    best
}

/// The best choice of pieces for the names of `best` that so many nodes find.
fn choose_pieces(search: &Search, best: Candidate, nodes: usize) -> Candidate {
    let form = search.form;
    let mut point = best.point.clone();
    point.mixes.iter_mut().for_each(|mix| mix.allowed = form.ways_in(mix.asset, form.all_pieces(mix.asset)));
    let mut kind = OnGivenNames { search, risk: &search.risk.exact_on(&best.assets(), &[]), best };
    Tree::with_root(Node { point, bound: f64::NEG_INFINITY }).grow(&mut kind, nodes, Workers::ALONE, search.interrupt);
    kind.best
}

/// A node that is still to be solved, with its parent's bound.
struct Node {
    point: Point,
    bound: f64,
}

impl Bounded for Node {
    fn bound(&self) -> f64 {
        self.bound
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.point.mixes[..])
    }
}

/// Branching on the pieces of given names. Rows are elastic, since the names may not be able to keep them.
struct OnGivenNames<'a> {
    search: &'a Search<'a>,
    risk: &'a RiskView<'a>,
    best: Candidate,
}

impl Branching for OnGivenNames<'_> {
    type Node = Node;
    type Lesson = Option<Candidate>;

    fn cutoff(&self) -> f64 {
        self.best.merit - parts::LEAST_GAIN * self.search.form.typical.price_unit(self.best.point.theta())
    }

    fn order(&self) -> Order {
        Order::DepthFirst
    }

    fn open(&self, Node { mut point, bound }: Node, _: usize) -> Opened<Node, Option<Candidate>> {
        let elastic = self.search.dual().elastic();
        let bound = bound.max(Dual { risk: self.risk, cutoff: self.cutoff(), ..elastic }.maximise(&mut point).bound);
        let mut opened = Opened { closed: bound, ..Opened::default() };
        if bound > self.cutoff() {
            return opened;
        }
        let rounded: Support = point.mixes.iter().map(|mix| (mix.asset, mix.likeliest(mix.allowed))).collect();
        opened.lesson = (rounded != self.best.support()).then(|| slide(self.search, elastic, &rounded, &point));
        let Some(&place) = undecided(self.search.form, &point).last() else { return opened };
        let likeliest = Pieces::only(rounded[place].1);
        for allowed in [point.mixes[place].allowed.without(likeliest), likeliest] {
            let mut child = point.clone();
            child.mixes[place].allowed = allowed;
            opened.children.push(Node { point: child, bound });
        }
        Opened { closed: f64::INFINITY, ..opened }
    }

    fn learn(&mut self, found: Option<Candidate>) {
        if let Some(found) = found.filter(|found| found.merit < self.best.merit) {
            self.best = found;
        }
    }
}

/// Convex-concave steps on the floor: each solves under the cut of the last.
fn lift(search: &Search, support: &Support, warm: &Point, direction: &[f64]) -> (Candidate, Cut) {
    let form = search.form;
    let step = |support: &Support, warm: &Point, direction: &[f64]| {
        let cut = search.cut_at(direction);
        let dual = Dual { cut: Some(&cut), ..search.dual().elastic().at(Precision::LIFT) };
        (slide(search, dual, support, warm), cut)
    };
    let least_gain = parts::LEAST_LIFT_GAIN * form.typical.price_unit(search.cut_theta());
    let mut top = step(support, warm, direction);
    for _ in 1..parts::MOST_LIFTS {
        let next = step(&top.0.support(), &top.0.point, &top.0.point.weights(form.size()));
        let gain = top.0.merit - next.0.merit;
        top = next;
        if gain < least_gain {
            break;
        }
    }
    top
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optimize::tests::cases::index_fund;
    use crate::optimize::{OptimizeOptions, optimize};

    #[test]
    fn a_fit_of_the_best_names_chooses_their_best_pieces() {
        let mandates = [
            "min_trade = 0.01",
            "soft = { max_active_weight = 0.005, min_active_share = 0.002, max_names = 1e-5 }",
            "costs.own = { of = 'purchase', points = [[0, 0], [0, 1e-5], [0.03, 2e-4], [1, 2e-4]] }",
        ];
        for (seed, toml) in (0..).zip(mandates) {
            let problem = index_fund(seed, toml);
            let best = optimize(&problem, &OptimizeOptions { gap: 1e-7, ..OptimizeOptions::default() }).unwrap();
            let weights = best.weights.unwrap();
            let names: Vec<usize> = (0..weights.len()).filter(|&asset| weights[asset] != 0.0).collect();
            let fitted = Workbench::new(&problem).fit(&names, None).unwrap();
            assert!(fitted.feasible() && fitted.objective() >= best.lower_bound - 1e-9, "{toml}");
            assert!(fitted.objective() <= best.objective + 1e-5 * problem.scale(&weights), "{toml}");
        }
    }
}
