//! How a round's work is shared out.

use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::search::rounding::undecided;
use crate::optimize::settings::{floor, rounds};

/// What kind of problem the relaxation shows it to be.
#[derive(Clone, Copy)]
pub(super) struct Regime {
    /// Even the relaxation would rather have less risk than the floor.
    pub is_under_floor: bool,
    is_nearly_decided: bool,
    /// Without variance in the objective the relaxation hardly feels the count of names, and its nodes are dear.
    is_linear: bool,
    /// How many times dearer than usual a step is.
    pub step_cost: usize,
}

/// The work of one round.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub nodes: usize,
    pub climbs: usize,
    /// So many tabu searches take so many steps each.
    pub walkers: usize,
    pub steps: usize,
}

/// Whether the best portfolio spreads over many names of a large universe.
pub(super) fn is_broad(search: &Search) -> bool {
    let names = |weights: &[f64]| weights.iter().filter(|&&weight| weight != 0.0).count();
    search.form.is_large() && search.best.as_ref().is_some_and(|best| names(&best.weights) > rounds::MANY_NAMES)
}

impl Regime {
    pub fn new(search: &Search, root: &Root) -> Self {
        let form = search.form;
        let is_under_floor = root.point.theta() <= search.dual().least_theta()
            && search.tracking_error(&root.point.weights(form.size())) < form.floor() * (1.0 - floor::UNDER);
        let is_cheap = root.risk.is_exact() || form.typical.weight > rounds::LARGE_POSITION;
        Self {
            is_under_floor,
            is_nearly_decided: undecided(form, &root.point).len() <= rounds::NEARLY_DECIDED && !is_under_floor,
            is_linear: !form.risks.is_empty() && form.judge().mandate().risk_weight == 0.0,
            step_cost: if is_cheap { 1 } else { rounds::DENSE_STEP_COST },
        }
    }

    /// Whether the floor holds the best portfolio up.
    pub fn is_on_floor(&self, search: &Search) -> bool {
        self.is_under_floor || search.best.as_ref().is_some_and(|best| best.cut.is_some())
    }

    /// Words for what the short rounds leave out, and why.
    pub fn skipped(&self, search: &Search) -> Option<&'static str> {
        match self.short_budget(search).nodes {
            _ if self.is_on_floor(search) => {
                Some("the floor on tracking error binds; the tree on the floor is skipped up to an effort of 8")
            }
            0 if is_broad(search) => Some("the portfolio has many names; branching is skipped up to an effort of 8"),
            0 => Some("the covariance has no factor structure; branching is skipped up to an effort of 8"),
            _ => None,
        }
    }

    pub fn short_budget(&self, search: &Search) -> Budget {
        let usual = Budget {
            nodes: rounds::NODES / self.step_cost,
            climbs: rounds::CLIMBS,
            walkers: 1,
            steps: rounds::TABU_STEPS,
        };
        match search.best {
            // Under the floor, branching on pieces barely raises the bound.
            Some(_) if self.is_under_floor => Budget { nodes: 1, ..usual },
            // Among so many small positions, a few dozen nodes move the bound and the portfolio very little.
            Some(_) if is_broad(search) => Budget { nodes: 0, ..usual },
            // Nor does it do much, for what it costs, on a large covariance without factor structure.
            Some(_) if !self.is_nearly_decided && self.step_cost > 1 => {
                Budget { nodes: 0, steps: 2 * usual.steps, ..usual }
            }
            Some(_) if !self.is_nearly_decided && self.is_linear => Budget {
                nodes: usual.nodes / rounds::FEWER_NODES_IF_LINEAR,
                steps: usual.steps * rounds::MORE_STEPS_IF_LINEAR,
                ..usual
            },
            Some(_) if !self.is_nearly_decided => usual,
            _ => Budget { nodes: usual.nodes * rounds::MORE_NODES, steps: usual.steps / rounds::MORE_NODES, ..usual },
        }
    }

    pub fn overtime_budget(&self, search: &Search) -> Budget {
        let usual = self.short_budget(search);
        Budget { nodes: if self.is_linear { usual.nodes } else { rounds::NODES_OF_A_TURN }, ..usual }
    }

    pub fn long_budget(&self, search: &Search, round: usize, is_hopeless: bool) -> Budget {
        let usual = self.short_budget(search);
        let growth = (round / rounds::SHORT).min(rounds::MOST_GROWTH);
        match is_hopeless {
            true => Budget { nodes: 1, walkers: rounds::WALKERS, steps: rounds::LONG_WALK, ..usual },
            false => Budget { nodes: rounds::LONG_NODES * growth / self.step_cost, ..usual },
        }
    }
}
