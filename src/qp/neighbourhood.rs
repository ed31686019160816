//! The convex neighbourhood of a portfolio, in which the whole mandate holds: each asset stays within reach of its
//! piece, where every row is linear, and the floor on variance is replaced by its tangent.

use super::cone::{Affine, Outcome};
use super::formulation::{Formulation, PER_CENT};
use super::options::QpOptions;
use crate::model::problem::Problem;
use crate::model::range::Range;
use crate::numeric::kernels::dot;
use crate::separable::Separable;
use crate::separable::row::{Row, Sum, VARIANCE};

/// A name must not fade to 0, so it keeps at least this weight.
const LEAST_WEIGHT: f64 = 1e-9;
/// The centre may use a little of the check's tolerance, and must still lie inside. Rows get this much room, and the
/// floor ten times as much.
const ROOM: f64 = 1e-9;
/// Rounding to lots respects each asset's own bounds, so they need only this share of the cushion.
const SHARE_FOR_BOUNDS: f64 = 0.1;

/// The portfolio nearest to `centre`, with its names, that keeps every limit even if its weights move by `cushion`.
/// None if the limits leave no such room.
pub(crate) fn cushioned(problem: &Problem, centre: &[f64], cushion: f64) -> Option<Vec<f64>> {
    let problem = problem.decided_near(centre);
    let form = Separable::compile(&problem);
    let options = QpOptions { around: Some(centre.to_vec()), ..QpOptions::default() }.spelt_out();
    let mut qp = Formulation::new(&form, &options).ok()?;
    qp.program.cushion = SHARE_FOR_BOUNDS * PER_CENT * cushion;
    qp.add_positions().ok()?;
    qp.program.cushion = PER_CENT * cushion;
    qp.add_bands();
    qp.add_turnover();
    qp.add_neighbourhood(centre);
    let row = &form.rows[VARIANCE];
    qp.require(&Row { floor: None, ..row.clone() }, qp.tangent(centre), Range::new(None, Some(row.range.upper.sqrt())));
    qp.add_tangents_of_risks(centre)?;
    qp.program.clear_costs();
    for (x, &i) in qp.names.iter().enumerate() {
        qp.program.set_curvature(x, x, 1.0);
        qp.program.add_cost(x, -PER_CENT * centre[i]);
    }
    let Ok(Outcome::Solved(solution)) = qp.program.solve(false, Default::default(), None) else { return None };
    let mut weights = vec![0.0; centre.len()];
    qp.names.iter().zip(solution).for_each(|(&i, x)| weights[i] = x / PER_CENT);
    Some(weights)
}

impl Formulation<'_> {
    /// The piece other than out that is nearest to a weight; none if the asset may not be held.
    fn piece_around(&self, asset: usize, weight: f64) -> Option<usize> {
        let ways_in = self.form.ways_in(asset, self.form.all_pieces(asset));
        (ways_in.count() > 0).then(|| self.form.nearest_piece(asset, ways_in, weight))
    }

    pub(super) fn range_around(&self, asset: usize, weight: f64) -> Range {
        let reach =
            self.piece_around(asset, weight).map_or(Range::within(0.0), |piece| self.form.pieces(asset)[piece].reach);
        match reach.lower < 0.0 {
            true => Range { upper: reach.upper.min(-LEAST_WEIGHT).max(reach.lower), ..reach },
            false => Range { lower: reach.lower.max(LEAST_WEIGHT).min(reach.upper), ..reach },
        }
    }

    /// The tracking error linearised at `centre`: `d₀'Ωd/‖d₀‖`, which by Cauchy and Schwarz is at most `‖d‖`.
    fn tangent(&self, centre: &[f64]) -> Affine {
        let active = self.form.judge().active_weights(centre);
        let slopes = self.form.risk().times(&active);
        let length = dot(&active, &slopes).max(f64::MIN_POSITIVE).sqrt();
        let terms = self.names.iter().enumerate().map(|(x, &i)| (x, slopes[i] / length));
        Affine::new(terms, -PER_CENT * dot(&slopes, self.form.benchmark()) / length)
    }

    /// The pieces' costs, and linear rows that hold at `centre` and imply the limits that are not convex. Counts do not change at all.
    pub(super) fn add_neighbourhood(&mut self, centre: &[f64]) {
        let form = self.form;
        let mut sums = vec![Affine::default(); form.rows.len()];
        for (x, &i) in self.names.iter().enumerate() {
            let Some(piece) = self.piece_around(i, centre[i]) else { continue };
            self.program.add_cost(x, (form.pieces(i)[piece].cost.slope - form.assets[i].slope) / PER_CENT);
            for (row, part) in form.parts_by_row(i, piece) {
                sums[row].constant += PER_CENT * part.constant;
                sums[row].terms.push((x, part.slope));
            }
        }
        for (row, sum) in form.rows.iter().zip(sums).filter(|(row, _)| row.sum == Sum::ByPiece) {
            self.require_scaled(row, sum, ROOM);
        }
        if form.floor() > 0.0 {
            let row = Row { cap: None, ..form.rows[VARIANCE].clone() };
            self.require(&row, self.tangent(centre), Range::new(Some(form.floor() - 10.0 * ROOM), None));
        }
    }
}
