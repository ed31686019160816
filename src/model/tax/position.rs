//! One asset's lots on one date, in the order of their sale.

use super::ledger::{DUST, Page, RecentTrade, TaxLot};
use super::queue::Queued;
use super::rules::{LotOrder, Rules, is_long_term};
use super::settlement::{Disposal, LotSale, Realised};
use super::wash::{Washes, match_losses};
use crate::model::Date;

#[derive(Debug, Clone)]
pub(super) struct Position {
    pub date: Date,
    pub rules: Rules,
    pub held: f64,
    pub queue: Vec<Queued>,
    /// Lots that have lost all their value, and are written off today.
    worthless: Vec<TaxLot>,
    /// Those within the window, oldest first.
    pub recent: Vec<RecentTrade>,
    pub washes: Washes,
}

impl Position {
    /// The lots are scaled to sum to `held`, from which they differ by rounding.
    pub fn new(page: &Page, held: f64, date: Date, rules: Rules) -> Self {
        let (mut lots, worthless): (Vec<TaxLot>, Vec<TaxLot>) = page.lots.iter().partition(|lot| lot.weight > 0.0);
        let mut all = TaxLot::new(0.0, 0.0, date);
        for lot in &lots {
            all.weight += lot.weight;
            all.cost_basis += lot.cost_basis;
        }
        for lot in &mut lots {
            if rules.order == LotOrder::AverageCost {
                lot.cost_basis = all.part(lot.weight).cost_basis;
            }
            *lot = lot.scaled(held / all.weight);
        }
        lots.retain(|lot| lot.weight > 0.0);
        let mut queue: Vec<Queued> = lots.into_iter().map(|lot| Queued::new(lot, date, &rules)).collect();
        queue.sort_by(|a, b| a.compare(b, rules.order));
        let mut left = 0.0;
        for queued in queue.iter_mut().rev() {
            queued.left = left;
            left += queued.lot.weight;
        }
        let still_counts = |trade: &&RecentTrade| {
            trade.weight > DUST && (trade.date > date || rules.within_the_window(trade.date, date))
        };
        let mut recent: Vec<RecentTrade> = page.recent.iter().filter(still_counts).copied().collect();
        recent.sort_by_key(|trade| (trade.date, trade.held_since));
        let washes = Washes::new(&queue, &recent, held, date, &rules);
        Self { date, rules, held, queue, worthless, recent, washes }
    }

    /// What `trade` realises, without its lists.
    pub fn realised(&self, weight: f64) -> Realised {
        if self.washes.include(weight) || !self.worthless.is_empty() {
            return self.trade(weight).0.realised;
        }
        let mut realised = Realised::default();
        for queued in self.queue.iter().take_while(|queued| weight < self.held && queued.sold_at(weight) > 0.0) {
            realised.add_gain(queued.sold_at(weight) * queued.gain, queued.is_long_term, &self.rules);
        }
        realised
    }

    /// Trades to `weight`, and gives the record afterwards.
    pub fn trade(&self, weight: f64) -> (Disposal, Page) {
        let sale = |lot: TaxLot| {
            let is_long_term = is_long_term(lot.held_since, self.date);
            LotSale { lot, is_long_term, disallowed_loss: 0.0, tax: 0.0 }
        };
        let mut sales: Vec<LotSale> = self.worthless.iter().copied().map(sale).collect();
        let mut page = Page { lots: Vec::with_capacity(self.queue.len() + 1), recent: self.recent.clone() };
        for queued in &self.queue {
            let sold = queued.sold_at(weight);
            let kept = queued.lot.weight - sold;
            if sold <= DUST && weight > 0.0 {
                page.lots.push(queued.lot);
            } else if kept <= DUST && (queued.left > 0.0 || weight <= 0.0) {
                sales.push(sale(queued.lot));
            } else {
                sales.push(sale(queued.lot.part(sold)));
                page.lots.push(queued.lot.part(kept));
            }
        }
        let bought = weight - self.held;
        if bought > DUST || (weight > 0.0 && page.lots.is_empty()) {
            page.lots.push(TaxLot::new(bought, bought, self.date));
        }
        let mut realised = match_losses(&mut sales, &mut page, bought > DUST, self.date, &self.rules);
        for sale in &mut sales {
            sale.tax = sale.gain() * self.rules.rate(sale.is_long_term);
            realised.add_gain(sale.gain(), sale.is_long_term, &self.rules);
            realised.disallowed_loss += sale.disallowed_loss;
        }
        page.lots.sort_by_key(|lot| lot.acquired);
        (Disposal { sales, realised }, page)
    }
}
