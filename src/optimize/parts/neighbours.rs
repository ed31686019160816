//! The moves from a portfolio with their estimated values, and paths of such moves.

use super::portfolio::{Portfolio, Workbench};
use crate::error::{Result, bail};
use crate::optimize::dual::{Dual, Point};
use crate::optimize::search::swaps::{Change, Estimate, cheapest, estimate_all};

/// A move of one or two assets. Each is added, dropped, or resized across a jump, as from untraded to traded.
#[derive(Debug, Clone)]
pub struct Swap {
    workbench: Workbench,
    estimate: Estimate,
    /// The piece that each asset leaves; none if it is out.
    before: [Option<usize>; 2],
}

impl Swap {
    /// The estimated change of merit once all other weights have adjusted. Negative is a gain.
    pub fn value(&self) -> f64 {
        self.estimate.cost
    }

    pub(crate) fn problem(&self) -> &crate::model::problem::Problem {
        self.workbench.problem()
    }

    /// The assets that move.
    pub fn assets(&self) -> Vec<usize> {
        self.changes().map(|(change, _)| change.asset).collect()
    }

    /// The asset that comes in, if one does.
    pub fn added(&self) -> Option<usize> {
        self.changes().filter(|(_, before)| before.is_none()).map(|(change, _)| change.asset).last()
    }

    /// The asset that goes out, if one does.
    pub fn dropped(&self) -> Option<usize> {
        self.changes().find(|(change, _)| self.workbench.is_a_drop(change)).map(|(change, _)| change.asset)
    }

    fn changes(&self) -> impl Iterator<Item = (Change, Option<usize>)> {
        self.estimate.changes.iter().zip(self.before).filter_map(|(change, before)| Some(((*change)?, before)))
    }
}

impl Workbench {
    fn is_a_drop(&self, change: &Change) -> bool {
        self.form().pieces(change.asset)[change.piece].is_out()
    }
}

impl Portfolio {
    /// The piece of an asset; none if it is out.
    fn piece_of(&self, asset: usize) -> Option<usize> {
        let mixes = &self.0.candidate.point.mixes;
        mixes.binary_search_by_key(&asset, |mix| mix.asset).ok().map(|place| mixes[place].allowed.lowest())
    }

    /// Runs `work` at this portfolio's prices, under a view of risk that is exact with any one of `outsiders` added.
    pub(super) fn at_its_prices<T>(&self, outsiders: &[usize], work: impl FnOnce(&Dual, &Point) -> T) -> T {
        let search = self.0.workbench.search();
        let risk = search.risk.exact_on(&self.names(), outsiders);
        let mut point = self.0.candidate.point.clone();
        point.forget_prices_of_counts(search.form);
        work(&Dual { risk: &risk, cut: self.0.cut.as_ref(), ..search.dual().elastic() }, &point)
    }

    fn best_swaps(&self, outsiders: &[usize], count: usize, admits: &dyn Fn(&Estimate) -> bool) -> Vec<Swap> {
        let swap = |estimate: Estimate| Swap {
            workbench: self.0.workbench.clone(),
            before: estimate.changes.map(|change| self.piece_of(change?.asset)),
            estimate,
        };
        let estimates = self.at_its_prices(outsiders, |dual, point| cheapest(dual, point, outsiders, count, admits));
        estimates.into_iter().map(swap).collect()
    }

    /// The `count` moves of the lowest value, the best first. The `frozen` assets do not move, and only `candidates`
    /// may come in if they are given.
    pub fn swaps(&self, count: usize, frozen: &[usize], candidates: Option<&[usize]>) -> Result<Vec<Swap>> {
        let is_frozen = self.mask(frozen)?;
        let is_candidate = candidates.map(|assets| self.mask(assets)).transpose()?;
        let mut outsiders = self.outsiders();
        outsiders.retain(|&asset| !is_frozen[asset] && is_candidate.as_ref().is_none_or(|is| is[asset]));
        let admits = |estimate: &Estimate| estimate.changes.iter().flatten().all(|change| !is_frozen[change.asset]);
        Ok(if count == 0 { Vec::new() } else { self.best_swaps(&outsiders, count, &admits) })
    }

