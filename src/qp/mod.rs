//! The convex part of the model, (1) to (7), solved with Clarabel.

mod cone;
mod neighbourhood;
mod robust;

use std::sync::Arc;

use self::cone::{Affine, ConeProgram, Outcome};
pub(crate) use self::neighbourhood::cushioned;
use crate::error::{Result, bail};
use crate::model::TOLERANCE;
use crate::model::limits::Range;
use crate::model::problem::Problem;
use crate::model::risk::{Dense, FactorModel, Form};
use crate::model::scenarios::{MeanCvar, Scenarios};
use crate::numeric::deadline::Deadline;
use crate::numeric::matrix;

/// Variables are weights in per cent, which suits the solver's absolute tolerances.
const PER_CENT: f64 = 100.0;

/// What to add to (1) to (7).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct QpOptions {
    /// Keep the mandate's turnover limit (12).
    pub turnover_limit: bool,
    /// Add the mandate's turnover penalty, which makes the objective (14).
    pub turnover_penalty: bool,
    /// Keep the mandate's tracking-error cap.
    pub tracking_error_cap: bool,
    /// Hold only these assets.
    pub names: Option<Vec<usize>>,
    /// Hold each of `names` at the mandate's minimum weight or more.
    pub min_weight: bool,
    /// Stay in a convex neighbourhood of this feasible portfolio, in which the whole mandate holds. It implies all
    /// the options above. Where the solver cannot move within the tolerance, the portfolio itself comes back.
    pub around: Option<Vec<f64>>,
    /// Replace `α'd` by a blend of its mean and its tail over these scenarios.
    pub scenarios: Option<(Arc<Scenarios>, MeanCvar)>,
    /// Replace `α'd` by its worst case within `α ± these`.
    pub alpha_box: Option<Vec<f64>>,
    /// Fail once this has passed.
    pub deadline: Deadline,
}

/// The answer to a QP.
#[derive(Debug, Clone, PartialEq)]
pub enum QpSolution {
    /// The optimal weights.
    Optimal(Vec<f64>),
    /// No weights keep the limits; these keys take part in the solver's proof.
    Infeasible(Vec<String>),
}

/// A solution, and how it came about.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct QpAnswer {
    /// The weights, or why there are none.
    pub solution: QpSolution,
    /// The solver could not move from `around` within the tolerance, so the weights are that portfolio itself.
    pub kept_start: bool,
}

/// Minimises (1) subject to (2) to (7) and whatever `options` adds.
pub fn solve_qp(problem: &Problem, options: &QpOptions) -> Result<QpSolution> {
    answer(problem, options).map(|answer| answer.solution)
}

/// The same as [`solve_qp`], and whether it handed back its start.
pub fn answer(problem: &Problem, options: &QpOptions) -> Result<QpAnswer> {
    if let Some(centre) = &options.around {
        problem.require_finite("the portfolio to stay around", centre)?;
        if let broken @ [_, ..] = &problem.check(centre).violations()[..] {
            bail!("the portfolio to stay around breaks {}; polish it first", broken.join(", "));
        }
    }
    let options = &options.spelt_out();
    // The cap makes a cone of the whole risk model and seldom binds, so try without it first.
    let solution = Formulation::new(problem, options)?.solve(None)?;
    match (&solution.solution, problem.mandate().max_tracking_error.filter(|_| options.tracking_error_cap)) {
        (QpSolution::Optimal(weights), Some(cap)) if problem.tracking_error(weights) > cap => {
            Formulation::new(problem, options)?.solve(Some(cap))
        }
        _ => Ok(solution),
    }
}

/// The QP of one problem as it is being written down. Variable `x` is the weight of asset `names[x]`.
struct Formulation<'a> {
    problem: &'a Problem,
    options: &'a QpOptions,
    names: Vec<usize>,
    /// The assets that may not be held.
    others: Vec<usize>,
    program: ConeProgram,
}

impl<'a> Formulation<'a> {
    fn new(problem: &'a Problem, options: &'a QpOptions) -> Result<Self> {
        let mut allowed = vec![options.names.is_none(); problem.size()];
        for &asset in options.names.iter().flatten() {
            match allowed.get_mut(asset) {
                Some(allowed) => *allowed = true,
                None => bail!("asset number {asset} is outside the universe of {}", problem.size()),
            }
        }
        if options.min_weight && options.names.is_none() {
            bail!("the QP can keep `min_weight` only on a given set of `names`");
        }
        let (names, others): (Vec<usize>, _) = (0..problem.size()).partition(|&i| allowed[i]);
        let mut program = ConeProgram::default();
        for &i in &names {
            program.variable(-problem.terms()[i].reward / PER_CENT);
        }
        Ok(Self { problem, options, names, others, program })
    }

