//! Newton's equations: the step that maximises the dual's quadratic model, with each row's price inside its room.

use super::hessian::Hessian;
use super::lagrangian::Dual;
use super::point::Point;
use super::woodbury::Woodbury;
use crate::model::range::Range;
use crate::numeric::kernels::{dot, padded};
use crate::numeric::tableau::{Tableau, Variable};
use crate::numeric::triangle::Triangle;
use crate::optimize::settings::newton;

/// A step is held at a value by a spring that is this many times as stiff as the rest of its diagonal, which is beyond
/// the digits of a number.
const PIN: f64 = 1e20;

/// What the equations need of a row whose price may move.
#[derive(Debug, Clone, Copy)]
pub(super) struct Unknown {
    pub gradient: f64,
    /// Added to its diagonal, which limits the step where the dual is flat.
    pub damping: f64,
    /// How far its step may go.
    pub room: Range,
}

/// The order in which the unknowns are eliminated.
#[derive(Clone, Copy, Default, PartialEq)]
enum Method {
    #[default]
    FactorsFirst,
    /// The same in the space of the responding assets.
    Woodbury,
    LeavesFirst,
}

#[derive(Default)]
pub(super) struct Equations {
    pub hessian: Hessian,
    method: Method,
    woodbury: Woodbury,
    /// The rows' matrix and gradient once the factors are eliminated, unless the leaves come first.
    schur: Triangle,
    gradient: Vec<f64>,
    /// The gradient over the Hessian's `matrix`, as far as it has been solved, and padded.
    of_core: Vec<f64>,
    scratch: Triangle,
    pub tableau: Tableau,
    /// The answer: the factors' step, padded, and the rows'.
    pub factor_steps: Vec<f64>,
    pub steps: Vec<f64>,
}

impl Equations {
    /// Solves for the rows of the Hessian, in its order. `exposure` is the factors' gradient. Gives the slope along the step.
    ///
    /// It is an active-set method: go towards the model's maximum, and pin each price that meets the end of its room. With
    /// many rows that would take too many solves, so after a few all that overshoot are pinned at once.
    #[inline(always)]
    pub fn solve(&mut self, dual: &Dual, point: &Point, exposure: &[f64], unknowns: &[Unknown]) -> f64 {
        self.prepare(dual, point, exposure, unknowns);
        let mut pins = vec![None; unknowns.len()];
        let mut moved = vec![0.0; unknowns.len()];
        let mut careful_rounds = newton::CAREFUL_UNKNOWNS / unknowns.len().max(1);
        let mut is_careful = true;
        loop {
            self.solve_rows(dual, exposure, unknowns, &pins);
            let end = |k: usize| self.steps[k].clamp(unknowns[k].room.lower, unknowns[k].room.upper);
            let overshoots = |k: &usize| unknowns[*k].room.excess(self.steps[*k]) > 0.0;
            let share = |k: usize| (end(k) - moved[k]) / (self.steps[k] - moved[k]);
            let Some(least) = (0..unknowns.len()).filter(overshoots).map(share).reduce(f64::min) else { break };
            let is_hasty = least > 0.0 && careful_rounds == 0;
            for k in (0..unknowns.len()).filter(overshoots).filter(|&k| is_hasty || !is_careful || share(k) <= least) {
                pins[k] = Some(end(k));
            }
            if is_careful && least > 0.0 {
                moved.iter_mut().zip(&self.steps).for_each(|(moved, step)| *moved += least * (step - *moved));
                careful_rounds = careful_rounds.saturating_sub(1);
            }
            is_careful &= !is_hasty;
        }
        let slope = self.complete(dual, point, exposure, unknowns);
        if slope > 0.0 || is_careful {
            return slope;
        }
        // Haste has lost the way up, which the careful rounds cannot.
        let pins = Vec::from_iter(moved.into_iter().map(Some));
        self.solve_rows(dual, exposure, unknowns, &pins);
        self.complete(dual, point, exposure, unknowns)
    }

