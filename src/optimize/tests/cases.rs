//! Seeded synthetic problems.

use ndarray::{Array2, array};

use crate::model::Date;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::{Column, Market};
use crate::model::problem::Problem;
use crate::model::risk::Risk;
use crate::numeric::random::Rng;

/// A problem, with its limits on positions written out again for the oracle.
pub(in crate::optimize) struct Case {
    pub problem: Problem,
    pub(super) bounds: Vec<(f64, f64)>,
    /// `lower ≤ coefficients'w ≤ upper`
    pub(super) rows: Vec<(Vec<f64>, f64, f64)>,
    /// The objective's charge per unit traded.
    pub(super) charges: Vec<f64>,
}

fn names(count: usize) -> Vec<String> {
    (0..count).map(|i| format!("A{i:03}")).collect()
}

/// With this chance, a number between `low` and `high`.
pub(super) fn maybe(rng: &mut Rng, chance: f64, low: f64, high: f64) -> Option<f64> {
    (rng.uniform() < chance).then_some(low + (high - low) * rng.uniform())
}

pub(super) fn covariance(risk: &Risk) -> Array2<f64> {
    let n = risk.assets();
    let rows: Vec<Vec<f64>> = (0..n).map(|i| risk.times(&Vec::from_iter((0..n).map(|j| f64::from(i == j))))).collect();
    Array2::from_shape_fn((n, n), |(i, j)| rows[i.min(j)][i.max(j)])
}

/// What a market is like.
pub(super) struct Traits {
    assets: usize,
    /// The size of alpha; none if all assets have the same.
    alpha: Option<f64>,
    has_twins: bool,
    has_specific_risk: bool,
    has_benchmark: bool,
}

impl Traits {
    pub fn plain(assets: usize) -> Self {
        Self { assets, alpha: Some(0.03), has_twins: false, has_specific_risk: true, has_benchmark: true }
    }

    pub fn market(&self, rng: &mut Rng) -> Market {
        let n = self.assets;
        let mut draw = |low: f64, high: f64| {
            let mut values: Vec<f64> = (0..n).map(|_| low + (high - low) * rng.uniform()).collect();
            values[1] = values[usize::from(!self.has_twins)];
            values
        };
        let (beta, style, sizes) = (draw(0.5, 1.5), draw(-1.0, 1.0), draw(0.05, 1.05));
        let alpha = self.alpha.map_or(vec![0.02; n], |size| draw(-size, size));
        let specific = if self.has_specific_risk { draw(0.01, 0.09) } else { vec![0.0; n] };
        let exposures = Array2::from_shape_fn((n, 2), |(i, k)| [beta[i], style[i]][k]);
        let risk =
            Risk::factor(vec!["f".into(), "g".into()], exposures, array![[0.03, 0.004], [0.004, 0.02]], specific);
        let sectors = (0..n).map(|i| (i % 2) as f64).collect();
        let mut columns = vec![("alpha", alpha), ("beta", beta), ("sector", sectors)];
        columns.extend([("carbon", draw(0.0, 500.0)), ("cost", draw(0.0, 0.02))]);
        if self.has_benchmark {
            let total: f64 = sizes.iter().map(|size| size * size).sum();
            columns.push(("benchmark_weight", sizes.iter().map(|size| size * size / total).collect()));
        }
        let market = Market::new(Date::from_ymd_opt(2020, 1, 31).unwrap(), names(n), risk.unwrap()).unwrap();
        columns
            .into_iter()
            .fold(market, |market, (name, values)| market.with_column(name, Column::Numbers(values)).unwrap())
    }
}

/// A book of equal lots in random assets, which leaves out the last.
pub(super) fn random_book(rng: &mut Rng, assets: usize, lots: usize) -> Holdings {
    let mut held = vec![0.0; assets];
    (0..lots).for_each(|_| held[rng.below(assets - 1)] += 1.0 / lots as f64);
    Holdings::new(names(assets).into_iter().zip(held)).unwrap()
}

