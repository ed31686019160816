//! From a node of the tree to a portfolio. That takes as long as several nodes, so it runs beside the tree.

use std::sync::Arc;

use super::node::Solved;
use crate::optimize::dual::Dual;
use crate::optimize::search::incumbent::{Incumbent, Search};
use crate::optimize::search::rounding::{dive, dive_below, round};
use crate::optimize::search::tabu::Tabu;
use crate::optimize::settings::{Precision, tree, working_set};

pub(super) struct Dive {
    pub from: Solved,
    pub seed: usize,
}

impl Dive {
    /// Dives, rounds and descends, and gives the best portfolio after that.
    pub fn run(self, mut search: Search) -> Option<Arc<Incumbent>> {
        let form = search.form;
        let Solved { point: start, narrowed, maximum } = self.from;
        let best = search.best_objective();
        if maximum.bound >= best {
            return search.best;
        }
        let dual = Dual { narrowed: &narrowed, ..search.dual() };
        let point = if search.gap(maximum.bound) <= tree::WIDE {
            let mut point = start.core(form, working_set::CORE);
            dive(&dual, &mut point);
            point
        } else {
            // Few supports keep the rows here, so most dives are lost, and should find that out soon.
            let mut point = start.core(form, working_set::SMALL_CORE);
            let limit = best + tree::HOPELESS_DIVE * (best - maximum.bound);
            if !dive_below(&dual, &mut point, limit, Precision::END_OF_A_DIVE) {
                return search.best;
            }
            point
        };
        let dived = search.attempt(&round(form, &point), &point, None);
        Tabu::new(form, dived, &start, self.seed).descend(&mut search, tree::DESCENT);
        search.best
    }
}
