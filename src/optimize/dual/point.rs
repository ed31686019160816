//! A point of the dual: prices, and each asset's answer to them.

use super::per_piece::PerPiece;
use super::tangent::Tangent;
use super::term::{Curved, Priced, Term};
use crate::numeric::lanes::Real;
use crate::numeric::stats::quantile;
use crate::optimize::risk::RiskView;
use crate::optimize::settings::{prices, rounding};
use crate::separable::Separable;
use crate::separable::piece::Pieces;
use crate::separable::risks::RiskRow;
use crate::separable::row::{BUDGET, Sum, VARIANCE};

/// An asset in the relaxation: a share of each piece, and a weight within each.
#[derive(Debug, Clone, Default)]
pub(in crate::optimize) struct Mix {
    pub asset: usize,
    pub allowed: Pieces,
    pub term: Term,
    /// What a unit of weight costs in the linear rows and the factors, at the prices of the last exact bound.
    pub price: f64,
    pub shares: PerPiece,
    pub weights: PerPiece,
    /// The mean weight.
    pub weight: f64,
}

impl Mix {
    /// Starts at `weight`, in the allowed piece that is nearest to it.
    pub fn new(form: &Separable, asset: usize, allowed: Pieces, weight: f64) -> Self {
        let term = Term::of(&form.assets[asset]);
        let mut mix = Self { asset, allowed, term, ..Self::default() };
        for (number, piece) in form.pieces(asset).iter().enumerate() {
            mix.weights[number] = weight.at_least(piece.range.lower).at_most(piece.range.upper);
        }
        let nearest = form.nearest_piece(asset, allowed, weight);
        mix.shares[nearest] = 1.0;
        mix.weight = mix.weights[nearest];
        mix
    }

    /// Wholly in its first piece, and at the lower end of each.
    #[inline(always)]
    pub fn out(form: &Separable, asset: usize, allowed: Pieces) -> Self {
        let term = Term::of(&form.assets[asset]);
        let mut mix = Self { asset, allowed, term, ..Self::default() };
        form.pieces(asset).iter().enumerate().for_each(|(number, piece)| mix.weights[number] = piece.range.lower);
        mix.shares[0] = 1.0;
        mix
    }

    #[inline(always)]
    pub fn load_risk(&mut self, risk: &RiskView) {
        self.term.specific = risk.model.specific[self.asset];
        self.term.anchor = risk.anchor[self.asset];
    }

    /// One of the pieces at these prices of the rows, with which `price` must agree.
    #[inline(always)]
    pub fn priced(&self, form: &Separable, piece: usize, prices: &[f64]) -> Priced {
        let own = &form.pieces(self.asset)[piece];
        let mut fixed = own.cost.constant;
        let mut slope = own.cost.slope + self.price;
        for (row, part) in form.parts_by_row(self.asset, piece) {
            fixed += prices[row] * part.constant;
            slope += prices[row] * part.slope;
        }
        Priced { lower: own.range.lower, upper: own.range.upper, fixed, slope }
    }

    /// The least cost of one piece. Being out costs 0.
    #[inline(always)]
    pub fn least_cost(&self, form: &Separable, piece: usize, prices: &[f64]) -> f64 {
        self.term.least_cost(&self.priced(form, piece, prices), Curved::prices(prices))
    }

    /// The allowed pieces that have a share.
    #[inline(always)]
    pub fn mixed(&self) -> Pieces {
        self.shares.positive(self.allowed)
    }

    /// The piece with the largest share among `among`.
    pub fn likeliest(&self, among: Pieces) -> usize {
        among.iter().max_by(|&a, &b| self.shares[a].total_cmp(&self.shares[b])).unwrap_or(0)
    }

    /// The share of being out; none if that is not allowed.
    #[inline(always)]
    pub fn out_share(&self, form: &Separable) -> Option<f64> {
        (self.allowed.contains(0) && form.may_be_out(self.asset)).then_some(self.shares[0])
    }

    /// Whether it is wholly out. Without a piece for that, in a large universe, resting at weight 0 counts too.
    #[inline(always)]
    pub fn is_dormant(&self, form: &Separable) -> bool {
        let is_in_first = self.shares[0] == 1.0 && self.allowed.contains(0);
        let first = &form.pieces(self.asset)[0];
        is_in_first && (first.is_out() || (form.is_large() && first.range.lower == 0.0 && self.weights[0] == 0.0))
    }

    /// How far the mix is from any single piece, in units of weight.
    pub fn indecision(&self, form: &Separable) -> f64 {
        let main = self.likeliest(self.allowed);
        self.mixed().iter().map(|piece| self.shares[piece] * self.distance(form, piece, main)).sum()
    }

    /// Between two of its pieces, at their weights.
    pub fn distance(&self, form: &Separable, first: usize, second: usize) -> f64 {
        let of_counts =
            rounding::WEIGHT_OF_A_COUNT * form.typical.weight * form.counts_apart(self.asset, first, second);
        form.weights_apart(self.asset, (first, self.weights[first]), (second, self.weights[second])) + of_counts
    }
}

