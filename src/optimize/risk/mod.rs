//! Risk as the dual needs it: a few factors and a diagonal.

mod diagonal;
pub(super) mod measure;
mod split;
mod view;

pub(super) use view::RiskView;
