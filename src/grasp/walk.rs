//! The dual exchange: a random walk of weight between pairs of assets.

use super::exchange::{Exchange, Move};
use super::pool::Pool;
use super::sweep::sweep_dust;
use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::numeric::kernels::vectorised;
use crate::numeric::random::Rng;

/// An asset holding less than `step / CRUMB` is drawn `CRUMB` times less often, with an amount `CRUMB` times
/// smaller. That leaves out only proposals that it could not pay, so the accepted moves are the paper's.
const CRUMB: usize = 64;

/// The temperature and the deadline are looked at once in this many proposals.
const BLOCK: u64 = 256;

/// The first pause, in proposals, before a swept portfolio is examined again. It doubles, because each look costs
/// O(assets).
const PAUSE: u64 = 32;

/// Who gives, who receives, and how much.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Steering {
    /// The assets that may receive; all by default.
    pub desired: Option<Vec<usize>>,
    /// The number of names to walk to. At or above it only names receive; below it one may be opened.
    /// By default any count that the mandate allows will do.
    pub names: Option<usize>,
    /// The largest amount of one exchange; twice the minimum weight by default, the paper's 0.002.
    pub step: Option<f64>,
    /// Each asset's relative chance of giving.
    pub give: Option<Vec<f64>>,
    /// Each asset's relative chance of receiving.
    pub receive: Option<Vec<f64>>,
    /// Leave no dust: a giver that would fall under the minimum weight gives everything, and a name opens at
    /// the minimum weight or more.
    pub dust_free: bool,
    /// The chance that a giver hands over its whole position, which can swap one name for another.
    pub swap: f64,
}

/// Which moves are made.
#[derive(Default)]
#[non_exhaustive]
pub enum Acceptance<'a> {
    /// The paper's rule: any move that keeps (2) to (7). The walk ends at the first feasible portfolio.
    #[default]
    KeepBands,
    /// Metropolis on `objective + penalty·violation`, cooling to zero over the budget; a temperature of 0 takes
    /// only improvements. The walk returns the best feasible portfolio that it saw.
    Anneal {
        /// The starting temperature, in units of the objective.
        temperature: f64,
        /// The charge per unit of violation.
        penalty: f64,
    },
    /// The caller's own rule. The walk returns the best feasible portfolio that it saw.
    Rule(&'a mut dyn FnMut(&Exchange, &Move) -> Result<bool>),
}

/// How a walk ended.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct WalkResult {
    /// The portfolio, with the dust swept.
    pub weights: Vec<f64>,
    /// Whether it passes the check.
    pub feasible: bool,
    /// The proposals drawn.
    pub proposed: u64,
    /// The moves made.
    pub accepted: u64,
}

/// An [`Exchange`] that can draw its own moves.
#[derive(Debug, Clone)]
pub struct Walk {
    state: Exchange,
    steering: Steering,
    step: f64,
    /// Above this count no name is opened.
    most_names: usize,
    givers: Pool,
    crumbs: Pool,
    /// The desired assets, and those of them that are names now.
    desired: Pool,
    desired_names: Pool,
    is_desired: Vec<bool>,
}

impl Walk {
    /// Starts from `weights`.
    pub fn new(problem: &Problem, weights: &[f64], mut steering: Steering) -> Result<Self> {
        let mut state = Exchange::new(problem, weights)?;
        if steering.dust_free {
            state = Exchange::new(problem, &state.swept())?;
        }
        let (n, step) = (problem.size(), steering.step.unwrap_or(2.0 * state.dust));
        if !(step > 0.0 && step.is_finite() && (0.0..=1.0).contains(&steering.swap)) {
            bail!(
                "an exchange needs a `step` above 0 and a `swap` chance from 0 to 1, not {step} and {}",
                steering.swap
            );
        }
        for (what, chances) in [("`give`", &mut steering.give), ("`receive`", &mut steering.receive)] {
            let Some(chances) = chances else { continue };
            problem.require_finite(what, chances)?;
            let largest = chances.iter().copied().fold(0.0, f64::max);
            if largest == 0.0 || chances.iter().any(|&chance| chance < 0.0) {
                bail!("{what} holds relative chances: none may be negative, and one must be above 0");
            }
            chances.iter_mut().for_each(|chance| *chance /= largest);
        }
        let mut desired = Pool::new(n);
        let mut is_desired = vec![false; n];
        for asset in steering.desired.take().unwrap_or_else(|| (0..n).collect()) {
            if asset >= n {
                bail!("desired asset number {asset} is outside the universe of {n}");
            }
            is_desired[asset] = problem.terms()[asset].range.upper > 0.0;
            desired.set(asset, is_desired[asset]);
        }
        let most_names = steering.names.or(problem.mandate().max_names.map(|names| names as usize)).unwrap_or(n);
        let pool = || Pool::new(n);
        let mut walk = Self {
            state,
            steering,
            step,
            most_names,
            givers: pool(),
            crumbs: pool(),
            desired,
            desired_names: pool(),
            is_desired,
        };
        (0..n).for_each(|asset| walk.classify(asset));
        Ok(walk)
    }

