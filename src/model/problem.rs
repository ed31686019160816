//! One date's task: a market, a mandate and the book that is held.

use std::sync::Arc;

use super::TOLERANCE;
use super::costs::Tariff;
use super::cuts::require_room_for_cuts;
use super::holdings::{Book, Holdings, turnover};
use super::limits::Limits;
use super::mandate::Mandate;
use super::market::{BENCHMARK_ONLY, Column, HALTED, Market};
use super::measure::placed::RiskLimit;
use super::range::Range;
use super::risk::Risk;
use super::tax::settlement::Realised;
use super::tax::today::Taxes;
use crate::error::{ErrorKind, Result, bail};

/// A bound is for portfolios that keep the limits exactly. One that uses the check's tolerance may fall below it by that
/// tolerance times the limits' prices, which this share of the scale covers a hundred times over. Beyond it the bound is
/// wrong.
const BOUND_TOLERANCE: f64 = 1e-5;
/// Objectives and bounds that differ by this share are equal.
const ROUNDING: f64 = 1e-9;
/// Differences of this size are rounding whatever the objective, which may be 0.
const TINY: f64 = 1e-15;
/// A gap is a share of at least this much of the objective, where the scale vanishes on the floor.
const LEAST_SCALE: f64 = 1e-6;

/// Columns that change the limits by merely being there.
const MODEL_COLUMNS: [&str; 6] = ["benchmark_weight", "sector", "size_quintile", "beta", HALTED, BENCHMARK_ONLY];

/// Everything that a strategy is handed. Cloning it is cheap.
///
/// Weights are slices in the order of [`Market::assets`]. Methods that cannot fail panic on a slice of
/// another length.
#[derive(Debug, Clone)]
pub struct Problem(Arc<Parts>);

#[derive(Debug, Clone)]
struct Parts {
    /// The market as it was given, and as the mandate sees it.
    source: Arc<Market>,
    market: Arc<Market>,
    mandate: Mandate,
    book: Option<Book>,
    /// The fund is all cash by someone's choice, rather than not yet started.
    keeps_cash: bool,
    limits: Limits,
    terms: Vec<Terms>,
    /// The most that `Σ|w|` can be.
    gross: f64,
    /// What cash earns in a period.
    cash_return: f64,
    /// What the objective charges for trading, and what the accounts do.
    penalties: Tariff,
    costs: Tariff,
}

/// A portfolio's objective, and what its gaps are shares of.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Standing {
    pub objective: f64,
    pub scale: f64,
}

impl Standing {
    /// A distance between objectives as a share of the scale. One of rounding size is 0.
    pub fn share(self, distance: f64) -> f64 {
        if distance <= ROUNDING * self.objective.abs() + TINY {
            return 0.0;
        }
        distance / self.scale.max(LEAST_SCALE * self.objective.abs()).max(TINY)
    }
}

/// What the fast paths need of one asset, side by side in memory.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Terms {
    pub benchmark: f64,
    /// `lambda·α`
    pub reward: f64,
    pub held: f64,
    /// The objective's charge per unit traded. From cash a plain fund's `turnover_penalty` is a constant, and is left out.
    pub penalty: f64,
    pub range: Range,
    /// No order can change the weight, which is `range`, whatever the mandate says.
    pub frozen: bool,
}

impl Terms {
    /// Whether moving to `weight` counts as a trade. Opening or closing a position always does.
    #[inline(always)]
    pub fn trades(&self, weight: f64) -> bool {
        (weight - self.held).abs() > super::TOLERANCE || (weight == 0.0) != (self.held == 0.0)
    }
}

impl Problem {
    /// The task of rebalancing `holdings`, already drifted to the market's date; `None` starts from cash. So do
    /// holdings without a position, but those stay in cash if nothing is decided.
    ///
    /// The mandate's `deposit` is taken into the book and the value here, once.
    pub fn new(market: impl Into<Arc<Market>>, mut mandate: Mandate, holdings: Option<&Holdings>) -> Result<Self> {
        let market = market.into();
        let shrinkage = mandate.take_deposit()?;
        let book = holdings.and_then(|holdings| holdings.align(&market));
        let book = book.map(|book| if shrinkage == 1.0 { book } else { book.scaled(shrinkage) });
        let keeps_cash = holdings.is_some() && book.is_none();
        Self::assemble(market, mandate, book, keeps_cash, &[])
    }

