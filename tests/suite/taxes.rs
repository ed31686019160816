//! Taxable accounts: lots from files, trade lists, and back-tests.

use graspfolio::ndarray::array;
use graspfolio::{
    Backtest, Column, Date, Day, Decision, Holdings, Market, Markets, OptimizeOptions, Problem, RecentTrade, Risk, Rng,
    Status, TaxLot, optimize,
};

use crate::common::{Scratch, assert_near, mandate, sample_problem};

const RATES: &str = "short_term_tax = 0.4\nlong_term_tax = 0.2\n";

fn date(text: &str) -> Date {
    text.parse().unwrap()
}

fn unlimited(toml: &str) -> graspfolio::Mandate {
    let mut mandate = graspfolio::Mandate::unlimited();
    mandate.apply_toml(&format!("trading_cost = 0\n{RATES}{toml}")).unwrap();
    mandate
}

/// Two assets, of which the index holds the second.
fn pair(on: &str) -> Market {
    let assets = vec!["A".to_owned(), "B".to_owned()];
    let risk = Risk::dense(array![[0.04, 0.0], [0.0, 0.04]], &assets).unwrap();
    Market::new(date(on), assets, risk)
        .unwrap()
        .with_column("benchmark_weight", Column::Numbers(vec![0.0, 1.0]))
        .unwrap()
}

/// Holds all of the first asset on the first date, and all of the second from then on.
fn switching(toml: &str, days: &[(&str, [f64; 2], [f64; 2])]) -> graspfolio::Run {
    let day = |(on, returns, dividends): &(&str, [f64; 2], [f64; 2])| {
        Day::new(pair(on), Some(returns.to_vec())).unwrap().with_dividends(dividends.to_vec()).unwrap()
    };
    let markets = Markets::new(days.iter().map(day).collect()).unwrap();
    let mut strategy = |problem: &Problem| {
        Ok(Decision::weights(if problem.holdings().is_none() { vec![1.0, 0.0] } else { vec![0.0, 1.0] }))
    };
    let mut backtest = Backtest::new(unlimited(toml));
    backtest.periods_per_year = Some(1.0);
    backtest.run(&markets, &mut strategy).unwrap()
}

#[test]
fn a_back_test_taxes_gains_and_dividends_and_the_last_sale() {
    let days = [("2020-01-02", [0.25, 0.1], [0.05, 0.0]), ("2021-01-04", [0.0, 0.5], [0.0, 0.0])];
    let run = switching("dividend_tax = 0.1", &days);
    let [first, second] = [0, 1].map(|place| run.periods[place].taxes.unwrap());
    assert_near(first.after_tax_return, 0.25 - 0.1 * 0.05, 1e-15);
    // The price has gone from 1 to 1.2, in a fund that is now worth 1.25.
    assert_near(second.realised.long_term_gain, 0.2 / 1.25, 1e-15);
    assert_near(run.periods[1].turnover, 1.0 + 1.2 / 1.25, 1e-15);
    let growth = 1.245 * (1.5 - 0.2 * 0.16);
    let own = run.taxed_returns.unwrap();
    assert_near(own.after_tax, f64::sqrt(growth) - 1.0, 1e-15);
    // Its last lot is a day short of the long term, and the index's is well past it.
    assert_near(own.after_sale, f64::sqrt(growth * (1.0 - 0.4 / 3.0)) - 1.0, 1e-15);
    assert_near(run.benchmark_taxed_returns.unwrap().after_sale, f64::sqrt(1.65 - 0.2 * 0.65) - 1.0, 1e-15);
}

#[test]
fn carried_losses_are_deducted_year_by_year_and_deposits_grow_the_fund() {
    let flat = |on| (on, [0.0; 2], [0.0; 2]);
    let days = [
        ("2020-01-02", [-0.05, 0.0], [0.0; 2]),
        flat("2020-06-01"),
        flat("2020-09-01"),
        flat("2021-01-04"),
        flat("2022-01-03"),
    ];
    let run = switching("portfolio_value = 90000\ndeposit = 10000\nloss_deduction = 3000", &days);
    let values = [100_000.0, 105_000.0, 115_000.0, 125_000.0, 135_000.0];
    for ((period, value), deducted) in run.periods.iter().zip(values).zip([0.0, 3_000.0, 0.0, 2_000.0, 0.0]) {
        assert_near(period.portfolio_value.unwrap(), value, 1e-9);
        assert_near(period.taxes.unwrap().tax * value, -0.4 * deducted, 1e-9);
    }
}