    /// The weights and their measures.
    pub fn state(&self) -> &Exchange {
        &self.state
    }

    /// Draws a move and judges it; none if a thousand draws in a row could not be paid.
    pub fn propose(&self, rng: &mut Rng) -> Option<Move> {
        (0..1000)
            .find_map(|_| self.draw(rng))
            .map(|(giver, receiver, amount)| self.state.judge(giver, receiver, amount))
    }

    /// Makes a move that was judged on the present weights.
    pub fn apply(&mut self, change: &Move) -> Result<()> {
        self.state.apply(change)?;
        self.classify(change.giver);
        self.classify(change.receiver);
        Ok(())
    }

    /// Walks for at most `budget` proposals, or until `deadline`.
    pub fn run(
        &mut self,
        acceptance: Acceptance,
        budget: u64,
        deadline: Deadline,
        rng: &mut Rng,
    ) -> Result<WalkResult> {
        let mut record = Record::new(self, matches!(acceptance, Acceptance::KeepBands));
        record.consider(self, 0);
        let mut acceptance = acceptance;
        while record.proposed < budget && !record.done() && !deadline.passed() {
            let heat = (1.0 - record.proposed as f64 / budget as f64).powi(3);
            let end = budget.min(record.proposed + BLOCK);
            run_block(self, &mut acceptance, heat, end, &mut record, rng)?;
        }
        record.consider(self, u64::MAX);
        let weights = if record.objective.is_finite() { record.best } else { self.state.swept() };
        let feasible = self.state.problem().check(&weights).feasible();
        Ok(WalkResult { weights, feasible, proposed: record.proposed, accepted: record.accepted })
    }

    #[inline(always)]
    fn classify(&mut self, asset: usize) {
        let weight = self.state.weights()[asset];
        let crumb = weight * (CRUMB as f64) < self.step && !self.steering.dust_free;
        self.givers.set(asset, weight > 0.0 && !crumb);
        self.crumbs.set(asset, weight > 0.0 && crumb);
        self.desired_names.set(asset, self.is_desired[asset] && weight >= self.state.dust);
    }

    /// One proposal as `(giver, receiver, amount)`; none if it cannot be made.
    #[inline(always)]
    fn draw(&self, rng: &mut Rng) -> Option<(usize, usize, f64)> {
        let (weights, steering, dust) = (self.state.weights(), &self.steering, self.state.dust);
        let tickets = self.givers.len() * CRUMB;
        let ticket = rng.below(tickets + self.crumbs.len());
        let (giver, largest) = match ticket.checked_sub(tickets) {
            None => (self.givers.get(ticket / CRUMB), self.step),
            Some(place) => (self.crumbs.get(place), self.step / CRUMB as f64),
        };
        let mut amount = largest * rng.coarse();
        let names = self.state.measures().names;
        let swap = steering.swap > 0.0 && rng.coarse() < steering.swap;
        let closes = swap && weights[giver] >= dust;
        // With no desired name left nobody could receive, so one may be opened whatever the count.
        let may_open = names < self.most_names + usize::from(closes) || self.desired_names.len() == 0;
        let pool = if may_open { &self.desired } else { &self.desired_names };
        if pool.len() == 0 || (amount > weights[giver] && !swap && !steering.dust_free) {
            return None;
        }
        let receiver = pool.get(rng.below(pool.len()));
        if steering.dust_free && weights[receiver] == 0.0 {
            amount += dust;
        }
        if swap || (steering.dust_free && weights[giver] - amount < dust) {
            amount = weights[giver];
        }
        if self.state.trade_limits.is_some() {
            // A random amount would never land exactly on "untouched", so one that passes it stops there.
            let terms = self.state.problem().terms();
            let undone = [weights[giver] - terms[giver].held, terms[receiver].held - weights[receiver]];
            amount = undone.into_iter().filter(|&trade| trade > crate::model::TOLERANCE).fold(amount, f64::min);
        }
        let mut declines =
            |chances: &Option<Vec<f64>>, asset: usize| chances.as_ref().is_some_and(|c| rng.coarse() >= c[asset]);
        (giver != receiver && !declines(&steering.give, giver) && !declines(&steering.receive, receiver))
            .then_some((giver, receiver, amount))
    }

