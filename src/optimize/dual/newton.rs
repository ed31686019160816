//! Newton's method on the smoothed dual, which is concave and piecewise nearly quadratic.

use std::cell::Cell;

use super::equations::{Equations, Unknown};
use super::lagrangian::{Dual, Pricing};
use super::lanes::{Block, Totals};
use super::line_search::{Probe, line_search};
use super::point::Point;
use super::risks::RiskStep;
use super::term::Curved;
use crate::model::range::Range;
use crate::numeric::kernels::{LANES, add_scaled, dot, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::optimize::settings::{newton, turns};
use crate::separable::grouping::Span;
use crate::separable::row::{CUT, TURNOVER, VARIANCE};

/// The rounding noise of the smoothed dual, as a share of its size.
const NOISE: f64 = 1e-14;

/// One pass: Newton steps with the working set and the smoothing fixed.
pub(super) struct Pass<'a> {
    pub dual: &'a Dual<'a>,
    pub pricings: &'a [Pricing],
    /// The places of the mixes in the working set.
    pub live: &'a [usize],
    /// The smoothing of the shares, and the least curvature of a weight.
    pub softness: f64,
    pub curvature: f64,
}

/// A row whose price may move in this step.
#[derive(Debug, Clone, Copy)]
struct Mover {
    row: usize,
    /// The bound that the price leans on while it stays within `room`.
    target: f64,
    room: Range,
}

/// Buffers that a thread's solves reuse. Nothing in them outlives a pass.
#[derive(Default)]
struct Workspace {
    blocks: Vec<Block>,
    /// How many of the blocks this pass uses.
    used: usize,
    equations: Equations,
    risks: RiskStep,
    unknowns: Vec<Unknown>,
    movers: Vec<Mover>,
    /// The gradient: each row's activity, and each factor's exposure beyond what its price stands for.
    activity: Vec<f64>,
    exposure: Vec<f64>,
    /// The step by row and by factor.
    row_steps: Vec<f64>,
    factor_steps: Vec<f64>,
    /// The prices of the last probe.
    trial_prices: Vec<f64>,
    trial_factors: Vec<f64>,
}

thread_local! {
    static WORKSPACE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
}

impl Pass<'_> {
    /// Moves the prices until no row is off by more than `wanted` typical sizes, and gives the residual reached.
    /// `radius` is how far a step may go where the dual is flat, in typical prices.
    pub fn maximise(&self, point: &mut Point, wanted: f64, radius: &mut f64) -> f64 {
        let mut space = WORKSPACE.take().unwrap_or_default();
        let residual = iterate(&mut space, self, point, wanted, radius);
        WORKSPACE.set(Some(space));
        residual
    }
}

vectorised!(
    fn iterate(space: &mut Workspace, pass: &Pass, point: &mut Point, wanted: f64, radius: &mut f64) -> f64 {
        space.begin(pass, point);
        let mut value = probe(space, pass, point, 0.0).value;
        let mut steps = 0;
        let mut is_stuck = false;
        let most_steps = newton::MOST_STEPS * if point.tangents.is_empty() { 1 } else { turns::MORE_STEPS };
        let residual = loop {
            let residual = survey(space, pass, point);
            let is_cut_off = steps >= newton::STEPS_BEFORE_CUTOFF && value > pass.dual.cutoff;
            if residual <= wanted || steps == most_steps || is_cut_off || is_stuck {
                break residual;
            }
            let slope = direct(space, pass, point, residual / *radius);
            if !(slope > 0.0 && slope.is_finite()) {
                break residual;
            }
            space.aim(pass, point);
            let noise = NOISE * (value.abs() + pass.dual.form.typical.price_unit(point.theta()));
            let found = line_search(Probe { at: 0.0, value, slope }, noise, |at| probe(space, pass, point, at));
            space.blocks[..space.used].iter_mut().for_each(|block| block.advance(found.at));
            std::mem::swap(&mut point.prices, &mut space.trial_prices);
            std::mem::swap(&mut point.factor_prices, &mut space.trial_factors);
            space.risks.advance(pass.dual, point, &space.row_steps, found.at);
            let growth = if found.at == 1.0 {
                newton::RADIUS_GROWTH
            } else {
                (2.0 * found.at).clamp(newton::LEAST_RADIUS_KEPT, 1.0)
            };
            *radius = (*radius * growth).clamp(newton::RADII.0, newton::RADII.1);
            value = found.value;
            is_stuck = found.at == 0.0 && *radius == newton::RADII.0;
            steps += 1;
        };
        let of_assets = (steps + 1) * (pass.live.len() + newton::ASSETS_PER_STEP) + point.mixes.len();
        pass.dual.interrupt.spend(steps, of_assets + space.risks.products / turns::PRODUCTS_PER_WORK);
        for (k, &place) in pass.live.iter().enumerate() {
            space.blocks[k / LANES].unpack(k, pass.dual.form, &mut point.mixes[place]);
        }
        residual
    }
);