    /// The same where some stretches of the unknowns must each sum to 0, and the Hessian has no leaves. Most of those stay at
    /// an end of their rooms, so here they are set free one at a time.
    #[inline(always)]
    pub fn solve_with_sums(
        &mut self,
        dual: &Dual,
        point: &Point,
        exposure: &[f64],
        unknowns: &[Unknown],
        sums: &[std::ops::Range<usize>],
    ) -> f64 {
        self.prepare(dual, point, exposure, unknowns);
        let variable = |(unknown, &slope): (&Unknown, &f64)| Variable {
            slope,
            damping: unknown.damping,
            lower: unknown.room.lower,
            upper: unknown.room.upper,
        };
        self.steps.clear();
        self.steps.extend(self.tableau.solve(&self.schur, unknowns.iter().zip(&self.gradient).map(variable), sums));
        self.complete(dual, point, exposure, unknowns)
    }

    /// Does what no pin changes.
    #[inline(always)]
    fn prepare(&mut self, dual: &Dual, point: &Point, exposure: &[f64], unknowns: &[Unknown]) {
        self.gradient.clear();
        self.gradient.extend(unknowns.iter().map(|unknown| unknown.gradient));
        if self.hessian.is_of_low_rank(dual) {
            self.method = Method::Woodbury;
            return self.woodbury.eliminate(dual, &self.hessian, point, exposure, &mut self.gradient, &mut self.schur);
        }
        self.hessian.finish(dual, point);
        if self.hessian.leaves.count() > 0 {
            self.method = Method::LeavesFirst;
            return;
        }
        self.method = Method::FactorsFirst;
        let factors = dual.risk.model.places();
        load(&mut self.of_core, &dual.risk.model.own_exposures(exposure)[..factors], &self.gradient);
        self.hessian.matrix.factor(factors);
        self.hessian.matrix.forward(&mut self.of_core);
        self.schur.copy_corner(&self.hessian.matrix, factors);
        self.gradient.copy_from_slice(&self.of_core[factors..][..unknowns.len()]);
    }

    /// Puts the rows' step in `steps`.
    #[inline(always)]
    fn solve_rows(&mut self, dual: &Dual, exposure: &[f64], unknowns: &[Unknown], pins: &[Option<f64>]) {
        let leaves = &mut self.hessian.leaves;
        let in_matrix = unknowns.len() - leaves.count();
        let matrix = if self.method == Method::LeavesFirst { &self.hessian.matrix } else { &self.schur };
        let first = matrix.size - in_matrix;
        self.scratch.copy_corner(matrix, 0);
        self.steps.clone_from(&self.gradient);
        let mut of_leaves = Vec::with_capacity(leaves.count());
        for (k, (unknown, pin)) in unknowns.iter().zip(pins).enumerate() {
            let own = if k < in_matrix { matrix.get(first + k, first + k) } else { leaves.diagonal(k - in_matrix) };
            let extra = if pin.is_some() { PIN * (own + unknown.damping) } else { unknown.damping };
            self.steps[k] += pin.map_or(0.0, |step| extra * step);
            if k < in_matrix { self.scratch.add(first + k, first + k, extra) } else { of_leaves.push(extra) }
        }
        if self.method == Method::LeavesFirst {
            let (of_rows, leaf_steps) = self.steps.split_at_mut(in_matrix);
            load(&mut self.of_core, &dual.risk.model.own_exposures(exposure)[..first], of_rows);
            leaves.eliminate(&of_leaves, leaf_steps, &mut self.scratch, &mut self.of_core);
            self.scratch.solve(&mut self.of_core);
            leaves.complete(leaf_steps, &self.of_core);
            of_rows.copy_from_slice(&self.of_core[first..][..in_matrix]);
        } else {
            self.steps.resize(padded(in_matrix.max(1)), 0.0);
            self.scratch.solve(&mut self.steps);
            self.steps.truncate(in_matrix);
        }
        self.steps.iter_mut().zip(pins).for_each(|(step, pin)| *step = pin.unwrap_or(*step));
    }

    /// Finds the factors' step that goes with the rows', and gives the slope along both.
    #[inline(always)]
    fn complete(&mut self, dual: &Dual, point: &Point, exposure: &[f64], unknowns: &[Unknown]) -> f64 {
        let model = &*dual.risk.model;
        let factors = model.places();
        self.factor_steps.clear();
        if self.method == Method::Woodbury {
            self.factor_steps.extend(exposure);
            self.woodbury.complete(dual, &self.hessian, point, &self.steps, &mut self.factor_steps);
        } else {
            self.factor_steps.extend(&self.of_core[..factors]);
            if self.method == Method::FactorsFirst {
                load(&mut self.factor_steps, &self.of_core[..factors], &self.steps);
                self.hessian.matrix.backward(&mut self.factor_steps);
                self.factor_steps.truncate(factors);
            }
            self.factor_steps.resize(model.exposures.padded_places(), 0.0);
            if model.basis.is_some() {
                self.factor_steps = model.unit_prices(&self.factor_steps).into_owned();
            }
        }
        let of_rows: f64 = unknowns.iter().zip(&self.steps).map(|(unknown, step)| unknown.gradient * step).sum();
        dot(exposure, &self.factor_steps) + of_rows
    }
}

