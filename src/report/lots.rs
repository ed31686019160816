//! The lots that a trade list sells, and the lots and recent trades that the next one starts from.

use super::table::{TextTable, fixed, percent};
use crate::desk::{Book, Trade, TradePlan};
use crate::error::Result;
use crate::model::Date;
use crate::model::market::Market;
use crate::model::tax::ledger::{RecentTrade, TaxLot};
use crate::model::tax::settlement::LotSale;
use crate::store::files::Contents;
use crate::store::frame::{Cells, Frame};

/// No stock is called this.
const CASH: &str = "$CASH";

/// Shares and money without the digits that weights have added to them.
fn tidy(amount: f64) -> f64 {
    (amount * 1e7).round() / 1e7
}

fn term(sale: &LotSale) -> &'static str {
    if sale.is_long_term { "long" } else { "short" }
}

fn lots_sold(trades: &[Trade]) -> impl Iterator<Item = (&Trade, &LotSale)> + Clone {
    trades.iter().flat_map(|trade| trade.lots.iter().map(move |sale| (trade, sale)))
}

/// A row for each lot that is sold. `value` is the fund's, or NaN.
pub(crate) fn sales(trades: &[Trade], value: f64) -> Frame {
    let rows = lots_sold(trades);
    let numbers = |number: &dyn Fn(&LotSale) -> f64| Cells::numbers(rows.clone().map(|(_, sale)| number(sale)));
    let money = |share: fn(&LotSale) -> f64| numbers(&|sale| tidy(share(sale) * value));
    Frame::default()
        .with("asset", Cells::text(rows.clone().map(|(trade, _)| &trade.asset)))
        .with("acquired", Cells::dates(rows.clone().map(|(_, sale)| sale.lot.acquired)))
        .with("term", Cells::text(rows.clone().map(|(_, sale)| term(sale))))
        .with("weight", numbers(&|sale| sale.lot.weight))
        .with("gain", numbers(&LotSale::gain))
        .with("disallowed_loss", numbers(&|sale| sale.disallowed_loss))
        .with("tax", numbers(&|sale| sale.tax))
        .with("shares", Cells::numbers(rows.clone().map(|(trade, sale)| tidy(sale.lot.weight * value / trade.price))))
        .with("proceeds", money(|sale| sale.lot.weight))
        .with("cost_basis", money(|sale| sale.lot.cost_basis))
        .with("gain_value", money(LotSale::gain))
        .with("tax_value", money(|sale| sale.tax))
}

/// A row of the next book. It has shares or a weight, and its cost is in money or in weight to match.
struct Holding<'a> {
    asset: &'a str,
    shares: f64,
    weight: f64,
    lot: Option<TaxLot>,
}

/// The book after a plan, with what it was read from.
#[derive(Clone, Copy)]
pub(crate) struct After<'a> {
    pub plan: &'a TradePlan,
    pub book: &'a Book,
    pub market: &'a Market,
}

impl<'a> After<'a> {
    fn holdings(self) -> Vec<Holding<'a>> {
        let plan = self.plan;
        let mut rows = Vec::new();
        for (i, asset) in self.market.assets().iter().enumerate().filter(|&(i, _)| plan.weights[i] != 0.0) {
            let shares = plan.shares.as_ref().map_or(f64::NAN, |shares| shares[i]);
            let weight = if plan.shares.is_some() { f64::NAN } else { plan.weights[i] };
            let Some(page) = plan.ledger.as_ref().and_then(|ledger| ledger.pages.get(asset)) else {
                rows.push(Holding { asset, shares, weight, lot: None });
                continue;
            };
            let total: f64 = page.lots.iter().map(|lot| lot.weight).sum();
            let (mut part, mut counted) = (0.0, 0.0);
            for lot in &page.lots {
                // Rounding the running sum keeps the lots adding up to the position.
                part += lot.weight / total;
                let own = tidy(tidy(shares * part) - counted);
                counted += own;
                let cost_basis = plan.value.map_or(lot.cost_basis, |value| tidy(lot.cost_basis * value));
                rows.push(Holding {
                    asset,
                    shares: own,
                    weight: weight * lot.weight / total,
                    lot: Some(TaxLot { cost_basis, ..*lot }),
                });
            }
        }
        rows.extend(plan.cash.map(|cash| Holding { asset: CASH, shares: tidy(cash), weight: f64::NAN, lot: None }));
        rows
    }

    fn recent(self) -> Vec<(&'a String, &'a RecentTrade)> {
        let pages = self.plan.ledger.iter().flat_map(|ledger| &ledger.pages);
        let trades = pages.flat_map(|(asset, page)| page.recent.iter().map(move |trade| (asset, trade)));
        trades.filter(|(_, trade)| self.plan.value.is_none_or(|value| tidy(trade.weight * value) > 0.0)).collect()
    }
}

