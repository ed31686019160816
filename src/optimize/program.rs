//! The mandate in separable form.
//!
//! An asset's weight lies in one of a few *pieces*: out, held under its benchmark weight, held over it, and with
//! limits on trades also untouched, sold or bought. Within a piece every limit is linear, or convex. The limits
//! that tie assets together are *rows*. Each asset's part in a row is measured from weight 0, so an asset that is
//! out adds nothing anywhere.

use crate::model::TOLERANCE;
use crate::model::limits::Range;
use crate::model::problem::{Problem, Terms};
use crate::numeric::stats::{deviation, mean, quantile};

pub(super) const MOST_PIECES: usize = 5;

/// The rows whose activity depends on the piece, and not only on the weight.
pub(super) const VARIANCE: usize = 0;
pub(super) const OVERLAP: usize = 1;
pub(super) const TURNOVER: usize = 2;
pub(super) const NAMES: usize = 3;
pub(super) const TRADES: usize = 4;
pub(super) const PIECE_ROWS: usize = 5;

/// The rows that are linear in the weights. The cut is the tracking-error floor, linearised.
pub(super) const BUDGET: usize = 5;
pub(super) const CUT: usize = 6;
pub(super) const FIRST_BAND: usize = 7;

/// Without a minimum weight, this much makes an asset count towards `min_names`.
pub(super) const TOKEN_WEIGHT: f64 = 1e-12;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Piece<T = f64> {
    pub lower: T,
    pub upper: T,
    /// `min(w, b) = overlap + under·w`
    pub under: T,
    pub overlap: T,
    pub names: T,
    /// Trades beyond those of being out: −1 for a held asset that is left alone.
    pub trades: T,
}

impl Piece {
    pub fn is_out(&self) -> bool {
        self.upper == 0.0
    }

    pub fn distance(&self, weight: f64) -> f64 {
        Range { lower: self.lower, upper: self.upper }.excess(weight)
    }
}

pub(super) struct Program<'a> {
    pub problem: &'a Problem,
    pieces: Vec<Piece>,
    starts: Vec<usize>,
    /// The range of each row's activity. Bands are divided by their `band_scales`.
    pub ranges: Vec<Range>,
    pub band_scales: Vec<f64>,
    /// Each asset's `(row, coefficient)` in the budget and the bands.
    entries: Vec<(usize, f64)>,
    entries_each: usize,
    /// The objective, without risk, if nothing were held.
    pub constant: f64,
    pub floor: f64,
    /// No portfolio has a higher objective.
    pub ceiling: f64,
    /// Typical sizes, which make every tolerance independent of the user's units.
    pub typical_weight: f64,
    pub typical_price: f64,
    pub typical_variance: f64,
    pub asset_variances: Vec<f64>,
}