impl Case {
    /// Writes out the bounds and bands of a mandate that has no limits of the user's own yet.
    pub(super) fn new(market: Market, mandate: Mandate, book: Option<Holdings>) -> Self {
        let (n, benchmark) = (market.assets().len(), market.benchmark());
        let width = mandate.max_active_weight.unwrap_or(2.0);
        let bounds = benchmark.iter().map(|b| ((b - width).max(0.0), (b + width).min(1.0))).collect();
        let beta = market.numbers("beta").unwrap().to_vec();
        let bands =
            [(sector(n, 0), mandate.sector_band), (sector(n, 1), mandate.sector_band), (beta, mandate.beta_band)];
        let row = |(coefficients, band): (Vec<f64>, Option<f64>)| {
            let level: f64 = coefficients.iter().zip(benchmark).map(|(a, b)| a * b).sum();
            Some((coefficients, level - band?, level + band?))
        };
        let rows = bands.into_iter().filter_map(row).collect();
        let charges = vec![mandate.turnover_penalty * f64::from(book.is_some()); n];
        Self { problem: Problem::new(market, mandate, book.as_ref()).unwrap(), bounds, rows, charges }
    }

    fn add(&mut self, toml: &str) {
        let mut mandate = self.problem.mandate().clone();
        mandate.apply_toml(toml).unwrap();
        self.problem = self.problem.with_mandate(mandate).unwrap();
    }

    fn add_own_limits(&mut self, rng: &mut Rng, has_factors: bool) {
        let (market, n) = (self.problem.market().clone(), self.problem.size());
        if let Some(cap) = maybe(rng, 0.4, 150.0, 400.0) {
            self.add(&format!("limits.carbon = {{ column = 'carbon', max = {cap} }}"));
            self.rows.push((market.numbers("carbon").unwrap().to_vec(), -1e3, cap));
        }
        if let Some(floor) = maybe(rng, 0.3, -0.5, 0.3).filter(|_| has_factors) {
            self.add(&format!("limits.tilt = {{ factor = 'g', min = {floor} }}"));
            self.rows.push((market.exposure("g").unwrap(), floor, 1e3));
        }
        if let Some(cap) = maybe(rng, 0.3, 0.2, 0.6) {
            self.add(&format!("limits.halves = {{ groups = 'sector', max = 0.9, overrides.1.max = {cap} }}"));
            self.rows.extend([(sector(n, 0), -1.0, 0.9), (sector(n, 1), -1.0, cap)]);
        }
        for kind in ["do_not_hold", "must_hold", "do_not_trade", "assets"] {
            let Some(i) = maybe(rng, 0.2, 0.0, n as f64).map(|i| i as usize) else { continue };
            let held = self.problem.holdings().map_or(0.0, |held| held[i]);
            let (lower, upper, bounds) = match kind {
                "do_not_hold" => (0.0, 0.0, ""),
                "must_hold" => (1e-5, 1.0, ""),
                "do_not_trade" => (held, held, ""),
                _ => (0.1, 0.3, ", min = 0.1, max = 0.3"),
            };
            self.add(&format!("limits.own_{kind} = {{ {kind} = ['A{i:03}']{bounds} }}"));
            self.bounds[i] = (self.bounds[i].0.max(lower), self.bounds[i].1.min(upper));
        }
        if rng.uniform() < 0.3 {
            self.add("cost_column = 'cost'");
            self.charges.iter_mut().zip(market.numbers("cost").unwrap()).for_each(|(charge, cost)| *charge += cost);
        }
    }

    fn set_covariance(&mut self, covariance: Array2<f64>) {
        self.problem =
            self.problem.with_risk(Risk::dense(covariance, self.problem.market().assets()).unwrap()).unwrap();
    }
}

fn sector(assets: usize, sector: usize) -> Vec<f64> {
    (0..assets).map(|i| f64::from(i % 2 == sector)).collect()
}

