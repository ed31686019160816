//! Writes the convex rows of the separable form down as a cone program, and turns its solution into weights.

use std::collections::BTreeSet;

use super::cone::{Affine, ConeProgram, Outcome};
use super::options::{QpAnswer, QpOptions, QpSolution};
use crate::error::{Error, ErrorKind, Result, bail};
use crate::model::TOLERANCE;
use crate::model::check::Reading;
use crate::model::factors::FactorModel;
use crate::model::measure::plane::Plane;
use crate::model::range::Range;
use crate::model::risk::{Dense, Form};
use crate::numeric::matrix;
use crate::separable::Separable;
use crate::separable::edges::EdgeKind;
use crate::separable::row::{BUDGET, Row, Sum, TURNOVER, VARIANCE};

/// Variables are weights in per cent, which suits the solver's absolute tolerances.
pub(super) const PER_CENT: f64 = 100.0;
/// An interior-point method never reaches 0, and what it leaves would count as names. The first of these that keeps
/// the limits is taken for 0.
const RESIDUES: [f64; 5] = [1e-6, 1e-7, 1e-8, 1e-9, 0.0];

/// A tangent of a user's function, with the place of its limit among those on risk.
pub(super) type Cut = (usize, Plane);

pub(super) fn in_per_cent(range: Range) -> Range {
    Range { lower: PER_CENT * range.lower, upper: PER_CENT * range.upper }
}

/// The QP of one problem as it is being written down. Variable `x` is the weight of asset `names[x]`.
pub(super) struct Formulation<'a> {
    pub form: &'a Separable<'a>,
    pub options: &'a QpOptions,
    pub names: Vec<usize>,
    /// The assets that may not be held.
    others: Vec<usize>,
    pub program: ConeProgram,
    /// The keys of the limits that the answer must keep.
    pub imposed: BTreeSet<&'a str>,
}

impl<'a> Formulation<'a> {
    pub fn new(form: &'a Separable, options: &'a QpOptions) -> Result<Self> {
        let mut is_allowed = vec![options.names.is_none(); form.size()];
        for &asset in options.names.iter().flatten() {
            match is_allowed.get_mut(asset) {
                Some(is_allowed) => *is_allowed = true,
                None => bail!("asset number {asset} is outside the universe of {}", form.size()),
            }
        }
        if options.min_weight && options.names.is_none() {
            bail!("the QP can keep `min_weight` only on a given set of `names`");
        }
        let (names, others): (Vec<usize>, _) = (0..form.size()).partition(|&i| is_allowed[i]);
        let mut program = ConeProgram::default();
        for &i in &names {
            program.variable(form.assets[i].slope / PER_CENT);
        }
        Ok(Self { form, options, names, others, program, imposed: BTreeSet::new() })
    }

    pub fn solve(mut self, with_cap: bool, cuts: &[Cut]) -> Result<QpAnswer> {
        let options = self.options;
        let solved = |solution| QpAnswer { solution, kept_start: false };
        let ranges = match self.add_positions() {
            Ok(ranges) => ranges,
            Err(keys) => return Ok(solved(QpSolution::Infeasible(keys))),
        };
        self.add_bands();
        if options.around.is_none() {
            self.add_convex_curves(&ranges);
        }
        self.add_turnover();
        self.add_risks(cuts)?;
        options.around.iter().for_each(|centre| self.add_neighbourhood(centre));
        options.scenarios.iter().try_for_each(|(scenarios, blend)| self.add_scenarios(scenarios, *blend))?;
        options.alpha_box.iter().try_for_each(|widths| self.add_alpha_box(widths))?;
        let risk = &self.form.risk().form;
        match risk {
            Form::Factor { model, .. } => self.add_factor_risk(model, with_cap),
            Form::Dense(dense) if !with_cap => self.add_dense_risk(dense),
            Form::Dense(dense) => {
                let root = matrix::root(dense.matrix())?;
                self.add_factor_risk(&FactorModel::new(root.view(), vec![0.0; root.nrows()]), true);
            }
        }
        let is_dense = matches!(risk, Form::Dense(_)) || options.scenarios.is_some() || !self.form.risks.is_empty();
        match self.program.solve(is_dense, options.deadline, options.cancel.clone())? {
            Outcome::Infeasible(keys) => Ok(solved(QpSolution::Infeasible(keys))),
            // A neighbourhood can be a single point, which an interior-point method cannot hit exactly.
            Outcome::Solved(x) => match (self.accept(&x, &ranges), &options.around) {
                (Err(_), Some(start)) => {
                    Ok(QpAnswer { solution: QpSolution::Optimal(start.clone()), kept_start: true })
                }
                (weights, _) => weights.map(QpSolution::Optimal).map(solved),
            },
        }
    }

