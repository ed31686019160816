//! Random steps that leave a local optimum.

use super::portfolio::Portfolio;
use crate::numeric::kernels::add_scaled;
use crate::numeric::random::Rng;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::search::floor::{Bet, promising_bets};
use crate::optimize::search::incumbent::Support;
use crate::optimize::settings::{floor, parts};
use crate::separable::piece::Pieces;

impl Portfolio {
    /// Swaps `strength` names, drawn at random, for as many outsiders. Fewer if there are not so many.
    pub fn perturb(&self, strength: usize, rng: &mut Rng) -> Self {
        let workbench = &self.0.workbench;
        let (mut support, mut outsiders) = (self.0.candidate.support(), self.outsiders());
        let mut places: Vec<usize> =
            (0..support.len()).filter(|&place| workbench.form().may_be_out(support[place].0)).collect();
        for _ in 0..strength.min(places.len()).min(outsiders.len()) {
            let place = places.swap_remove(rng.below(places.len()));
            let asset = outsiders.swap_remove(rng.below(outsiders.len()));
            support[place] = (asset, workbench.way_in(asset, self.weights()[support[place].0]));
        }
        support.sort_unstable();
        workbench.settle(&support, self, None)
    }

    /// Reaches the floor by other bets: it takes `bets` large trades that buy risk cheaply, and may undo an earlier one.
    /// Moves cannot find these, since their values see only the risk that a trade adds at first. Off the floor nothing
    /// changes.
    pub fn riskier(&self, bets: usize, rng: &mut Rng) -> Self {
        if !self.is_on_floor() {
            return self.clone();
        }
        let (workbench, mut support) = (&self.0.workbench, self.0.candidate.support());
        let (search, form) = (workbench.search(), workbench.form());
        let calm = search.settle(search.dual().elastic(), &support, &self.0.candidate.point).point.weights(form.size());
        let squares = self.weights().iter().zip(&calm).map(|(own, calm)| (own - calm).powi(2));
        let undone = rng.weighted(squares).filter(|_| rng.coarse() < parts::UNDOING);
        let mut trades = Vec::from_iter(undone.map(|asset| (asset, calm[asset])));
        let mut promising = self.bets();
        for _ in 0..bets.min(promising.len()) {
            let bet = promising.remove(rng.early(promising.len(), floor::TRADE_REACH));
            trades.push((bet.asset, bet.weight));
        }

        let mut direction = self.weights().to_vec();
        for &(asset, weight) in &trades {
            let change = weight - std::mem::replace(&mut direction[asset], weight);
            add_scaled(&mut direction, -change, &calm);
            support.retain(|&(own, _)| own != asset);
            let is_sold_out = weight == 0.0 && form.may_be_out(asset) && support.len() as f64 >= form.names.lower;
            if !is_sold_out {
                let ways_in = form.ways_in(asset, form.all_pieces(asset));
                support.push((asset, form.nearest_piece(asset, ways_in, weight)));
            }
        }
        self.make_room(&mut support, &trades);
        support.sort_unstable();
        workbench.settle(&support, self, Some(&direction))
    }

    /// Every large trade, the cheapest for its risk first.
    fn bets(&self) -> Vec<Bet> {
        let outsiders = self.outsiders();
        self.at_its_prices(&outsiders, |dual: &Dual, own: &Point| {
            let mut point = own.clone();
            point.mixes.extend(outsiders.iter().map(|&asset| Mix::new(dual.form, asset, Pieces::only(0), 0.0)));
            let linear_prices = dual.linear_prices(own);
            for mix in &mut point.mixes {
                mix.load_risk(dual.risk);
                mix.load_prices(&linear_prices);
            }
            promising_bets(dual.form, &point)
        })
    }

    /// Drops the smallest positions, other than those just traded, until there are not too many names.
    fn make_room(&self, support: &mut Support, trades: &[(usize, f64)]) {
        let form = self.0.workbench.form();
        while support.len() as f64 > form.names.upper {
            let may_go = |&asset: &usize| form.may_be_out(asset) && trades.iter().all(|trade| trade.0 != asset);
            let size = |&asset: &usize| self.weights()[asset].abs();
            let assets = support.iter().map(|&(asset, _)| asset).filter(may_go);
            let Some(smallest) = assets.min_by(|a, b| size(a).total_cmp(&size(b))) else { return };
            support.retain(|&(asset, _)| asset != smallest);
        }
    }
}