    fn mask(&self, assets: &[usize]) -> Result<Vec<bool>> {
        let mut mask = vec![false; self.weights().len()];
        for &asset in assets {
            match mask.get_mut(asset) {
                Some(entry) => *entry = true,
                None => bail!("asset number {asset} is outside the universe of {}", self.weights().len()),
            }
        }
        Ok(mask)
    }

    /// For each asset, the lowest estimate among the moves that `subject` attributes to it; NaN where there is none.
    fn values(&self, outsiders: &[usize], subject: impl Fn([Option<Change>; 2]) -> Option<usize>) -> Vec<f64> {
        let mut values = vec![f64::NAN; self.weights().len()];
        let mut visit = |estimate: Estimate| {
            subject(estimate.changes).into_iter().for_each(|asset| values[asset] = values[asset].min(estimate.cost));
            f64::INFINITY
        };
        self.at_its_prices(outsiders, |dual, point| estimate_all(dual, point, outsiders, &mut visit));
        values
    }

    /// The estimated change of merit from adding each asset; NaN where it is held, or may not be.
    pub fn add_values(&self) -> Vec<f64> {
        self.values(&self.outsiders(), |changes| match changes {
            [None, Some(only)] | [Some(only), None] if self.piece_of(only.asset).is_none() => Some(only.asset),
            _ => None,
        })
    }

    /// The same from dropping each; NaN where it is not held, or must be.
    pub fn drop_values(&self) -> Vec<f64> {
        self.values(&[], |changes| match changes {
            [Some(only), None] if self.0.workbench.is_a_drop(&only) => Some(only.asset),
            _ => None,
        })
    }

    /// The same from dropping one name and adding each asset in its place.
    pub fn swap_values(&self, dropped: usize) -> Result<Vec<f64>> {
        if self.piece_of(dropped).is_none() {
            bail!("asset number {dropped} is not held, so it cannot be swapped out; take one of `names`");
        }
        Ok(self.values(&self.outsiders(), |changes| {
            let [first, second] = [changes[0]?, changes[1]?];
            let is_the_drop = first.asset == dropped && self.0.workbench.is_a_drop(&first);
            (is_the_drop && self.piece_of(second.asset).is_none()).then_some(second.asset)
        }))
    }

    /// The portfolio after a move, with its weights solved again. A move of an earlier portfolio still applies unless
    /// one of its assets has moved since, and then this portfolio comes back as it is.
    pub fn apply(&self, swap: &Swap) -> Result<Self> {
        self.0.workbench.require_same(&swap.workbench)?;
        let is_current = swap.changes().all(|(change, before)| self.piece_of(change.asset) == before);
        if is_current { self.moved(swap, None).soundly() } else { Ok(self.clone()) }
    }

    fn moved(&self, swap: &Swap, direction: Option<&[f64]>) -> Self {
        let workbench = &self.0.workbench;
        workbench.settle(&swap.estimate.applied(workbench.form(), &self.0.candidate.support()), self, direction)
    }

    /// The portfolios between this one and `guide`. Each step takes the best add, drop or swap that leads there.
    pub fn path_to(&self, guide: &Self) -> Result<Vec<Self>> {
        let (mut path, mut current) = (Vec::new(), self.clone());
        while let steps @ 2.. = current.distance(guide)? {
            let missing: Vec<usize> =
                guide.names().into_iter().filter(|&asset| current.piece_of(asset).is_none()).collect();
            let surplus = current.names().into_iter().filter(|&asset| guide.piece_of(asset).is_none()).count();
            let shortens = |estimate: &Estimate| {
                let changes = || estimate.changes.iter().flatten();
                let adds = changes().filter(|change| current.piece_of(change.asset).is_none()).count();
                let is_wanted_drop =
                    |change: &&Change| self.0.workbench.is_a_drop(change) && guide.piece_of(change.asset).is_none();
                let drops = changes().filter(is_wanted_drop).count();
                adds + drops == changes().count() && (missing.len() - adds).max(surplus - drops) < steps
            };
            let Some(swap) = current.best_swaps(&missing, 1, &shortens).pop() else { break };
            // On the floor the direction of the risk turns towards the guide's at the same pace.
            let turn = |(own, other): (&f64, &f64)| own + (other - own) / steps as f64;
            let direction: Vec<f64> = current.weights().iter().zip(guide.weights()).map(turn).collect();
            current = current.moved(&swap, Some(&direction));
            path.push(current.clone());
        }
        Ok(path)
    }
}
