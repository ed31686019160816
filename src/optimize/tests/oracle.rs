//! Exhaustive enumeration, which shares no code with the optimiser.
//!
//! It tries every set of names and every interval of each name, and solves each convex case with Clarabel. For a few
//! assets it also walks a grid, which is what reaches portfolios that only the floor makes optimal.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use ndarray::Array2;

use super::cases::{Case, covariance};

/// Up to this many assets every set is solved, and weights are tried in these parts of the fund.
const FEW_ASSETS: usize = 6;
const GRID: usize = 16;
/// Of more assets' sets, this many are solved even once none can be the best, for the nodes that exclude the best.
const RUNNERS_UP: usize = 1500;

type Interval = (f64, f64);

pub(super) struct Portfolio {
    pub weights: Vec<f64>,
    pub objective: f64,
}

struct Oracle<'a> {
    case: &'a Case,
    covariance: Array2<f64>,
    /// The objective's linear part without trading: `−lambda·α − 2Ωb`.
    linear: Vec<f64>,
    held: Vec<f64>,
    found: Vec<Portfolio>,
}

/// Feasible portfolios, the best first. Without a floor that one is the optimum.
pub(super) fn portfolios(case: &Case) -> Vec<Portfolio> {
    let (problem, n) = (&case.problem, case.problem.size());
    let (market, mandate) = (problem.market(), problem.mandate());
    let pull = market.risk().times(market.benchmark());
    let mut oracle = Oracle {
        case,
        covariance: covariance(market.risk()),
        linear: (0..n).map(|i| -mandate.lambda * market.alpha()[i] - 2.0 * pull[i]).collect(),
        held: problem.holdings().map_or(vec![0.0; n], <[f64]>::to_vec),
        found: Vec::new(),
    };
    let is_allowed = |set: &Vec<usize>| {
        let may_be_out = |i: usize| case.bounds[i].0 <= 0.0 && case.bounds[i].1 >= 0.0;
        set.len() as f64 >= mandate.min_names.unwrap_or(1.0) && (0..n).all(|i| may_be_out(i) || set.contains(&i))
    };
    let sets = subsets(n, mandate.max_names.map_or(n, |names| names as usize)).into_iter().filter(is_allowed);
    let mut sets: Vec<(f64, Vec<usize>)> = sets.map(|set| (oracle.under_the_budget_alone(&set), set)).collect();
    sets.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut best = f64::INFINITY;
    for (place, (least, set)) in sets.iter().enumerate() {
        if place >= RUNNERS_UP && *least > best {
            break;
        }
        best = best.min(oracle.solve_set(set));
    }
    oracle.offer(vec![0.0; n]);
    if n <= FEW_ASSETS {
        oracle.walk_grid(&mut Vec::new(), GRID);
    }
    oracle.found.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    oracle.found
}

fn subsets(assets: usize, most: usize) -> Vec<Vec<usize>> {
    let mut sets = vec![Vec::new()];
    for asset in 0..assets {
        let grown: Vec<Vec<usize>> =
            sets.iter().filter(|set| set.len() < most).map(|set| [&set[..], &[asset]].concat()).collect();
        sets.extend(grown);
    }
    sets
}

