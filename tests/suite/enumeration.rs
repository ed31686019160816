//! The optimiser against exhaustive enumeration of small random mandates.
//!
//! The oracle shares no code with the optimiser. It tries every state of every asset, solves each convex case with
//! Clarabel, and also walks a grid, which is what reaches portfolios that only the floor makes optimal.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use graspfolio::ndarray::Array2;
use graspfolio::{Column, Holdings, Mandate, Market, OptimizeOptions, Problem, Risk, Rng, Stop, optimize, polish};

use crate::common::{covariance, day, densified, names};

const GRID: usize = 16;

/// A problem, with its limits on positions written out again for the oracle.
struct Case {
    problem: Problem,
    bounds: Vec<(f64, f64)>,
    /// `lower ≤ coefficients'w ≤ upper`
    rows: Vec<(Vec<f64>, f64, f64)>,
    /// The objective's charge per unit traded.
    charges: Vec<f64>,
}

fn random_market(rng: &mut Rng) -> Market {
    let (n, twins, specific_risk) = (3 + rng.below(4), rng.below(5) == 0, rng.below(5) > 0);
    let source = |i: usize| if twins && i == 1 { 0 } else { i };
    let mut draw = |scale: f64, shift: f64| {
        let values: Vec<f64> = (0..n).map(|_| shift + scale * rng.uniform()).collect();
        (0..n).map(|i| values[source(i)]).collect::<Vec<f64>>()
    };
    let (first, second, specific, sizes, carbon) =
        (draw(1.0, 0.5), draw(2.0, -1.0), draw(0.08, 0.01), draw(1.0, 0.05), draw(500.0, 0.0));
    let (alpha, costs) = (draw(2.0, -1.0), draw(0.02, 0.0));
    let alpha = match [0.0, 1.0, 1e-5, 100.0, 0.01, 0.03, 0.03, 0.1][rng.below(8)] {
        1.0 => vec![0.02; n],
        scale => alpha.iter().map(|alpha| scale * alpha).collect(),
    };
    let exposures = Array2::from_shape_fn((n, 2), |(i, k)| [first[i], second[i]][k]);
    let specific = specific.iter().map(|v| v * f64::from(specific_risk)).collect();
    let risk = Risk::factor(
        vec!["f".into(), "g".into()],
        exposures,
        graspfolio::ndarray::array![[0.03, 0.004], [0.004, 0.02]],
        specific,
    )
    .unwrap();
    let mut columns = vec![
        ("alpha", alpha),
        ("beta", first),
        ("carbon", carbon),
        ("cost", costs),
        ("sector", (0..n).map(|i| (i % 2) as f64).collect()),
    ];
    if rng.below(6) > 0 {
        columns.push((
            "benchmark_weight",
            sizes.iter().map(|size| size * size / sizes.iter().map(|s| s * s).sum::<f64>()).collect(),
        ));
    }
    columns.into_iter().fold(Market::new(day(), names(n), risk).unwrap(), |market, (name, values)| {
        market.with_column(name, Column::Numbers(values)).unwrap()
    })
}

