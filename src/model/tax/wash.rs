//! Wash sales (26 CFR 1.1091): which trades would make one, and what becomes of the loss if one is made.
//!
//! A loss is disallowed as far as other shares of the asset are bought within the window on either side of its sale. Shares
//! are matched one for one, in the order of their purchase. The loss joins their basis, and the holding period theirs.

use super::ledger::{DUST, Page, RecentTrade, TaxLot};
use super::queue::Queued;
use super::rules::{Rules, is_long_term};
use super::settlement::{LotSale, Realised};
use crate::model::Date;
use crate::model::range::Range;

/// A smaller loss per unit sold is rounding.
const LEAST_LOSS: f64 = 1e-12;

fn is_at_a_loss(lot: &TaxLot) -> bool {
    lot.gain() < -LEAST_LOSS * lot.weight
}

/// Whether a lot that is still held replaces another that is sold at a loss on `date`. Shares of one purchase do not.
fn replaces(kept: &TaxLot, sold: &TaxLot, date: Date, rules: &Rules) -> bool {
    !kept.is_replacement && kept.acquired != sold.acquired && rules.within_the_window(kept.acquired, date)
}

/// The weights of one asset that would make a wash sale.
#[derive(Debug, Clone)]
pub(super) struct Washes {
    /// Any weight outside this would.
    pub clear: Range,
    /// So would those in these open intervals, which are in order and apart.
    pub gaps: Vec<Range>,
}

impl Washes {
    pub fn new(queue: &[Queued], recent: &[RecentTrade], held: f64, date: Date, rules: &Rules) -> Self {
        let start = |place: usize| if place == 0 { held } else { queue[place - 1].left };
        let losses = || (0..queue.len()).filter(|&place| is_at_a_loss(&queue[place].lot));
        let has = |is_a_sale: bool| {
            recent.iter().any(|trade| trade.loss.is_some() == is_a_sale && rules.within_the_window(trade.date, date))
        };
        let clear = Range::new(losses().next().filter(|_| has(false)).map(start), has(true).then_some(held));

        // From the first share of a loss until the last share of each young lot is gone too.
        let young: Vec<&Queued> =
            queue.iter().filter(|queued| rules.within_the_window(queued.lot.acquired, date)).collect();
        let mut gaps: Vec<Range> = Vec::new();
        for place in losses() {
            let last = young.iter().rfind(|young| replaces(&young.lot, &queue[place].lot, date, rules));
            let Some(gap) = last.map(|last| Range { lower: last.left, upper: start(place) }) else { continue };
            match gaps.last_mut() {
                _ if gap.lower >= gap.upper => {}
                Some(above) if gap.upper > above.lower => above.lower = above.lower.min(gap.lower),
                _ => gaps.push(gap),
            }
        }
        gaps.reverse();
        Self { clear, gaps }
    }

    pub fn include(&self, weight: f64) -> bool {
        self.clear.excess(weight) > 0.0 || self.gaps.iter().any(|gap| gap.slack(weight) > 0.0)
    }

    /// The widest range around `weight` that has none. It is open if that weight itself makes one.
    pub fn clear_around(&self, weight: f64) -> Range {
        if self.include(weight) {
            return Range::new(None, None);
        }
        let below = self.gaps.iter().map(|gap| gap.upper).filter(|&end| end <= weight);
        let above = self.gaps.iter().map(|gap| gap.lower).filter(|&end| end >= weight);
        Range { lower: below.fold(self.clear.lower, f64::max), upper: above.fold(self.clear.upper, f64::min) }
    }
}

/// Takes so much out of a loss, and gives that part of its amount.
fn take(loss: &mut RecentTrade, weight: f64) -> f64 {
    let whole = loss.loss.unwrap_or(0.0);
    let part = whole * (weight / loss.weight);
    loss.weight -= weight;
    loss.loss = Some(whole - part);
    part
}

/// Moves as much of a loss as they have shares for into the lot at `place`, which is split if it has more. Gives that amount.
fn absorb(lots: &mut Vec<TaxLot>, place: usize, loss: &mut RecentTrade) -> f64 {
    let lot = lots[place];
    if lot.weight - loss.weight > DUST {
        lots.push(lot.part(lot.weight - loss.weight));
        lots[place] = lot.part(loss.weight);
    }
    let disallowed = take(loss, lot.weight.min(loss.weight));
    lots[place].cost_basis += disallowed;
    lots[place].held_since -= loss.date - loss.held_since;
    lots[place].is_replacement = true;
    disallowed
}

/// Matches earlier losses with today's purchase, and today's losses with the lots that are kept and with purchases in
/// related accounts. What is left of a loss stays in the page. Gives the earlier losses that are taken back.
pub(super) fn match_losses(
    sales: &mut [LotSale],
    page: &mut Page,
    has_bought: bool,
    date: Date,
    rules: &Rules,
) -> Realised {
    let mut taken_back = Realised::default();
    let Page { lots, recent } = page;
    for loss in recent.iter_mut().filter(|trade| trade.loss.is_some()) {
        // The purchase is the last lot, and so is what a split leaves of it.
        let Some(place) = lots.len().checked_sub(1).filter(|&last| has_bought && !lots[last].is_replacement) else {
            break;
        };
        let disallowed = absorb(lots, place, loss);
        taken_back.add_gain(disallowed, is_long_term(loss.held_since, loss.date), rules);
        taken_back.disallowed_loss += disallowed;
    }

    let mut losses: Vec<&mut LotSale> =
        sales.iter_mut().filter(|sale| is_at_a_loss(&sale.lot) && sale.lot.weight > DUST).collect();
    losses.sort_by_key(|sale| sale.lot.acquired);
    for sale in losses.into_iter().filter(|_| rules.wash_days.is_some()) {
        let mut loss = RecentTrade::loss(date, sale.lot.weight, -sale.lot.gain(), sale.lot.held_since);
        while loss.weight > DUST {
            let own = (0..lots.len()).filter(|&place| replaces(&lots[place], &sale.lot, date, rules));
            let own = own.min_by_key(|&place| lots[place].acquired);
            let is_open = |trade: &&mut RecentTrade| {
                trade.loss.is_none() && trade.weight > DUST && rules.within_the_window(trade.date, date)
            };
            let related = recent
                .iter_mut()
                .find(is_open)
                .filter(|trade| own.is_none_or(|place| trade.date < lots[place].acquired));
            sale.disallowed_loss += match (related, own) {
                // The basis that this loss joins is the other account's.
                (Some(purchase), _) => {
                    let matched = purchase.weight.min(loss.weight);
                    purchase.weight -= matched;
                    take(&mut loss, matched)
                }
                (None, Some(place)) => absorb(lots, place, &mut loss),
                (None, None) => break,
            };
        }
        recent.push(loss);
    }
    recent.retain(|trade| trade.weight > DUST);
    taken_back
}
