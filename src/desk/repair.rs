//! Brings whole lots back inside a mandate that rounding crossed. An optimum sits on its limits, so that is usual.

use super::lots::{Orders, Rounding};
use crate::error::Result;
use crate::model::problem::Problem;
use crate::numeric::stats::mean;
use crate::qp::cushioned;

/// The room to leave on every limit, in typical lots, from the least that is tried.
const CUSHIONS: [f64; 9] = [0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.5, 4.0];
/// The most changes that the descent makes.
const MOST_CHANGES: usize = 60;
/// One change moves at most this share of the fund, unless a single lot is larger.
const LARGEST_CHANGE: f64 = 1e-3;
/// Unless a single change takes the violation down to this share, the best sales and purchases are also tried in pairs.
const GOOD_PROGRESS: f64 = 0.7;
const PAIRED: usize = 12;
/// A sale that funds a purchase is this much larger, for the costs of both.
const FUNDING_MARGIN: f64 = 1.02;

/// Lots added to an asset, or taken from it.
type Change = (usize, f64);

/// Some changes, with what they lead to.
struct Trial {
    changes: Vec<Change>,
    violation: f64,
    is_affordable: bool,
}

pub(super) struct Repair<'a> {
    pub problem: &'a Problem,
    pub target: &'a [f64],
    pub traded: &'a [usize],
}

impl Repair<'_> {
    /// Orders near `nearest` that keep the mandate, if any are found.
    pub fn run(&self, nearest: &Orders, rounding: Rounding) -> Result<Option<Orders>> {
        let bounded = nearest.rounded(self.problem, self.traded, self.target, rounding);
        let mut orders = self.rounded_inside(bounded.unwrap_or_else(|| nearest.clone()), rounding)?;
        Ok(self.descend(&mut orders)?.then_some(orders))
    }

    fn violation(&self, orders: &Orders) -> Result<f64> {
        let (judge, weights) = orders.judged(self.problem)?;
        Ok(judge.check(&weights).violation() + judge.position_excess(&weights))
    }

    /// Rounds the nearest portfolio that has room to spare, with more room as needed, and gives the best result.
    fn rounded_inside(&self, start: Orders, rounding: Rounding) -> Result<Orders> {
        let (judge, centre) = start.judged(self.problem)?;
        let open = self.traded.iter().filter(|&&i| centre[i] != 0.0);
        let squares: Vec<f64> = open.map(|&i| (start.lots[i] * start.prices[i] / start.value).powi(2)).collect();
        let lot_weight = mean(&squares).sqrt().max(crate::model::TOLERANCE);
        let (mut least, mut best) = (self.violation(&start)?, start.clone());
        for cushion in CUSHIONS {
            let inside = (least > 0.0).then(|| cushioned(&judge, &centre, cushion * lot_weight)).flatten();
            let Some(orders) = inside.and_then(|inside| start.rounded(self.problem, self.traded, &inside, rounding))
            else {
                break;
            };
            let violation = self.violation(&orders)?;
            if violation < least {
                (least, best) = (violation, orders);
            }
        }
        Ok(best)
    }

    /// Steepest descent on the violation, by a few lots of one name or two. Gives whether it reached 0.
    fn descend(&self, orders: &mut Orders) -> Result<bool> {
        let most_cash = orders.cash().max(orders.most_cash * orders.value);
        let is_open = |&i: &usize| orders.after[i] != 0.0 && !self.problem.terms()[i].frozen;
        let names: Vec<usize> = (0..self.target.len()).filter(is_open).collect();
        for _ in 0..MOST_CHANGES {
            let now = self.violation(orders)?;
            if now == 0.0 {
                return Ok(true);
            }
            let mut trials = Vec::new();
            for &i in &names {
                // One lot, and the lots that a breach of this size calls for.
                let many = (now.min(LARGEST_CHANGE) * orders.value / (orders.lots[i] * orders.prices[i])).floor();
                for lots in [1.0, -1.0, many, -many].into_iter().take(if many > 1.0 { 4 } else { 2 }) {
                    trials.push(self.try_out(orders, vec![(i, lots)], most_cash)?);
                }
            }
            trials.sort_by(|a, b| a.violation.total_cmp(&b.violation));
            let helps = |trial: &&Trial| trial.is_affordable && trial.violation < now - 1e-12;
            if trials.iter().find(helps).is_none_or(|best| best.violation > GOOD_PROGRESS * now) {
                for changes in funded_pairs(orders, &trials) {
                    trials.push(self.try_out(orders, changes, most_cash)?);
                }
                trials.sort_by(|a, b| a.violation.total_cmp(&b.violation));
            }
            let Some(best) = trials.iter().find(helps) else { break };
            best.changes.iter().for_each(|&(i, lots)| orders.after[i] += lots * orders.lots[i]);
        }
        Ok(self.violation(orders)? == 0.0)
    }

    fn try_out(&self, orders: &mut Orders, changes: Vec<Change>, most_cash: f64) -> Result<Trial> {
        let kept = orders.after.clone();
        changes.iter().for_each(|&(i, lots)| orders.after[i] += lots * orders.lots[i]);
        let is_affordable =
            orders.is_funded(most_cash) && changes.iter().all(|&(i, _)| orders.after[i] * kept[i] > 0.0);
        let violation = self.violation(orders)?;
        orders.after = kept;
        Ok(Trial { changes, violation, is_affordable })
    }
}

/// The best purchases, each with each of the best sales made large enough to pay for it.
fn funded_pairs(orders: &Orders, singles: &[Trial]) -> Vec<Vec<Change>> {
    let best = |sign: f64| {
        singles.iter().map(|trial| trial.changes[0]).filter(move |change| change.1 * sign > 0.0).take(PAIRED)
    };
    let lot_value = |i: usize| orders.lots[i] * orders.prices[i];
    let pair = |(seller, sold): Change, (buyer, bought): Change| {
        let funding = ((bought * lot_value(buyer) * FUNDING_MARGIN - orders.cash()) / lot_value(seller)).ceil();
        vec![(seller, sold.min(-funding)), (buyer, bought)]
    };
    best(-1.0).flat_map(|sale| best(1.0).map(move |purchase| pair(sale, purchase))).collect()
}