fn random_case(seed: u32, own_limits: bool) -> Case {
    let rng = &mut Rng::new(seed);
    let market = random_market(rng);
    let (n, benchmark) = (market.assets().len(), market.benchmark().to_vec());
    let mut held = vec![0.0; n];
    (0..8).for_each(|_| held[rng.below(n - 1)] += 0.125);
    let book = (rng.below(4) > 0).then(|| Holdings::new(names(n).into_iter().zip(held.clone())).unwrap());
    held.iter_mut().for_each(|weight| *weight *= f64::from(book.is_some()));

    let mut maybe =
        |chance: f64, low: f64, high: f64| (rng.uniform() < chance).then_some(low + (high - low) * rng.uniform());
    let mut m = Mandate::unlimited();
    (m.lambda, m.turnover_penalty) = (maybe(0.9, 0.0, 2.0).unwrap_or(0.0), maybe(0.4, 0.0, 0.02).unwrap_or(0.0));
    (m.max_active_weight, m.sector_band, m.beta_band) =
        (maybe(0.6, 0.25, 0.7), maybe(0.4, 0.0, 0.4), maybe(0.3, 0.0, 0.3));
    (m.min_names, m.min_weight) = (maybe(0.5, 1.0, 4.0).map(f64::floor), maybe(0.7, 0.01, 0.2));
    m.max_names = maybe(0.7, 2.0, 5.0).map(|names| names.floor().max(m.min_names.unwrap_or(0.0)));
    (m.min_active_share, m.min_tracking_error, m.max_turnover) =
        (maybe(0.5, 0.1, 0.6), maybe(0.35, 0.03, 0.15), maybe(0.3, 0.2, 1.2));
    m.max_tracking_error = maybe(0.3, 0.08, 0.25).map(|cap| cap.max(m.min_tracking_error.unwrap_or(0.0)));

    let width = m.max_active_weight.unwrap_or(2.0);
    let mut bounds: Vec<(f64, f64)> = benchmark.iter().map(|b| ((b - width).max(0.0), (b + width).min(1.0))).collect();
    let (mut rows, mut charges) = (Vec::new(), vec![m.turnover_penalty * f64::from(book.is_some()); n]);
    let level = |coefficients: &[f64]| coefficients.iter().zip(&benchmark).map(|(a, b)| a * b).sum::<f64>();
    let sector = |s: usize| (0..n).map(|i| f64::from(i % 2 == s)).collect::<Vec<f64>>();
    for (coefficients, band) in [
        (sector(0), m.sector_band),
        (sector(1), m.sector_band),
        (market.numbers("beta").unwrap().to_vec(), m.beta_band),
    ] {
        rows.extend(band.map(|band| (coefficients.clone(), level(&coefficients) - band, level(&coefficients) + band)));
    }
    if own_limits {
        (m.min_trade, m.max_trades) = (maybe(0.4, 0.02, 0.25), maybe(0.4, 1.0, 5.0).map(f64::floor));
        let mut add = |text: String| m.apply_toml(&text).unwrap();
        if let Some(cap) = maybe(0.4, 150.0, 400.0) {
            add(format!("limits.carbon = {{ column = 'carbon', max = {cap} }}"));
            rows.push((market.numbers("carbon").unwrap().to_vec(), -1e3, cap));
        }
        if let Some(floor) = maybe(0.3, -0.5, 0.3).filter(|_| !seed.is_multiple_of(3)) {
            add(format!("limits.tilt = {{ factor = 'g', min = {floor} }}"));
            rows.push((market.exposure("g").unwrap(), floor, 1e3));
        }
        if let Some(cap) = maybe(0.3, 0.2, 0.6) {
            add(format!("limits.halves = {{ groups = 'sector', max = 0.9, overrides = {{ 1 = {{ max = {cap} }} }} }}"));
            rows.extend([(sector(0), -1.0, 0.9), (sector(1), -1.0, cap)]);
        }
        let smallest = 1e-5;
        for (kind, range) in [
            ("do_not_hold", (0.0, 0.0)),
            ("must_hold", (smallest, 1.0)),
            ("do_not_trade", (f64::NAN, f64::NAN)),
            ("assets", (0.1, 0.3)),
        ] {
            let Some(i) = maybe(0.2, 0.0, n as f64).map(|i| i as usize) else { continue };
            add(format!(
                "limits.own_{kind} = {{ {kind} = ['A{i:03}']{} }}",
                if kind == "assets" { ", min = 0.1, max = 0.3" } else { "" }
            ));
            let (lower, upper) = if range.0.is_nan() { (held[i], held[i]) } else { range };
            bounds[i] = (bounds[i].0.max(lower), bounds[i].1.min(upper));
        }
        if maybe(0.3, 0.0, 1.0).is_some() {
            add("cost_column = 'cost'".into());
            charges.iter_mut().zip(market.numbers("cost").unwrap()).for_each(|(charge, cost)| *charge += cost);
        }
    }
    let problem = Problem::new(market, m, book.as_ref()).unwrap();
    Case { problem: if seed.is_multiple_of(3) { densified(&problem) } else { problem }, bounds, rows, charges }
}