    fn assemble(
        source: Arc<Market>,
        mandate: Mandate,
        book: Option<Book>,
        keeps_cash: bool,
        known: &[RiskLimit],
    ) -> Result<Self> {
        mandate.validate()?;
        if mandate.deposit.is_some_and(|deposit| deposit != 0.0) {
            bail!("a deposit comes before the date's problem is made; set it in the run's mandate");
        }
        let market = source.with_benchmark_if(mandate.use_benchmark);
        let misfit = |error: crate::error::Error| error.of_kind(ErrorKind::Mandate);
        let limits = Limits::new(&market, &mandate, book.as_ref(), known).map_err(misfit)?;
        let (penalties, costs) = Tariff::both(&market, &mandate, book.as_ref()).map_err(misfit)?;
        require_room_for_cuts(&market, &mandate, &limits, &penalties).map_err(misfit)?;
        let (ranges, gross) = limits.weight_ranges(&mandate).map_err(misfit)?;
        let period = (mandate.cash_rate != 0.0).then(|| super::costs::period("cash_rate", &mandate)).transpose();
        let cash_return = mandate.cash_rate * period.map_err(misfit)?.unwrap_or(0.0);
        let constant_from_cash = if book.is_none() && mandate.is_plain_fund() { penalties.flat } else { 0.0 };
        let alpha = market.alpha();
        let benchmark = market.benchmark();
        let terms = ranges.into_iter().enumerate().map(|(i, range)| Terms {
            benchmark: benchmark[i],
            reward: mandate.lambda * alpha[i],
            held: book.as_ref().map_or(0.0, |book| book.weights[i]),
            penalty: penalties.rate(i) - constant_from_cash,
            range,
            frozen: limits.frozen[i],
        });
        let terms = terms.collect();
        Ok(Self(Arc::new(Parts {
            source,
            market,
            mandate,
            book,
            keeps_cash,
            limits,
            terms,
            gross,
            cash_return,
            penalties,
            costs,
        })))
    }

    /// A copy under another mandate.
    pub fn with_mandate(&self, mandate: Mandate) -> Result<Self> {
        Self::assemble(self.0.source.clone(), mandate, self.0.book.clone(), self.keeps_cash(), &self.limits().risks)
    }

    /// A copy with other alphas.
    pub fn with_alpha(&self, alpha: Vec<f64>) -> Result<Self> {
        self.with_column("alpha", Column::Numbers(alpha))
    }

    /// A copy with a column added or replaced.
    pub fn with_column(&self, name: &str, column: Column) -> Result<Self> {
        self.with_market(Market::clone(&self.0.source).with_column(name, column)?)
    }

    /// A copy with another risk model of the same assets.
    pub fn with_risk(&self, risk: Risk) -> Result<Self> {
        if risk.assets() != self.size() {
            bail!("the risk model covers {} assets, but the universe has {}", risk.assets(), self.size());
        }
        self.with_market(self.0.source.with_risk(risk))
    }

    /// A copy with other held weights, and the rest of the book multiplied by `scale`. From cash, nothing changes.
    pub(crate) fn with_book(&self, weights: Vec<f64>, scale: f64) -> Result<Self> {
        let Some(book) = &self.0.book else { return Ok(self.clone()) };
        let book = Book { weights, ..book.scaled(scale) };
        Self::assemble(self.0.source.clone(), self.mandate().clone(), Some(book), false, &self.limits().risks)
    }

    /// The sum of all weights' distances beyond their own bounds. The check shows only the worst asset of each limit.
    pub(crate) fn position_excess(&self, weights: &[f64]) -> f64 {
        let min_trade = self.mandate().if_hard("min_trade", self.trade_limits().0).unwrap_or(0.0);
        let excess = |(asset, (terms, &weight)): (usize, (&Terms, &f64))| {
            let short_trade = if terms.trades(weight) { min_trade - (weight - terms.held).abs() } else { 0.0 };
            terms.range.excess(weight).max(if weight == 0.0 {
                0.0
            } else {
                short_trade.max(self.least_weight(asset) - weight.abs())
            })
        };
        self.terms().iter().zip(weights).enumerate().map(excess).filter(|&excess| excess > super::TOLERANCE).sum()
    }

    /// The least `|w|` that an asset may have if it is held.
    #[inline]
    pub(crate) fn least_weight(&self, asset: usize) -> f64 {
        let mandate = self.mandate();
        let own = mandate.if_hard("min_weight_column", self.limits().least_weights.as_ref().map(|least| least[asset]));
        own.unwrap_or(0.0).max(mandate.if_hard("min_weight", mandate.min_weight).unwrap_or(0.0))
    }

