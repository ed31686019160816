//! Random curves and soft limits on three weights, and their enumeration.
//!
//! Every weight at which anything may change is known here, since the case was drawn here. The oracle visits each cell
//! between those weights, and zooms in on its best portfolio. It knows only the check and the objective, and a test holds
//! those against the points of the curves.

use serde_json::{Value, json};

use super::cases::{Case, Traits, maybe, random_book};
use super::oracle::Portfolio;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::model::tax::ledger::{RecentTrade, TaxLot};
use crate::numeric::random::Rng;

const ARGUMENTS: [&str; 10] = [
    "weight",
    "abs_weight",
    "long",
    "short",
    "active_weight",
    "abs_active_weight",
    "trade",
    "abs_trade",
    "purchase",
    "sale",
];
/// No weight goes beyond these.
const WIDEST: [f64; 2] = [-0.6, 1.6];
/// A witness stays this far from the end of an open interval, which is beyond the check's tolerance.
const INSIDE: f64 = 1e-6;

struct Drawn {
    of: &'static str,
    points: Vec<[f64; 2]>,
    ruled_out: Vec<[f64; 2]>,
}

impl Drawn {
    /// Convex or not, and with jumps either way.
    fn new(rng: &mut Rng, height: f64) -> Self {
        let of = ARGUMENTS[rng.below(ARGUMENTS.len())];
        let mut x = if ["weight", "active_weight", "trade"].contains(&of) { -0.3 * rng.uniform() } else { 0.0 };
        let mut points = vec![[x, 0.0]];
        for _ in 0..1 + rng.below(4) {
            x += if rng.below(3) == 0 { 0.0 } else { 0.05 + 0.25 * rng.uniform() };
            points.push([x, height * (rng.uniform() - 0.2)]);
        }
        let start = if rng.below(2) == 0 { 0.0 } else { 0.3 * rng.uniform() };
        let ruled_out = Vec::from_iter(maybe(rng, 0.25, 0.02, 0.2).map(|width| [start, start + width]));
        Self { of, points, ruled_out }
    }

    fn table(&self, rest: Value) -> Value {
        let mut table = json!({ "of": self.of, "points": self.points, "ruled_out": self.ruled_out });
        rest.as_object().unwrap().iter().for_each(|(key, value)| table[key] = value.clone());
        table
    }

    fn centre(&self, problem: &Problem, asset: usize) -> f64 {
        match self.of {
            "active_weight" | "abs_active_weight" => problem.market().benchmark()[asset],
            "trade" | "abs_trade" | "purchase" | "sale" => problem.holdings().map_or(0.0, |held| held[asset]),
            _ => 0.0,
        }
    }

    /// By plain interpolation, away from the points.
    fn value(&self, problem: &Problem, asset: usize, weight: f64) -> f64 {
        let distance = weight - self.centre(problem, asset);
        let x = match self.of {
            "abs_weight" | "abs_active_weight" | "abs_trade" => distance.abs(),
            "long" | "purchase" => distance.max(0.0),
            "short" | "sale" => (-distance).max(0.0),
            _ => distance,
        };
        let on_it = self.points.iter().filter(|point| point[0] == x).map(|point| point[1]).reduce(f64::min);
        let before = self.points.iter().filter(|point| point[0] < x).count();
        let place = before.clamp(1, self.points.len() - 1);
        let ([x0, y0], [x1, y1]) = (self.points[place - 1], self.points[place]);
        let flat_end = if before == 0 { y0 } else { y1 };
        on_it.unwrap_or(if x0 == x1 { flat_end } else { y0 + (y1 - y0) * (x - x0) / (x1 - x0) })
    }
}

/// A case, with the curves in it.
struct Curved {
    problem: Problem,
    cost: Drawn,
    limit: Drawn,
    /// The allowance of the cost, if it has one.
    beyond: Option<f64>,
}