#[test]
fn the_optimiser_washes_only_where_it_must() {
    let sold = RecentTrade::loss(date("2020-05-20"), 1.0, 0.1, date("2020-01-02"));
    let book = Holdings::of_lots([("A".into(), TaxLot::new(1.0, 1.0, date("2019-01-02")))])
        .unwrap()
        .with_recent([("B".into(), sold)]);
    let solve = |toml: &str| {
        let problem = Problem::new(pair("2020-06-01"), unlimited(toml), Some(&book)).unwrap();
        let best = optimize(&problem, &OptimizeOptions::default()).unwrap();
        assert!(best.lower_bound <= best.objective);
        let weights = best.weights.unwrap();
        (weights[1], problem.realised(&weights).disallowed_loss)
    };
    assert_eq!(solve(""), (0.0, 0.0));
    assert_near(solve("wash_days = 'none'").0, 1.0, 1e-6);
    let (bought, disallowed) = solve("max_active_weight = 0.7");
    assert_near(bought, 0.3, 1e-6);
    assert_near(disallowed, 0.03, 1e-6);

    let mut backtest = Backtest::new(unlimited(""));
    backtest.holdings = Some(book.clone());
    let markets = Markets::new(vec![Day::new(pair("2020-06-01"), None).unwrap()]).unwrap();
    let run = backtest.run(&markets, &mut |_: &Problem| Ok(Decision::weights(vec![0.0, 1.0]))).unwrap();
    assert_eq!(
        (run.periods[0].status, &run.periods[0].exceeded[..]),
        (Status::Feasible, &["wash_days".to_owned()][..])
    );
    assert_near(run.periods[0].taxes.unwrap().tax, 0.4 * 0.1, 1e-15);
}

#[test]
fn a_cap_on_gains_is_met_with_hundreds_of_lots_of_an_asset() {
    let market = sample_problem(60, "").market().clone();
    let rng = &mut Rng::new(1);
    let lot = |number: usize| {
        let acquired = market.date() - chrono::Days::new(40 + rng.below(1_500) as u64);
        (market.assets()[number % 10].clone(), TaxLot::new(5e-4, 5e-4 * (0.4 * rng.normal() - 0.4).exp(), acquired))
    };
    let book = Holdings::of_lots((0..2_000).map(lot)).unwrap();
    for order in ["least_tax", "fifo"] {
        let toml = format!("lambda = 0\nmax_names = 40\ntax_weight = 0.001\nmax_gain = 0.02\nlot_order = '{order}'");
        let problem = Problem::new(market.clone(), unlimited(&toml), Some(&book)).unwrap();
        let best = optimize(&problem, &OptimizeOptions::default()).unwrap();
        let gain = problem.realised(&best.weights.unwrap()).gain();
        assert!((0.019..0.0200001).contains(&gain) && best.gap < 0.05, "{order}: {gain} at a gap of {}", best.gap);
    }
    assert!(
        Problem::new(market, mandate(&format!("{RATES}max_short = 0.1")), None)
            .unwrap_err()
            .to_string()
            .contains("long only")
    );
}

/// Three stocks at 50, 20 and 100, with the index in equal parts.
pub fn three_stocks() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("assets.csv", "asset,alpha,benchmark_weight,price\nA,0,0.34,50\nB,0,0.33,20\nC,0,0.33,100\n");
    scratch.write("covariance.csv", "asset,A,B,C\nA,0.04,0.01,0.01\nB,0.01,0.04,0.01\nC,0.01,0.01,0.04\n");
    scratch.ok("import assets.csv covariance.csv --date 2020-06-01 --out data");
    scratch
}

pub const TAXED: &str = "rebalance optimal --data data --mandate plain --set trading_cost=0 --set short_term_tax=0.4 --set long_term_tax=0.2";

#[test]
fn a_withdrawal_sells_the_lots_with_least_tax_and_the_next_day_reads_what_is_left() {
    let scratch = three_stocks();
    scratch.write("book.csv", "asset,shares,cost_per_share,acquired\nA,100,10,2015-03-02\nA,20,60,2020-01-02\nB,100,19,2016-05-02\nC,40,20,2017-01-03\n");
    scratch.ok(&format!(
        "{TAXED} --holdings book.csv --set deposit=-2000 --set tax_weight=100 --set turnover_penalty=10 --out one"
    ));
    let sales = scratch.table("one/sales.parquet");
    let sales = sales.rows(if sales.text("asset")[0] == "A" { [0, 1] } else { [1, 0] });
    assert_eq!(
        (sales.text("asset"), sales.text("term")),
        (vec!["A".into(), "B".into()], vec!["short".into(), "long".into()])
    );
    assert_eq!(
        [sales.numbers("shares"), sales.numbers("gain_value"), sales.numbers("tax_value")],
        [[20.0, 50.0], [-200.0, 50.0], [-80.0, 10.0]]
    );
    assert!(scratch.read("one/lots.csv").contains("B,50,,950,2016-05-02"), "{}", scratch.read("one/lots.csv"));

    // With money to invest it would buy all three, but the loss on one is too recent.
    let again = format!("{TAXED} --holdings one/lots.csv --set deposit=90000");
    scratch.ok(&format!("{again} --out free"));
    scratch.ok(&format!("{again} --recent one/recent.csv --out blocked"));
    assert_eq!(scratch.table("free/trades.parquet").text("asset").len(), 3);
    assert!(!scratch.table("blocked/trades.parquet").text("asset").contains(&"A".into()));
    assert_eq!(scratch.json("blocked/rebalance.json")["value"], 100_000.0);
}