impl Workspace {
    #[inline(always)]
    fn begin(&mut self, pass: &Pass, point: &Point) {
        self.used = pass.live.len().div_ceil(LANES);
        self.blocks.resize_with(self.blocks.len().max(self.used), Block::default);
        for (block, places) in self.blocks.iter_mut().zip(pass.live.chunks(LANES)) {
            block.pack(pass.dual.form, places.iter().map(|&place| &point.mixes[place]), &point.prices, pass.curvature);
        }
        let rows = pass.pricings.len();
        let factors = point.factor_prices.len();
        for (buffer, size) in
            [(&mut self.activity, rows), (&mut self.row_steps, rows), (&mut self.factor_steps, factors)]
        {
            buffer.clear();
            buffer.resize(size, 0.0);
        }
        self.movers.clear();
        self.risks.begin(pass.dual);
    }

    /// Tells the blocks how the step changes their prices.
    #[inline(always)]
    fn aim(&mut self, pass: &Pass, point: &Point) {
        let of_assets = pass.dual.linear_parts(&self.row_steps, &self.factor_steps, self.risks.step.slopes[..].into());
        for (block, places) in self.blocks.iter_mut().zip(pass.live.chunks(LANES)) {
            let mut linear_steps = Lanes::of(0.0);
            let mut square_steps = Lanes::of(0.0);
            for ((linear, square), &place) in linear_steps.0.iter_mut().zip(&mut square_steps.0).zip(places) {
                *linear = of_assets.of(point.mixes[place].asset);
                *square = of_assets.of_square(point.mixes[place].asset);
            }
            block.aim(&self.row_steps, linear_steps, square_steps);
        }
    }

    /// Puts the movers of the finest groups last if they are so many that they are best eliminated first, and gives how many
    /// that is.
    #[inline(always)]
    fn set_leaves_apart(&mut self, dual: &Dual) -> usize {
        let group = |mover: &Mover| match dual.form.spans[mover.row] {
            Span::Finest(group) => Some(group),
            _ => None,
        };
        let leaves = self.movers.iter().filter_map(group).count();
        if leaves < newton::FEWEST_LEAVES.max(dual.risk.model.places()) || self.risks.turns() > 0 {
            return 0;
        }
        self.movers.sort_by_key(group);
        leaves
    }

    /// Collects the vectors of minus the Hessian over the factors, the movers and the turns.
    #[inline(always)]
    fn curve(&mut self, pass: &Pass, point: &mut Point) {
        let dual = pass.dual;
        let leaves = self.set_leaves_apart(dual);
        let hessian = &mut self.equations.hessian;
        let prices = Curved::prices(&point.prices);
        let columns = self.risks.columns(dual, &point.tangents);
        let turns = dual.form.rows.len()..dual.form.rows.len() + self.risks.turns();
        hessian.begin(dual, self.movers.iter().map(|mover| mover.row).chain(turns), leaves);
        for (block, places) in self.blocks.iter().zip(pass.live.chunks(LANES)) {
            for (lane, &place) in places.iter().enumerate().filter(|&(lane, _)| block.responds(lane)) {
                block.unpack(lane, dual.form, &mut point.mixes[place]);
                hessian.add(dual, &columns, &point.mixes[place], prices, block.pull.0[lane % LANES], pass.softness);
            }
        }
    }
}