    /// How many groups of several assets the sums of large positions have.
    pub(crate) fn large_groups(&self) -> usize {
        self.limits().large_sums.iter().map(|sum| sum.groups.len()).sum()
    }

    /// A copy in which each of those groups is large, small or open; see [`Limits::with_verdicts`].
    pub(crate) fn with_verdicts(&self, verdicts: &[Option<bool>]) -> Self {
        self.with_limits(self.limits().with_verdicts(verdicts, self.mandate().may_short()))
    }

    pub(super) fn with_limits(&self, limits: Limits) -> Self {
        Self(Arc::new(Parts { limits, ..Parts::clone(&self.0) }))
    }

    /// A copy without such groups that allows no more than this problem, and allows `weights` if this one does.
    pub(crate) fn decided_near(&self, weights: &[f64]) -> Self {
        if self.large_groups() == 0 {
            return self.clone();
        }
        self.with_verdicts(&Vec::from_iter(self.limits().large_sums.iter().flat_map(|sum| sum.verdicts_near(weights))))
    }

    /// The problem of a market and a book that is already on its universe.
    pub(crate) fn of_book(market: Market, mandate: Mandate, book: Option<Book>, keeps_cash: bool) -> Result<Self> {
        Self::assemble(market.into(), mandate, book, keeps_cash, &[])
    }

    pub(crate) fn book(&self) -> Option<&Book> {
        self.0.book.as_ref()
    }

    /// The market as it was given, with a benchmark that the mandate may pass over.
    pub(crate) fn source(&self) -> &Market {
        &self.0.source
    }

    pub(crate) fn gross(&self) -> f64 {
        self.0.gross
    }

    /// What the objective charges, and what the accounts do.
    pub(crate) fn penalties(&self) -> &Tariff {
        &self.0.penalties
    }

    pub(crate) fn costs(&self) -> &Tariff {
        &self.0.costs
    }

    /// `(1 − Σw)·cash_rate/P`
    pub(crate) fn interest(&self, weights: &[f64]) -> f64 {
        (1.0 - weights.iter().sum::<f64>()) * self.0.cash_return
    }

    fn with_market(&self, market: impl Into<Arc<Market>>) -> Result<Self> {
        Self::assemble(
            market.into(),
            self.mandate().clone(),
            self.0.book.clone(),
            self.keeps_cash(),
            &self.limits().risks,
        )
    }

    /// This mandate and book, with the alpha and risk of `other`, which must be a copy of the same date's problem. Its
    /// further limits on risk come too.
    pub(crate) fn with_model_of(&self, other: &Self) -> Result<Self> {
        if !Arc::ptr_eq(&self.market().universe, &other.market().universe) {
            bail!("the model is of another problem, of {}; derive it from today's", other.market().date());
        }
        let own = &self.0.source.columns;
        let theirs = &other.0.source.columns;
        // Otherwise a strategy could choose its own benchmark, volumes or prices of costs.
        let is_changed = |(name, column): &(&String, &Column)| {
            *name != "alpha" && theirs.get(*name).is_none_or(|other| !other.is_same(column))
        };
        if let Some((name, _)) = own.iter().find(is_changed) {
            bail!(
                "the model has another `{name}`, and only its alpha and risk can be declared; give that column a new name"
            );
        }
        if let Some(name) =
            theirs.keys().find(|name| !own.contains_key(*name) && MODEL_COLUMNS.contains(&name.as_str()))
        {
            bail!("the model adds `{name}`, and only its alpha and risk can be declared; give that column a new name");
        }
        let mandate = self.mandate().with_risk_limits_of(other.mandate());
        let known = [&self.limits().risks[..], &other.limits().risks].concat();
        Self::assemble(other.0.source.clone(), mandate, self.0.book.clone(), self.keeps_cash(), &known)
    }

    pub(crate) fn keeps_cash(&self) -> bool {
        self.0.keeps_cash
    }

    /// The market.
    #[inline]
    pub fn market(&self) -> &Market {
        &self.0.market
    }

    /// The mandate.
    #[inline]
    pub fn mandate(&self) -> &Mandate {
        &self.0.mandate
    }

    /// The number of assets in the universe.
    pub fn size(&self) -> usize {
        self.0.terms.len()
    }

    /// The drifted weights of the assets still in the universe; `None` when starting from cash.
    pub fn holdings(&self) -> Option<&[f64]> {
        self.0.book.as_ref().map(|book| &book.weights[..])
    }

    /// `d = w − benchmark`
    pub fn active_weights(&self, weights: &[f64]) -> Vec<f64> {
        assert_eq!(weights.len(), self.size(), "a portfolio has one weight per asset");
        weights.iter().zip(self.market().benchmark()).map(|(w, b)| w - b).collect()
    }