/// Fills a padded vector.
#[inline(always)]
fn load(vector: &mut Vec<f64>, of_factors: &[f64], of_rows: &[f64]) {
    vector.clear();
    vector.extend(of_factors);
    vector.extend(of_rows);
    vector.resize(padded(vector.len().max(1)), 0.0);
}

#[cfg(test)]
mod tests {
    use super::super::term::Curved;
    use super::*;
    use crate::numeric::deadline::Interrupt;
    use crate::numeric::random::Rng;
    use crate::optimize::root::Root;
    use crate::optimize::tests::cases::institution;
    use crate::separable::Separable;
    use crate::separable::grouping::Span;
    use crate::separable::row::{BUDGET, VARIANCE};

    fn collect(hessian: &mut Hessian, dual: &Dual, point: &Point, rows: &[usize], leaves: usize) {
        hessian.begin(dual, rows.iter().copied(), leaves);
        point.mixes.iter().for_each(|mix| hessian.add(dual, &[], mix, Curved::prices(&point.prices), 0.0, 1.0));
    }

    /// The whole matrix times the step must be the gradient, but for the rows that are pinned to an end of their room.
    #[test]
    fn each_order_of_elimination_solves_the_whole_equations() {
        let problem = institution(3, 200, "lambda = 0.02\nmax_tracking_error = 0.2");
        let form = Separable::compile(&problem);
        let root = Root::solve(&form, Interrupt::default()).unwrap();
        let dual = Dual::new(&form, &root.risk, Interrupt::default());
        let model = &*root.risk.model;
        let is_leaf = |row: &usize| matches!(form.spans[*row], Span::Finest(_));
        let mut rows: Vec<usize> = [VARIANCE].into_iter().chain(BUDGET..form.rows.len()).collect();
        rows.sort_by_key(is_leaf);
        let leaves = rows.iter().filter(|row| is_leaf(row)).count();
        let rng = &mut Rng::new(0);
        let mut exposure: Vec<f64> = (0..model.factors).map(|_| rng.normal()).collect();
        exposure.resize(model.width, 0.0);
        let unknown = |_| Unknown { gradient: rng.normal(), damping: 0.5, room: Range::within(2.0) };
        let unknowns: Vec<Unknown> = rows.iter().map(unknown).collect();

        for (method, assets, leaves) in
            [(Method::FactorsFirst, 200, 0), (Method::LeavesFirst, 200, leaves), (Method::Woodbury, 25, 0)]
        {
            let mut point = root.point.clone();
            point.mixes.truncate(assets);
            let mut equations = Equations::default();
            collect(&mut equations.hessian, &dual, &point, &rows, leaves);
            assert!(equations.solve(&dual, &point, &exposure, &unknowns) > 0.0 && equations.method == method);

            let mut whole = Hessian::default();
            collect(&mut whole, &dual, &point, &rows, 0);
            whole.finish(&dual, &point);
            let factors = model.places();
            let step = [&model.own_prices(&equations.factor_steps)[..factors], &equations.steps[..]].concat();
            let product = |i: usize| (0..step.len()).map(|j| whole.matrix.get(i, j) * step[j]).sum::<f64>();
            for (place, gradient) in model.own_exposures(&exposure)[..factors].iter().enumerate() {
                assert!((product(place) - gradient).abs() < 1e-7, "factor {place} of {assets} assets");
            }
            let free = Vec::from_iter((0..rows.len()).filter(|&k| equations.steps[k].abs() < 2.0));
            assert!(
                !free.is_empty() && free.len() < rows.len() && equations.steps.iter().all(|step| step.abs() <= 2.0)
            );
            for k in free {
                let Unknown { gradient, damping, .. } = unknowns[k];
                assert!((product(factors + k) + damping * equations.steps[k] - gradient).abs() < 1e-7, "row {k}");
            }
        }
    }
}
