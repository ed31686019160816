//! What the usual baselines are made of: Black-Litterman, risk budgets and hierarchical risk parity, and the way from their
//! plain weights to a portfolio that keeps a mandate.

mod budgets;
mod clusters;
mod nearest;
mod views;

pub use self::budgets::{risk_budgets, risk_contributions};
pub use self::clusters::cluster_order;
pub use self::nearest::{for_nearest, unlimited};
pub use self::views::{View, black_litterman};