    /// Requires `activity`, in per cent of the limit's own unit, to lie in `range`. The soft sides of `row` have a slack
    /// that is paid for.
    pub fn require(&mut self, row: &Row<'a>, mut activity: Affine, range: Range) {
        for (side, sign) in [(row.floor, 1.0), (row.cap, -1.0)] {
            if let Some(price) = side.and_then(|side| side.price) {
                let slack = self.program.variable(price / PER_CENT);
                self.program.require(&[], Affine::new([(slack, 1.0)], 0.0), Range::new(Some(0.0), None));
                activity.terms.push((slack, sign));
            }
        }
        self.imposed.extend(row.keys());
        self.program.require(&row.keys().collect::<Vec<_>>(), activity, in_per_cent(range));
    }

    /// The same for a sum in the row's own scale, within its own range and `room` to spare. The check's tolerance is in
    /// the limit's unit, so the solver's should be too.
    pub fn require_scaled(&mut self, row: &Row<'a>, sum: Affine, room: f64) {
        let terms = sum.terms.into_iter().map(|(x, coefficient)| (x, coefficient * row.scale));
        let range = Range { lower: row.range.lower * row.scale - room, upper: row.range.upper * row.scale + room };
        self.require(row, Affine::new(terms, sum.constant * row.scale), range);
    }

    /// Adds the budget and each asset's range, and gives those ranges, or the keys that no weight of some asset keeps.
    pub fn add_positions(&mut self) -> Result<Vec<Range>, Vec<String>> {
        let form = self.form;
        let budget = &self.form.rows[BUDGET];
        let mut ranges: Vec<Range> = form.assets.iter().map(|asset| asset.hull).collect();
        let mut keys = BTreeSet::new();
        for edge in &form.edges {
            if edge.kind == EdgeKind::LeastPosition && edge.weight > 0.0 && self.options.min_weight {
                ranges[edge.asset].lower = ranges[edge.asset].lower.max(edge.weight);
                self.imposed.insert(edge.key);
            } else if edge.kind == EdgeKind::Bound {
                keys.insert(edge.key);
            }
        }
        let range =
            |&i: &usize| self.options.around.as_ref().map_or(ranges[i], |centre| self.range_around(i, centre[i]));
        let ranges: Vec<Range> = self.names.iter().map(range).collect();
        if self.names.is_empty() {
            return Err(budget.keys().take(1).map(String::from).collect());
        }
        if self.others.iter().any(|&i| form.assets[i].hull.excess(0.0) > TOLERANCE)
            || ranges.iter().any(|range| range.lower > range.upper)
        {
            return Err(keys.into_iter().map(String::from).collect());
        }
        self.require(budget, Affine::new((0..ranges.len()).map(|x| (x, 1.0)), 0.0), budget.range);
        let keys = Vec::from_iter(keys);
        for (x, &range) in ranges.iter().enumerate() {
            // The budget implies a cap of the whole fund, and a row that says so again only slows the solver.
            let upper =
                if range.upper < budget.hard_range().upper || form.has_shorts { range.upper } else { f64::INFINITY };
            self.program.require(&keys, Affine::new([(x, 1.0)], 0.0), in_per_cent(Range { upper, ..range }));
        }
        self.imposed.extend(keys);
        Ok(ranges)
    }

    pub fn add_bands(&mut self) {
        let form = self.form;
        let mut terms = vec![Vec::new(); form.rows.len()];
        for (x, &i) in self.names.iter().enumerate() {
            form.entries(i).iter().for_each(|&(row, coefficient)| terms[row].push((x, coefficient)));
        }
        for (row, terms) in form.rows.iter().zip(terms).skip(BUDGET + 1).filter(|(row, _)| row.sum == Sum::Linear) {
            self.require_scaled(row, Affine::new(terms, 0.0), 0.0);
        }
    }

    /// The limit on turnover and the charges for it. Only assets that are held need a variable for `|w − held|`.
    pub fn add_turnover(&mut self) {
        let assets = &self.form.assets;
        let row = &self.form.rows[TURNOVER];
        let is_limited = self.options.turnover_limit && row.cap.is_some();
        let is_charged = self.options.turnover_penalty && assets.iter().any(|asset| asset.charge + asset.impact > 0.0);
        if !is_limited && !is_charged {
            return;
        }
        let mut total = Affine::default();
        for (x, &i) in self.names.iter().enumerate() {
            let traded = self.program.distance(x, PER_CENT * assets[i].held, assets[i].hull.lower < 0.0);
            if is_charged && assets[i].impact > 0.0 {
                let power = self.program.power(traded);
                self.program.add_cost(power, assets[i].impact / PER_CENT.powf(1.5));
            }
            self.program.add_cost(traded, if is_charged { assets[i].charge / PER_CENT } else { 0.0 });
            total.terms.push((traded, 1.0));
            total.constant -= PER_CENT * assets[i].held.abs();
        }
        if is_limited {
            self.require(row, total, row.range);
        }
    }

    fn add_dense_risk(&mut self, dense: &Dense) {
        let twice_the_weight = 2.0 * self.form.judge().mandate().risk_weight;
        let pull = dense.times(self.form.benchmark());
        for (y, &j) in self.names.iter().enumerate() {
            self.program.add_cost(y, -twice_the_weight * pull[j] / PER_CENT);
            for (x, &i) in self.names[..=y].iter().enumerate() {
                let covariance = dense.row(j)[i] + if i == j { dense.noise } else { 0.0 };
                self.program.set_curvature(x, y, twice_the_weight * covariance / PER_CENT.powi(2));
            }
        }
    }