/// Three to six assets under any mix of limits, often impossible, with twins, singular risk and alphas of any size.
pub(super) fn few_assets(seed: u32) -> Case {
    let rng = &mut Rng::new(seed);
    let traits = Traits {
        assets: 3 + rng.below(4),
        alpha: [Some(0.0), None, Some(1e-5), Some(100.0), Some(0.01), Some(0.03), Some(0.03), Some(0.1)][rng.below(8)],
        has_twins: rng.below(5) == 0,
        has_specific_risk: rng.below(5) > 0,
        has_benchmark: rng.below(6) > 0,
    };
    let (has_own_limits, is_dense) = (seed.is_multiple_of(2), seed.is_multiple_of(3));
    let mut mandate = Mandate::unlimited();
    mandate.lambda = maybe(rng, 0.9, 0.0, 2.0).unwrap_or(0.0);
    mandate.turnover_penalty = maybe(rng, 0.4, 0.0, 0.02).unwrap_or(0.0);
    mandate.max_active_weight = maybe(rng, 0.6, 0.25, 0.7);
    mandate.sector_band = maybe(rng, 0.4, 0.0, 0.4);
    mandate.beta_band = maybe(rng, 0.3, 0.0, 0.3);
    mandate.min_names = maybe(rng, 0.5, 1.0, 4.0).map(f64::floor);
    mandate.max_names = maybe(rng, 0.7, 2.0, 5.0).map(|names| names.floor().max(mandate.min_names.unwrap_or(0.0)));
    mandate.min_weight = maybe(rng, 0.7, 0.01, 0.2);
    mandate.min_active_share = maybe(rng, 0.5, 0.1, 0.6);
    mandate.min_tracking_error = maybe(rng, 0.35, 0.03, 0.15);
    mandate.max_tracking_error =
        maybe(rng, 0.3, 0.08, 0.25).map(|cap| cap.max(mandate.min_tracking_error.unwrap_or(0.0)));
    mandate.max_turnover = maybe(rng, 0.3, 0.2, 1.2);
    if has_own_limits {
        mandate.min_trade = maybe(rng, 0.4, 0.02, 0.25);
        mandate.max_trades = maybe(rng, 0.4, 1.0, 5.0).map(f64::floor);
    }
    let book = (rng.below(4) > 0).then(|| random_book(rng, traits.assets, 8));
    let mut case = Case::new(traits.market(rng), mandate, book);
    if has_own_limits {
        case.add_own_limits(rng, !is_dense);
    }
    if is_dense {
        case.set_covariance(covariance(case.problem.market().risk()));
    }
    case
}