#[test]
fn a_missing_date_or_cost_stops_a_taxable_account_alone() {
    let scratch = three_stocks();
    scratch.write(
        "book.csv",
        "asset,shares,cost_basis,acquired\nA,100,1000,2015-03-02\nB,100,,2016-05-02\nC,40,800,Various\n",
    );
    scratch.ok("rebalance optimal --data data --mandate plain --holdings book.csv");
    let taxed = |flags: &str| scratch.run(&format!("{TAXED} --holdings book.csv {flags}"));
    taxed("").has(1, &["book.csv, line 3", "lot of B has no cost", "--assume-basis"]);
    taxed("--assume-basis zero").has(1, &["line 4", "lot of C has no date", "--assume-acquired"]);
    taxed("--assume-basis zero --assume-acquired 2021-01-01").has(1, &["asset C", "is later"]);
    taxed("--assume-basis zero --assume-acquired 2010-01-01").has(0, &["1 lot(s) have no cost"]);
    assert!(scratch.read("rebalance/lots.csv").contains("B,100,,0,2016-05-02"));

    scratch.write("mine/lots.csv", "my own");
    taxed("--assume-basis zero --assume-acquired 2010-01-01 --out mine").has(1, &["lots.csv", "would be overwritten"]);
    scratch.write("book.csv", "asset,shares,cost_basis,acquired\nA,100,1000,03/02/2015\n");
    taxed("").has(1, &["--date-order"]);
}

#[test]
fn the_bundled_mandate_harvests_without_a_wash_sale_and_hides_dividends() {
    let scratch = Scratch::new();
    scratch
        .ok("run optimal --mandate direct_index --to 2011-06-01 --strict --out out")
        .has(0, &["Annual return after tax"]);
    let periods = scratch.table("out/periods.parquet");
    assert!(periods.numbers("disallowed_loss").iter().all(|&loss| loss == 0.0));
    assert!(periods.numbers("short_term_gain").iter().sum::<f64>() < -0.02);
    assert!(scratch.table("out/taxes.parquet").numbers("dividends")[0] > 0.01);
    scratch.script("problem.column(\"forward_dividend\")", "").has(1, &["lies in the future"]);
}

#[test]
fn dividends_are_derived_from_a_download_across_a_split() {
    let scratch = Scratch::new();
    let mut text = "date,ticker,close,adj_close,dividend\n".to_owned();
    let rng = &mut Rng::new(2);
    let days = crate::common::weekdays(200);
    for (ticker, path) in ["A", "B"].into_iter().zip(crate::common::price_paths(2, days.len(), rng)) {
        for (row, (day, adjusted)) in days.iter().zip(path).enumerate() {
            let close = adjusted * if row < 150 { 2.0 } else { 1.0 } * if row < 140 { 1.01 } else { 1.0 };
            text += &format!("{day},{ticker},{close},{adjusted},{}\n", if row == 140 { 0.01 * close } else { 0.0 });
        }
    }
    scratch.write("prices.csv", text);
    scratch.ok("import prices.csv --benchmark equal --out data");
    let assets = scratch.table("data/assets.parquet");
    let paid: Vec<(f64, f64)> = assets
        .numbers("forward_dividend")
        .into_iter()
        .zip(assets.numbers("forward_return"))
        .filter(|(cash, _)| *cash > 0.0)
        .collect();
    assert_eq!(paid.len(), 2);
    paid.into_iter().for_each(|(cash, total)| assert_near(1.0 + total - cash, (1.0 + total) / 1.01, 1e-12));
}

#[test]
fn the_qp_keeps_the_convex_part_of_the_wash_rule_and_passes_over_the_rest() {
    let lots = [(1.0, "2019-01-02"), (0.1, "2020-05-20")]
        .map(|(cost, bought)| ("A".to_owned(), TaxLot::new(0.5, cost, date(bought))));
    let sold = RecentTrade::loss(date("2020-05-25"), 0.1, 0.01, date("2020-01-02"));
    let book = Holdings::of_lots(lots).unwrap().with_recent([("A".into(), sold)]);
    let mandate = unlimited("tax_weight = 0\nlimits.most = { assets = ['B'], max = 0.4 }");
    let problem = Problem::new(pair("2020-06-01"), mandate, Some(&book)).unwrap();
    let graspfolio::QpSolution::Optimal(weights) = graspfolio::solve_qp(&problem, &Default::default()).unwrap() else {
        panic!()
    };
    assert_near(weights[1], 0.4, 1e-6);
    assert_eq!(problem.check(&weights).violations(), ["wash_days"]);
}