    /// A variable per factor holds `G'd`, which keeps P diagonal.
    fn add_factor_risk(&mut self, model: &FactorModel, with_cap: bool) {
        let benchmark = self.form.benchmark();
        let twice_the_weight = 2.0 * self.form.judge().mandate().risk_weight;
        for (x, &i) in self.names.iter().enumerate().filter(|&(_, &i)| model.specific[i] > 0.0) {
            let variance = model.specific[i];
            self.program.set_curvature(x, x, twice_the_weight * variance / PER_CENT.powi(2));
            self.program.add_cost(x, -twice_the_weight * variance * benchmark[i] / PER_CENT);
        }
        let mut exposures = Vec::new();
        for (k, centre) in model.exposure(benchmark).into_iter().take(model.factors).enumerate() {
            let factor = self.program.variable(0.0);
            self.program.set_curvature(factor, factor, twice_the_weight / PER_CENT.powi(2));
            let loadings = self.names.iter().enumerate().map(|(x, &i)| (x, model.row(i)[k]));
            self.program.require(
                &[],
                Affine::new(loadings.chain([(factor, -1.0)]), -PER_CENT * centre),
                Range::within(0.0),
            );
            exposures.push(Affine::new([(factor, 1.0)], 0.0));
        }
        if with_cap {
            self.cap_volatility(&self.form.rows[VARIANCE], model, benchmark, exposures);
        }
    }

    /// The cap of a row on the variance of `w − centre`, given that one's exposures.
    pub fn cap_volatility(&mut self, row: &Row<'a>, model: &FactorModel, centre: &[f64], exposures: Vec<Affine>) {
        let Some(cap) = row.cap else { return };
        let specific = |(x, &i): (usize, &usize)| {
            let volatility = model.specific[i].sqrt();
            (volatility > 0.0).then(|| Affine::new([(x, volatility)], -PER_CENT * volatility * centre[i]))
        };
        let mut volatilities: Vec<Affine> =
            self.names.iter().enumerate().filter_map(specific).chain(exposures).collect();
        let unheld: f64 = self.others.iter().map(|&i| model.specific[i] * centre[i].powi(2)).sum();
        volatilities.push(Affine::new([], PER_CENT * unheld.sqrt()));
        let mut limit = Affine::new([], PER_CENT * row.range.upper.sqrt());
        if cap.price.is_some() {
            // The risk that is paid for is a variable of at least the limit, whose square has the price.
            let paid = self.program.variable(0.0);
            self.program.set_curvature(paid, paid, 2.0 * row.soft_prices().upper / PER_CENT.powi(2));
            self.program.require(&[], Affine::new([(paid, 1.0)], 0.0), Range::new(Some(limit.constant), None));
            limit = Affine::new([(paid, 1.0)], 0.0);
        }
        self.program.limit_norm(&[cap.key], volatilities, limit);
        self.imposed.insert(cap.key);
    }

    /// Turns the solver's point into weights, and checks them, because "almost solved" allows errors of 1e-4.
    fn accept(&self, x: &[f64], ranges: &[Range]) -> Result<Vec<f64>> {
        let assets = &self.form.assets;
        let is_around = self.options.around.is_some();
        let mut exact = vec![0.0; assets.len()];
        for ((&i, x), range) in self.names.iter().zip(x).zip(ranges) {
            exact[i] = (x / PER_CENT).clamp(range.lower, range.upper);
        }
        for residue in RESIDUES {
            let is_residue = |i: usize| exact[i].abs() < residue && assets[i].hull.excess(0.0) == 0.0 && !is_around;
            let mut weights: Vec<f64> = (0..exact.len()).map(|i| if is_residue(i) { 0.0 } else { exact[i] }).collect();
            // Both sides move in proportion to their sizes to meet the budget, since the total itself may be 0.
            let (total, gross) =
                weights.iter().fold((0.0, 0.0), |(total, gross), weight: &f64| (total + weight, gross + weight.abs()));
            let budget = self.form.rows[BUDGET].hard_range();
            let wanted = f64::clamp(total, budget.lower, budget.upper);
            for weight in weights.iter_mut().filter(|weight| **weight != 0.0) {
                *weight = if total == gross {
                    *weight / (total / wanted)
                } else {
                    *weight + (wanted - total) * weight.abs() / gross
                };
            }
            let check = self.form.judge().check_of_free_assets(&weights);
            let is_imposed =
                |reading: &Reading| is_around || (self.imposed.contains(&*reading.key) && !reading.is_of_a_gap);
            let mut hard = check.readings().iter().filter(|reading| reading.price.is_none());
            if hard.all(|reading| reading.slack >= -0.5 * TOLERANCE || !is_imposed(reading)) {
                return Ok(weights);
            }
        }
        let fault =
            format!("the QP could not be solved within {TOLERANCE:e}; its limits leave almost no room, so loosen one");
        Err(Error::new(fault).of_kind(ErrorKind::Solver))
    }
}
