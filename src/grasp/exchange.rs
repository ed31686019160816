//! The step-wise state of the dual exchange: weights with every measure kept up to date.
//!
//! Judging a move costs O(factors), or O(1) with dense risk; applying it costs O(factors) or O(assets).

use super::sweep::{dust_threshold, sweep_dust};
use crate::error::{Result, bail};
use crate::model::TOLERANCE;
use crate::model::mandate::NAME_VIOLATION;
use crate::model::problem::{Problem, Terms};
use crate::model::range::Range;
use crate::model::risk::Form;
use crate::numeric::kernels::{add_difference, dot, padded, shifted_square};

/// Rounding errors pile up in the running sums, so they are recomputed after this many moves.
const REFRESH_EVERY: u64 = 1 << 16;

/// A portfolio's standing, before the dust is swept.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Measures {
    /// Equation (14).
    pub objective: f64,
    /// `d'Ωd`
    pub variance: f64,
    /// `1 − Σ min(w_i, b_i)`
    pub active_share: f64,
    /// `Σ|w − drifted|`
    pub turnover: f64,
    /// The weights that would survive the sweep.
    pub names: usize,
    /// The assets bought or sold, forced sales included. It is kept only where the mandate limits trades.
    pub trades: usize,
    /// The sum of the trades' distances from being 0 or `min_trade`.
    short_trades: f64,
    /// The sum of the distances beyond (4) to (7), and beyond the user's own bands and bounds.
    pub band_excess: f64,
    /// The part of `variance` that is specific risk, with a factor model.
    specific: f64,
}

impl Measures {
    /// `√(d'Ωd)`
    pub fn tracking_error(&self) -> f64 {
        self.variance.max(0.0).sqrt()
    }
}

/// A transfer of weight from one asset to another, with what it would lead to.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Move {
    /// The asset that loses weight.
    pub giver: usize,
    /// The asset that gains it.
    pub receiver: usize,
    /// The weight moved.
    pub amount: f64,
    /// The standing after the move.
    pub after: Measures,
    /// Whether it keeps (4) to (7), or at least goes no further beyond them.
    pub keeps_bands: bool,
    /// The number of moves applied when this one was judged.
    step: u64,
}

/// A portfolio that changes by dual exchanges.
#[derive(Debug, Clone)]
pub struct Exchange {
    problem: Problem,
    weights: Vec<f64>,
    /// `G'd` with a factor model, `Ωd` with dense risk.
    exposure: Vec<f64>,
    band_levels: Vec<f64>,
    now: Measures,
    step: u64,
    pub(super) dust: f64,
    /// 1 where turnover depends on the weights, 0 from cash.
    invested: f64,
    names_range: Range,
    variance_range: Range,
    tracking_range: Range,
    active_share_range: Range,
    turnover_range: Range,
    /// `min_trade` and the range of the number of trades, where either applies.
    pub(super) trade_limits: Option<(f64, Range)>,
}

impl Exchange {
    /// Starts from `weights`, which must be long only and sum to 1.
    pub fn new(problem: &Problem, weights: &[f64]) -> Result<Self> {
        if !problem.mandate().is_plain_fund() {
            bail!(
                "the paper's exchange is long only and fully invested, and this mandate has shorts or cash; use `optimize`, \
                 or the parts that `path_relinking` is made of"
            );
        }
        problem.require_finite("the starting portfolio", weights)?;
        let total: f64 = weights.iter().sum();
        if weights.iter().any(|&weight| weight < 0.0) || (total - 1.0).abs() > TOLERANCE {
            bail!(
                "an exchange starts from weights of 0 or more that sum to 1, but these sum to {total}; normalise them"
            );
        }
        let mandate = problem.mandate();
        let (floor, cap) = (mandate.min_tracking_error, mandate.max_tracking_error);
        let (min_trade, max_trades) = problem.trade_limits();
        let mut exchange = Self {
            problem: problem.clone(),
            weights: weights.to_vec(),
            exposure: Vec::new(),
            band_levels: Vec::new(),
            now: Measures {
                objective: 0.0,
                variance: 0.0,
                active_share: 0.0,
                turnover: 0.0,
                names: 0,
                trades: 0,
                short_trades: 0.0,
                band_excess: 0.0,
                specific: 0.0,
            },
            step: 0,
            dust: dust_threshold(mandate),
            invested: if problem.holdings().is_some() { 1.0 } else { 0.0 },
            names_range: Range::new(mandate.min_names, mandate.max_names),
            variance_range: Range::new(floor.map(|floor| floor * floor), cap.map(|cap| cap * cap)),
            tracking_range: Range::new(floor, cap),
            active_share_range: Range::new(mandate.min_active_share, None),
            turnover_range: Range::new(None, problem.max_turnover()),
            trade_limits: min_trade.or(max_trades).map(|_| (min_trade.unwrap_or(0.0), Range::new(None, max_trades))),
        };
        exchange.refresh();
        Ok(exchange)
    }