/// The lots and the cash, as `--holdings` reads them. Without a plan it has only its columns.
pub(crate) fn lots(after: Option<After>) -> Frame {
    let rows = after.map(After::holdings).unwrap_or_default();
    let dates = |date: fn(TaxLot) -> Date| Cells::Dates(rows.iter().map(|row| row.lot.map(date)).collect());
    Frame::default()
        .with("asset", Cells::text(rows.iter().map(|row| row.asset)))
        .with("shares", Cells::numbers(rows.iter().map(|row| row.shares)))
        .with("weight", Cells::numbers(rows.iter().map(|row| row.weight)))
        .with("cost_basis", Cells::numbers(rows.iter().map(|row| row.lot.map_or(f64::NAN, |lot| lot.cost_basis))))
        .with("acquired", dates(|lot| lot.acquired))
        .with("held_since", dates(|lot| lot.held_since))
        .with(
            "is_replacement",
            Cells::Counts(rows.iter().map(|row| row.lot.map(|lot| lot.is_replacement.into())).collect()),
        )
}

/// The trades that may still wash, as `--recent` reads them; likewise.
pub(crate) fn recent(after: Option<After>) -> Frame {
    let rows = after.map(After::recent).unwrap_or_default();
    let value = after.and_then(|after| after.plan.value);
    let money = |share: f64| share * value.unwrap_or(f64::NAN);
    let price = |asset: &str| after.and_then(|after| after.book.price(after.market, asset)).unwrap_or(f64::NAN);
    let numbers = |number: &dyn Fn(&RecentTrade) -> f64| Cells::numbers(rows.iter().map(|(_, trade)| number(trade)));
    Frame::default()
        .with("asset", Cells::text(rows.iter().map(|(asset, _)| *asset)))
        .with("date", Cells::dates(rows.iter().map(|(_, trade)| trade.date)))
        .with("side", Cells::text(rows.iter().map(|(_, trade)| if trade.loss.is_some() { "sell" } else { "buy" })))
        .with("shares", Cells::numbers(rows.iter().map(|(asset, trade)| tidy(money(trade.weight) / price(asset)))))
        .with("value", numbers(&|trade| tidy(money(trade.weight))))
        .with("weight", numbers(&|trade| if value.is_some() { f64::NAN } else { trade.weight }))
        .with(
            "loss",
            numbers(&|trade| trade.loss.map_or(f64::NAN, |loss| value.map_or(loss, |value| tidy(loss * value)))),
        )
        .with("acquired", Cells::Dates(rows.iter().map(|(_, trade)| trade.loss.map(|_| trade.held_since)).collect()))
}

/// None unless the account is taxable.
pub(super) fn files(plan: &TradePlan, book: &Book, market: &Market) -> Result<Contents> {
    if plan.ledger.is_none() {
        return Ok(Vec::new());
    }
    let after = Some(After { plan, book, market });
    let sales = sales(&plan.trades, plan.value.unwrap_or(f64::NAN));
    Ok(vec![
        ("sales.parquet".into(), sales.to_parquet()?),
        ("sales.csv".into(), sales.to_csv()?),
        ("lots.csv".into(), lots(after).to_csv()?),
        ("recent.csv".into(), recent(after).to_csv()?),
    ])
}

/// A share of the fund as money, where its value is known.
fn amount(plan: &TradePlan, share: f64) -> String {
    plan.value.map_or_else(|| percent(share, 4), |value| fixed(share * value, 2))
}

pub(super) fn tax_line(plan: &TradePlan) -> Option<String> {
    let realised = plan.ledger.as_ref().map(|_| plan.realised)?;
    let [short_term, long_term, tax] =
        [realised.short_term_gain, realised.long_term_gain, realised.tax].map(|share| amount(plan, share));
    Some(format!("Net gains realised: {short_term} short term and {long_term} long term. The tax on them is {tax}."))
}

/// The lots to sell, if there are any.
pub(crate) fn section(plan: &TradePlan) -> Option<(String, TextTable)> {
    let row = |(trade, sale): (&Trade, &LotSale)| {
        let shares = tidy(sale.lot.weight * plan.value.unwrap_or(f64::NAN) / trade.price);
        let labels = [
            trade.asset.clone(),
            sale.lot.acquired.to_string(),
            term(sale).into(),
            fixed(shares, if shares.fract() == 0.0 { 0 } else { 4 }),
        ];
        let amounts = [sale.lot.weight, sale.gain(), sale.disallowed_loss, sale.tax].map(|share| amount(plan, share));
        labels.into_iter().chain(amounts).collect()
    };
    let header = ["Asset", "Acquired", "Term", "Shares", "Proceeds", "Gain", "Disallowed", "Tax"];
    let table = TextTable::new(3, header).with(lots_sold(&plan.trades).map(row));
    (table.rows.len() > 1).then(|| ("Lots to sell".into(), table))
}
