//! The trees that raise the bound. Each covers the whole problem, so the higher of their bounds holds.

use crate::optimize::exact::pieces::PieceTree;
use crate::optimize::exact::spatial::SpatialTree;
use crate::optimize::exact::tree::Order;
use crate::optimize::risk::RiskView;
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::{rounds, split};
use crate::optimize::task::Task;

pub(super) struct Prover<'a> {
    root: &'a Root<'a>,
    /// A root under a split of a dense covariance that took longer to find, and bounds better.
    stronger: Option<Root<'a>>,
    task: Task<'a>,
    tree: Option<PieceTree>,
    /// Once it has been tried: the tree on the floor, or why there is none.
    spatial: Option<Result<SpatialTree<'a>, &'static str>>,
    /// Weights of relaxations on the floor, to climb from.
    pub leads: Vec<Vec<f64>>,
    pub bound: f64,
}

impl<'a> Prover<'a> {
    pub fn new(root: &'a Root<'a>, task: Task<'a>) -> Self {
        Self { root, stronger: None, task, tree: None, spatial: None, leads: Vec::new(), bound: root.maximum.bound }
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
        let cutoff = search.cutoff(self.task.options.gap);
        let is_narrow = |own: &PieceTree| (1..=rounds::FEW_OPEN).contains(&own.tree.open_below(cutoff));
        let is_sharp = self.stronger.is_some() && search.form.has_own_sizes;
        let is_promising = |own: &PieceTree| is_sharp || (own.tree.nodes() > rounds::FEW_OPEN && is_narrow(own));
        search.gap(self.bound) <= rounds::WITHIN_REACH && self.tree.as_ref().is_some_and(is_promising)
    }

    /// Whether the tree on pieces has nodes left that could raise the bound.
    pub fn can_branch(&self) -> bool {
        self.tree.as_ref().is_none_or(|own| own.tree.is_useful(Order::LowestBound))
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
                self.bound = self.bound.max(stronger.maximum.bound);
                self.task.log(|| "branching starts again under a stronger split of the covariance".into());
                self.stronger = Some(stronger);
                self.tree = None;
            }
        }
    }

    /// Opens nodes of the tree on pieces and counts.
    pub fn branch(&mut self, search: &mut Search<'a>, nodes: usize) {
        let root = self.stronger.as_ref().unwrap_or(self.root);
        let mut own = Search { risk: &root.risk, ..search.clone() };
        let pieces = self.tree.get_or_insert_with(|| PieceTree::new(&mut own, root, self.task.options.gap));
        pieces.grow(&mut own, nodes);
        self.bound = self.bound.max(pieces.tree.bound());
        if self.stronger.is_some() { search.merge_across_views(own.best) } else { search.merge(own.best) }
    }

    /// Opens nodes of the tree on the floor, and gives whether more of them could raise the bound.
    pub fn divide(&mut self, search: &Search<'a>, nodes: usize) -> bool {
        if let (None, Some(best)) = (&self.spatial, &search.best) {
            let spatial = SpatialTree::new(search.form, &self.root.risk, self.bound, &best.weights, best.objective);
            self.task.log(|| match &spatial {
                Ok(_) => "the tree on the floor begins".into(),
                Err(reason) => format!("the tree on the floor is skipped: {reason}"),
            });
            self.spatial = Some(spatial);
        }
        let Some(Ok(spatial)) = &mut self.spatial else { return false };
        self.leads = spatial.grow(search, nodes, self.task.options.gap, search.workers);
        self.bound = self.bound.max(spatial.tree.bound());
        spatial.tree.is_useful(Order::LowestBound)
    }
}
