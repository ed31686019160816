//! One dual to maximise: the form, a view of risk, perhaps a cut, and the room that each price has.

use std::borrow::Cow;

use super::point::{Mix, Point};
use crate::model::exposures::Exposures;
use crate::model::range::Range;
use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::{add_scaled, dot};
use crate::optimize::risk::RiskView;
use crate::optimize::settings::{Precision, prices, turns};
use crate::separable::Separable;
use crate::separable::row::{CUT, Row, Sum, VARIANCE};

/// `Σ coefficients_i·w_i ≥ level`, which implies the floor on variance.
#[derive(Debug, Clone)]
pub(in crate::optimize) struct Cut {
    pub coefficients: Vec<f64>,
    pub level: f64,
    /// Under a cut variance has this small weight instead of its own, since on the floor it is constant anyway.
    pub theta: f64,
    /// The price at which the cut gives way; infinite under a hard floor.
    pub soft_price: f64,
}

#[derive(Clone, Copy)]
pub(in crate::optimize) struct Dual<'a> {
    pub form: &'a Separable<'a>,
    pub risk: &'a RiskView<'a>,
    pub cut: Option<&'a Cut>,
    /// Rows whose ranges a node of the tree has narrowed. Of several for one row, the last counts.
    pub narrowed: &'a [(usize, Range)],
    /// Whether prices are capped, so that a row may be broken at a steep charge.
    pub is_elastic: bool,
    /// A milder charge for passing the cap of the form's knapsack row.
    pub knapsack_charge: f64,
    /// Whether the weights will be used as they are, and so must keep the rows to rounding.
    pub is_exact: bool,
    /// Stop once the bound is above this.
    pub cutoff: f64,
    pub precision: Precision,
    pub interrupt: Interrupt<'a>,
}

/// How a row's price behaves.
#[derive(Debug, Clone, Copy)]
pub(in crate::optimize) struct Pricing {
    /// Where the price is while the row does not bind, and how far it may go.
    pub rest: f64,
    pub limits: Range,
    /// The prices at which a soft row gives way, which are then its `limits`.
    pub soft: Range,
    /// The range of the row's activity.
    pub range: Range,
    /// The sizes typical of the price and of the activity.
    pub price_unit: f64,
    pub activity_unit: f64,
}

impl Pricing {
    /// The bound that `price` leans on, times its distance from rest.
    #[inline(always)]
    pub fn charge(&self, price: f64) -> f64 {
        if price == self.rest {
            return 0.0;
        }
        (price - self.rest) * if price > self.rest { self.range.upper } else { self.range.lower }
    }

    /// Whether the price is held back by an elastic cap, so that its row is broken.
    pub fn is_strained(&self, price: f64) -> bool {
        let is_held_back = price == self.limits.upper || (price == self.limits.lower && price < 0.0);
        price != self.rest && is_held_back && !self.gives_way_at(price)
    }

    /// Whether a soft row is paid for rather than kept.
    pub fn gives_way_at(&self, price: f64) -> bool {
        price == self.soft.lower || price == self.soft.upper
    }

    /// What it charges for an activity beyond its range.
    pub fn penalty(&self, activity: f64) -> f64 {
        let price = if activity > self.range.upper { self.limits.upper } else { -self.limits.lower };
        price * self.range.excess(activity)
    }
}

/// What a unit of each asset's weight costs in the linear rows and the factors.
pub(in crate::optimize) struct LinearPrices<'a> {
    dual: &'a Dual<'a>,
    prices: &'a [f64],
    exposures: &'a Exposures,
    /// By the places of those.
    factor_prices: Cow<'a, [f64]>,
    /// For each asset, what it costs in the tangents of the limits on risk; empty without any.
    in_tangents: Cow<'a, [f64]>,
}