impl<'a> Program<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let (mandate, terms, limits) = (problem.mandate(), problem.terms(), problem.limits());
        let (mut pieces, mut starts) = (Vec::with_capacity(3 * terms.len()), vec![0]);
        for terms in terms {
            add_pieces(problem, terms, &mut pieces);
            starts.push(pieces.len());
        }
        let mut band_scales = vec![0.0_f64; limits.bands.len()];
        for entry in (0..terms.len()).flat_map(|asset| limits.entries(asset)) {
            band_scales[entry.band] = band_scales[entry.band].max(entry.coefficient.abs());
        }
        band_scales.iter_mut().filter(|scale| **scale == 0.0).for_each(|scale| *scale = 1.0);
        let scaled = |asset| {
            limits
                .entries(asset)
                .iter()
                .map(|entry| (FIRST_BAND + entry.band, entry.coefficient / band_scales[entry.band]))
        };
        let entries: Vec<_> =
            (0..terms.len()).flat_map(|asset| [(BUDGET, 1.0)].into_iter().chain(scaled(asset))).collect();

        let sum = |part: fn(&Terms) -> f64| terms.iter().map(part).sum::<f64>();
        let (floor, open) = (mandate.min_tracking_error.unwrap_or(0.0), Range::new(None, None));
        let mut ranges = vec![open; FIRST_BAND];
        ranges[VARIANCE] =
            Range::new((floor > 0.0).then_some(floor * floor), mandate.max_tracking_error.map(|cap| cap * cap));
        ranges[OVERLAP] = Range::new(None, mandate.min_active_share.map(|share| 1.0 - share));
        ranges[TURNOVER] = Range::new(
            None,
            problem.max_turnover().map(|limit| limit - problem.fixed_turnover() - sum(|t| t.held.abs())),
        );
        ranges[NAMES] = Range::new(mandate.min_names, mandate.max_names);
        ranges[TRADES] = Range::new(
            None,
            problem.trade_limits().1.map(|limit| limit - problem.trades(&vec![0.0; terms.len()]) as f64),
        );
        ranges[BUDGET] = Range { lower: 1.0, upper: 1.0 };
        let band_range = |(band, scale): (&crate::model::limits::Band, &f64)| Range {
            lower: (band.centre + band.range.lower) / scale,
            upper: (band.centre + band.range.upper) / scale,
        };
        ranges.extend(limits.bands.iter().zip(&band_scales).map(band_range));

        let asset_variances = problem.market().risk().asset_variances();
        let (rewards, penalties): (Vec<f64>, Vec<f64>) =
            terms.iter().map(|terms| (terms.reward, terms.penalty)).unzip();
        let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let constant = problem.fixed_penalty() + sum(|t| t.reward * t.benchmark + t.penalty * t.held.abs());
        let names = mandate
            .max_names
            .unwrap_or(f64::INFINITY)
            .min(mandate.min_names.unwrap_or(0.0).max(60.0))
            .min(terms.len() as f64);
        Self {
            ceiling: 2.0
                * (constant.abs()
                    + largest(&rewards)
                    + largest(&penalties)
                    + 4.1 * largest(&asset_variances)
                    + floor * floor)
                + 1e-12,
            typical_weight: 1.0 / names,
            typical_price: deviation(&rewards).max(0.0) + 0.5 * mean(&penalties),
            typical_variance: [quantile(&asset_variances, 0.5), mean(&asset_variances), 1.0]
                .into_iter()
                .find(|v| *v > 0.0)
                .unwrap_or(1.0),
            entries_each: entries.len() / terms.len(),
            problem,
            pieces,
            starts,
            ranges,
            band_scales,
            entries,
            constant,
            floor,
            asset_variances,
        }
    }

    /// Out comes first, where it is a piece of its own.
    #[inline(always)]
    pub fn pieces(&self, asset: usize) -> &[Piece] {
        &self.pieces[self.starts[asset]..self.starts[asset + 1]]
    }

    #[inline(always)]
    pub fn entries(&self, asset: usize) -> &[(usize, f64)] {
        &self.entries[asset * self.entries_each..][..self.entries_each]
    }

    /// The pieces of `allowed` other than out.
    #[inline(always)]
    pub fn ways_in(&self, asset: usize, allowed: u8) -> u8 {
        allowed & !u8::from(self.may_be_out(asset))
    }

    #[inline(always)]
    pub fn may_be_out(&self, asset: usize) -> bool {
        self.pieces(asset).first().is_some_and(Piece::is_out)
    }

    /// The price per unit of weight that matters when risk has weight `theta`.
    pub fn price_unit(&self, theta: f64) -> f64 {
        self.typical_price + theta * self.typical_variance * self.typical_weight
    }

    /// The weight on risk at which it matters as much as alpha and costs.
    pub fn balance(&self) -> f64 {
        self.typical_price / (self.typical_variance * self.typical_weight)
    }

    /// Whether one look proves that no portfolio exists: an asset has no piece, or the floor is out of reach.
    ///
    /// `‖w − b‖ ≤ Σ w_i·‖e_i − b‖` in the norm of Ω, and filling the riskiest assets first maximises the right side.
    pub fn is_plainly_impossible(&self) -> bool {
        let (terms, market) = (self.problem.terms(), self.problem.market());
        if (0..terms.len()).any(|asset| self.pieces(asset).is_empty()) {
            return true;
        }
        if self.floor == 0.0 {
            return false;
        }
        let pull = market.risk().times(market.benchmark());
        let own = crate::numeric::kernels::dot(&pull, market.benchmark());
        let risk = |i: usize| (self.asset_variances[i] - 2.0 * pull[i] + own).max(0.0).sqrt();
        let mut assets: Vec<(f64, f64)> =
            (0..terms.len()).map(|i| (risk(i), terms[i].range.upper.max(0.0) + TOLERANCE)).collect();
        assets.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (reach, _) = assets.iter().fold((0.0, 1.0 + TOLERANCE), |(reach, left): (f64, f64), (risk, room)| {
            (reach + risk * room.min(left), left - room.min(left))
        });
        reach + 1e-5 < self.floor
    }
}

fn add_pieces(problem: &Problem, terms: &Terms, pieces: &mut Vec<Piece>) {
    let (mandate, (min_trade, max_trades)) = (problem.mandate(), problem.trade_limits());
    let (Terms { benchmark, held, range, .. }, min_trade) = (*terms, min_trade.unwrap_or(0.0));
    let token = if mandate.min_names.is_some_and(|names| names > 0.0) { TOKEN_WEIGHT } else { 0.0 };
    let (lower, upper) = (range.lower.max(mandate.min_weight.unwrap_or(0.0)).max(token), range.upper);
    let (counts_trades, is_held) = (min_trade > 0.0 || max_trades.is_some(), terms.trades(0.0));
    let may_be_out = range.excess(0.0) <= TOLERANCE;
    let convex_at_zero = lower == 0.0 && upper > 0.0 && mandate.max_names.is_none() && !counts_trades;
    if may_be_out && !convex_at_zero {
        pieces.push(Piece::default());
    }
    let mut add = |from: f64, to: f64, trades: f64| {
        // Limits that miss each other by less than the tolerance meet in the middle.
        let (from, to) = if from > to && to > 0.0 && from - to <= TOLERANCE {
            ((from + to) / 2.0, (from + to) / 2.0)
        } else {
            (from, to)
        };
        let piece = Piece { lower: from, upper: to, under: 0.0, overlap: benchmark, names: 1.0, trades };
        let under = Piece { upper: to.min(benchmark), under: 1.0, overlap: 0.0, ..piece };
        match mandate.min_active_share {
            _ if from > to || to <= 0.0 => {}
            Some(_) if to <= benchmark => pieces.push(under),
            Some(_) if from < benchmark => pieces.extend([under, Piece { lower: benchmark, ..piece }]),
            _ => pieces.push(piece),
        }
    };
    let moved = f64::from(!is_held);
    if counts_trades && is_held && (Range { lower, upper }).excess(held) <= TOLERANCE {
        add(held, held, -1.0);
    }
    if min_trade > 0.0 {
        add(lower, upper.min(held - min_trade), moved);
        add(lower.max(held + min_trade), upper, moved);
    } else {
        add(lower, upper, moved);
    }
}
