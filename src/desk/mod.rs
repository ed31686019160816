//! Today's work at a desk: trade lists, whole lots, and why a portfolio is what it is.

pub(crate) mod book;
pub(crate) mod explain;
mod knapsack;
mod lots;
pub(crate) mod plan;
mod repair;
pub(crate) mod trades;

pub use self::book::{Book, BookRow, RowRole};
pub use self::explain::{Bet, Explanation, LimitCost, LimitLine, RiskPart, audit};
pub use self::plan::{TradeOptions, TradePlan, plan_trades};
pub use self::trades::Trade;
