//! A taxable account on one date: what any portfolio would realise, and the curves and ranges that tell a solver so.

use std::sync::OnceLock;

use super::curve::{Lean, MOST_KNOTS, add_knots};
use super::ledger::{Page, TaxLot};
use super::position::Position;
use super::queue::Queued;
use super::rules::Rules;
use super::settlement::{Realised, Settlement};
use crate::error::{Result, bail};
use crate::model::curve::knots::{Curves, Gaps};
use crate::model::holdings::Book;
use crate::model::market::Market;
use crate::model::range::Range;
use crate::model::{Date, TOLERANCE};

#[derive(Debug)]
pub(crate) struct Taxes {
    date: Date,
    rules: Rules,
    /// For each asset of the universe, unless it has neither lots nor recent trades.
    inside: Vec<Option<Box<Position>>>,
    /// Those outside it, which are sold in full.
    outside: Vec<(String, Position)>,
    /// What they realise, with the lots that are written off.
    forced: Realised,
    tax_curves: OnceLock<Curves>,
}

fn require_sense(asset: &str, page: &Page, date: Date) -> Result<()> {
    for TaxLot { weight, cost_basis, acquired, held_since, .. } in &page.lots {
        if *acquired.max(held_since) > date {
            bail!(
                "asset {asset} has a lot of {acquired}, which is later; give the lots as they were on {date}, or choose a later date"
            );
        }
        if ![weight, cost_basis].iter().all(|amount| (0.0..f64::INFINITY).contains(*amount)) {
            bail!(
                "asset {asset}: its lot of {acquired} has a weight of {weight} and a cost of {cost_basis}; a taxable account is long only, so give amounts of 0 or more"
            );
        }
    }
    match page.recent.iter().find(|trade| trade.loss.is_some() && trade.date > date) {
        Some(sale) => {
            bail!("asset {asset} has a recent sale on {}, which is later; give only sales up to {date}", sale.date)
        }
        None => Ok(()),
    }
}

impl Taxes {
    pub fn new(market: &Market, rules: Rules, book: Option<&Book>) -> Result<Self> {
        let date = market.date();
        let mut taxes = Self {
            date,
            rules,
            inside: vec![None; market.assets().len()],
            outside: Vec::new(),
            forced: Realised::default(),
            tax_curves: OnceLock::new(),
        };
        let Some(Book { weights, departed, ledger }) = book else { return Ok(taxes) };
        if let Some(fault) = &ledger.fault {
            bail!("{fault}");
        }
        let departures = departed.iter().map(|(asset, weight)| (asset, weight));
        let has_lots = |asset: &String| ledger.pages.get(asset).is_some_and(|page| !page.lots.is_empty());
        if let Some((asset, _)) = market
            .assets()
            .iter()
            .zip(weights)
            .chain(departures)
            .find(|(asset, weight)| **weight != 0.0 && !has_lots(asset))
        {
            bail!(
                "the account is taxable, but asset {asset} has no lots; give the holdings a row for each lot, with `acquired` and `cost_basis`, or pass --assume-acquired and --assume-basis"
            );
        }
        for (asset, page) in &ledger.pages {
            require_sense(asset, page, date)?;
            let place = market.universe.place(asset);
            let outside = || departed.iter().find(|(own, _)| own == asset).map_or(0.0, |(_, weight)| *weight);
            let position = Position::new(page, place.map_or_else(outside, |place| weights[place]), date, rules);
            taxes.forced += position.realised(if place.is_some() { position.held } else { 0.0 });
            match place {
                Some(place) => taxes.inside[place] = Some(position.into()),
                None => taxes.outside.push((asset.clone(), position)),
            }
        }
        Ok(taxes)
    }

    fn positions(&self) -> impl Iterator<Item = (usize, &Position)> {
        self.inside.iter().enumerate().filter_map(|(asset, position)| Some((asset, position.as_deref()?)))
    }

    /// The part of `realised` that no choice of weights changes.
    pub fn forced(&self) -> Realised {
        self.forced
    }