fn mandate(rng: &mut Rng, has_cash: bool) -> Mandate {
    let mut mandate = Mandate::unlimited();
    mandate.lambda = maybe(rng, 0.9, 0.0, 2.0).unwrap_or(0.0);
    mandate.turnover_penalty = maybe(rng, 0.3, 0.0, 0.02).unwrap_or(0.0);
    mandate.max_short = Some(maybe(rng, 0.3, 0.1, 0.5).unwrap_or(0.0));
    mandate.max_active_weight = maybe(rng, 0.4, 0.05, 0.4);
    mandate.sector_band = maybe(rng, 0.3, 0.0, 0.2);
    mandate.min_names = maybe(rng, 0.2, 2.0, 4.0).map(f64::floor);
    mandate.max_names = maybe(rng, 0.4, 1.0, 3.0).map(f64::floor).filter(|_| mandate.min_names.is_none());
    mandate.min_weight = maybe(rng, 0.4, 0.05, 0.3);
    mandate.min_trade = maybe(rng, 0.2, 0.05, 0.3);
    mandate.max_trades = maybe(rng, 0.2, 1.0, 3.0).map(f64::floor);
    mandate.min_active_share = maybe(rng, 0.3, 0.1, 0.6);
    mandate.min_tracking_error = maybe(rng, 0.3, 0.05, 0.15);
    mandate.max_tracking_error = maybe(rng, 0.3, 0.02, 0.1).filter(|_| mandate.min_tracking_error.is_none());
    mandate.max_turnover = maybe(rng, 0.3, 0.05, 0.6);
    if has_cash {
        mandate.min_invested = Some(0.7);
        mandate.max_invested = Some(1.1);
    }
    mandate
}

fn draw(seed: u32) -> Curved {
    let rng = &mut Rng::new(seed);
    let has_cash = seed.is_multiple_of(5);
    let assets = if has_cash { 2 } else { 3 };
    let mut mandate = mandate(rng, has_cash);
    let cost = Drawn::new(rng, 0.02);
    let limit = Drawn::new(rng, 1.0);
    let beyond = maybe(rng, 0.25, 0.0, 0.01);
    let groups = (rng.below(3) == 0).then_some("sector");
    let bounds = match rng.below(3) {
        0 => json!({ "min": 0.8 * rng.uniform(), "groups": groups }),
        1 => json!({ "max": 0.2 + 1.5 * rng.uniform(), "groups": groups }),
        _ => json!({ "min": 0.2, "max": 1.5 }),
    };
    mandate.apply("costs", &json!({ "own": cost.table(json!({ "beyond": beyond })) })).unwrap();
    mandate.apply("limits", &json!({ "sum": limit.table(bounds) })).unwrap();
    if rng.below(5) == 0 {
        let groups = if rng.below(2) == 0 { "groups = 'sector', " } else { "" };
        mandate.apply_toml(&format!("limits.large = {{ {groups}above = 0.35, max = 0.5 }}")).unwrap();
    }
    // The fund's shape stays hard on the side that keeps the weights within `WIDEST`.
    for key in mandate.limits_in_force().into_iter().filter(|key| !["max_short", "max_invested"].contains(&&**key)) {
        let price = maybe(rng, 0.6, -3.0, 0.0).map(|power| 10_f64.powf(power));
        mandate.set_soft(&key, price).unwrap();
    }
    let book = (rng.below(4) > 0).then(|| random_book(rng, assets, 8));
    let problem = Problem::new(Traits::plain(assets).market(rng), mandate, book.as_ref()).unwrap();
    Curved { problem, cost, limit, beyond }
}

/// A problem of two or three assets, with each one's further `(centre, size)` at both ends of which something may change.
struct Grid {
    problem: Problem,
    sizes: Vec<Vec<(f64, f64)>>,
}

impl Grid {
    /// Single weights, and the open intervals between them.
    fn cells(&self, asset: usize) -> Vec<[f64; 2]> {
        let mandate = self.problem.mandate();
        let held = self.problem.holdings().map_or(0.0, |held| held[asset]);
        let benchmark = self.problem.market().benchmark()[asset];
        let mut sizes = vec![(0.0, 0.35), (0.0, 0.0), (held, 0.0), (benchmark, 0.0)];
        let own_keys = [(0.0, mandate.min_weight), (held, mandate.min_trade), (benchmark, mandate.max_active_weight)];
        sizes.extend(own_keys.into_iter().filter_map(|(centre, size)| Some((centre, size?))));
        sizes.extend(&self.sizes[asset]);
        let lowest = -mandate.max_short.unwrap();
        let highest = mandate.max_invested.unwrap() - lowest;
        assert!(WIDEST[0] <= lowest && highest <= WIDEST[1]);
        let both_sides = sizes.into_iter().flat_map(|(centre, size)| [centre - size, centre + size]);
        let mut marks: Vec<f64> =
            both_sides.chain([lowest, highest]).filter(|w| (lowest..=highest).contains(w)).collect();
        marks.sort_by(f64::total_cmp);
        marks.dedup_by(|a, b| a == b);
        let between = marks.windows(2).map(|pair| [pair[0] + INSIDE, pair[1] - INSIDE]).filter(|[from, to]| from < to);
        marks.iter().map(|&mark| [mark; 2]).chain(between).collect()
    }