impl LinearPrices<'_> {
    #[inline(always)]
    pub fn of(&self, asset: usize) -> f64 {
        let entries = self.dual.form.entries(asset);
        let in_rows: f64 = entries.iter().map(|&(row, coefficient)| coefficient * self.prices[row]).sum();
        let in_cut = self.dual.cut.map_or(0.0, |cut| cut.coefficients[asset] * self.prices[CUT]);
        let in_tangents = self.in_tangents.get(asset).copied().unwrap_or(0.0);
        in_rows + self.exposures.price_of(asset, &self.factor_prices) + in_cut + in_tangents
    }

    /// What the square of its weight costs in the limits on risk.
    #[inline(always)]
    pub fn of_square(&self, asset: usize) -> f64 {
        let views = self.dual.risk.measures.iter();
        views.fold(0.0, |sum, view| sum + view.squares.get(asset).map_or(0.0, |square| self.prices[view.row] * square))
    }
}

impl Mix {
    #[inline(always)]
    pub fn load_prices(&mut self, prices: &LinearPrices) {
        self.price = prices.of(self.asset);
        self.term.square = prices.of_square(self.asset);
    }
}

/// How far a price may lean on a bound: not at all if that is open, and up to its `soft` price if it has one.
fn room(bound: f64, soft: f64, hard: f64) -> f64 {
    match bound.is_finite() {
        true if soft.is_finite() => soft,
        true => hard,
        false => 0.0,
    }
}

impl Separable<'_> {
    /// The price per unit of weight at which an elastic solve breaks a hard row. It outbids every soft limit.
    pub(in crate::optimize) fn steep_price(&self) -> f64 {
        (prices::ELASTIC * self.price_unit()).max(prices::OVER_SOFT * self.typical.dearest_excess)
    }
}

impl<'a> Dual<'a> {
    pub fn new(form: &'a Separable, risk: &'a RiskView, interrupt: Interrupt<'a>) -> Self {
        Self {
            form,
            risk,
            cut: None,
            narrowed: &[],
            is_elastic: false,
            knapsack_charge: f64::INFINITY,
            is_exact: false,
            cutoff: form.extremes.ceiling,
            precision: Precision::SUPPORT,
            interrupt,
        }
    }