impl Case {
    /// The intervals in which everything about an asset is linear.
    fn states(&self, i: usize) -> Vec<(f64, f64)> {
        let (m, held) = (self.problem.mandate(), self.problem.holdings().map(|held| held[i]));
        let (lower, upper) = (self.bounds[i].0.max(m.min_weight.unwrap_or(1e-9)), self.bounds[i].1);
        let (h, size) = (held.unwrap_or(0.0), held.and(m.min_trade).unwrap_or(0.0));
        let mut states: Vec<(f64, f64)> = vec![(lower, upper.min(h - size)), (lower.max(h + size), upper)];
        states.extend(held.and(m.min_trade.or(m.max_trades)).map(|_| (lower.max(h), upper.min(h))));
        let b = self.problem.market().benchmark()[i];
        states = states
            .into_iter()
            .flat_map(|(from, to)| [(from, to.min(b)), (from.max(b), to)])
            .filter(|(from, to)| from <= to)
            .collect();
        states.extend((self.bounds[i].0 == 0.0).then_some((0.0, 0.0)));
        states
    }

    /// The optimum of one convex case, without the floor.
    fn solve(&self, states: &[(f64, f64)], root: &Array2<f64>, omega: &Array2<f64>) -> Option<Vec<f64>> {
        let (problem, n) = (&self.problem, states.len());
        let (m, b, held) =
            (problem.mandate(), problem.market().benchmark(), problem.holdings().map_or(vec![0.0; n], <[f64]>::to_vec));
        let side: Vec<f64> =
            (0..n).map(|i| if states[i].0 + states[i].1 < 2.0 * held[i] { -1.0 } else { 1.0 }).collect();
        let under: Vec<f64> = (0..n).map(|i| f64::from(states[i].1 <= b[i])).collect();
        let mut rows = self.rows.clone();
        rows.extend((0..n).map(|i| ((0..n).map(|j| f64::from(i == j)).collect(), states[i].0, states[i].1)));
        rows.extend(
            m.min_active_share
                .map(|share| (under.clone(), -1.0, 1.0 - share - (0..n).map(|i| (1.0 - under[i]) * b[i]).sum::<f64>())),
        );
        rows.extend(
            problem
                .holdings()
                .and(m.max_turnover)
                .map(|limit| (side.clone(), -9.0, limit + (0..n).map(|i| side[i] * held[i]).sum::<f64>())),
        );
        let (mut a, mut rhs) = (vec![vec![1.0; n]], vec![1.0]);
        for (row, lower, upper) in rows {
            a.extend([row.iter().map(|x| -x).collect(), row]);
            rhs.extend([-lower, upper]);
        }
        let mut cones = vec![SupportedConeT::ZeroConeT(1), SupportedConeT::NonnegativeConeT(rhs.len() - 1)];
        if let Some(cap) = m.max_tracking_error {
            a.extend([vec![0.0; n]].into_iter().chain(root.columns().into_iter().map(|column| column.to_vec())));
            rhs.extend(
                [cap]
                    .into_iter()
                    .chain(root.columns().into_iter().map(|column| column.iter().zip(b).map(|(x, b)| x * b).sum())),
            );
            cones.push(SupportedConeT::SecondOrderConeT(n + 1));
        }
        let pull = problem.market().risk().times(b);
        let q: Vec<f64> = (0..n)
            .map(|i| self.charges[i] * side[i] - m.lambda * problem.market().alpha()[i] - 2.0 * pull[i])
            .collect();
        let p: Vec<Vec<f64>> =
            (0..n).map(|i| (0..n).map(|j| 2.0 * omega[[i, j]] * f64::from(j >= i)).collect()).collect();
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-11,
            tol_gap_rel: 1e-11,
            tol_feas: 1e-11,
            ..Default::default()
        };
        let mut solver =
            DefaultSolver::new(&CscMatrix::from(&p), &q, &CscMatrix::from(&a), &rhs, &cones, settings).unwrap();
        solver.solve();
        let solved = [SolverStatus::Solved, SolverStatus::AlmostSolved].contains(&solver.solution.status);
        solved.then(|| solver.solution.x.iter().zip(states).map(|(x, (from, to))| x.clamp(*from, *to)).collect())
    }

    /// The lowest objective of a feasible portfolio. Without a floor it is the optimum.
    fn enumerate(&self) -> Option<f64> {
        let (problem, n, omega) = (&self.problem, self.problem.size(), covariance(&self.problem));
        let mut root = Array2::<f64>::zeros((n, n));
        for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let left = omega[[i, j]] - root.row(i).dot(&root.row(j));
            root[[i, j]] = if i == j { left.max(1e-14).sqrt() } else { left / root[[j, j]] };
        }
        let mut best = f64::INFINITY;
        let mut offer = |weights: &[f64]| {
            if problem.objective(weights) < best
                && problem.check(weights).readings().iter().all(|reading| reading.slack >= -1e-9)
            {
                best = problem.objective(weights);
            }
        };
        let extend = |partial: Vec<Vec<(f64, f64)>>, i| {
            partial
                .iter()
                .flat_map(|p| self.states(i).into_iter().map(move |state| [&p[..], &[state]].concat()))
                .collect()
        };
        for states in (0..n).fold(vec![Vec::new()], extend) {
            let count = states.iter().filter(|state| state.1 > 0.0).count() as f64;
            let reachable = states.iter().map(|state| state.0).sum::<f64>() <= 1.0 + 1e-12
                && states.iter().map(|state| state.1).sum::<f64>() >= 1.0 - 1e-12;
            if reachable
                && count >= problem.mandate().min_names.unwrap_or(0.0)
                && count <= problem.mandate().max_names.unwrap_or(9.0)
            {
                self.solve(&states, &root, &omega).iter().for_each(|weights| offer(weights));
            }
        }
        fn grid(weights: &mut Vec<f64>, n: usize, left: usize, visit: &mut dyn FnMut(&[f64])) {
            for units in if weights.len() + 1 == n { left..=left } else { 0..=left } {
                weights.push(units as f64 / GRID as f64);
                if weights.len() == n {
                    visit(weights)
                } else {
                    grid(weights, n, left - units, visit)
                }
                weights.pop();
            }
        }
        grid(&mut Vec::new(), n, GRID, &mut offer);
        best.is_finite().then_some(best)
    }
}

