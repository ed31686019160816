//! A problem compiled once into the one form that every solver reads.
//!
//! An asset's weight lies in one of a few *pieces*, each an interval with a convex cost. Whatever ties assets together
//! is a *row*: a sum over assets that must stay in a range. Within a piece an asset's part in every row is linear,
//! apart from two curved rows, variance and turnover. Parts are measured from weight 0, so an asset that is out adds
//! nothing anywhere. A limit on risk is a row too, though it is such a sum only along a tangent. A soft side of a row may be
//! passed at its price.
//!
//! Only `meaning`, `edges` and `compile` know what the mandate's keys mean. Elsewhere a key is a label, for explanations
//! to pass on.

mod bands;
mod compile;
mod cutter;
pub(crate) mod edges;
pub(crate) mod family;
pub(crate) mod form;
pub(crate) mod grouping;
mod groups;
pub(crate) mod magnitudes;
mod meaning;
pub(crate) mod piece;
pub(crate) mod risks;
pub(crate) mod row;

pub(crate) use cutter::TOKEN_WEIGHT;
pub(crate) use form::Separable;
