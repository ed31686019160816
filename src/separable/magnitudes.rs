//! The sizes that the proof's margins rest on, and the typical ones that make tolerances free of the user's units.

use super::family::{Addend, Topic};
use super::piece::{Asset, Linear, Piece};
use super::risks::RiskRow;
use super::row::{Row, Sum, VARIANCE};
use crate::numeric::stats::{deviation, mean, quantile};

/// Bounds that hold for every portfolio of the form.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extremes {
    /// `‖d‖₁² ≤ (gross + ‖b‖₁)²`, where `gross` is the most that `Σ|w|` can be.
    pub active_sum_squared: f64,
    /// `‖d‖₂²`
    pub active_square: f64,
    /// The size of any row's sum, apart from variance.
    pub activity: f64,
    /// No portfolio has a higher objective, so a bound above it proves that there is none.
    pub ceiling: f64,
}

/// Typical sizes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Typical {
    /// Of all positions together, and of one.
    pub gross: f64,
    pub weight: f64,
    /// Of what alpha and costs make a unit of weight worth.
    pub price: f64,
    /// The most that a soft limit charges for a unit of weight.
    pub dearest_excess: f64,
    /// Of one asset.
    pub variance: f64,
}

/// What both are made from.
pub(super) struct Sizes<'a> {
    /// The most that `Σ|w|` can be.
    pub gross: f64,
    /// Whether no weight is negative.
    pub is_long_only: bool,
    pub benchmark: &'a [f64],
    pub variances: &'a [f64],
    pub assets: &'a [Asset],
    /// The objective without risk and rows if nothing were held.
    pub constant: f64,
    /// Of all assets.
    pub pieces: &'a [Piece],
    pub parts: &'a [Linear],
    pub costs: &'a [Addend],
    pub rows: &'a [Row<'a>],
    pub risks: &'a [RiskRow<'a>],
    pub risk_weight: f64,
    /// About how many assets a portfolio holds.
    pub names: f64,
}

