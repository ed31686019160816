//! Desirability, rankings and the restricted candidate list.

use rhai::plugin::*;
use rhai::{Array, Map};

use super::control::Stream;
use crate::grasp::selection::{self, DesirabilityForm};
use crate::model::problem::Problem;
use crate::script::Outcome;
use crate::script::convert::{self, Options};
use crate::script::vector::Vector;

pub(super) const DESIRABILITY_OPTIONS: &[&str] = &["consistent"];
pub(super) const RCL_OPTIONS: &[&str] = &["size", "picks", "weights"];

#[export_module]
pub(super) mod api {
    /// The paper's score of each asset, `(1 + s·Σ_j Ω_ij/n) / (1 + (1 − s)·α_i)` with `s = lambda/10`; lower is better.
    /// There `lambda` weighs risk. With `consistent: true` it weighs return, as in the objective.
    ///
    /// ```rhai
    /// let f = problem.desirability(#{ consistent: true });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn desirability(problem: Problem, options: Map) -> Outcome<Vector> {
        let consistent = Options::new(options, DESIRABILITY_OPTIONS)?.flag("consistent")?;
        let form = if consistent { DesirabilityForm::Consistent } else { DesirabilityForm::Paper };
        Ok(Vector::on(&problem, selection::desirability(&problem, form)?))
    }

    #[rhai_fn(name = "desirability", return_raw)]
    pub fn paper_desirability(problem: Problem) -> Outcome<Vector> {
        desirability(problem, Map::new())
    }

    /// The assets' numbers from the lowest score to the highest, with NaN last.
    ///
    /// ```rhai
    /// let best_alpha_first = (-problem.alpha).ranking();
    /// ```
    pub fn ranking(scores: Vector) -> Array {
        convert::indices(selection::ranking(scores.values()))
    }

    /// Draws `picks` assets (200), each from the best `size` (250) of the ranking that are not drawn yet. Draws are
    /// uniform, or in proportion to the vector `weights`.
    ///
    /// ```rhai
    /// let desired = problem.desirability().ranking().sample_rcl(rng, #{ size: 100, picks: 80 });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn sample_rcl(ranking: Array, rng: Stream, options: Map) -> Outcome<Array> {
        let options = Options::new(options, RCL_OPTIONS)?;
        let ranking = ranking
            .iter()
            .map(|asset| convert::count("a ranked asset's number", asset))
            .collect::<Result<Vec<_>, _>>()?;
        let (size, picks) = (options.count("size")?.unwrap_or(250), options.count("picks")?.unwrap_or(200));
        let weights = options.read("weights", convert::vector)?;
        Ok(convert::indices(selection::sample_rcl(
            &ranking,
            size,
            picks,
            weights.as_ref().map(Vector::values),
            &mut *rng.get()?,
        )?))
    }

    #[rhai_fn(name = "sample_rcl", return_raw, volatile)]
    pub fn sample_paper_rcl(ranking: Array, rng: Stream) -> Outcome<Array> {
        sample_rcl(ranking, rng, Map::new())
    }
}