    /// The best of a grid over the cell, again and again around the last. The widest side takes up the budget.
    fn zoom(&self, cell: [[f64; 2]; 3], levels: usize) -> Option<Portfolio> {
        const STEPS: usize = 4;
        let width = |side: usize| cell[side][1] - cell[side][0];
        let last = (0..3).max_by(|&a, &b| width(a).total_cmp(&width(b)))?;
        let free = [(last + 1) % 3, (last + 2) % 3];
        let mut window = free.map(|side| {
            let others = |end: usize| (0..3).filter(|&other| other != side).map(|other| cell[other][end]).sum::<f64>();
            if width(side) == 0.0 {
                cell[side]
            } else {
                [cell[side][0].max(1.0 - others(1)), cell[side][1].min(1.0 - others(0))]
            }
        });
        let mut best: Option<(f64, [f64; 3])> = None;
        for _ in 0..levels {
            let steps = window.map(|[from, to]| if from < to { STEPS } else { 0 });
            for place in (0..=steps[0]).flat_map(|a| (0..=steps[1]).map(move |b| [a, b])) {
                let mut weights = [0.0; 3];
                for (k, [from, to]) in window.into_iter().enumerate() {
                    weights[free[k]] = (from + (to - from) * place[k] as f64 / STEPS as f64).min(to);
                }
                let rest = 1.0 - weights.iter().sum::<f64>();
                weights[last] = rest.clamp(cell[last][0], cell[last][1]);
                if (rest - weights[last]).abs() < 1e-14 {
                    let objective = self.objective(&weights[..self.problem.size()]);
                    best = best
                        .filter(|best| best.0 <= objective)
                        .or(objective.is_finite().then_some((objective, weights)));
                }
            }
            let (_, centre) = best?;
            for (k, side) in free.into_iter().enumerate() {
                let reach = (window[k][1] - window[k][0]) / STEPS as f64;
                window[k] = [(centre[side] - reach).max(cell[side][0]), (centre[side] + reach).min(cell[side][1])];
            }
        }
        best.map(|(objective, weights)| Portfolio { weights: weights[..self.problem.size()].to_vec(), objective })
    }

    /// Infinite unless the weights keep the hard limits without their tolerance.
    fn objective(&self, weights: &[f64]) -> f64 {
        let check = self.problem.check(weights);
        let is_feasible = check.readings().iter().all(|reading| reading.price.is_some() || reading.slack >= -1e-12);
        let sector = |first: usize| weights.iter().skip(first).step_by(2).sum::<f64>();
        let is_barely_large = [0, 1].into_iter().any(|first| (1e-12..INSIDE).contains(&(sector(first) - 0.35)));
        if is_feasible && !is_barely_large { self.problem.objective(weights) } else { f64::INFINITY }
    }
}

/// A case, and the best portfolio of each of its cells, the best first.
pub(super) fn enumerated(seed: u32) -> (Case, Vec<Portfolio>) {
    let Curved { problem, cost, limit, .. } = draw(seed);
    let of_asset = |asset: usize| {
        let mut sizes = Vec::new();
        for curve in [&cost, &limit] {
            let arguments = curve.points.iter().map(|point| point[0]).chain(curve.ruled_out.iter().flatten().copied());
            sizes.extend(arguments.map(|x| (curve.centre(&problem, asset), x)));
        }
        sizes
    };
    let sizes = (0..problem.size()).map(of_asset).collect();
    enumerate(Grid { problem, sizes })
}

