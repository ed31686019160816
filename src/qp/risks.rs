//! The limits on risk, as cones and linear rows.

use super::cone::Affine;
use super::formulation::{Cut, Formulation, PER_CENT};
use crate::error::Result;
use crate::model::factors::FactorModel;
use crate::model::measure::placed::{RiskLimit, Source};

use crate::model::measure::statistic::{Statistic, largest_share};
use crate::model::range::Range;
use crate::model::risk::Form;

use crate::numeric::matrix;
use crate::separable::row::Row;

const POSITIVE: Range = Range { lower: 0.0, upper: f64::INFINITY };

impl<'a> Formulation<'a> {
    /// A user's function is known only by its `cuts`.
    pub(super) fn add_risks(&mut self, cuts: &[Cut]) -> Result<()> {
        for (place, own) in self.form.risks.iter().enumerate() {
            let row = &self.form.rows[own.row];
            let at_most = Range::new(None, Some(own.limit.most));
            match &own.limit.source {
                Source::Model(risk) => match &risk.form {
                    Form::Factor { model, .. } => self.add_volatility(row, model, &own.limit.centre),
                    Form::Dense(dense) => {
                        let root = matrix::root(dense.matrix())?;
                        self.add_volatility(
                            row,
                            &FactorModel::new(root.view(), vec![0.0; root.nrows()]),
                            &own.limit.centre,
                        );
                    }
                },
                Source::Scenarios(statistic, table) => {
                    let loss =
                        |scenario: usize| self.affine(table.in_scenario(scenario), -own.limit.of_centre[scenario]);
                    let value = self.statistic(*statistic, (0..table.scenarios).map(loss).collect());
                    self.require(row, value, at_most);
                }
                Source::Function(_) => {
                    let value = self.program.variable(0.0);
                    for (_, plane) in cuts.iter().filter(|cut| cut.0 == place) {
                        self.keep_above(value, self.affine(&plane.slopes, plane.constant));
                    }
                    self.require(row, Affine::new([(value, 1.0)], 0.0), at_most);
                    // Whether the answer keeps it is for the next cut to say.
                    self.imposed.remove(own.limit.key.as_str());
                }
            }
        }
        Ok(())
    }

    /// The same, each linearised at `centre`.
    pub(super) fn add_tangents_of_risks(&mut self, centre: &[f64]) -> Option<()> {
        for own in &self.form.risks {
            let tangent = own.limit.tangent(centre)?;
            let value = self.affine(&tangent.slopes, tangent.constant);
            self.require(&self.form.rows[own.row], value, Range::new(None, Some(own.limit.most)));
        }
        Some(())
    }

    /// `constant + slopes'w`, in per cent.
    fn affine(&self, slopes: &[f64], constant: f64) -> Affine {
        Affine::new(self.names.iter().enumerate().map(|(x, &asset)| (x, slopes[asset])), PER_CENT * constant)
    }

    fn keep_above(&mut self, variable: usize, mut value: Affine) {
        value.terms.push((variable, -1.0));
        self.program.require(&[], value, Range::new(None, Some(0.0)));
    }

    /// A variable that is at least `value` and at least 0.
    fn positive_part(&mut self, value: Affine) -> usize {
        let part = self.program.variable(0.0);
        self.program.require(&[], Affine::new([(part, 1.0)], 0.0), POSITIVE);
        self.keep_above(part, value);
        part
    }

    /// Rockafellar and Uryasev: the mean of a tail is the least `t + cap·Σ max(loss − t, 0)`.
    pub(super) fn tail_mean(&mut self, losses: Vec<Affine>, cap: f64) -> Affine {
        let threshold = self.program.variable(0.0);
        let mut mean = Affine::new([(threshold, 1.0)], 0.0);
        for mut loss in losses {
            loss.terms.push((threshold, -1.0));
            mean.terms.push((self.positive_part(loss), cap));
        }
        mean
    }

    /// An expression that is at least the statistic, and can be made equal to it.
    fn statistic(&mut self, statistic: Statistic, losses: Vec<Affine>) -> Affine {
        let count = losses.len();
        let of_variable = |variable: usize| Affine::new([(variable, 1.0)], 0.0);
        match statistic {
            Statistic::Cvar { level } => self.tail_mean(losses, largest_share(level, count)),
            Statistic::WorstLoss => self.tail_mean(losses, 1.0),
            Statistic::Drawdown { level } => {
                let mut last = None;
                let deepen = |mut loss: Affine| {
                    loss.terms.extend(last.map(|drawdown| (drawdown, 1.0)));
                    of_variable(*last.insert(self.positive_part(loss)))
                };
                let drawdowns = losses.into_iter().map(deepen).collect();
                self.tail_mean(drawdowns, largest_share(level, count))
            }
            Statistic::Semideviation => {
                let mean = self.program.variable(0.0);
                let terms = losses.iter().flat_map(|loss| loss.terms.iter().copied()).chain([(mean, -(count as f64))]);
                let sum = Affine::new(terms, losses.iter().map(|loss| loss.constant).sum());
                self.program.require(&[], sum, Range::within(0.0));
                let above_the_mean = |mut loss: Affine| {
                    loss.terms.push((mean, -1.0));
                    of_variable(self.positive_part(loss))
                };
                let parts = losses.into_iter().map(above_the_mean).collect();
                let length = self.program.variable(0.0);
                self.program.limit_norm(&[], parts, of_variable(length));
                Affine::new([(length, ((count - 1) as f64).sqrt().recip())], 0.0)
            }
        }
    }

    fn add_volatility(&mut self, row: &Row<'a>, model: &FactorModel, centre: &[f64]) {
        let of_factor = |(factor, of_centre): (usize, f64)| {
            Affine::new(
                self.names.iter().enumerate().map(|(x, &asset)| (x, model.row(asset)[factor])),
                -PER_CENT * of_centre,
            )
        };
        let parts = model.exposure(centre).into_iter().take(model.factors).enumerate().map(of_factor).collect();
        self.cap_volatility(row, model, centre, parts);
    }
}

/// The tangent at these weights, unless the `cuts` already tell the limit's function well enough there.
pub(super) fn missing_cut(place: usize, limit: &RiskLimit, cuts: &[Cut], weights: &[f64]) -> Option<Cut> {
    /// Well within the check's tolerance, and above the solver's.
    const ACCURACY: f64 = 4e-8;

    let tangent = limit.watched().and_then(|_| limit.tangent(weights))?;
    let value = tangent.at(weights);
    let known = cuts.iter().filter(|cut| cut.0 == place).map(|(_, plane)| plane.at(weights)).fold(limit.most, f64::max);
    (value > known + ACCURACY).then_some((place, tangent))
}
