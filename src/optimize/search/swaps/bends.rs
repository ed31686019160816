//! The curvature of a tail, as a move of a whole position meets it.
//!
//! A tail's mean is linear until a scenario crosses its threshold `t`. A move shifts each loss by about `h`, so it meets those
//! within `h` of `t`. Spreading their kinks with the triangular density `k` gives the curvature
//! `price·cap·Σ k(loss − t)·(L − L̄)(L − L̄)'`, with `L` the assets' losses in a scenario. In the dual each of those
//! scenarios is one more row, which gives way by the reciprocal of its weight in that sum.

use crate::numeric::kernels::add_scaled;
use crate::numeric::stats::{ascending, deviation};
use crate::optimize::dual::hessian::Column;
use crate::optimize::dual::{Dual, Point};
use crate::optimize::risk::measure::{MeasureView, Rest};
use crate::optimize::settings::swaps;

/// The scenarios near the threshold of one tail.
pub(super) struct Bend<'a> {
    /// Each one's losses and give.
    scenarios: Vec<(&'a [f64], f64)>,
    /// `L̄`, since the threshold moves with the losses.
    mean: Vec<f64>,
}

impl<'a> Bend<'a> {
    /// Of each tail that has a price.
    pub fn all(dual: &'a Dual, point: &Point) -> Vec<Self> {
        let bend = |view: &'a MeasureView| {
            let Rest::Tail { losses: table, cap } = view.rest else { return None };
            let price = Some(point.prices[view.row]).filter(|&price| price > 0.0)?;
            let losses = view.limit.losses_in(table, &point.weights(dual.form.size()));
            let order = ascending(&losses);
            let last_in_the_tail = order[order.len().saturating_sub(cap.recip().ceil() as usize)];
            let reach =
                swaps::REACH_OF_A_MOVE * dual.form.typical.weight * deviation(table.in_scenario(last_in_the_tail));
            let density = |scenario: usize| (1.0 - (losses[scenario] - losses[last_in_the_tail]).abs() / reach) / reach;
            let near: Vec<usize> = order.into_iter().filter(|&scenario| density(scenario) > 0.0).collect();

            let one_in = near.len().div_ceil(swaps::MOST_BENDS).max(1);
            let sample = || near.iter().copied().skip(one_in / 2).step_by(one_in);
            let total: f64 = sample().map(density).sum();
            let mut mean = vec![0.0; dual.form.size()];
            sample().for_each(|scenario| add_scaled(&mut mean, density(scenario) / total, table.in_scenario(scenario)));
            let give = |scenario: usize| (price * cap * one_in as f64 * density(scenario)).recip();
            Some(Self {
                scenarios: sample().map(|scenario| (table.in_scenario(scenario), give(scenario))).collect(),
                mean,
            })
        };
        dual.risk.measures.iter().filter_map(bend).collect()
    }

    /// The rows of all bends, numbered from `first`, each with its give.
    pub fn rows(bends: &'a [Self], first: usize) -> impl Iterator<Item = (Column<'a>, f64)> {
        let scenarios =
            bends.iter().flat_map(|bend| bend.scenarios.iter().map(|&(losses, give)| (losses, &bend.mean[..], give)));
        (first..).zip(scenarios).map(|(row, (slopes, mean, give))| (Column { row, slopes, less: Some(mean) }, give))
    }
}