impl Oracle<'_> {
    /// The least objective of up to three names that only sum to 1 and trade for nothing. Minus infinity for more.
    fn under_the_budget_alone(&self, set: &[usize]) -> f64 {
        let Some((&first, others)) = set.split_first().filter(|_| self.held.len() > FEW_ASSETS) else {
            return f64::NEG_INFINITY;
        };
        // With w = e_first + Σ x_k·(e_k − e_first), the objective is its value at e_first + g'x + x'Hx.
        let omega = |i: usize, j: usize| self.covariance[[i, j]];
        let g = |i: usize| self.linear[i] - self.linear[first] + 2.0 * (omega(i, first) - omega(first, first));
        let h = |i: usize, j: usize| omega(i, j) - omega(i, first) - omega(j, first) + omega(first, first);
        let fall = match *others {
            [] => 0.0,
            [i] => g(i) * g(i) / h(i, i),
            [i, j] => {
                (g(i) * g(i) * h(j, j) - 2.0 * g(i) * g(j) * h(i, j) + g(j) * g(j) * h(i, i))
                    / (h(i, i) * h(j, j) - h(i, j).powi(2))
            }
            _ => f64::INFINITY,
        };
        let at_nothing = self.case.problem.mean_variance(&vec![0.0; self.held.len()]);
        at_nothing + omega(first, first) + self.linear[first] - fall / 4.0
    }

    /// The intervals of a name in which everything about it is linear.
    fn intervals(&self, i: usize) -> Vec<Interval> {
        let (problem, held) = (&self.case.problem, self.held[i]);
        let (mandate, has_book, benchmark) =
            (problem.mandate(), problem.holdings().is_some(), problem.market().benchmark()[i]);
        let own_least =
            mandate.min_weight_column.as_ref().map_or(0.0, |column| problem.market().numbers(column).unwrap()[i]);
        let ((lowest, highest), least) = (self.case.bounds[i], mandate.min_weight.unwrap_or(1e-9).max(own_least));
        let least_trade = mandate.min_trade.filter(|_| has_book).unwrap_or(0.0);
        let mut intervals = Vec::new();
        for (lower, upper) in [(lowest, highest.min(-least)), (lowest.max(least), highest)] {
            intervals.extend([(lower, upper.min(held - least_trade)), (lower.max(held + least_trade), upper)]);
            if has_book && (mandate.min_trade.or(mandate.max_trades).is_some() || mandate.ticket_cost > 0.0) {
                intervals.push((lower.max(held), upper.min(held)));
            }
        }
        for cut in [benchmark].into_iter().chain(self.large_sum().filter(|sum| !sum.2).map(|sum| sum.0)) {
            intervals =
                intervals.into_iter().flat_map(|(from, to)| [(from, to.min(cut)), (from.max(cut), to)]).collect();
        }
        intervals.retain(|(from, to)| from <= to);
        intervals
    }

    /// The threshold and the cap of the sum of large positions, and whether it is by sector.
    fn large_sum(&self) -> Option<(f64, f64, bool)> {
        let limit = self.case.problem.mandate().limits.get("large")?;
        Some((limit.above?, limit.bounds.max?, matches!(limit.subject, crate::model::custom::Subject::Groups(_))))
    }

    /// Gives the lowest objective found.
    fn solve_set(&mut self, set: &[usize]) -> f64 {
        let mut boxes = vec![Vec::new()];
        for intervals in set.iter().map(|&i| self.intervals(i)) {
            boxes = boxes
                .iter()
                .flat_map(|own: &Vec<Interval>| intervals.iter().map(move |&next| [&own[..], &[next]].concat()))
                .collect();
        }
        let sum = |own: &[Interval], end: fn(&Interval) -> f64| own.iter().map(end).sum::<f64>();
        let mandate = self.case.problem.mandate();
        let (least, most) = (mandate.min_invested.unwrap_or(-9.0), mandate.max_invested.unwrap_or(9.0));
        boxes.retain(|own| sum(own, |ends| ends.0) <= most + 1e-12 && sum(own, |ends| ends.1) >= least - 1e-12);
        // A bit for each of the two sectors says whether it is large.
        let choices = if self.large_sum().is_some_and(|sum| sum.2) { 4 } else { 1 };
        let cases = boxes.iter().flat_map(|intervals| (0..choices).map(move |large| (intervals, large)));
        let solutions: Vec<Vec<f64>> =
            cases.filter_map(|(intervals, large)| self.solve(set, intervals, large)).collect();
        solutions.into_iter().map(|weights| self.offer(weights)).fold(f64::INFINITY, f64::min)
    }

    /// The optimum of one convex case, without the floor.
    fn solve(&self, set: &[usize], intervals: &[Interval], large_sectors: usize) -> Option<Vec<f64>> {
        let (problem, n, k) = (&self.case.problem, self.held.len(), set.len());
        let (mandate, benchmark) = (problem.mandate(), problem.market().benchmark());
        let side: Vec<f64> = (0..k)
            .map(|x| if intervals[x].0 + intervals[x].1 < 2.0 * self.held[set[x]] { -1.0 } else { 1.0 })
            .collect();
        let on_set = |row: &[f64]| set.iter().map(|&i| row[i]).collect::<Vec<f64>>();
        let mut rows: Vec<_> = self.case.rows.iter().map(|(row, lower, upper)| (on_set(row), *lower, *upper)).collect();
        rows.extend((0..k).map(|x| ((0..k).map(|y| f64::from(x == y)).collect(), intervals[x].0, intervals[x].1)));
        if let Some(share) = mandate.min_active_share {
            let is_under: Vec<f64> = (0..k).map(|x| f64::from(intervals[x].1 <= benchmark[set[x]])).collect();
            let of_the_over: f64 = (0..k).map(|x| (1.0 - is_under[x]) * benchmark[set[x]]).sum();
            rows.push((is_under, -1.0, 1.0 - share - of_the_over));
        }
        if let Some(limit) = problem.holdings().and(mandate.max_turnover) {
            let sold_out: f64 = (0..n).filter(|i| !set.contains(i)).map(|i| self.held[i].abs()).sum();
            let at_rest: f64 = (0..k).map(|x| side[x] * self.held[set[x]]).sum();
            rows.push((side.clone(), -9.0, limit - sold_out + at_rest));
        }
        let is_short: Vec<f64> = intervals.iter().map(|interval| f64::from(interval.0 < 0.0)).collect();
        rows.extend(mandate.max_short.filter(|&most| most > 0.0).map(|most| (is_short.clone(), -most, 9.0)));
        match self.large_sum() {
            Some((above, most, false)) => {
                rows.push((intervals.iter().map(|own| f64::from(own.1 > above)).collect(), -9.0, most))
            }
            Some((above, most, true)) => {
                let members = |is_in: &dyn Fn(usize) -> bool| set.iter().map(|&i| f64::from(is_in(i % 2))).collect();
                let is_large = |sector: usize| large_sectors >> sector & 1 == 1;
                rows.push((members(&is_large), -9.0, most));
                let range = |sector| if is_large(sector) { (above, 9.0) } else { (-9.0, above) };
                rows.extend([0, 1].map(|sector| (members(&|own| own == sector), range(sector).0, range(sector).1)));
            }
            None => {}
        }
        let (least, most) = (mandate.min_invested.unwrap_or(-9.0), mandate.max_invested.unwrap_or(9.0));
        rows.extend((least < most).then(|| (vec![1.0; k], least, most)));
        let (mut a, mut b) = if least < most { (Vec::new(), Vec::new()) } else { (vec![vec![1.0; k]], vec![most]) };
        let equalities = b.len();
        for (row, lower, upper) in rows {
            a.extend([row.iter().map(|x| -x).collect(), row]);
            b.extend([-lower, upper]);
        }
        let mut cones =
            vec![SupportedConeT::ZeroConeT(equalities), SupportedConeT::NonnegativeConeT(b.len() - equalities)];
        if let Some(cap) = mandate.max_tracking_error {
            a.push(vec![0.0; k]);
            b.push(cap);
            for column in self.root().columns() {
                a.push(on_set(&column.to_vec()));
                b.push(column.iter().zip(benchmark).map(|(x, b)| x * b).sum());
            }
            cones.push(SupportedConeT::SecondOrderConeT(n + 1));
        }
        let fee = |i: usize| {
            let annual = mandate
                .borrow_fee_column
                .as_ref()
                .map_or(mandate.borrow_fee, |own| problem.market().numbers(own).unwrap()[i]);
            mandate.cost_weight * annual / mandate.periods_per_year.unwrap_or(1.0)
        };
        let slope = |x: usize| self.case.charges[set[x]] * side[x] + self.linear[set[x]] - is_short[x] * fee(set[x]);
        let mut q: Vec<f64> = (0..k).map(slope).collect();
        // Each name's impact is a variable `t` with `t^(2/3)·1^(1/3) ≥ |w − held|`.
        let size = if mandate.impact > 0.0 { 2 * k } else { k };
        a.iter_mut().for_each(|row: &mut Vec<f64>| row.resize(size, 0.0));
        for (x, &i) in set.iter().enumerate().take(size - k) {
            let depth = mandate.portfolio_value.unwrap() / problem.market().numbers("volume").unwrap()[i];
            q.push(mandate.cost_weight * mandate.impact * (self.covariance[[i, i]] / 252.0 * depth).sqrt());
            a.extend([k + x, size, x].map(|own| (0..size).map(|y| -f64::from(y == own)).collect()));
            b.extend([0.0, 1.0, -self.held[i]]);
            cones.push(SupportedConeT::PowerConeT(2.0 / 3.0));
        }
        let entry = |x: usize, y: usize| if x <= y && y < k { 2.0 * self.covariance[[set[x], set[y]]] } else { 0.0 };
        let p: Vec<Vec<f64>> = (0..size).map(|x| (0..size).map(|y| entry(x, y)).collect()).collect();
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-11,
            tol_gap_rel: 1e-11,
            tol_feas: 1e-11,
            ..Default::default()
        };
        let mut solver =
            DefaultSolver::new(&CscMatrix::from(&p), &q, &CscMatrix::from(&a), &b, &cones, settings).unwrap();
        solver.solve();
        let mut weights = vec![0.0; n];
        (0..k).for_each(|x| weights[set[x]] = solver.solution.x[x].clamp(intervals[x].0, intervals[x].1));
        [SolverStatus::Solved, SolverStatus::AlmostSolved].contains(&solver.solution.status).then_some(weights)
    }

    /// The Cholesky factor of the covariance.
    fn root(&self) -> Array2<f64> {
        let mut root = Array2::<f64>::zeros(self.covariance.dim());
        for (i, j) in (0..root.nrows()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let left = self.covariance[[i, j]] - root.row(i).dot(&root.row(j));
            root[[i, j]] = if i == j { left.max(1e-14).sqrt() } else { left / root[[j, j]] };
        }
        root
    }

    fn walk_grid(&mut self, weights: &mut Vec<f64>, left: usize) {
        let is_last = weights.len() + 1 == self.held.len();
        for parts in if is_last { left..=left } else { 0..=left } {
            weights.push(parts as f64 / GRID as f64);
            if is_last {
                _ = self.offer(weights.clone())
            } else {
                self.walk_grid(weights, left - parts)
            }
            weights.pop();
        }
    }

    /// Keeps weights that pass the check without using its tolerance, and gives their objective; otherwise infinity.
    fn offer(&mut self, weights: Vec<f64>) -> f64 {
        if self.case.problem.check(&weights).readings().iter().any(|reading| reading.slack < -1e-9) {
            return f64::INFINITY;
        }
        let objective = self.case.problem.objective(&weights);
        self.found.push(Portfolio { weights, objective });
        objective
    }
}
