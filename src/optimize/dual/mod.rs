//! The Lagrangian dual of the convex hull of the pieces.
//!
//! With a price `y_j` on each row, `θ` on variance and `u` on the factor exposures,
//!
//! `D = constant + Σ_i min over pieces of cost_i − u'centre − |u|²/4θ + θ·base − Σ_j (y_j − rest_j)·bound_j`,
//!
//! where `rest` is `risk_weight` for `θ` and 0 otherwise, and `bound` is the row's upper bound above `rest` and its lower bound
//! below. `D` is a lower bound at *any* prices, so `bound` always evaluates it exactly, and no tolerance of the search
//! for good prices enters it. That search is Newton's method on a smoothed `D`, whose smoothing is re-centred and
//! reduced in `passes`: an augmented Lagrangian method.
//!
//! A limit on risk enters through a `tangent`, which `turning` improves within those same steps.

pub(super) mod bound;
mod equations;
pub(super) mod hessian;
pub(super) mod lagrangian;
mod lanes;
mod leaves;
mod line_search;
mod newton;
mod passes;
mod per_piece;
pub(super) mod point;
mod risks;
pub(super) mod tangent;
pub(super) mod term;
mod turning;
mod woodbury;

pub(super) use self::lagrangian::{Cut, Dual};
pub(super) use self::passes::Maximum;
pub(super) use self::point::{Mix, Point};