    /// `d'Ωd`
    pub fn variance(&self, weights: &[f64]) -> f64 {
        self.market().risk().variance(&self.active_weights(weights))
    }

    /// `√(d'Ωd)`, ex ante.
    pub fn tracking_error(&self, weights: &[f64]) -> f64 {
        self.variance(weights).max(0.0).sqrt()
    }

    /// `1 − Σ min(w_i, b_i)`
    pub fn active_share(&self, weights: &[f64]) -> f64 {
        1.0 - weights.iter().zip(self.market().benchmark()).map(|(w, b)| w.min(*b)).sum::<f64>()
    }

    /// `Σ|w − drifted|` over every asset on either side; from cash that is `Σ|w|`.
    pub fn turnover(&self, weights: &[f64]) -> f64 {
        match &self.0.book {
            Some(book) => self.fixed_turnover() + turnover(&book.weights, weights),
            None => weights.iter().fold(0.0, |sum, weight| sum + weight.abs()),
        }
    }

    /// `lambda·α'd`
    pub(crate) fn reward(&self, weights: &[f64]) -> f64 {
        self.terms().iter().zip(weights).map(|(terms, w)| terms.reward * (w - terms.benchmark)).sum()
    }

    /// The objective's charge for costs, for taxes, and for exceeding soft limits.
    pub(crate) fn penalty(&self, weights: &[f64]) -> f64 {
        self.penalty_before_tax(weights) + self.weighted_tax(weights)
    }

    fn penalty_before_tax(&self, weights: &[f64]) -> f64 {
        let of_excess = if self.mandate().has_soft_limits() { self.check(weights).cost() } else { 0.0 };
        self.charge(&self.0.penalties, weights) + of_excess
    }

    /// None unless the account is taxable.
    pub(crate) fn taxes(&self) -> Option<&Taxes> {
        self.limits().taxes.as_deref()
    }

    /// The gains that trading to `weights` realises, and their tax. All are 0 unless the account is taxable.
    pub fn realised(&self, weights: &[f64]) -> Realised {
        self.taxes().map(|taxes| taxes.realised(weights)).unwrap_or_default()
    }

    fn weighted_tax(&self, weights: &[f64]) -> f64 {
        self.mandate().tax_weight * self.realised(weights).tax
    }

    fn charge(&self, tariff: &Tariff, weights: &[f64]) -> f64 {
        tariff.total(self.terms().iter().map(|terms| terms.held), weights, self.departed())
    }

    /// The part of `penalty` that no choice of weights changes.
    pub(crate) fn fixed_penalty(&self) -> f64 {
        let penalties = &self.0.penalties;
        let of_tax = self.taxes().map_or(0.0, |taxes| self.mandate().tax_weight * taxes.forced().tax);
        match self.0.book {
            Some(_) => self.departed().iter().map(|&(_, weight)| penalties.of_departure(weight)).sum::<f64>() + of_tax,
            None => penalties.flat * self.fixed_turnover(),
        }
    }

    /// The part of the turnover that no choice of feasible weights changes.
    pub(crate) fn fixed_turnover(&self) -> f64 {
        let from_cash = f64::from(self.mandate().is_plain_fund());
        self.0
            .book
            .as_ref()
            .map_or(from_cash, |book| book.departed.iter().fold(0.0, |sum, (_, weight)| sum + weight.abs()))
    }

    /// The positions outside the universe, which are sold in full.
    pub(crate) fn departed(&self) -> &[(String, f64)] {
        self.0.book.as_ref().map_or(&[], |book| &book.departed)
    }

    /// What the accounts charge for trading to `weights` and for the period's borrowing. A departed asset has no row, so
    /// it pays `trading_cost` and its ticket.
    pub fn trading_costs(&self, weights: &[f64]) -> f64 {
        self.charge(&self.0.costs, weights)
    }

    /// The number of assets bought or sold, forced sales included.
    pub fn trades(&self, weights: &[f64]) -> usize {
        self.departed().len() + self.terms().iter().zip(weights).filter(|(terms, w)| terms.trades(**w)).count()
    }

    /// `min_trade` and `max_trades`, where they apply.
    pub(crate) fn trade_limits(&self) -> (Option<f64>, Option<f64>) {
        let applied = |limit: Option<f64>| limit.filter(|_| self.0.book.is_some());
        (applied(self.mandate().min_trade), applied(self.mandate().max_trades))
    }