/// The same for a taxable account under each order of lots, with young lots and recent trades.
pub(super) fn enumerated_with_lots(seed: u32) -> (Case, Vec<Portfolio>) {
    let rng = &mut Rng::new(seed);
    let market = Traits::plain(3).market(rng);
    let mut mandate = Mandate { max_short: Some(0.0), ..mandate(rng, false) };
    (mandate.short_term_tax, mandate.long_term_tax) = (0.4, 0.2);
    mandate.tax_weight = maybe(rng, 0.9, 0.0, 0.5).unwrap_or(0.0);
    mandate.max_gain = maybe(rng, 0.4, -0.03, 0.03);
    mandate.set_soft("max_gain", maybe(rng, 0.3, 0.0, 0.3)).unwrap();
    let order = ["least_tax", "fifo", "highest_cost", "average_cost"][seed as usize % 4];
    mandate.apply("lot_order", &json!(order)).unwrap();

    // Eighths add up exactly, and the fourth asset has left the universe.
    let ago = |days: usize| market.date() - chrono::Days::new(days as u64);
    let name = |asset: usize| format!("A{asset:03}");
    let lot = |_| {
        let age = [5, 20, 100, 500, 900][rng.below(5)];
        (name(rng.below(7) / 2), TaxLot::new(0.125, 0.125 * (0.3 * rng.normal()).exp(), ago(age)))
    };
    let lots: Vec<(String, TaxLot)> = (0..8).map(lot).collect();
    let recent = [RecentTrade::loss(ago(10), 0.1, 0.01, ago(50)), RecentTrade::purchase(ago(10), 0.1)]
        .map(|trade| (name(rng.below(8)), trade));
    let book = Holdings::of_lots(lots).unwrap().with_recent(recent);
    let sizes = vec![(1..8).map(|eighths| (0.0, 0.125 * f64::from(eighths))).collect(); 3];
    enumerate(Grid { problem: Problem::new(market, mandate, Some(&book)).unwrap(), sizes })
}

fn enumerate(case: Grid) -> (Case, Vec<Portfolio>) {
    const REFINED: usize = 12;
    let cash = || vec![[-0.1, 1.6]];
    let [first, second, third] =
        [0, 1, 2].map(|side| if side < case.problem.size() { case.cells(side) } else { cash() });
    let mut found = Vec::new();
    for (a, b) in first.iter().flat_map(|a| second.iter().map(move |b| (a, b))) {
        for c in third.iter().filter(|c| a[0] + b[0] + c[0] <= 1.0 + 1e-14 && a[1] + b[1] + c[1] >= 1.0 - 1e-14) {
            found.extend(case.zoom([*a, *b, *c], 2).map(|portfolio| (portfolio, [*a, *b, *c])));
        }
    }
    found.sort_by(|a, b| a.0.objective.total_cmp(&b.0.objective));
    for (portfolio, cell) in found.iter_mut().take(REFINED) {
        *portfolio = case.zoom(*cell, 20).unwrap();
    }
    let mut portfolios: Vec<Portfolio> = found.into_iter().map(|(portfolio, _)| portfolio).collect();
    portfolios.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    (Case { problem: case.problem, bounds: Vec::new(), rows: Vec::new(), charges: Vec::new() }, portfolios)
}

#[test]
fn the_accounts_and_the_check_read_a_curve_as_its_points_say() {
    for seed in 0..300 {
        let Curved { problem, cost, limit, beyond } = draw(seed);
        let mut rng = Rng::new(seed);
        let weights: Vec<f64> = (0..problem.size()).map(|_| 1.5 * rng.uniform() - 0.5).collect();
        let sum =
            |curve: &Drawn| (0..problem.size()).map(|asset| curve.value(&problem, asset, weights[asset])).sum::<f64>();
        let charged = beyond.map_or(sum(&cost), |allowance| (sum(&cost) - allowance).max(0.0));
        let plain = problem.mandate().trading_cost * problem.turnover(&weights);
        assert!((problem.trading_costs(&weights) - plain - charged).abs() < 1e-12, "seed {seed}");

        let check = problem.check(&weights);
        let is_of_the_sum = |subject: &Option<String>| subject.as_ref().is_none_or(|name| !name.starts_with('A'));
        let readings = check.readings().iter().filter(|own| own.key == "sum" && is_of_the_sum(&own.subject));
        let is_off = problem.holdings().is_none() && ARGUMENTS[6..].contains(&limit.of);
        let expected = if is_off { 0.0 } else { sum(&limit) };
        assert!((readings.map(|own| own.value).sum::<f64>() - expected).abs() < 1e-11, "seed {seed}");
    }
}