    /// Words for what its steps do not see of a problem, if anything. The check and the accounts still do.
    pub(crate) fn blind_spots(problem: &Problem) -> Option<&'static str> {
        let limits = problem.limits();
        let has_other_limits =
            !limits.large_sums.is_empty() || !limits.group_counts.is_empty() || limits.least_weights.is_some();
        let has_curves = !limits.curve_sums.is_empty()
            || !limits.ruled_out.is_empty()
            || !limits.risks.is_empty()
            || limits.taxes.is_some();
        (has_other_limits || has_curves || problem.mandate().has_soft_limits() || !problem.penalties().is_linear()).then_some(
            "the paper's exchange does not steer by impact, tickets, curves, taxes, `risk`, `above`, `count` or `min_weight_column`, and \
             takes soft limits for hard; they still count in the check, the objective and the accounts",
        )
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The weights, dust included.
    #[inline]
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The weights with the dust swept.
    pub fn swept(&self) -> Vec<f64> {
        let mut weights = self.weights.clone();
        sweep_dust(&mut weights, self.dust);
        weights
    }

    /// The present standing.
    #[inline]
    pub fn measures(&self) -> &Measures {
        &self.now
    }

    /// How far a standing is beyond the limits, in the units of [`Check::violation`](crate::Check::violation).
    #[inline(always)]
    pub fn violation(&self, measures: &Measures) -> f64 {
        let inside = self.variance_range.excess(measures.variance) == 0.0;
        let tracking = if inside { 0.0 } else { self.tracking_range.excess(measures.tracking_error()) };
        let bands = if measures.band_excess > 1e-10 { measures.band_excess } else { 0.0 };
        let trading = |(_, counts): (f64, Range)| {
            NAME_VIOLATION * counts.excess(measures.trades as f64) + (measures.short_trades - 1e-10).max(0.0)
        };
        bands
            + self.trade_limits.map_or(0.0, trading)
            + tracking
            + NAME_VIOLATION * self.names_range.excess(measures.names as f64)
            + self.active_share_range.excess(measures.active_share)
            + self.turnover_range.excess(measures.turnover)
    }

    /// Judges moving `amount` from `giver` to `receiver`, and changes nothing.
    pub fn preview(&self, giver: usize, receiver: usize, amount: f64) -> Result<Move> {
        if giver == receiver || giver.max(receiver) >= self.weights.len() {
            bail!(
                "a move needs two different assets numbered below {}, not {giver} and {receiver}",
                self.weights.len()
            );
        }
        if !(0.0..=self.weights[giver]).contains(&amount) {
            bail!(
                "asset {} holds {} and cannot give {amount}",
                self.problem.market().assets()[giver],
                self.weights[giver]
            );
        }
        Ok(self.judge(giver, receiver, amount))
    }