    fn solve(mut self, cap: Option<f64>) -> Result<QpAnswer> {
        let solved = |solution| QpAnswer { solution, kept_start: false };
        let ranges = match self.add_positions() {
            Ok(ranges) => ranges,
            Err(keys) => return Ok(solved(QpSolution::Infeasible(keys))),
        };
        self.add_bands();
        self.add_turnover();
        let options = self.options;
        options.around.iter().for_each(|centre| self.add_neighbourhood(centre));
        options.scenarios.iter().try_for_each(|(scenarios, blend)| self.add_scenarios(scenarios, *blend))?;
        options.alpha_box.iter().try_for_each(|widths| self.add_alpha_box(widths))?;
        let form = &self.problem.market().risk().form;
        match (form, cap) {
            (Form::Factor { model, .. }, _) => self.add_factor_risk(model, cap),
            (Form::Dense(dense), None) => self.add_dense_risk(dense),
            (Form::Dense(dense), Some(_)) => {
                let root = matrix::root(dense.matrix())?;
                self.add_factor_risk(&FactorModel::new(root.view(), vec![0.0; root.nrows()]), cap);
            }
        }
        match self
            .program
            .solve(matches!(form, Form::Dense(_)) || options.scenarios.is_some(), self.options.deadline)?
        {
            Outcome::Infeasible(keys) => Ok(solved(QpSolution::Infeasible(keys))),
            // A neighbourhood can be a single point, which an interior-point method cannot hit exactly.
            Outcome::Solved(x) => match (self.accept(&x, &ranges, cap), &options.around) {
                (Err(_), Some(start)) => {
                    Ok(QpAnswer { solution: QpSolution::Optimal(start.clone()), kept_start: true })
                }
                (weights, _) => weights.map(QpSolution::Optimal).map(solved),
            },
        }
    }

    /// Adds (2) to (4) and returns each variable's range, or the keys that no weight of some asset can keep.
    fn add_positions(&mut self) -> Result<Vec<Range>, Vec<String>> {
        let (terms, asset_limits) = (self.problem.terms(), &self.problem.limits().asset_limits);
        let floor = self.problem.mandate().min_weight.filter(|_| self.options.min_weight).unwrap_or(0.0);
        let keys = || asset_limits.iter().map(|limit| limit.key.clone()).collect::<Vec<_>>();
        let range = |&i: &usize| {
            let (own, lower) = (terms[i].range, terms[i].range.lower.max(floor));
            let Some(centre) = &self.options.around else { return Range { lower, ..own } };
            // Bounds that meet within the tolerance must not cross, and a name must not fade to 0.
            let trade = self.trade_range(i, centre);
            let upper = own.upper.min(trade.upper);
            Range { lower: lower.max(trade.lower).max(1e-9).min(upper), upper }
        };
        let ranges: Vec<Range> = self.names.iter().map(range).collect();
        if self.names.is_empty() {
            return Err(vec!["budget".into()]);
        }
        if self.others.iter().any(|&i| terms[i].range.lower > TOLERANCE) || ranges.iter().any(|r| r.lower > r.upper) {
            return Err(keys());
        }
        self.program.require("budget", Affine::new((0..ranges.len()).map(|x| (x, 1.0)), -PER_CENT), Range::within(0.0));
        let key = keys().join(" or ");
        for (x, &range) in ranges.iter().enumerate() {
            let upper = if range.upper < 1.0 { range.upper } else { f64::INFINITY };
            self.program.require(&key, Affine::new([(x, 1.0)], 0.0), in_per_cent(Range { upper, ..range }));
        }
        Ok(ranges)
    }

    /// (5) to (7).
    fn add_bands(&mut self) {
        let limits = self.problem.limits();
        let mut rows = vec![Vec::new(); limits.bands.len()];
        for (x, &i) in self.names.iter().enumerate() {
            limits.entries(i).iter().for_each(|entry| rows[entry.band].push((x, entry.coefficient)));
        }
        for (band, row) in limits.bands.iter().zip(rows) {
            self.program.require(&band.key, Affine::new(row, -PER_CENT * band.centre), in_per_cent(band.range));
        }
    }

    /// (12) and the penalty of (14). Only assets that are held need a variable for `|w − drifted|`.
    fn add_turnover(&mut self) {
        let terms = self.problem.terms();
        let limit = self.problem.max_turnover().filter(|_| self.options.turnover_limit);
        let penalised = self.options.turnover_penalty && terms.iter().any(|terms| terms.penalty > 0.0);
        if limit.is_none() && !penalised {
            return;
        }
        let sold = self.problem.fixed_turnover() + self.others.iter().map(|&i| terms[i].held.abs()).sum::<f64>();
        let mut total = Affine::new([], PER_CENT * sold);
        for (x, &i) in self.names.iter().enumerate() {
            let traded = self.program.distance(x, PER_CENT * terms[i].held);
            self.program.add_cost(traded, if penalised { terms[i].penalty / PER_CENT } else { 0.0 });
            total.terms.push((traded, 1.0));
        }
        self.program.require("max_turnover", total, in_per_cent(Range::new(None, limit)));
    }

