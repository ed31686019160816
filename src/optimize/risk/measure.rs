//! A limit on risk as the dual needs it: squares of single weights, and a rest that is the highest of many planes.
//!
//! The squares are a volatility's specific variances. They stay with their assets, where the convex hull of the pieces makes
//! the most of them. The planes are *atoms*. A tail's are its scenarios, and its value is their highest mean in which none
//! has more than a capped share. Any other rest has its tangents, which are found as they are needed.

use super::split::split;
use crate::model::measure::losses::Losses;
use crate::model::measure::placed::{RiskLimit, Source};
use crate::model::measure::plane::Plane;
use crate::model::risk::{Form, Risk};
use crate::numeric::kernels::dot;
use crate::separable::Separable;
use crate::separable::risks::RiskRow;

pub(in crate::optimize) struct MeasureView<'a> {
    pub row: usize,
    pub limit: &'a RiskLimit,
    /// The weight of each asset's square; empty without any.
    pub squares: &'a [f64],
    pub rest: Rest<'a>,
}

pub(in crate::optimize) enum Rest<'a> {
    /// No scenario has a share above `cap`.
    Tail { losses: &'a Losses, cap: f64 },
    /// `(w − c)'Ω(w − c) − Σ squares·w²`, with `pull = Ωc`. `base` is `c'Ωc`, less what rounding in the split of a dense
    /// covariance can lift a tangent by.
    Variance { risk: &'a Risk, pull: Vec<f64>, base: f64 },
    /// The limit's own value.
    Whole,
}

impl<'a> MeasureView<'a> {
    pub fn new(form: &Separable, own: &RiskRow<'a>) -> Self {
        let limit = own.limit;
        let (squares, rest) = match &limit.source {
            Source::Model(risk) => {
                let pull = risk.times(&limit.centre);
                let (squares, error) = match &risk.form {
                    Form::Factor { model, .. } => (&model.specific[..], 0.0),
                    Form::Dense(dense) => {
                        (&split(dense).model.specific[..], split(dense).entry_error + split(dense).shift)
                    }
                };
                // Two portfolios are at most twice the gross apart.
                let base = dot(&pull, &limit.centre) - error * (2.0 * form.judge().gross()).powi(2);
                (squares, Rest::Variance { risk, pull, base })
            }
            Source::Scenarios(statistic, losses) => {
                (&[][..], statistic.tail_cap(losses.scenarios).map_or(Rest::Whole, |cap| Rest::Tail { losses, cap }))
            }
            Source::Function(_) => (&[][..], Rest::Whole),
        };
        Self { row: own.row, limit, squares, rest }
    }

    /// The largest share of an atom.
    pub fn cap(&self) -> f64 {
        if let Rest::Tail { cap, .. } = self.rest { cap } else { 1.0 }
    }

    /// A plane that touches the rest at these weights. None if a user's function has failed.
    pub fn tangent(&self, weights: &[f64]) -> Option<Plane> {
        let Rest::Variance { risk, pull, base } = &self.rest else { return self.limit.tangent(weights) };
        let mut common = risk.times(weights);
        common.iter_mut().zip(self.squares).zip(weights).for_each(|((own, square), weight)| *own -= square * weight);
        let constant = base - dot(&common, weights);
        Some(Plane { constant, slopes: common.iter().zip(pull).map(|(own, pull)| 2.0 * (own - pull)).collect() })
    }

    /// The same for the whole row, with the squares.
    pub fn whole_tangent(&self, weights: &[f64]) -> Option<Plane> {
        let mut tangent = self.tangent(weights)?;
        for ((slope, square), weight) in tangent.slopes.iter_mut().zip(self.squares).zip(weights) {
            *slope += 2.0 * square * weight;
            tangent.constant -= square * weight * weight;
        }
        Some(tangent)
    }
}