vectorised!(
    /// Lets every live asset respond at `at` along the step.
    fn probe(space: &mut Workspace, pass: &Pass, point: &Point, at: f64) -> Probe {
        let Workspace { trial_prices, trial_factors, row_steps, factor_steps, movers, activity, .. } = space;
        trial_prices.clone_from(&point.prices);
        for &Mover { row, room, .. } in movers.iter() {
            // Rounding must not carry a price past its rest, nor stop it a hair short.
            let price = trial_prices[row];
            let step = row_steps[row];
            let end = [room.lower, room.upper].into_iter().find(|&end| at == 1.0 && end - price == step);
            trial_prices[row] = end.unwrap_or((price + at * step).max(room.lower).min(room.upper));
        }
        trial_factors.clone_from(&point.factor_prices);
        add_scaled(trial_factors, at, factor_steps);

        let dual = pass.dual;
        let mut totals = Totals::default();
        let prices = Curved::prices(trial_prices);
        for block in &mut space.blocks[..space.used] {
            block.respond(at, prices, pass.softness, &mut totals);
        }
        let twice_theta = 2.0 * trial_prices[VARIANCE];
        let common_variance = dual.risk.base + dot(trial_factors, trial_factors) / (twice_theta * twice_theta);
        activity[VARIANCE] = totals.curved.variance.sum() + common_variance;
        activity[TURNOVER] = totals.curved.turnover.sum();

        let of_curved = row_steps[VARIANCE] * activity[VARIANCE] + row_steps[TURNOVER] * activity[TURNOVER];
        let of_bounds: f64 = movers.iter().map(|mover| row_steps[mover.row] * mover.target).sum();
        let of_factors = dot(factor_steps, &dual.risk.centre) + dot(factor_steps, trial_factors) / twice_theta;
        let of_tangents = point.tangents_constant(dual.risk) + at * space.risks.step.constant;
        let value = totals.cost.sum() + dual.common_value(pass.pricings, trial_prices, trial_factors) + of_tangents;
        Probe { at, value, slope: totals.slope.sum() + of_curved - of_bounds - of_factors + space.risks.step.constant }
    }
);

vectorised!(
    /// Completes the gradient, picks the rows whose price may move, and gives the largest scaled residual.
    fn survey(space: &mut Workspace, pass: &Pass, point: &mut Point) -> f64 {
        let dual = pass.dual;
        let theta = point.theta();
        let model = &*pass.dual.risk.model;
        let Workspace { activity, exposure, movers, blocks, risks, .. } = space;
        activity[CUT..].fill(0.0);
        let mut in_cut = 0.0;
        exposure.clear();
        exposure.resize(model.exposures.padded_places(), 0.0);
        for (block, places) in blocks.iter().zip(pass.live.chunks(LANES)) {
            block.add_parts(activity);
            for (lane, &place) in places.iter().enumerate().filter(|_| !point.tangents.is_empty()) {
                let asset = point.mixes[place].asset;
                risks.weights[asset] = block.weight.0[lane];
                risks.squares[asset] = block.square.0[lane];
            }
            for (&weight, &place) in block.weight.0.iter().zip(places).filter(|(weight, _)| **weight != 0.0) {
                let asset = point.mixes[place].asset;
                model.exposures.add_to(exposure, weight, asset);
                dual.form.entries(asset).iter().for_each(|&(row, coefficient)| activity[row] += coefficient * weight);
                in_cut += dual.cut.map_or(0.0, |cut| cut.coefficients[asset] * weight);
            }
        }
        activity[CUT] = in_cut;
        if model.basis.is_some() {
            *exposure = model.unit_exposures(exposure).into_owned();
        }
        add_scaled(exposure, -1.0, &dual.risk.centre);
        add_scaled(exposure, -0.5 / theta, &point.factor_prices);

        let mut residual = (dot(exposure, exposure) / pass.pricings[VARIANCE].activity_unit).sqrt();
        residual = residual.max(risks.survey(dual, pass.pricings, point, activity));
        movers.clear();
        for (row, pricing) in pass.pricings.iter().enumerate() {
            if let Some(mover) = Mover::new(row, pricing, point.prices[row], activity[row]) {
                residual = residual.max((activity[row] - mover.target).abs() / pricing.activity_unit);
                movers.push(mover);
            }
        }
        residual
    }
);

impl Mover {
    /// None for a row that is slack at rest, or that pushes its price against a limit.
    #[inline(always)]
    fn new(row: usize, pricing: &Pricing, price: f64, activity: f64) -> Option<Self> {
        let Pricing { rest, limits, range, .. } = *pricing;
        let (target, mut room) = if range.lower == range.upper {
            (range.upper, limits)
        } else if price > rest || (price == rest && activity > range.upper) {
            (range.upper, Range { lower: rest, ..limits })
        } else if price < rest || activity < range.lower {
            (range.lower, Range { upper: rest, ..limits })
        } else {
            return None;
        };
        if (price >= room.upper && activity >= target) || (price <= room.lower && activity <= target) {
            return None;
        }
        if row == VARIANCE {
            room = Range {
                lower: room.lower.max(price / newton::THETA_FACTOR),
                upper: room.upper.min(price * newton::THETA_FACTOR),
            };
        }
        Some(Self { row, target, room })
    }
}

