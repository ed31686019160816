//! Branch and bound on the floor of variance, by dividing the intervals whose chords flatter the variance most.

use super::division::Division;
use super::frontier::{Bounded, Frontier};
use super::shrinking::{by_reduced_costs, pull_in};
use crate::model::range::Range;
use crate::optimize::linear::floor::{Floor, Region, Relaxed};
use crate::optimize::linear::simplex::{Solution, solve};
use crate::optimize::risk::RiskView;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::spatial;
use crate::optimize::workers::Workers;
use crate::separable::Separable;

struct Node {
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

/// What opening a node has found.
#[derive(Default)]
struct Findings {
    children: Vec<Node>,
    /// The bound of the node if it cannot be divided.
    leaf: Option<f64>,
    /// The relaxation's weights.
    weights: Option<Vec<f64>>,
}

pub(in crate::optimize) struct SpatialTree<'a> {
    form: &'a Separable<'a>,
    floor: Floor<'a>,
    frontier: Frontier<Node>,
}

impl<'a> SpatialTree<'a> {
    /// `bound` is known already, and `objective` is a portfolio's. None where the chords would be too many, or not valid
    /// since the view understates risk.
    pub fn new(form: &'a Separable, risk: &'a RiskView, bound: f64, objective: f64) -> Option<Self> {
        let floor = risk.is_exact().then(|| Floor::with_chords(form, risk))??;
        // A better portfolio has at most the variance that the linear part at its least leaves room for.
        let prices = floor.no_prices();
        let least = solve(&floor.relax(&floor.whole(form.extremes.ceiling))?.programme, &prices, objective).bound;
        let region = floor.whole(form.floor().powi(2) + (objective - least).max(0.0));
        #[cfg(test)]
        crate::optimize::proofs::claim_outside(&floor.whole(f64::INFINITY), &region, objective);
        let mut frontier = Frontier::new();
        frontier.push(Node { bound, region, prices, sweeps: spatial::SWEEPS_AT_THE_ROOT }, false);
        frontier.close(objective);
        Some(Self { form, floor, frontier })
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.frontier.bound()
    }

    pub fn nodes(&self) -> usize {
        self.frontier.taken
    }

    pub fn is_useful(&self) -> bool {
        self.frontier.can_rise()
    }

    /// Opens up to `count` nodes, and gives the weights of their relaxations, which are good places to climb from.
    pub fn grow(&mut self, search: &Search, count: usize, gap: f64, workers: Workers) -> Vec<Vec<f64>> {
        let (last, cutoff, mut leads) = (self.frontier.taken + count, search.cutoff(gap), Vec::new());
        // Shrinking sets aside what cannot beat the cutoff.
        self.frontier.close(cutoff);
        while self.frontier.taken < last && self.is_useful() && !search.interrupt.is_due() {
            let wave = self.frontier.wave(last - self.frontier.taken, cutoff);
            let open = |node| match search.interrupt.is_due() {
                true => Findings { children: vec![node], ..Findings::default() },
                false => self.open(node, cutoff).unwrap_or_default(),
            };
            for findings in workers.map(wave, open) {
                findings.leaf.into_iter().for_each(|bound| self.frontier.close(bound));
                findings.children.into_iter().for_each(|child| self.frontier.push(child, false));
                leads.extend(findings.weights);
            }
            self.frontier.surface();
        }
        leads
    }

    /// None if nothing in the node beats the cutoff.
    fn open(&self, mut node: Node, cutoff: f64) -> Option<Findings> {
        loop {
            let relaxed = self.floor.relax(&node.region)?;
            let solution = solve(&relaxed.programme, &node.prices, cutoff);
            #[cfg(test)]
            crate::optimize::proofs::claim_within(&node.region, solution.bound);
            if solution.bound > cutoff {
                return None;
            }
            node.bound = node.bound.max(solution.bound);
            node.prices.clone_from(&solution.prices);
            let region = self.shrunk(&node.region, &relaxed, &solution, cutoff, node.sweeps > 0);
            #[cfg(test)]
            crate::optimize::proofs::claim_outside(&node.region, &region, cutoff);
            if region.is_empty() {
                return None;
            }
            if node.sweeps == 0 {
                let weights = Some(relaxed.weights(&solution, self.form.size()));
                let Some(division) =
                    Division::of_the_worst_error(self.form, &self.floor, &node.region, &relaxed, &solution)
                else {
                    return Some(Findings { leaf: Some(node.bound), weights, children: Vec::new() });
                };
                let child = |region| Node { region, bound: node.bound, prices: node.prices.clone(), sweeps: 1 };
                return Some(Findings { children: division.sides(region).map(child).collect(), leaf: None, weights });
            }
            (node.region, node.sweeps) = (region, node.sweeps - 1);
        }
    }

    fn shrunk(&self, region: &Region, relaxed: &Relaxed, solution: &Solution, cutoff: f64, is_sweep: bool) -> Region {
        let (mut shrunk, width) = (region.clone(), |range: &Range| range.upper - range.lower);
        by_reduced_costs(self.form, &self.floor, relaxed, solution, cutoff, &mut shrunk);
        let widest = region.exposures.iter().map(width).fold(0.0, f64::max);
        let wide = (0..region.exposures.len())
            .filter(|&factor| is_sweep && width(&region.exposures[factor]) > spatial::LEAST_WIDTH * widest);
        for (factor, sign) in wide.flat_map(|factor| [(factor, 1.0), (factor, -1.0)]) {
            if !shrunk.is_empty() {
                pull_in(&relaxed.programme, solution, factor, sign, cutoff, &mut shrunk.exposures[factor]);
            }
        }
        shrunk
    }
}