    /// Makes a move that was judged on the present weights.
    pub fn apply(&mut self, change: &Move) -> Result<()> {
        if self.preview(change.giver, change.receiver, change.amount).ok().as_ref() != Some(change) {
            bail!("this move was judged on other weights; propose it again");
        }
        self.commit(change);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn judge(&self, giver: usize, receiver: usize, amount: f64) -> Move {
        let (terms, now) = (self.problem.terms(), &self.now);
        let (from, to) = (&terms[giver], &terms[receiver]);
        let (had, has) = (self.weights[giver], self.weights[receiver]);
        let (left, got) = (had - amount, has + amount);

        let mut excess =
            from.range.excess(left) - from.range.excess(had) + (to.range.excess(got) - to.range.excess(has));
        let limits = self.problem.limits();
        let mut shift = |band: usize, change: f64| {
            let (range, level) = (limits.bands[band].range, self.band_levels[band]);
            excess += range.excess(level + change) - range.excess(level);
        };
        for (out, into) in limits.entries(giver).iter().zip(limits.entries(receiver)) {
            // Written without a branch on "same band", which is unpredictable.
            let shared = if out.band == into.band { out.coefficient } else { 0.0 };
            shift(out.band, amount * (shared - out.coefficient));
            shift(into.band, amount * (into.coefficient - shared));
        }

        let (variance, specific) = match &self.problem.market().risk().form {
            Form::Factor { model, .. } => {
                let specific = now.specific
                    + amount * model.specific[giver] * (amount - 2.0 * (had - from.benchmark))
                    + amount * model.specific[receiver] * (amount + 2.0 * (has - to.benchmark));
                (specific + shifted_square(&self.exposure, amount, model.row(receiver), model.row(giver)), specific)
            }
            Form::Dense(dense) => {
                let spread = dense.row(giver)[giver] + dense.row(receiver)[receiver] - 2.0 * dense.row(giver)[receiver];
                (
                    now.variance + amount * (2.0 * (self.exposure[receiver] - self.exposure[giver]) + amount * spread),
                    0.0,
                )
            }
        };
        let sold = (left - from.held).abs() - (had - from.held).abs();
        let bought = (got - to.held).abs() - (has - to.held).abs();
        let lesser = |a: f64, b: f64| if a < b { a } else { b };
        let overlap = lesser(left, from.benchmark) - lesser(had, from.benchmark) + lesser(got, to.benchmark)
            - lesser(has, to.benchmark);
        let counted = |weight: f64| usize::from(weight >= self.dust);
        let (mut trades, mut short_trades) = (now.trades, now.short_trades);
        if let Some((min_trade, _)) = self.trade_limits {
            for (terms, old, new) in [(from, had, left), (to, has, got)] {
                trades = trades + usize::from(terms.trades(new)) - usize::from(terms.trades(old));
                short_trades += short_trade(terms, new, min_trade) - short_trade(terms, old, min_trade);
            }
        }
        let after = Measures {
            trades,
            short_trades,
            objective: now.objective + self.problem.mandate().risk_weight * (variance - now.variance)
                - amount * (to.reward - from.reward)
                + from.penalty * sold
                + to.penalty * bought,
            variance,
            active_share: now.active_share - overlap,
            turnover: now.turnover + self.invested * (sold + bought),
            names: now.names + counted(left) + counted(got) - counted(had) - counted(has),
            band_excess: now.band_excess + excess,
            specific,
        };
        Move { giver, receiver, amount, after, keeps_bands: excess <= 0.0, step: self.step }
    }

    #[inline(always)]
    pub(super) fn commit(&mut self, change: &Move) {
        let Move { giver, receiver, amount, .. } = *change;
        self.weights[giver] -= amount;
        self.weights[receiver] += amount;
        let limits = self.problem.limits();
        for (out, into) in limits.entries(giver).iter().zip(limits.entries(receiver)) {
            self.band_levels[out.band] -= amount * out.coefficient;
            self.band_levels[into.band] += amount * into.coefficient;
        }
        match &self.problem.market().risk().form {
            Form::Factor { model, .. } => {
                add_difference(&mut self.exposure, amount, model.row(receiver), model.row(giver))
            }
            Form::Dense(dense) => add_difference(&mut self.exposure, amount, dense.row(receiver), dense.row(giver)),
        }
        self.now = change.after;
        self.step += 1;
        if self.step.is_multiple_of(REFRESH_EVERY) {
            self.refresh();
        }
    }

    #[cold]
    fn refresh(&mut self) {
        let (problem, weights) = (&self.problem, &self.weights);
        let active = problem.active_weights(weights);
        let (variance, specific);
        match &problem.market().risk().form {
            Form::Factor { model, .. } => {
                self.exposure = model.exposure(&active);
                specific = model.specific.iter().zip(&active).map(|(v, d)| v * d * d).sum();
                variance = specific + dot(&self.exposure, &self.exposure);
            }
            Form::Dense(dense) => {
                self.exposure = dense.times(&active);
                (variance, specific) = (dot(&active, &self.exposure), 0.0);
                self.exposure.resize(padded(active.len()), 0.0);
            }
        }
        self.band_levels = problem.limits().band_levels(weights);
        let bands = problem.limits().bands.iter().zip(&self.band_levels).map(|(band, &level)| band.range.excess(level));
        let positions = problem.terms().iter().zip(weights).map(|(terms, &weight)| terms.range.excess(weight));
        let min_trade = self.trade_limits.map_or(0.0, |(size, _)| size);
        self.now = Measures {
            trades: self.trade_limits.map_or(0, |_| problem.trades(weights)),
            short_trades: problem
                .terms()
                .iter()
                .zip(weights)
                .map(|(terms, &weight)| short_trade(terms, weight, min_trade))
                .sum(),
            objective: problem.mandate().risk_weight * variance - problem.reward(weights) + problem.penalty(weights),
            variance,
            active_share: problem.active_share(weights),
            turnover: problem.turnover(weights),
            names: weights.iter().filter(|&&weight| weight >= self.dust).count(),
            band_excess: bands.chain(positions).sum(),
            specific,
        };
    }
}

/// How far a trade is from being nothing or large enough. Selling a whole position is always allowed.
#[inline(always)]
fn short_trade(terms: &Terms, weight: f64, min_trade: f64) -> f64 {
    let size = (weight - terms.held).abs();
    if weight == 0.0 || !terms.trades(weight) { 0.0 } else { size.min(min_trade - size).max(0.0) }
}