    fn add_dense_risk(&mut self, dense: &Dense) {
        let pull = dense.times(self.problem.market().benchmark());
        for (y, &j) in self.names.iter().enumerate() {
            self.program.add_cost(y, -2.0 * pull[j] / PER_CENT);
            for (x, &i) in self.names[..=y].iter().enumerate() {
                let covariance = dense.row(j)[i] + if i == j { dense.noise } else { 0.0 };
                self.program.set_curvature(x, y, 2.0 * covariance / PER_CENT.powi(2));
            }
        }
    }

    /// A variable per factor holds `G'd`, which keeps P diagonal.
    fn add_factor_risk(&mut self, model: &FactorModel, cap: Option<f64>) {
        let benchmark = self.problem.market().benchmark();
        let mut volatilities = Vec::new();
        for (x, &i) in self.names.iter().enumerate().filter(|&(_, &i)| model.specific[i] > 0.0) {
            let variance = model.specific[i];
            self.program.set_curvature(x, x, 2.0 * variance / PER_CENT.powi(2));
            self.program.add_cost(x, -2.0 * variance * benchmark[i] / PER_CENT);
            volatilities.push(Affine::new([(x, variance.sqrt())], -PER_CENT * variance.sqrt() * benchmark[i]));
        }
        for (k, centre) in model.exposure(benchmark).into_iter().take(model.factors).enumerate() {
            let factor = self.program.variable(0.0);
            self.program.set_curvature(factor, factor, 2.0 / PER_CENT.powi(2));
            let loadings = self.names.iter().enumerate().map(|(x, &i)| (x, model.row(i)[k]));
            self.program.require(
                "",
                Affine::new(loadings.chain([(factor, -1.0)]), -PER_CENT * centre),
                Range::within(0.0),
            );
            volatilities.push(Affine::new([(factor, 1.0)], 0.0));
        }
        if let Some(cap) = cap {
            let unheld: f64 = self.others.iter().map(|&i| model.specific[i] * benchmark[i].powi(2)).sum();
            volatilities.push(Affine::new([], PER_CENT * unheld.sqrt()));
            self.program.limit_norm("max_tracking_error", volatilities, PER_CENT * cap);
        }
    }

    /// Turns the solver's point into weights, and checks them, because "almost solved" allows errors of 1e-4.
    fn accept(&self, x: &[f64], ranges: &[Range], cap: Option<f64>) -> Result<Vec<f64>> {
        let mut exact = vec![0.0; self.problem.size()];
        for ((&i, x), range) in self.names.iter().zip(x).zip(ranges) {
            exact[i] = (x / PER_CENT).clamp(range.lower, range.upper);
        }
        // An interior-point method never reaches zero, and what it leaves would count as names.
        for residue in [1e-6, 1e-7, 1e-8, 1e-9, 0.0] {
            let snapped = |(&weight, terms): (&f64, &crate::model::problem::Terms)| {
                if weight < residue && terms.range.lower == 0.0 && self.options.around.is_none() { 0.0 } else { weight }
            };
            let mut weights: Vec<f64> = exact.iter().zip(self.problem.terms()).map(snapped).collect();
            let total: f64 = weights.iter().sum();
            weights.iter_mut().for_each(|weight| *weight /= total);
            if self.keeps_limits(&weights, cap) {
                return Ok(weights);
            }
        }
        bail!("the QP could not be solved within {TOLERANCE:e}; its limits leave almost no room, so loosen one")
    }

    fn keeps_limits(&self, weights: &[f64], cap: Option<f64>) -> bool {
        let limits = self.problem.limits();
        let imposed = |key: &str| match key {
            "budget" => true,
            "min_weight" => self.options.min_weight,
            "max_turnover" => self.options.turnover_limit,
            "max_tracking_error" => cap.is_some(),
            _ => {
                self.options.around.is_some()
                    || limits.bands.iter().any(|band| band.key == key)
                    || limits.asset_limits.iter().any(|limit| limit.key == key)
            }
        };
        self.problem.check(weights).readings().iter().all(|r| r.slack >= -0.5 * TOLERANCE || !imposed(&r.key))
    }
}

fn in_per_cent(range: Range) -> Range {
    Range { lower: PER_CENT * range.lower, upper: PER_CENT * range.upper }
}
