//! The problem on the floor of variance, where the objective is `floor²` plus a part that is linear between a few
//! points for each asset. Its relaxation is a linear programme, which the simplex method solves several times as fast
//! as Newton's method solves the smoothed dual.

pub(super) mod floor;
pub(super) mod programme;
pub(super) mod simplex;
