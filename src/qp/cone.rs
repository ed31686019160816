//! A cone program built row by row and solved with Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::error::{Error, ErrorKind, Result};
use crate::model::range::Range;
use crate::numeric::deadline::{Cancel, Deadline};

/// Clarabel's tolerances: a thousandth of the check's, since variables are in per cent and residuals are relative.
const ACCURACY: f64 = 1e-10;
/// A cushion takes at most this share of a range from either side, which leaves the range an interior.
const MOST_CUSHION: f64 = 0.4;
/// A row takes part in a proof of infeasibility if its multiplier is at least this share of the largest.
const BLAMED_SHARE: f64 = 1e-3;

/// `constant + Σ coefficient·x[variable]`
#[derive(Debug, Clone, Default)]
pub(super) struct Affine {
    pub terms: Vec<(usize, f64)>,
    pub constant: f64,
}

impl Affine {
    pub fn new(terms: impl IntoIterator<Item = (usize, f64)>, constant: f64) -> Self {
        Self { terms: terms.into_iter().filter(|term| term.1 != 0.0).collect(), constant }
    }
}

/// Minimise `½x'Px + q'x` subject to affine rows that lie in cones.
#[derive(Default)]
pub(super) struct ConeProgram {
    linear: Vec<f64>,
    /// The upper triangle of P, which is all that Clarabel reads.
    quadratic: Vec<(usize, usize, f64)>,
    rows: Vec<Affine>,
    /// The mandate keys to blame if the program is infeasible, each with a row that it stands behind.
    keys: Vec<(usize, String)>,
    cones: Vec<SupportedConeT<f64>>,
    /// Inequalities that have a key are kept with this much room, as a distance between points.
    pub cushion: f64,
}

pub(super) enum Outcome {
    Solved(Vec<f64>),
    /// The keys of the rows in the certificate of infeasibility.
    Infeasible(Vec<String>),
}

impl ConeProgram {
    /// A new variable with this cost per unit.
    pub fn variable(&mut self, cost: f64) -> usize {
        self.linear.push(cost);
        self.linear.len() - 1
    }

    pub fn clear_costs(&mut self) {
        self.linear.fill(0.0);
    }

    pub fn add_cost(&mut self, variable: usize, cost: f64) {
        self.linear[variable] += cost;
    }

    /// A variable that is at least `|x − centre|`. For a centre of 0 that is `x` itself, unless it may be negative.
    pub fn distance(&mut self, x: usize, centre: f64, may_be_negative: bool) -> usize {
        if centre == 0.0 && !may_be_negative {
            return x;
        }
        let distance = self.variable(0.0);
        for sign in [1.0, -1.0] {
            self.require(&[], Affine::new([(distance, 1.0), (x, -sign)], sign * centre), Range::new(Some(0.0), None));
        }
        distance
    }

    /// A variable `t` that is at least `x^1.5`, by two rotated cones: `x² ≤ t·s` and `s² ≤ x`.
    pub fn power(&mut self, x: usize) -> usize {
        let t = self.variable(0.0);
        let s = self.variable(0.0);
        let first = [
            Affine::new([(t, 1.0), (s, 1.0)], 0.0),
            Affine::new([(t, 1.0), (s, -1.0)], 0.0),
            Affine::new([(x, 2.0)], 0.0),
        ];
        let second = [Affine::new([(x, 1.0)], 1.0), Affine::new([(x, 1.0)], -1.0), Affine::new([(s, 2.0)], 0.0)];
        for rows in [first, second] {
            self.add_cone(&[], SupportedConeT::SecondOrderConeT(rows.len()), rows.into());
        }
        t
    }

    /// Sets `P[i][j]` and its mirror, for `i ≤ j`.
    pub fn set_curvature(&mut self, i: usize, j: usize, value: f64) {
        self.quadratic.push((i, j, value));
    }

