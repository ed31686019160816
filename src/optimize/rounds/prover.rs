//! The trees that raise the bound. Each covers the whole problem, so the higher of their bounds holds.

use crate::optimize::exact::spatial::SpatialTree;
use crate::optimize::exact::tree::Tree;
use crate::optimize::risk::RiskView;
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::{rounds, split};
use crate::optimize::workers::Workers;

pub(super) struct Prover<'a> {
    root: &'a Root<'a>,
    /// A root under a split of a dense covariance that took longer to find, and bounds better.
    stronger: Option<Root<'a>>,
    /// The gap that is asked for.
    gap: f64,
    tree: Option<Tree>,
    spatial: Option<SpatialTree<'a>>,
    /// Weights of relaxations on the floor, to climb from.
    pub leads: Vec<Vec<f64>>,
    pub bound: f64,
}

impl<'a> Prover<'a> {
    pub fn new(root: &'a Root<'a>, gap: f64) -> Self {
        Self { root, stronger: None, gap, tree: None, spatial: None, leads: Vec::new(), bound: root.outcome.bound }
    }

    pub fn nodes(&self) -> usize {
        self.tree.as_ref().map_or(0, Tree::nodes) + self.spatial.as_ref().map_or(0, SpatialTree::nodes)
    }

    /// Whether the gap is wide, and the split understates risk so that no tree will close it.
    pub fn is_hopeless(&self, search: &Search) -> bool {
        let is_loose =
            search.best.as_ref().is_some_and(|best| best.objective - self.bound > rounds::LOOSE * best.scale);
        is_loose && !self.stronger.as_ref().unwrap_or(self.root).risk.is_exact()
    }

    /// Whether more nodes are a good bet: most have been closed as they came, so that the tree's end is probably near, or
    /// bounds decide the names, under a split that cost as much as those nodes do.
    pub fn repays_more_nodes(&self, search: &Search) -> bool {
        let is_narrow = |tree: &Tree| (1..=rounds::FEW_OPEN).contains(&tree.open_nodes(search, self.gap));
        let is_sharp = self.stronger.is_some() && search.form.has_own_sizes;
        let is_promising = |tree: &Tree| is_sharp || (tree.nodes() > rounds::FEW_OPEN && is_narrow(tree));
        search.gap(self.bound) <= rounds::WITHIN_REACH && self.tree.as_ref().is_some_and(is_promising)
    }

    /// Starts the tree again under a better split, in the rounds where that is due.
    pub fn strengthen(&mut self, search: &Search<'a>, round: usize) {
        // Beyond the usual size a split takes a few tenths of a second, which repays itself at once only where bounds
        // decide the names.
        let is_worth_it = search.form.has_own_sizes && RiskView::may_be_full_rank(search.form);
        let is_first = round == 1 && (search.form.size() <= split::FULL_RANK_FOR_PROOFS || is_worth_it);
        if is_first || round == rounds::BEFORE_A_WEIGHTED_SPLIT {
            let last = self.stronger.as_ref().unwrap_or(self.root);
            if let Some(stronger) = last.stronger(search.form, !is_first, search.interrupt) {
                self.bound = self.bound.max(stronger.outcome.bound);
                (self.stronger, self.tree) = (Some(stronger), None);
            }
        }
    }

    /// Opens nodes of the tree on pieces and counts.
    pub fn branch(&mut self, search: &mut Search<'a>, nodes: usize, workers: Workers) {
        let root = self.stronger.as_ref().unwrap_or(self.root);
        let mut own = Search { risk: &root.risk, ..search.clone() };
        let tree = self.tree.get_or_insert_with(|| Tree::new(&mut own, root, self.gap));
        tree.grow(&mut own, nodes, self.gap, workers);
        self.bound = self.bound.max(tree.bound());
        if self.stronger.is_some() { search.merge_across_views(own.best) } else { search.merge(own.best) }
    }

    /// Opens nodes of the tree on the floor, and gives whether more of them could raise the bound.
    pub fn divide(&mut self, search: &Search<'a>, nodes: usize, workers: Workers) -> bool {
        if let (None, Some(best)) = (&self.spatial, &search.best) {
            self.spatial = SpatialTree::new(search.form, &self.root.risk, self.bound, best.objective);
        }
        let Some(spatial) = &mut self.spatial else { return false };
        self.leads = spatial.grow(search, nodes, self.gap, workers);
        self.bound = self.bound.max(spatial.bound());
        spatial.is_useful()
    }
}
