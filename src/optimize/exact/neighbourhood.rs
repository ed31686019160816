//! Large neighbourhood search: most assets of a good support keep their pieces, and a small tree chooses for the others.
//!
//! Where nearly every weight is at a bound, single swaps break a band, and only several at once lead anywhere.

use super::node::Solved;
use super::pieces::PieceTree;
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::search::incumbent::{Search, Support};
use crate::optimize::settings::{Precision, neighbourhoods, working_set};
use crate::separable::piece::Pieces;

pub(in crate::optimize) struct Neighbourhoods<'a> {
    root: &'a Point,
    /// How many names are set free. It grows while the trees end, and shrinks while they do not.
    freed: usize,
    rng: Rng,
}

impl<'a> Neighbourhoods<'a> {
    pub fn new(root: &'a Point, seed: usize) -> Self {
        Self { root, freed: neighbourhoods::FIRST_FREED, rng: Rng::new(seed as u32) }
    }

    /// Searches one neighbourhood of `centre` for a portfolio that beats the best.
    pub fn search(&mut self, search: &mut Search, centre: &Support) {
        let gap = neighbourhoods::LEAST_GAIN;
        let mut point = self.around(search, centre);
        let dual = Dual { cutoff: search.cutoff(gap), ..search.dual() };
        let maximum = dual.at(Precision::NEIGHBOURHOOD).maximise(&mut point);
        let mut pieces = PieceTree::below(search, Solved { point, narrowed: Vec::new(), maximum }, gap);
        pieces.grow(search, neighbourhoods::NODES);

        let change = 1 + self.freed / neighbourhoods::CHANGE_ONE_IN;
        self.freed = match pieces.tree.open_below(search.cutoff(gap)) {
            0 => (self.freed + change).min(centre.len()),
            _ => self.freed - change,
        }
        .max(neighbourhoods::FEWEST_FREED);
    }

    /// The names that the relaxation agrees with least are the likeliest to be set free.
    fn around(&mut self, search: &Search, centre: &Support) -> Point {
        let form = search.form;
        let mut point = self.root.core(form, working_set::SMALL_CORE);
        let place_of = |point: &Point, asset: usize| point.mixes.binary_search_by_key(&asset, |mix| mix.asset);
        let mut priority = |&(asset, piece): &(usize, usize)| {
            let agreement = place_of(&point, asset).map_or(0.0, |place| point.mixes[place].shares[piece]);
            neighbourhoods::AGREEMENT * agreement + self.rng.uniform()
        };
        let priorities: Vec<f64> = centre.iter().map(&mut priority).collect();
        for (asset, piece) in ascending(&priorities).into_iter().skip(self.freed).map(|place| centre[place]) {
            let fixed = |weight: f64| Mix::new(form, asset, Pieces::only(piece), weight);
            match place_of(&point, asset) {
                Ok(place) => point.mixes[place] = fixed(point.mixes[place].weight),
                Err(place) => point.mixes.insert(place, fixed(0.0)),
            }
        }
        point
    }
}
