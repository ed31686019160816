//! Branching on the floor of variance, by dividing the intervals whose chords flatter the variance most.

use super::division::Division;
use super::shrinking::{by_reduced_costs, pull_in};
use super::tree::{Bounded, Branching, Opened, Tree};
use crate::model::range::Range;
use crate::numeric::deadline::Interrupt;
use crate::optimize::linear::floor::{Floor, Region, Relaxed};
use crate::optimize::linear::simplex::{Solution, solve};
use crate::optimize::risk::RiskView;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::spatial;
use crate::optimize::workers::Workers;
use crate::separable::Separable;

pub(in crate::optimize) struct Node {
    /// Its parent's bound and prices.
    bound: f64,
    prices: Vec<f64>,
    region: Region,
    /// How often its ranges are shrunk before it is divided.
    sweeps: usize,
}

impl Bounded for Node {
    fn bound(&self) -> f64 {
        self.bound
    }

    fn bytes(&self) -> usize {
        let region = size_of_val(&self.region.assets[..]) + size_of_val(&self.region.exposures[..]);
        3 * size_of::<Self>() + region + size_of_val(&self.prices[..])
    }
}

pub(in crate::optimize) struct SpatialTree<'a> {
    floor: Floor<'a>,
    pub tree: Tree<Node>,
}

struct OnTheFloor<'a> {
    form: &'a Separable<'a>,
    floor: &'a Floor<'a>,
    cutoff: f64,
    interrupt: Interrupt<'a>,
    /// The weights of the nodes' relaxations.
    leads: Vec<Vec<f64>>,
}

impl<'a> SpatialTree<'a> {
    /// `bound` is known already, and `objective` is that of the portfolio `weights`. The error says why there can be no such tree.
    pub fn new(
        form: &'a Separable,
        risk: &'a RiskView,
        bound: f64,
        weights: &[f64],
        objective: f64,
    ) -> Result<Self, &'static str> {
        if !risk.is_exact() {
            return Err("its chords need an exact factor model, and this covariance has none");
        }
        let floor = Floor::with_chords(form, risk, weights).ok_or("the limits and factors make more than 160 rows")?;
        // A better portfolio has at most the variance that the linear part at its least leaves room for.
        let prices = floor.no_prices();
        let whole = floor.relax(&floor.whole(form.extremes.ceiling)).ok_or("an asset has no weight left")?;
        let least = solve(&whole.programme, &prices, objective).bound;
        let region = floor.whole(form.floor().powi(2) + (objective - least).max(0.0) / form.risk_weight);
        #[cfg(test)]
        crate::optimize::tests::claim_outside(&floor.whole(f64::INFINITY), &region, objective);
        let mut tree = Tree::with_root(Node { bound, region, prices, sweeps: spatial::SWEEPS_AT_THE_ROOT });
        tree.close(objective);
        Ok(Self { floor, tree })
    }

    /// Opens up to `count` nodes, and gives the weights of their relaxations, which are good places to climb from.
    pub fn grow(&mut self, search: &Search, count: usize, gap: f64, workers: Workers) -> Vec<Vec<f64>> {
        let Search { form, interrupt, .. } = *search;
        let mut kind =
            OnTheFloor { form, floor: &self.floor, cutoff: search.cutoff(gap), interrupt, leads: Vec::new() };
        // Shrinking sets aside what cannot beat the cutoff.
        self.tree.close(kind.cutoff);
        self.tree.grow(&mut kind, count, workers, interrupt);
        kind.leads
    }
}

impl Branching for OnTheFloor<'_> {
    type Node = Node;
    type Lesson = Option<Vec<f64>>;

    fn cutoff(&self) -> f64 {
        self.cutoff
    }

    fn open(&self, node: Node, _: usize) -> Opened<Node, Self::Lesson> {
        match self.interrupt.is_due() {
            true => Opened { children: vec![node], ..Opened::default() },
            false => self.divide(node, self.cutoff).unwrap_or_default(),
        }
    }

    fn learn(&mut self, weights: Self::Lesson) {
        self.leads.extend(weights);
    }
}

impl OnTheFloor<'_> {
    /// None if nothing in the node beats the cutoff.
    fn divide(&self, mut node: Node, cutoff: f64) -> Option<Opened<Node, Option<Vec<f64>>>> {
        loop {
            let relaxed = self.floor.relax(&node.region)?;
            let solution = solve(&relaxed.programme, &node.prices, cutoff);
            #[cfg(test)]
            crate::optimize::tests::claim_within(&node.region, solution.bound);
            if solution.bound > cutoff {
                return None;
            }
            node.bound = node.bound.max(solution.bound);
            node.prices.clone_from(&solution.prices);
            let region = self.shrunk(&node, &relaxed, &solution);
            #[cfg(test)]
            crate::optimize::tests::claim_outside(&node.region, &region, cutoff);
            if region.is_empty() {
                return None;
            }
            if node.sweeps == 0 {
                let weights = Some(relaxed.weights(&solution, self.form.size()));
                let Some(division) =
                    Division::of_the_worst_error(self.form, self.floor, &node.region, &relaxed, &solution)
                else {
                    return Some(Opened { closed: node.bound, lesson: weights, children: Vec::new() });
                };
                let child = |region| Node { region, bound: node.bound, prices: node.prices.clone(), sweeps: 1 };
                return Some(Opened {
                    children: division.sides(region).map(child).collect(),
                    closed: f64::INFINITY,
                    lesson: weights,
                });
            }
            node.region = region;
            node.sweeps -= 1;
        }
    }

    fn shrunk(&self, node: &Node, relaxed: &Relaxed, solution: &Solution) -> Region {
        let region = &node.region;
        let cutoff = self.cutoff;
        let mut shrunk = region.clone();
        let width = |range: &Range| range.upper - range.lower;
        by_reduced_costs(self.form, self.floor, relaxed, solution, cutoff, &mut shrunk);
        let widest = region.exposures.iter().map(width).fold(0.0, f64::max);
        let wide = (0..region.exposures.len())
            .filter(|&factor| node.sweeps > 0 && width(&region.exposures[factor]) > spatial::LEAST_WIDTH * widest);
        for (factor, sign) in wide.flat_map(|factor| [(factor, 1.0), (factor, -1.0)]) {
            if !shrunk.is_empty() {
                pull_in(&relaxed.programme, solution, factor, sign, cutoff, &mut shrunk.exposures[factor]);
            }
        }
        shrunk
    }
}