    /// What gaps are shares of, since the objective crosses zero and the floor adds a constant:
    /// `risk_weight·max(d'Ωd − floor², 0) + |lambda·α'd| + the charges + tax_weight·|tax|`, less the constant charged from cash. A soft floor is not
    /// taken off.
    pub fn scale(&self, weights: &[f64]) -> f64 {
        self.standing(weights).scale
    }

    pub(crate) fn standing(&self, weights: &[f64]) -> Standing {
        let variance = self.variance(weights);
        let reward = self.reward(weights);
        let penalty = self.penalty_before_tax(weights);
        let tax = self.weighted_tax(weights);
        let floor = self.mandate().if_hard("min_tracking_error", self.mandate().min_tracking_error).unwrap_or(0.0);
        let constant =
            if self.0.book.is_some() { 0.0 } else { self.mandate().turnover_penalty * self.turnover(weights) };
        let risk_weight = self.mandate().risk_weight;
        let scale =
            risk_weight * (variance - floor * floor).max(0.0) + reward.abs() + (penalty - constant).abs() + tax.abs();
        Standing { objective: risk_weight * variance - reward + (penalty + tax), scale }
    }

    /// `(objective − bound)/scale`: how far `weights` can be from the optimum. A difference of rounding size is 0. It is
    /// NaN if the bound lies above the objective by more than 1e-5 of the scale, since such a bound proves nothing.
    pub fn gap(&self, weights: &[f64], bound: f64) -> f64 {
        self.gap_of(self.standing(weights), bound)
    }

    pub(crate) fn gap_of(&self, standing: Standing, bound: f64) -> f64 {
        self.confirm_bound(standing, bound).map_or(f64::NAN, |bound| standing.share(standing.objective - bound))
    }

    /// A bound that a feasible portfolio does not refute, lowered to its objective if it is just above.
    pub(crate) fn confirm_bound(&self, Standing { objective, scale }: Standing, bound: f64) -> Option<f64> {
        if self.limits().refuted_convexity().is_some() {
            return None;
        }
        if bound <= objective {
            return Some(bound);
        }
        // The scale leaves out the floor's variance, which the check lets a portfolio miss by this much.
        let under_the_floor =
            2.0 * TOLERANCE * self.mandate().risk_weight * self.mandate().min_tracking_error.unwrap_or(0.0);
        // The scale can be 0 where the price of the budget is not.
        let off_the_budget =
            TOLERANCE * self.terms().iter().fold(TOLERANCE, |most, terms| most.max(terms.reward.abs()));
        let tolerance = BOUND_TOLERANCE * scale + under_the_floor + off_the_budget;
        (bound - objective <= tolerance + ROUNDING * objective.abs()).then_some(objective)
    }

    /// Whether both are copies of one problem, so that a bound on one holds for the other.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || (Arc::ptr_eq(&self.0.source, &other.0.source) && self.mandate() == other.mandate())
    }

    /// The limit on turnover, where it applies.
    #[inline]
    pub(crate) fn max_turnover(&self) -> Option<f64> {
        self.mandate().max_turnover.filter(|_| self.0.book.is_some())
    }

    /// The objective without turnover: `risk_weight·d'Ωd − lambda·α'd`.
    pub fn mean_variance(&self, weights: &[f64]) -> f64 {
        self.mandate().risk_weight * self.variance(weights) - self.reward(weights)
    }

    /// The objective with turnover: `risk_weight·d'Ωd − lambda·α'd` plus the charges for costs and for exceeding soft limits.
    pub fn objective(&self, weights: &[f64]) -> f64 {
        self.mean_variance(weights) + self.penalty(weights)
    }

    pub(crate) fn objective_without_risk(&self, weights: &[f64]) -> f64 {
        self.penalty(weights) - self.reward(weights)
    }

    /// Rejects a vector of the wrong length or with a gap; `what` names it in the error.
    pub(crate) fn require_finite(&self, what: &str, values: &[f64]) -> Result<()> {
        if values.len() != self.size() {
            bail!("{what} has {} values, but the universe has {} assets", values.len(), self.size());
        }
        match values.iter().position(|value| !value.is_finite()) {
            Some(i) => bail!(
                "{what} is {} for asset {}; replace it with a finite number",
                values[i],
                self.market().assets()[i]
            ),
            None => Ok(()),
        }
    }

    #[inline]
    pub(crate) fn limits(&self) -> &Limits {
        &self.0.limits
    }

    #[inline]
    pub(crate) fn terms(&self) -> &[Terms] {
        &self.0.terms
    }
}
