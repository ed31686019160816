//! Parts to build heuristics from, each under the whole mandate. None of them solves the relaxation or branches on names.
//!
//! A [`Workbench`] makes a first [`Portfolio`], from names or by a greedy randomised construction. Each portfolio has the
//! best weights for its names, and leads to others by a [`Swap`], a perturbation, or a path.
//!
//! ```
//! use graspfolio::parts::{CandidateList, Workbench};
//! use graspfolio::{Dataset, Mandate, Problem, Rng};
//!
//! let data = Dataset::sample()?; // synthetic
//! let problem = Problem::new(data.market(data.dates()[0])?, Mandate::default(), None)?;
//! let scores: Vec<f64> = problem.market().alpha().iter().map(|alpha| -alpha).collect();
//! let start = Workbench::new(&problem).construct(&scores, CandidateList::Length(20), None, &mut Rng::new(1))?;
//! let next = start.apply(&start.swaps(1, &[], None)?[0])?;
//! assert!(next.merit() < start.merit());
//! # Ok::<(), graspfolio::Error>(())
//! ```

mod construction;
mod fitting;
mod kicks;
mod neighbours;
mod pool;
mod portfolio;
mod stopping;

pub use self::construction::CandidateList;
pub use self::neighbours::Swap;
pub use self::pool::ElitePool;
pub use self::portfolio::{Portfolio, Workbench};
pub use self::stopping::{Stopping, StoppingRules};