fn check_seeds(own_limits: bool) {
    let count = std::env::var("GRASPFOLIO_CASES").map_or(400, |count| count.parse().unwrap());
    let (mut options, mut faults) = (OptimizeOptions::default(), Vec::new());
    (options.effort, options.gap) = (30, 0.0);
    let [mut feasible, mut impossible, mut on_floor, mut behind_on_floor] = [0; 4];
    for seed in 1..=count {
        let case = random_case(seed, own_limits);
        let (problem, truth) = (&case.problem, case.enumerate());
        let found = optimize(problem, &options).unwrap();
        let size = 1e-3
            + problem.mandate().lambda
                * problem.market().alpha().iter().fold(0.0, |size: f64, alpha| size.max(alpha.abs()));
        let mut expect = |holds: bool, what: &str| {
            faults.extend((!holds).then(|| {
                format!(
                    "seed {seed}: {what}; truth {truth:?}, found {} ≥ {}, {:?}",
                    found.objective, found.lower_bound, found.stop
                )
            }))
        };
        if let Some(weights) = &found.weights {
            expect(
                problem.check(weights).feasible() && problem.objective(weights) == found.objective,
                "the portfolio fails the check",
            );
            expect(
                polish(problem, weights, &Default::default()).unwrap().objective <= found.objective,
                "polish made it worse",
            );
        }
        impossible += usize::from(found.stop == Stop::Impossible);
        let Some(truth) = truth else { continue };
        feasible += 1;
        expect(
            found.stop != Stop::Impossible && found.lower_bound <= truth + 1e-7 * size,
            "the bound is above the optimum",
        );
        let optimal = found.objective <= truth + 1e-5 * size;
        match problem.mandate().min_tracking_error {
            None => expect(optimal && found.lower_bound >= truth - 1e-5 * size, "the gap is not closed"),
            Some(_) => (on_floor, behind_on_floor) = (on_floor + 1, behind_on_floor + usize::from(!optimal)),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(
        feasible > count as usize / 4 && impossible > count as usize / 20,
        "{feasible} feasible, {impossible} impossible"
    );
    // Under the floor the search is a heuristic, with no proof.
    assert!(20 * behind_on_floor <= on_floor, "behind on {behind_on_floor} of {on_floor}");
}

#[test]
fn bounds_and_portfolios_agree_with_enumeration() {
    check_seeds(false);
}

#[test]
fn bounds_and_portfolios_agree_with_enumeration_under_the_users_own_limits() {
    check_seeds(true);
}
