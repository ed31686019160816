//! The worked cases of the regulations, and what must hold of any trades. Amounts are money here.

use chrono::Days;

use super::curve::{Lean, MOST_KNOTS, add_knots};
use super::ledger::{Page, RecentTrade, TaxLot};
use super::position::Position;
use super::rules::{LotOrder, Rules};
use super::settlement::Disposal;
use crate::model::Date;
use crate::model::curve::knots::value_of;
use crate::numeric::random::Rng;

const ORDERS: [LotOrder; 4] = [LotOrder::LeastTax, LotOrder::Fifo, LotOrder::HighestCost, LotOrder::AverageCost];

fn day(number: u64) -> Date {
    Date::from_ymd_opt(2015, 1, 1).unwrap() + Days::new(number)
}

fn rules(order: LotOrder) -> Rules {
    Rules { short_term: 0.4, long_term: 0.2, order, wash_days: Some(30.0) }
}

/// One stock in one account.
struct Stock {
    page: Page,
    price: f64,
    rules: Rules,
}

impl Stock {
    fn new(order: LotOrder) -> Self {
        Self { page: Page::default(), price: 1.0, rules: rules(order) }
    }

    fn position(&mut self, on: u64, price: f64) -> Position {
        self.page.lots.iter_mut().for_each(|lot| lot.weight *= price / self.price);
        self.page.recent.iter_mut().for_each(|trade| trade.weight *= price / self.price);
        self.price = price;
        Position::new(&self.page, self.page.lots.iter().map(|lot| lot.weight).sum(), day(on), self.rules)
    }

    fn trade(&mut self, on: u64, shares: f64, price: f64) -> Disposal {
        let position = self.position(on, price);
        let (disposal, page) = position.trade(position.held + shares * price);
        self.page = page;
        disposal
    }

    fn bases(&self) -> Vec<f64> {
        self.page.lots.iter().map(|lot| cents(lot.cost_basis)).collect()
    }
}

fn cents(money: f64) -> f64 {
    (100.0 * money).round() / 100.0
}

#[test]
fn a_purchase_after_a_loss_takes_over_the_loss_and_the_holding_period() {
    let mut stock = Stock::new(LotOrder::Fifo);
    stock.trade(0, 100.0, 10.0);
    assert_eq!(stock.trade(200, -100.0, 7.5).realised.short_term_gain, -250.0);
    let taken_back = stock.trade(230, 100.0, 8.0).realised;
    assert_eq!([taken_back.disallowed_loss, taken_back.short_term_gain].map(cents), [250.0; 2]);
    assert_eq!(stock.bases(), [1_050.0]);
    assert_eq!((stock.page.lots[0].acquired, stock.page.lots[0].held_since), (day(230), day(30)));
    assert!(stock.trade(400, -100.0, 11.0).sales[0].is_long_term);
}

#[test]
fn the_thirty_first_day_is_outside_the_window() {
    let mut stock = Stock::new(LotOrder::Fifo);
    stock.trade(0, 100.0, 10.0);
    stock.trade(200, -100.0, 7.5);
    assert_eq!(stock.trade(231, 100.0, 8.0).realised.disallowed_loss, 0.0);
    assert_eq!(stock.bases(), [800.0]);
}

#[test]
fn fewer_shares_bought_before_a_loss_wash_only_their_part() {
    let mut stock = Stock::new(LotOrder::Fifo);
    stock.trade(0, 100.0, 50.0);
    stock.trade(80, 50.0, 55.0);
    stock.trade(87, 25.0, 45.0);
    let realised = stock.trade(100, -100.0, 40.0).realised;
    assert_eq!([realised.disallowed_loss, realised.gain()].map(cents), [750.0, -250.0]);
    assert_eq!(stock.bases(), [3_250.0, 1_375.0]);
}

#[test]
fn shares_are_matched_in_the_order_of_their_purchase() {
    let mut stock = Stock::new(LotOrder::Fifo);
    stock.trade(0, 100.0, 50.0);
    stock.trade(100, -100.0, 40.0);
    (107..111).for_each(|on| _ = stock.trade(on, 50.0, 40.0));
    assert_eq!(stock.bases(), [2_500.0, 2_500.0, 2_000.0, 2_000.0]);
}