    /// What trading to these weights realises. It reads the lots, and never the curves.
    pub fn realised(&self, weights: &[f64]) -> Realised {
        let mut sum = Realised::default();
        self.positions().for_each(|(asset, position)| sum += position.realised(weights[asset]));
        self.outside.iter().for_each(|(_, position)| sum += position.realised(0.0));
        sum
    }

    /// The same lot by lot, with the ledger afterwards.
    pub fn settle(&self, assets: &[String], weights: &[f64]) -> Result<Settlement> {
        if let Some(short) = weights.iter().position(|&weight| weight < -TOLERANCE) {
            bail!(
                "the portfolio is short in {}, and a taxable account is long only; return weights of 0 or more",
                assets[short]
            );
        }
        let unknown = Position::new(&Page::default(), 0.0, self.date, self.rules);
        let inside = (0..assets.len()).map(|i| (&assets[i], self.inside[i].as_deref().unwrap_or(&unknown), weights[i]));
        let outside = self.outside.iter().map(|(asset, position)| (asset, position, 0.0));
        let mut settlement = Settlement::default();
        for (asset, position, weight) in inside.chain(outside) {
            let (disposal, page) = position.trade(weight);
            if !disposal.sales.is_empty() || disposal.realised != Realised::default() {
                settlement.disposals.insert(asset.clone(), disposal);
            }
            if page != Page::default() {
                settlement.ledger.pages.insert(asset.clone(), page);
            }
        }
        Ok(settlement)
    }

    /// An asset's lots in the order of their sale, each with whether it is long term.
    pub fn lots(&self, asset: usize) -> impl Iterator<Item = (&TaxLot, bool)> {
        self.inside[asset].iter().flat_map(|position| &position.queue).map(|queued| (&queued.lot, queued.is_long_term))
    }

    /// Whether some asset has too many lots for its curves to be exact.
    pub fn is_thinned(&self) -> bool {
        self.positions().any(|(_, position)| position.queue.len() > MOST_KNOTS)
    }

    fn curves(&self, amount: impl Fn(&Queued) -> f64 + Copy, lean: Lean) -> Curves {
        Curves::new(self.inside.len(), |asset, knots| {
            self.inside[asset].iter().for_each(|position| add_knots(position, amount, lean, knots));
        })
    }

    /// Each asset's tax, as long as it makes no wash sale. With one it is more.
    pub fn tax_curves(&self) -> &Curves {
        self.tax_curves.get_or_init(|| self.curves(|queued| queued.tax, Lean::Under))
    }

    /// The tax at these weights that thinned curves leave out.
    pub fn missed_by_the_curves(&self, weights: &[f64]) -> f64 {
        let thinned = self.positions().filter(|(_, position)| position.queue.len() > MOST_KNOTS);
        let missed = |(asset, position): (usize, &Position)| {
            position.realised(weights[asset]).tax
                - position.realised(position.held).tax
                - self.tax_curves().value(asset, weights[asset])
        };
        thinned.map(missed).sum()
    }

    /// The same for its gain.
    pub fn gain_curves(&self, lean: Lean) -> Curves {
        self.curves(|queued| queued.gain, lean)
    }

    /// The assets that would make a wash sale beyond some weight, each with the range in which it does not.
    pub fn wash_bounds(&self) -> impl Iterator<Item = (usize, Range)> {
        let ranges = self.positions().map(|(asset, position)| (asset, position.washes.clear));
        ranges.filter(|(_, range)| *range != Range::new(None, None))
    }

    /// The other weights that would make one.
    pub fn wash_gaps(&self) -> Gaps {
        Gaps::new(self.inside.len(), |asset, gaps| {
            gaps.extend(self.inside[asset].iter().flat_map(|position| &position.washes.gaps))
        })
    }

    /// How far an asset may move from `weight` without one.
    pub fn clear_around(&self, asset: usize, weight: f64) -> Range {
        self.inside[asset].as_ref().map_or(Range::new(None, None), |position| position.washes.clear_around(weight))
    }
}