vectorised!(
    /// The step that maximises the quadratic model while each price stays on its side of rest. Gives its slope.
    fn direct(space: &mut Workspace, pass: &Pass, point: &mut Point, damping: f64) -> f64 {
        space.curve(pass, point);
        let unknown = |&Mover { row, target, room }: &Mover| Unknown {
            gradient: space.activity[row] - target,
            damping: damping * pass.pricings[row].activity_unit / pass.pricings[row].price_unit,
            room: room.shifted(-point.prices[row]),
        };
        space.unknowns.clear();
        space.unknowns.extend(space.movers.iter().map(unknown));
        let Workspace { equations, risks, unknowns, exposure, row_steps, .. } = space;
        let sums = risks.add_unknowns(pass.dual, pass.pricings, point, damping, unknowns);
        let mut slope = match sums.is_empty() {
            true => equations.solve(pass.dual, point, exposure, unknowns),
            false => equations.solve_with_sums(pass.dual, point, exposure, unknowns, &sums),
        };
        row_steps.fill(0.0);
        for (mover, &step) in space.movers.iter().zip(&equations.steps) {
            row_steps[mover.row] = step;
        }
        if !point.tangents.is_empty() {
            slope = risks.aim(pass.dual, point, equations, unknowns, row_steps, slope);
        }
        space.factor_steps.clone_from(&equations.factor_steps);
        slope
    }
);

#[cfg(test)]
mod tests {
    use super::super::bound::evaluate;
    use super::*;
    use crate::numeric::deadline::Interrupt;
    use crate::numeric::random::Rng;
    use crate::optimize::risk::RiskView;
    use crate::optimize::tests::cases::index_fund;
    use crate::separable::Separable;

    /// Along random directions, the gradient must predict the change of the value, and the Hessian that of the slope.
    #[test]
    fn the_gradient_and_the_hessian_agree_with_finite_differences() {
        const STEP: f64 = 1e-6;
        for seed in 0..20 {
            let problem = index_fund(seed, "max_turnover = 0.5\nmax_trades = 30\nmin_trade = 0.004");
            let mut rng = Rng::new(seed);
            let form = Separable::compile(&problem);
            let risk = RiskView::new(&form);
            let dual = Dual::new(&form, &risk, Interrupt::default());
            let mut point = Point::cold(&form, &risk);
            dual.adopt(&mut point);
            let pricings = dual.pricings(point.theta());
            // Every price leans on a closed side, away from its kink at rest.
            let mut movers = Vec::new();
            for (row, pricing) in pricings.iter().enumerate().filter(|(_, pricing)| pricing.range.upper.is_finite()) {
                point.prices[row] = pricing.rest + 0.1 * pricing.price_unit * (0.1 + rng.uniform());
                movers.push(Mover { row, target: pricing.range.upper, room: Range::new(None, None) });
            }
            point.factor_prices[..risk.model.factors].fill_with(|| 0.01 * rng.normal());
            evaluate(&dual, &pricings, &mut point);
            let live = Vec::from_iter(0..point.mixes.len());
            let unit = form.price_unit();
            let softness = unit * form.typical.weight;
            let curvature = unit / form.typical.weight;
            let pass = Pass { dual: &dual, pricings: &pricings, live: &live, softness, curvature };
            let space = &mut Workspace::default();
            space.begin(&pass, &point);
            probe(space, &pass, &point, 0.0);
            survey(space, &pass, &mut point);
            space.movers = movers;
            space.curve(&pass, &mut point);
            space.equations.hessian.finish(&dual, &point);

            let mut direction: Vec<f64> = (0..risk.model.factors).map(|_| 0.01 * rng.normal()).collect();
            space.factor_steps[..direction.len()].copy_from_slice(&direction);
            let mut slope = dot(&space.factor_steps, &space.exposure);
            for mover in &space.movers {
                space.row_steps[mover.row] = pricings[mover.row].price_unit * rng.normal();
                direction.push(space.row_steps[mover.row]);
                slope += space.row_steps[mover.row] * (space.activity[mover.row] - mover.target);
            }
            let pairs = (0..direction.len()).flat_map(|k| (0..direction.len()).map(move |l| (k, l)));
            let bend: f64 =
                pairs.map(|(k, l)| direction[k] * space.equations.hessian.matrix.get(k, l) * direction[l]).sum();
            space.aim(&pass, &point);
            let [before, after] = [-STEP, STEP].map(|at| probe(space, &pass, &point, at));
            let is_near = |actual: f64, predicted: f64| (actual / predicted - 1.0).abs() < 1e-3;
            assert!(is_near((after.value - before.value) / (2.0 * STEP), slope), "seed {seed}: the gradient");
            assert!(is_near(0.5 * (after.slope + before.slope), slope), "seed {seed}: the slope of a probe");
            assert!(is_near((before.slope - after.slope) / (2.0 * STEP), bend), "seed {seed}: the Hessian");
        }
    }
}