    /// How far a standing is beyond the limits and from the wanted count.
    #[inline(always)]
    fn shortfall(&self, measures: &super::exchange::Measures) -> f64 {
        let miscount = self.steering.names.map_or(0, |names| names.abs_diff(measures.names));
        self.state.violation(measures) + crate::model::mandate::NAME_VIOLATION * miscount as f64
    }
}

/// The best feasible portfolio of a walk so far, and its counts.
struct Record {
    best: Vec<f64>,
    candidate: Vec<f64>,
    /// The best one's objective after the sweep; infinite while there is none.
    objective: f64,
    /// The same before the sweep, which is what the walk can compare cheaply.
    unswept_objective: f64,
    stop_at_first: bool,
    next_look: u64,
    pause: u64,
    proposed: u64,
    accepted: u64,
}

impl Record {
    fn new(walk: &Walk, stop_at_first: bool) -> Self {
        let (best, objective) = (walk.state.weights().to_vec(), f64::INFINITY);
        Self {
            candidate: best.clone(),
            best,
            objective,
            unswept_objective: objective,
            stop_at_first,
            next_look: 0,
            pause: PAUSE,
            proposed: 0,
            accepted: 0,
        }
    }

    #[inline(always)]
    fn done(&self) -> bool {
        self.stop_at_first && self.objective.is_finite()
    }

    /// Screens on the running measures, so that only promising portfolios are swept and checked.
    #[inline(always)]
    fn consider(&mut self, walk: &Walk, time: u64) {
        let now = walk.state.measures();
        if time >= self.next_look && now.objective < self.unswept_objective && walk.shortfall(now) < 1e-9 {
            self.examine(walk);
        }
    }

    #[cold]
    fn examine(&mut self, walk: &Walk) {
        let (problem, unswept) = (walk.state.problem(), walk.state.measures().objective);
        self.candidate.copy_from_slice(walk.state.weights());
        sweep_dust(&mut self.candidate, walk.state.dust);
        if problem.check(&self.candidate).feasible() {
            let objective = problem.objective(&self.candidate);
            if objective < self.objective {
                std::mem::swap(&mut self.best, &mut self.candidate);
                (self.objective, self.unswept_objective) = (objective, unswept);
            }
        }
        self.next_look = self.proposed + self.pause;
        self.pause = (2 * self.pause).min(64 * PAUSE);
    }
}

vectorised!(
    /// The hot loop: proposals up to number `end`.
    fn run_block(
        walk: &mut Walk,
        acceptance: &mut Acceptance,
        heat: f64,
        end: u64,
        record: &mut Record,
        rng: &mut Rng,
    ) -> Result<()> {
        let mut shortfall = walk.shortfall(walk.state.measures());
        while record.proposed < end && !record.done() {
            record.proposed += 1;
            let Some((giver, receiver, amount)) = walk.draw(rng) else { continue };
            let change = walk.state.judge(giver, receiver, amount);
            let accepted = match acceptance {
                Acceptance::KeepBands => change.keeps_bands,
                Acceptance::Rule(rule) => rule(&walk.state, &change)?,
                Acceptance::Anneal { temperature, penalty } => {
                    let after = walk.shortfall(&change.after);
                    let rise =
                        change.after.objective - walk.state.measures().objective + *penalty * (after - shortfall);
                    let warmth = *temperature * heat;
                    // Beyond 20 temperatures the chance is below 1e-8: not worth a draw and an exponential.
                    let accepted = rise < 0.0 || (rise < 20.0 * warmth && rng.coarse() < (-rise / warmth).exp());
                    if accepted {
                        shortfall = after;
                    }
                    accepted
                }
            };
            if accepted {
                walk.state.commit(&change);
                walk.classify(giver);
                walk.classify(receiver);
                record.accepted += 1;
                record.consider(walk, record.proposed);
            }
        }
        Ok(())
    }
);