/// Three or four assets in a fund with any mix of shorts, cash, impact, tickets and rules on concentration.
pub(super) fn funds(seed: u32) -> Case {
    let rng = &mut Rng::new(seed);
    let traits = Traits {
        has_benchmark: rng.below(4) > 0,
        has_specific_risk: rng.below(6) > 0,
        ..Traits::plain(3 + rng.below(2))
    };
    let (n, mut market, mut mandate) = (traits.assets, traits.market(rng), Mandate::unlimited());
    for (name, low, high) in [("volume", 1e5, 1e6), ("least", 0.0, 0.3), ("most", 0.3, 0.9), ("fee", 0.0, 0.3)] {
        let values = (0..n).map(|_| low + (high - low) * rng.uniform()).collect();
        market = market.with_column(name, Column::Numbers(values)).unwrap();
    }
    let column = |rng: &mut Rng, name: &str| (rng.below(4) == 0).then(|| name.to_owned());
    (mandate.periods_per_year, mandate.portfolio_value) = (Some(12.0), Some(1e5));
    mandate.lambda = maybe(rng, 0.9, 0.0, 4.0).unwrap_or(0.0);
    mandate.cost_weight = maybe(rng, 0.3, 0.0, 2.0).unwrap_or(1.0);
    mandate.turnover_penalty = maybe(rng, 0.4, 0.0, 0.02).unwrap_or(0.0);
    mandate.max_short = Some(maybe(rng, 0.65, 0.1, 0.8).unwrap_or(0.0));
    mandate.borrow_fee = maybe(rng, 0.5, 0.0, 0.2).unwrap_or(0.0);
    mandate.borrow_fee_column = column(rng, "fee");
    (mandate.min_invested, mandate.max_invested) = match rng.below(5) {
        0 if mandate.may_short() => (Some(0.0), Some(0.0)),
        1 => (Some(0.7), Some(0.9)),
        2 => (None, Some(1.2)),
        _ => (Some(1.0), Some(1.0)),
    };
    mandate.impact = maybe(rng, 0.4, 0.0, 5.0).unwrap_or(0.0);
    mandate.ticket_cost = maybe(rng, 0.4, 0.0, 500.0).unwrap_or(0.0);
    mandate.max_participation = maybe(rng, 0.2, 0.05, 0.3);
    (mandate.min_weight_column, mandate.max_weight_column) = (column(rng, "least"), column(rng, "most"));
    mandate.max_names = maybe(rng, 0.4, 2.0, 4.0).map(f64::floor);
    mandate.min_weight = maybe(rng, 0.6, 0.01, 0.2);
    mandate.min_trade = maybe(rng, 0.15, 0.02, 0.2);
    mandate.sector_band = maybe(rng, 0.2, 0.1, 0.6);
    mandate.min_active_share = maybe(rng, 0.25, 0.1, 0.7);
    mandate.min_tracking_error = maybe(rng, 0.25, 0.05, 0.25);
    mandate.max_turnover = maybe(rng, 0.15, 0.5, 1.5);

    let long = random_book(rng, n, 8);
    let short = (mandate.may_short() && rng.below(2) == 0).then(|| (names(n).remove(n - 1), -0.2));
    let book = Holdings::new(long.iter().map(|(asset, weight)| (asset.into(), weight)).chain(short)).unwrap();
    let book = (rng.below(4) > 0).then_some(book);
    let mut case = Case::new(market.clone(), mandate.clone(), book.clone());
    case.charges = vec![mandate.turnover_penalty; n];
    let (held, widest) = (case.problem.holdings().map_or(vec![0.0; n], <[f64]>::to_vec), 3.0);
    let own_range = |i: usize| {
        let most = mandate.max_weight_column.as_ref().map_or(widest, |column| market.numbers(column).unwrap()[i]);
        let share = mandate.max_participation.filter(|_| book.is_some());
        let reach = share.map_or(2.0 * widest, |share| share * market.numbers("volume").unwrap()[i] / 1e5);
        ((held[i] - reach).max(if mandate.may_short() { -most } else { 0.0 }), (held[i] + reach).min(most))
    };
    case.bounds = (0..n).map(own_range).collect();
    for kind in ["do_not_short", "do_not_sell", "do_not_buy"] {
        let Some(i) = maybe(rng, 0.15, 0.0, n as f64).map(|i| i as usize) else { continue };
        case.add(&format!("limits.{kind} = {{ {kind} = ['A{i:03}'] }}"));
        let (lower, upper) = &mut case.bounds[i];
        match kind {
            "do_not_short" => *lower = lower.max(0.0),
            "do_not_sell" => *lower = lower.max(held[i]),
            _ => *upper = upper.min(held[i]),
        }
    }
    if let Some(above) = maybe(rng, 0.4, 0.2, 0.5) {
        let groups = if rng.below(2) == 0 { "groups = 'sector', " } else { "" };
        case.add(&format!("limits.large = {{ {groups}above = {above}, max = {} }}", 0.4 + 0.5 * rng.uniform()));
    }
    if rng.below(4) == 0 {
        case.add(&format!("limits.spread = {{ groups = 'sector', count = true, min = {}, max = 1 }}", rng.below(2)));
    }
    if seed.is_multiple_of(3) {
        case.set_covariance(covariance(case.problem.market().risk()));
    }
    case
}

/// Two or three names out of 50 to 100 assets: many blocks of lanes, and a working set that leaves most assets out.
/// Every second covariance has no factor structure, so that its split is inexact, and half of those are singular.
pub(in crate::optimize) fn few_names(seed: u32) -> Case {
    let rng = &mut Rng::new(seed);
    let names = 2 + rng.below(2);
    let n = 50 + rng.below(if names == 2 { 51 } else { 11 });
    let mut mandate = Mandate::unlimited();
    mandate.max_names = Some(names as f64);
    mandate.min_names = maybe(rng, 0.3, 0.0, 1.0).and(mandate.max_names);
    mandate.lambda = maybe(rng, 0.8, 0.0, 2.0).unwrap_or(0.0);
    mandate.turnover_penalty = maybe(rng, 0.4, 0.0, 0.005).unwrap_or(0.0);
    mandate.max_active_weight = maybe(rng, 0.5, 0.5, 0.7);
    mandate.sector_band = maybe(rng, 0.4, 0.05, 0.3);
    mandate.beta_band = maybe(rng, 0.3, 0.02, 0.2);
    mandate.min_weight = maybe(rng, 0.6, 0.05, 0.3);
    mandate.min_active_share = maybe(rng, 0.3, 0.9, 0.97);
    mandate.max_turnover = maybe(rng, 0.2, 1.2, 1.9);
    let book = (rng.below(3) > 0).then(|| random_book(rng, n, 4));
    let mut case = Case::new(Traits::plain(n).market(rng), mandate, book);
    if seed.is_multiple_of(2) {
        let days = if seed.is_multiple_of(4) { 2 * n } else { n - 10 };
        let beta = case.problem.market().numbers("beta").unwrap();
        let market: Vec<f64> = (0..days).map(|_| 0.17 * rng.normal()).collect();
        let returns = Array2::from_shape_fn((days, n), |(day, i)| beta[i] * market[day] + 0.22 * rng.normal());
        case.set_covariance(returns.t().dot(&returns) / days as f64);
    }
    case
}