#[test]
fn gains_of_the_same_day_do_not_offset_a_washed_loss() {
    let mut stock = Stock::new(LotOrder::Fifo);
    [(0, 158.0), (50, 100.0), (100, 95.0)].into_iter().for_each(|(on, price)| _ = stock.trade(on, 100.0, price));
    let sold = stock.trade(200, -300.0, 125.0);
    assert_eq!(Vec::from_iter(sold.sales.iter().map(|sale| cents(sale.gain()))), [-3_300.0, 2_500.0, 3_000.0]);
    let taken_back = stock.trade(214, 250.0, 120.0).realised;
    assert_eq!([taken_back.disallowed_loss, sold.realised.gain() + taken_back.gain()].map(cents), [3_300.0, 5_500.0]);
    assert_eq!(stock.bases(), [15_300.0, 18_000.0]);
}

#[test]
fn a_purchase_in_a_related_account_takes_the_loss_away() {
    let mut stock = Stock::new(LotOrder::Fifo);
    stock.trade(0, 100.0, 50.0);
    stock.page.recent.push(RecentTrade::purchase(day(95), 40.0 * stock.price));
    assert_eq!(cents(stock.trade(100, -60.0, 40.0).realised.disallowed_loss), 400.0);
    assert_eq!(stock.bases(), [2_000.0]);
}

#[test]
fn each_order_sells_its_own_lots_first() {
    // A long-term gain of 20 a share, a long-term loss of 10, and a short-term loss of 8.
    for (order, tax) in ORDERS.into_iter().zip([-3.2, 4.0, -2.0, 0.2 * 2.0 / 3.0]) {
        let mut stock = Stock::new(order);
        [(0, 30.0), (50, 60.0), (400, 58.0)].into_iter().for_each(|(on, price)| _ = stock.trade(on, 1.0, price));
        assert!((stock.trade(500, -1.0, 50.0).realised.tax - tax).abs() < 1e-12, "{order:?}");
    }
}

#[test]
fn basis_is_neither_made_nor_lost_and_a_wash_is_foreseen() {
    let mut washes = 0;
    for seed in 0..400 {
        let rng = &mut Rng::new(seed);
        let mut stock = Stock::new(ORDERS[rng.below(4)]);
        let (mut on, mut cash, mut gains) = (0, 0.0, 0.0);
        for _ in 0..40 {
            on += 1 + rng.below(35) as u64;
            let position = stock.position(on, stock.price * (0.1 * rng.normal()).exp());
            let weight = [0.0, position.held + rng.uniform(), position.held * rng.uniform()]
                [1.min(rng.below(9)) * (1 + rng.below(2))];
            let (disposal, page) = position.trade(weight);
            assert_eq!(disposal.realised.disallowed_loss > 0.0, position.washes.include(weight), "seed {seed}");
            assert!((position.realised(weight).tax - disposal.realised.tax).abs() < 1e-12);
            washes += usize::from(position.washes.include(weight));
            cash += position.held - weight;
            gains += disposal.realised.gain();
            // Whatever was paid in is either a basis still, or has come back as proceeds less gains.
            assert!(
                (page.lots.iter().map(|lot| lot.cost_basis).sum::<f64>() + cash - gains).abs() < 1e-10,
                "seed {seed}"
            );
            assert!((page.lots.iter().map(|lot| lot.weight).sum::<f64>() - weight).abs() < 1e-10);
            stock.page = page;
        }
    }
    assert!(washes > 1_000, "{washes}");
}

#[test]
fn a_curve_is_exact_with_few_lots_and_errs_to_its_side_with_many() {
    for seed in 0..200 {
        let rng = &mut Rng::new(seed);
        let count = 1 + rng.below(4 * MOST_KNOTS);
        let lot = |_| {
            let weight = 1e-3 * rng.uniform();
            TaxLot::new(weight, weight * (0.3 * rng.normal()).exp(), day(rng.below(900) as u64))
        };
        let page = Page { lots: (0..count).map(lot).collect(), recent: Vec::new() };
        let position = Position::new(
            &page,
            page.lots.iter().map(|lot| lot.weight).sum(),
            day(1_000),
            rules(ORDERS[seed as usize % 4]),
        );
        for (lean, sign) in [(Lean::Under, 1.0), (Lean::Over, -1.0)] {
            let mut knots = Vec::new();
            add_knots(&position, |queued| queued.gain, lean, &mut knots);
            assert!(knots.len() <= MOST_KNOTS);
            for step in 0..=300 {
                let weight = position.held * f64::from(step) / 250.0;
                let error = sign * (position.realised(weight).gain() - value_of(&knots, weight, 0.0));
                let is_exact = count <= MOST_KNOTS || step == 0 || step >= 250;
                assert!(
                    error > -1e-14 && error < if is_exact { 1e-14 } else { 0.02 * position.held },
                    "seed {seed}: {error}"
                );
            }
        }
    }
}