impl Sizes<'_> {
    /// `‖w − b‖₂² = ‖w‖² + ‖b‖² − 2·w'b`, and `‖w‖₂ ≤ gross`. The last term only helps if no weight is negative.
    ///
    /// The objective is at most `|constant| + the pieces' constants + gross·max |slope of an asset's cost|
    /// + risk_weight·‖d‖₁²·max variance`, and what the soft rows charge at their extremes. The ceiling is twice that, which no rounding or tolerance can bridge.
    pub fn extremes(&self) -> Extremes {
        let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let benchmark_sum: f64 = self.benchmark.iter().map(|weight| weight.abs()).sum();
        let benchmark_length = self.benchmark.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
        let crossing = if self.is_long_only { 0.0 } else { 2.0 * self.gross * benchmark_length };
        let active_sum_squared = (self.gross + benchmark_sum).powi(2);
        let of_trading =
            |asset: &Asset| asset.charge.abs() + 1.5 * asset.impact * (asset.held.abs() + self.gross).sqrt();
        let of_pieces = self.most_of(self.pieces.iter().map(|piece| piece.cost));
        let linear = self.constant.abs() + of_pieces + self.gross * largest(&self.each(of_trading));
        let variance = active_sum_squared * largest(self.variances);
        let activity = self.gross + self.most_of(self.parts.iter().copied());
        let most_charged = |row: &Row| match row.sum {
            Sum::Risk => 0.0,
            Sum::Variance => self.risk_weight * row.range.lower.max(0.0) + row.penalty(0.0) + row.penalty(variance),
            _ => row.penalty(-activity) + row.penalty(activity),
        };
        let of_rows: f64 = self.rows.iter().map(most_charged).sum();
        let of_risks: f64 = self.risks.iter().map(|risk| self.rows[risk.row].penalty(risk.largest)).sum();
        Extremes {
            active_sum_squared,
            active_square: self.gross.powi(2) + benchmark_length.powi(2) + crossing,
            activity,
            ceiling: 2.0 * (linear + self.risk_weight * variance + of_rows + of_risks) + f64::MIN_POSITIVE.max(1e-12),
        }
    }

    /// The most that a sum can be in size, if each asset adds one of these lines.
    fn most_of(&self, lines: impl Iterator<Item = Linear>) -> f64 {
        let largest = lines.fold(Linear::default(), |most: Linear, line| Linear {
            constant: most.constant.max(line.constant.abs()),
            slope: most.slope.max(line.slope.abs()),
        });
        self.assets.len() as f64 * largest.constant + self.gross * largest.slope
    }

    /// What the curves of costs charge an asset per unit, for a typical trade or short position.
    fn rate_of_curves(&self, asset: usize, weight: f64) -> f64 {
        let rate = |cost: &Addend| {
            let from = if cost.topic == Topic::Trades { self.assets[asset].held } else { 0.0 };
            let change = |step: f64| (cost.curves.value(asset, from + step) - cost.curves.value(asset, from)).abs();
            change(weight).max(change(-weight)) / weight
        };
        self.costs.iter().filter(|cost| cost.topic != Topic::Excess).map(rate).sum()
    }

    fn dearest_excess(&self, weight: f64) -> f64 {
        let of_row = |row: &Row| {
            let sides = row.floor.into_iter().chain(row.cap);
            let price = sides.filter_map(|side| side.price).fold(0.0, f64::max) * row.scale;
            if row.sum == Sum::Count { price / weight } else { price }
        };
        let knots =
            self.costs.iter().filter(|cost| cost.topic == Topic::Excess).flat_map(|cost| cost.curves.knots.all());
        let slopes = knots.map(|knot| knot.below.slope.abs().max(knot.above.slope.abs()));
        let of_sums = self.rows.iter().filter(|row| row.sum != Sum::Risk).map(of_row);
        of_sums.chain(slopes).chain(self.risks.iter().map(|risk| self.soft_price_of(risk))).fold(0.0, f64::max)
    }

    /// What a limit on risk charges for a typical unit of weight; 0 if it is hard.
    fn soft_price_of(&self, risk: &RiskRow) -> f64 {
        let row = &self.rows[risk.row];
        if row.is_soft() { row.soft_prices().upper * risk.slope } else { 0.0 }
    }

    /// The weight on variance for the solvers, and the most by which that overcharges a portfolio.
    ///
    /// The dual divides by it, so 0 is raised a little. Where no limit is on variance either, they see none at all.
    pub fn weight_on_variance(&self) -> (f64, f64) {
        /// The overcharge, in typical prices. It is far below the smallest gap that is ever asked for.
        const NEGLIGIBLE: f64 = 1e-10;
        /// For an objective that is 0 throughout.
        const LEAST_OVERCHARGE: f64 = 1e-18;

        if self.risk_weight > 0.0 {
            return (self.risk_weight, 0.0);
        }
        let row = &self.rows[VARIANCE];
        let typical = self.typical();
        let riskiest = self.variances.iter().copied().fold(typical.variance, f64::max);
        let most = (self.extremes().active_sum_squared * riskiest).min(row.hard_range().upper);
        let weight = (NEGLIGIBLE * typical.price).max(LEAST_OVERCHARGE) / most.max(f64::EPSILON * riskiest);
        (weight, if row.is_open() { 0.0 } else { weight * most })
    }

    fn each(&self, value: impl Fn(&Asset) -> f64) -> Vec<f64> {
        self.assets.iter().map(value).collect()
    }

    pub fn typical(&self) -> Typical {
        /// A fund that may borrow without limit seldom holds more than this, and one that may hold nothing still needs a
        /// unit.
        const GROSS: (f64, f64) = (0.01, 3.0);
        let candidates = [quantile(self.variances, 0.5), mean(self.variances)];
        let gross = self.gross.clamp(GROSS.0, GROSS.1);
        let weight = gross / self.names;
        let per_unit = |(number, asset): (usize, &Asset)| {
            asset.charge + asset.impact * weight.sqrt() + self.rate_of_curves(number, weight)
        };
        let rates: Vec<f64> = self.assets.iter().enumerate().map(per_unit).collect();
        let of_terms: f64 = self.risks.iter().filter(|risk| risk.is_a_term).map(|risk| self.soft_price_of(risk)).sum();
        let price = deviation(&self.each(|asset| asset.slope)).max(0.0) + 0.5 * mean(&rates) + of_terms;
        let dearest_excess = self.dearest_excess(weight);
        Typical {
            gross,
            weight,
            price: if price == 0.0 && self.risk_weight == 0.0 { dearest_excess } else { price },
            dearest_excess,
            variance: candidates.into_iter().find(|variance| *variance > 0.0).unwrap_or(1.0),
        }
    }
}

impl Typical {
    /// About how many assets a portfolio holds.
    pub fn names(&self) -> f64 {
        self.gross / self.weight
    }

    /// The price per unit of weight that matters when variance has the weight `theta`.
    pub fn price_unit(&self, theta: f64) -> f64 {
        self.price + theta * self.variance * self.weight
    }

    /// The weight on variance at which it matters as much as alpha and costs.
    pub fn balance(&self) -> f64 {
        self.price / (self.variance * self.weight)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn no_portfolio_passes_the_extremes_and_a_single_name_nearly_reaches_them() {
        let mut rng = Rng::new(1);
        for (gross, is_long_only) in [(1.0, true), (1.6, false), (0.5, true)] {
            let benchmark = [0.9, 0.1, 0.0, 0.0];

            let sizes = Sizes {
                risks: &[],
                risk_weight: 1.0,
                gross,
                is_long_only,
                benchmark: &benchmark,
                variances: &[0.1; 4],
                assets: &[],
                constant: 0.0,
                pieces: &[],
                parts: &[],
                costs: &[],
                rows: &[],
                names: 2.0,
            };
            let extremes = sizes.extremes();
            let mut largest = 0.0_f64;
            for _ in 0..5000 {
                let sizes = [0; 4]
                    .map(|_| rng.uniform().powi(9) * if is_long_only || rng.uniform() < 0.5 { 1.0 } else { -1.0 });
                let total: f64 = sizes.iter().map(|size| size.abs()).sum();
                let active = || sizes.iter().zip(benchmark).map(|(size, b)| gross * size / total - b);
                assert!(active().map(f64::abs).sum::<f64>().powi(2) <= extremes.active_sum_squared + 1e-12);
                largest = largest.max(active().map(|d| d * d).sum());
            }
            assert!((0.98..=1.0 + 1e-12).contains(&(largest / extremes.active_square)), "{largest} {extremes:?}");
        }
    }
}