/// An asset without a mix is out. Mixes are in the order of their assets.
#[derive(Debug, Clone)]
pub(in crate::optimize) struct Point {
    /// A price for each row.
    pub prices: Vec<f64>,
    pub factor_prices: Vec<f64>,
    /// One for each limit on risk.
    pub tangents: Vec<Tangent>,
    pub mixes: Vec<Mix>,
}

impl Point {
    /// Every piece of every asset allowed, at prices that make about the right number of assets attractive.
    pub fn cold(form: &Separable, risk: &RiskView) -> Self {
        let mut row_prices = vec![0.0; form.rows.len()];
        let (low, high) = prices::FIRST_THETAS;
        row_prices[VARIANCE] =
            (high * form.typical.balance()).min((low * form.typical.balance()).max(form.risk_weight));
        let worth = |asset: usize| -form.assets[asset].slope - 0.5 * form.assets[asset].charge;
        let worths: Vec<f64> = (0..form.size()).map(worth).collect();
        row_prices[BUDGET] = quantile(&worths, 1.0 - form.typical.gross / (form.typical.weight * form.size() as f64));
        if form.has_shorts {
            // The same price keeps longs out from above and shorts from below, so it starts between them.
            row_prices[BUDGET] = quantile(&worths, 0.5);
        }
        let may_be_in = |&asset: &usize| form.ways_in(asset, form.all_pieces(asset)) != Pieces::NONE;
        let mix = |asset: usize| Mix::new(form, asset, form.all_pieces(asset), form.assets[asset].held);
        let mixes = (0..form.size()).filter(may_be_in).map(mix).collect();
        let first_tangent = |(own, view): (&RiskRow, _)| {
            Tangent::at(view, &own.first_guess).unwrap_or_else(|| Tangent::flat(form.size()))
        };
        let tangents: Vec<Tangent> = form.risks.iter().zip(risk.measures.iter()).map(first_tangent).collect();
        Self { prices: row_prices, factor_prices: vec![0.0; risk.model.width], tangents, mixes }
    }

    /// The weight on variance.
    #[inline(always)]
    pub fn theta(&self) -> f64 {
        self.prices[VARIANCE]
    }

    pub fn weights(&self, assets: usize) -> Vec<f64> {
        let mut weights = vec![0.0; assets];
        self.mixes.iter().for_each(|mix| weights[mix.asset] = mix.weight);
        weights
    }

    /// For each asset, what holding it costs against leaving it out; infinite where it has no choice.
    pub fn reduced_costs(&self, form: &Separable) -> Vec<f64> {
        let mut costs = vec![f64::INFINITY; form.size()];
        for mix in &self.mixes {
            let is_forced = form.pieces(mix.asset).iter().all(|piece| piece.range.excess(0.0) > 0.0);
            let entries =
                form.ways_in(mix.asset, mix.allowed).iter().map(|piece| mix.least_cost(form, piece, &self.prices));
            costs[mix.asset] = if is_forced { f64::NEG_INFINITY } else { entries.fold(f64::INFINITY, f64::min) };
        }
        costs
    }

    /// A copy without the assets that are furthest from coming in, so that a search for portfolios need not look at them.
    /// Of those that are out, it keeps one for each name and `spare` more.
    pub fn core(&self, form: &Separable, spare: usize) -> Self {
        let wanted = spare + form.typical.names() as usize;
        let is_out = |mix: &&Mix| mix.out_share(form) == Some(1.0);
        if self.mixes.len() <= wanted {
            return self.clone();
        }
        let costs = self.reduced_costs(form);
        let outside: Vec<f64> = self.mixes.iter().filter(is_out).map(|mix| costs[mix.asset]).collect();
        let bar = quantile(&outside, (wanted as f64 / outside.len() as f64).min(1.0));
        let mixes = self.mixes.iter().filter(|mix| !is_out(mix) || costs[mix.asset] <= bar).cloned().collect();
        self.with_mixes(mixes)
    }

    /// The same prices.
    pub fn with_mixes(&self, mixes: Vec<Mix>) -> Self {
        Self {
            prices: self.prices.clone(),
            factor_prices: self.factor_prices.clone(),
            tangents: self.tangents.clone(),
            mixes,
        }
    }

    /// `Σ price·constant` of the tangents.
    #[inline(always)]
    pub fn tangents_constant(&self, risk: &RiskView) -> f64 {
        self.tangents
            .iter()
            .zip(risk.measures.iter())
            .map(|(tangent, view)| self.prices[view.row] * tangent.mean.constant)
            .sum()
    }

    /// Once every asset has one piece, counts are constants, and their prices say nothing. A soft count that is passed
    /// gets its price back in the first step.
    pub fn forget_prices_of_counts(&mut self, form: &Separable) {
        for (price, _) in self.prices.iter_mut().zip(&form.rows).filter(|(_, row)| row.sum == Sum::Count) {
            *price = 0.0;
        }
    }

    /// The factor prices that fit `weights` under another view of risk: `u = 2θ·(G'w − centre)`.
    pub fn reprice_factors(&mut self, risk: &RiskView, weights: &[f64]) {
        let twice_theta = 2.0 * self.theta();
        let exposure = risk.model.exposure(weights);
        self.factor_prices =
            exposure.iter().zip(&risk.centre).map(|(own, centre)| twice_theta * (own - centre)).collect();
    }
}