/// A fund of 12 to 20 names out of 80, with a book, under every kind of limit and then these settings.
pub(in crate::optimize) fn index_fund(seed: u32, toml: &str) -> Problem {
    let rng = &mut Rng::new(seed);
    let mut mandate = Mandate::default();
    let usual = "min_names = 12\nmax_names = 20\nmax_active_weight = 0.09\nmin_weight = 0.01\nmin_active_share = 0.7\n\
                 sector_band = 0.03\nbeta_band = 0.02\nmin_tracking_error = 0.02\nturnover_penalty = 0.002";
    mandate.apply_toml(usual).and_then(|()| mandate.apply_toml(toml)).unwrap();
    Problem::new(Traits::plain(80).market(rng), mandate, Some(&random_book(rng, 80, 20))).unwrap()
}

/// A convex mandate under a fundamental model: three styles, and a factor and a band for each of 48 industries and 6
/// countries.
pub(in crate::optimize) fn institution(seed: u32, assets: usize, toml: &str) -> Problem {
    const STYLES: usize = 3;
    const INDUSTRIES: usize = 48;
    const FACTORS: usize = STYLES + INDUSTRIES + 6;
    let rng = &mut Rng::new(seed);
    let industries: Vec<usize> = (0..assets).map(|asset| STYLES + asset % INDUSTRIES).collect();
    let countries: Vec<usize> = (0..assets).map(|_| FACTORS - 1 - rng.below(6)).collect();
    let exposure = |(asset, factor): (usize, usize)| match factor < STYLES {
        true => rng.normal(),
        false => f64::from(factor == industries[asset] || factor == countries[asset]),
    };
    let exposures = Array2::from_shape_fn((assets, FACTORS), exposure);
    let shocks = Array2::from_shape_fn((FACTORS, 2 * FACTORS), |_| 0.007 * rng.normal());
    let specific = (0..assets).map(|_| 0.02 + 0.1 * rng.uniform()).collect();
    let risk = Risk::factor(names(FACTORS), exposures, shocks.dot(&shocks.t()), specific).unwrap();

    let sizes: Vec<f64> = (0..assets).map(|_| rng.normal().exp()).collect();
    let total: f64 = sizes.iter().sum();
    let as_numbers = |groups: &[usize]| groups.iter().map(|&group| group as f64).collect();
    let columns = [
        ("alpha", (0..assets).map(|_| 0.02 * rng.normal()).collect()),
        ("benchmark_weight", sizes.iter().map(|size| size / total).collect()),
        ("industry", as_numbers(&industries)),
        ("country", as_numbers(&countries)),
    ];
    let mut market = Market::new(Date::default(), names(assets), risk).unwrap();
    for (name, values) in columns {
        market = market.with_column(name, Column::Numbers(values)).unwrap();
    }
    let mut mandate = Mandate::unlimited();
    let usual = "max_active_weight = 0.02\n\
                 limits.industry = { groups = 'industry', basis = 'active', min = -0.002, max = 0.002 }\n\
                 limits.country = { groups = 'country', basis = 'active', min = -0.01, max = 0.01 }";
    mandate.apply_toml(usual).and_then(|()| mandate.apply_toml(toml)).unwrap();
    Problem::new(market, mandate, None).unwrap()
}
