//! A compiled problem that outlives a call, and the portfolios that are made on it.

use std::fmt;
use std::sync::Arc;

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::deadline::Interrupt;
use crate::optimize::dual::Cut;
use crate::optimize::risk::RiskView;
use crate::optimize::search::incumbent::{Candidate, Search};
use crate::separable::Separable;

struct Compiled<'a> {
    form: Separable<'a>,
    risk: RiskView<'a>,
}

self_cell::self_cell!(
    struct Owner {
        owner: Problem,
        #[covariant]
        dependent: Compiled,
    }
);

/// A problem, compiled once for many fits. Cloning it is cheap.
#[derive(Clone)]
pub struct Workbench(Arc<Owner>);

impl Workbench {
    /// Compiles the problem.
    pub fn new(problem: &Problem) -> Self {
        Self(Arc::new(Owner::new(problem.clone(), |problem| {
            let form = Separable::compile(problem);
            Compiled { risk: RiskView::new(&form), form }
        })))
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        self.0.borrow_owner()
    }

    pub(super) fn form(&self) -> &Separable<'_> {
        &self.0.borrow_dependent().form
    }

    pub(super) fn search(&self) -> Search<'_> {
        let Compiled { form, risk } = self.0.borrow_dependent();
        Search::new(form, risk, Interrupt::default())
    }

    pub(super) fn may_hold(&self, asset: usize) -> bool {
        let form = self.form();
        form.ways_in(asset, form.all_pieces(asset)).count() > 0
    }

    pub(super) fn require_same(&self, other: &Self) -> Result<()> {
        if !self.problem().is_same(other.problem()) {
            bail!("the two belong to different problems; fit the other's names to this problem first");
        }
        Ok(())
    }

    /// The check has the last word on these weights. `candidate` gave them, or else gives prices near them.
    pub(super) fn judge(&self, weights: Vec<f64>, candidate: Candidate, cut: Option<Cut>) -> Portfolio {
        let problem = self.problem();
        let objective = problem.objective(&weights);
        let violation = problem.check_of_free_assets(&weights).violation();
        let charge = self.form().steep_price();
        let merit = objective + charge * violation;
        Portfolio(Arc::new(Fitted { workbench: self.clone(), weights, objective, violation, merit, candidate, cut }))
    }
}

impl fmt::Debug for Workbench {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Workbench of {}", self.problem().market().date())
    }
}

#[derive(Debug)]
pub(super) struct Fitted {
    pub workbench: Workbench,
    weights: Vec<f64>,
    objective: f64,
    violation: f64,
    merit: f64,
    /// The solve that gave the weights, whose prices value every move from here.
    pub candidate: Candidate,
    /// Set where the floor holds the portfolio above the risk that it would choose.
    pub cut: Option<Cut>,
}

/// A set of names with its best weights. Where the names cannot keep the mandate, the weights break it little.
#[derive(Debug, Clone)]
pub struct Portfolio(pub(super) Arc<Fitted>);

impl Portfolio {
    /// The problem that it was made for.
    pub fn problem(&self) -> &Problem {
        self.0.workbench.problem()
    }

    /// A weight for each asset.
    pub fn weights(&self) -> &[f64] {
        &self.0.weights
    }

    /// The assets of the set, in order.
    pub fn names(&self) -> Vec<usize> {
        self.0.candidate.assets()
    }

    /// The objective with turnover.
    pub fn objective(&self) -> f64 {
        self.0.objective
    }

    /// Whether it keeps the mandate.
    pub fn feasible(&self) -> bool {
        self.0.violation == 0.0
    }

    /// What a search lowers: the objective, plus a steep charge for broken limits.
    pub fn merit(&self) -> f64 {
        self.0.merit
    }

    /// Whether the tracking-error floor makes it take more risk than it would choose.
    pub fn is_on_floor(&self) -> bool {
        self.0.cut.is_some()
    }

    /// Whether its merit is lower than the other's by more than the error of a solve.
    pub fn beats(&self, other: &Self) -> bool {
        /// In typical prices.
        const ERROR: f64 = 1e-7;
        let theta = other.0.candidate.point.theta().min(self.0.workbench.form().risk_weight);
        self.merit() < other.merit() - ERROR * self.0.workbench.form().typical.price_unit(theta)
    }

    /// The fewest adds, drops and swaps that turn one set of names into the other.
    pub fn distance(&self, other: &Self) -> Result<usize> {
        self.0.workbench.require_same(&other.0.workbench)?;
        let own = self.names();
        let others = other.names();
        let shared = own.iter().filter(|asset| others.binary_search(asset).is_ok()).count();
        Ok(own.len().max(others.len()) - shared)
    }

    /// Itself, unless a user's function has failed.
    pub(super) fn soundly(self) -> Result<Self> {
        self.problem().require_working_functions().map(|()| self)
    }

    /// The assets that are not held but may be.
    pub(super) fn outsiders(&self) -> Vec<usize> {
        let names = self.names();
        let workbench = &self.0.workbench;
        let is_outsider = |asset: &usize| names.binary_search(asset).is_err() && workbench.may_hold(*asset);
        (0..self.weights().len()).filter(is_outsider).collect()
    }
}