    pub fn at(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    pub fn elastic(self) -> Self {
        Self { is_elastic: true, cutoff: f64::INFINITY, ..self }
    }

    /// Below `risk_weight` the weight on variance prices the floor.
    pub fn least_theta(&self) -> f64 {
        let risk_weight = self.form.risk_weight;
        let balance = self.form.typical.balance();
        let safe =
            (prices::LEAST_THETA * balance).max(prices::LEAST_THETAS.0).min(prices::LEAST_THETAS.1 * risk_weight);
        match self.cut {
            Some(cut) => cut.theta,
            None if self.form.floor_price() < risk_weight => safe.max(risk_weight - self.form.floor_price()),
            None if self.form.floor() > 0.0 && balance > 0.0 => safe,
            None => risk_weight,
        }
    }

    /// The pricing of each row, in the sizes that go with this weight on variance.
    pub fn pricings(&self, theta: f64) -> Vec<Pricing> {
        let typical = self.form.typical;
        let knapsack = self.form.knapsack_row();
        let price_unit = typical.price_unit(theta);
        let pricing = |(number, row): (usize, &Row)| {
            if number == VARIANCE {
                return self.pricing_of_variance(row, price_unit);
            }
            let range = self.aim(number, row);
            let soft = match self.cut {
                Some(cut) if number == CUT => Range::within(cut.soft_price),
                _ => row.soft_prices(),
            };
            // The weight that a unit of the row stands for. A count stands for a whole position.
            let size = match row.sum {
                Sum::Count => typical.weight,
                Sum::Risk => self.slope_of(number).recip(),
                _ => 1.0,
            };
            let mild = if Some(number) == knapsack { self.knapsack_charge } else { f64::INFINITY };
            let most = self.if_elastic(self.form.steep_price()).min(mild) * size;
            let limits =
                Range { lower: -room(range.lower, -soft.lower, most), upper: room(range.upper, soft.upper, most) };
            Pricing {
                rest: 0.0,
                limits,
                soft,
                range,
                price_unit: price_unit * size,
                activity_unit: typical.weight / size,
            }
        };
        self.form.rows.iter().enumerate().map(pricing).collect()
    }

    fn pricing_of_variance(&self, row: &Row, price_unit: f64) -> Pricing {
        let typical = self.form.typical;
        let rest = self.cut.map_or(self.form.risk_weight, |cut| cut.theta);
        let most = self.if_elastic(prices::ELASTIC_THETA * typical.balance().max(self.form.risk_weight));
        let activity_unit = typical.variance * typical.weight * typical.weight;
        Pricing {
            rest,
            limits: Range {
                lower: self.least_theta(),
                upper: rest + room(row.range.upper, row.soft_prices().upper, most),
            },
            soft: row.soft_prices().shifted(rest),
            range: self.range_of(VARIANCE),
            price_unit: price_unit * typical.weight / activity_unit,
            activity_unit,
        }
    }

    /// The typical slope of a limit on risk.
    fn slope_of(&self, row: usize) -> f64 {
        self.form.risks.iter().find(|risk| risk.row == row).map_or(1.0, |risk| risk.slope)
    }

    /// By how much the risk of a row may exceed its tangent in weights that are used as they are.
    pub fn leeway(&self, row: usize) -> f64 {
        let (in_units, in_slopes) = turns::LEEWAY;
        (in_units * self.form.rows[row].cap.map_or(1.0, |cap| cap.unit)).min(in_slopes * self.slope_of(row))
    }

    fn if_elastic(&self, cap: f64) -> f64 {
        if self.is_elastic { cap } else { f64::INFINITY }
    }

    /// The range that the row's activity is aimed at.
    fn aim(&self, number: usize, row: &Row) -> Range {
        let Range { lower, upper } = row.range;
        let inside = prices::INSIDE_A_LARGE_BAND;
        match self.cut {
            Some(cut) if number == CUT => Range::new(Some(cut.level), None),
            _ if self.is_exact && row.scale > prices::LARGE_BAND && upper - lower > 10.0 * inside => {
                Range { lower: lower + inside, upper: upper - inside }
            }
            _ if self.is_exact && row.is_implied() => Range::new(None, None),
            _ => self.range_of(number),
        }
    }

    pub fn range_of(&self, row: usize) -> Range {
        self.narrowed.iter().rfind(|(own, _)| *own == row).map_or(self.form.rows[row].range, |&(_, range)| range)
    }

    #[inline(always)]
    pub fn linear_prices<'b>(&'b self, point: &'b Point) -> LinearPrices<'b> {
        let mut in_tangents = vec![0.0; if point.tangents.is_empty() { 0 } else { self.form.size() }];
        for (tangent, view) in point.tangents.iter().zip(self.risk.measures.iter()) {
            add_scaled(&mut in_tangents, point.prices[view.row], &tangent.mean.slopes);
        }
        self.linear_parts(&point.prices, &point.factor_prices, in_tangents.into())
    }

    /// The same from its parts, which may be steps.
    #[inline(always)]
    pub fn linear_parts<'b>(
        &'b self,
        prices: &'b [f64],
        factor_prices: &'b [f64],
        in_tangents: Cow<'b, [f64]>,
    ) -> LinearPrices<'b> {
        let model = &*self.risk.model;
        LinearPrices {
            dual: self,
            prices,
            exposures: &model.exposures,
            factor_prices: model.own_prices(factor_prices),
            in_tangents,
        }
    }

    /// The part of `D` that belongs to no asset, apart from the tangents' constants.
    #[inline(always)]
    pub fn common_value(&self, pricings: &[Pricing], prices: &[f64], factor_prices: &[f64]) -> f64 {
        let theta = prices[VARIANCE];
        let of_factors = dot(factor_prices, &self.risk.centre) + dot(factor_prices, factor_prices) / (4.0 * theta);
        let of_rows: f64 = pricings.iter().zip(prices).map(|(pricing, &price)| pricing.charge(price)).sum();
        self.form.constant + theta * self.risk.base - of_factors - of_rows
    }
}