    pub fn require(&mut self, keys: &[&str], row: Affine, range: Range) {
        if range.lower == range.upper {
            let row = Affine { constant: row.constant - range.lower, ..row };
            return self.add_cone(keys, SupportedConeT::ZeroConeT(1), vec![row]);
        }
        let length = row.terms.iter().map(|term| term.1 * term.1).sum::<f64>().sqrt();
        let room =
            if keys.is_empty() { 0.0 } else { (self.cushion * length).min(MOST_CUSHION * (range.upper - range.lower)) };
        for (sign, bound) in [(1.0, range.lower + room), (-1.0, range.upper - room)] {
            if bound.is_finite() {
                let side = Affine::new(row.terms.iter().map(|&(x, a)| (x, sign * a)), sign * (row.constant - bound));
                self.add_cone(keys, SupportedConeT::NonnegativeConeT(1), vec![side]);
            }
        }
    }

    /// Requires the Euclidean norm of `rows` to be at most `limit`.
    pub fn limit_norm(&mut self, keys: &[&str], mut rows: Vec<Affine>, limit: Affine) {
        rows.insert(0, limit);
        self.add_cone(keys, SupportedConeT::SecondOrderConeT(rows.len()), rows);
    }

    fn add_cone(&mut self, keys: &[&str], cone: SupportedConeT<f64>, rows: Vec<Affine>) {
        // The first multiplier of a cone is its largest.
        self.keys.extend(keys.iter().map(|&key| (self.rows.len(), key.to_owned())));
        self.rows.extend(rows);
        self.cones.push(cone);
    }

    pub fn solve(&self, dense: bool, deadline: Deadline, cancel: Option<Cancel>) -> Result<Outcome> {
        let failure = |cause: String| Error::new(cause).of_kind(ErrorKind::Solver);
        // Clarabel's gap is absolute below 1, so bring the objective's largest coefficient to 1.
        let largest =
            self.linear.iter().copied().chain(self.quadratic.iter().map(|p| p.2)).fold(0.0, |a, b| b.abs().max(a));
        let scale = if largest > 0.0 { 1.0 / largest } else { 1.0 };
        let n = self.linear.len();
        let p = sparse(n, n, self.quadratic.iter().map(|&(i, j, value)| (i, j, scale * value)));
        let q: Vec<f64> = self.linear.iter().map(|cost| scale * cost).collect();
        let entries = self.rows.iter().enumerate().flat_map(|(r, row)| row.terms.iter().map(move |&(x, a)| (r, x, -a)));
        let a = sparse(self.rows.len(), n, entries);
        let b: Vec<f64> = self.rows.iter().map(|row| row.constant).collect();
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: ACCURACY,
            tol_gap_rel: ACCURACY,
            tol_feas: ACCURACY,
            time_limit: deadline.seconds_left(),
            max_threads: 1,
            direct_solve_method: if dense { "faer" } else { "qdldl" }.into(),
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(&p, &q, &a, &b, &self.cones, settings)
            .map_err(|cause| failure(format!("the QP could not be set up: {cause}")))?;
        solver.set_termination_callback(move |_| {
            deadline.is_alarmed() || cancel.as_ref().is_some_and(Cancel::is_cancelled)
        });
        solver.solve();
        let solution = solver.solution;
        match solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(Outcome::Solved(solution.x)),
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
                Ok(Outcome::Infeasible(self.blamed(&solution.z)))
            }
            SolverStatus::MaxTime => Err(failure("the QP ran out of time".into())),
            SolverStatus::CallbackTerminated => Err(failure("the QP was cancelled".into())),
            status => Err(failure(format!(
                "the QP solver stopped with {status:?}; check the scale of alpha and risk, or loosen a limit"
            ))),
        }
    }

    fn blamed(&self, certificate: &[f64]) -> Vec<String> {
        let largest = certificate.iter().fold(0.0, |a: f64, z| a.max(z.abs()));
        let involved = self.keys.iter().filter(|(row, _)| certificate[*row].abs() > BLAMED_SHARE * largest);
        let mut keys: Vec<String> = involved.map(|(_, key)| key.clone()).collect();
        keys.sort();
        keys.dedup();
        keys
    }
}

fn sparse(rows: usize, columns: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> CscMatrix<f64> {
    let (i, j, values): (Vec<_>, Vec<_>, Vec<_>) = entries.collect();
    if values.is_empty() {
        CscMatrix::zeros((rows, columns))
    } else {
        CscMatrix::new_from_triplets(rows, columns, i, j, values)
    }
}
