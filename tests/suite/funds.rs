//! Shorts, cash, impact, tickets and rules on concentration, from the accounts to the trade list.

use graspfolio::ndarray::array;
use graspfolio::{
    Backtest, Column, Date, Day, Decision, Holdings, Markets, OptimizeOptions, Problem, QpOptions, QpSolution, Rng,
    frontier, optimize, solve_qp,
};

use crate::common::{SHORT, Scratch, assert_near, plain_market, price_paths, sample_problem, weekdays};

const CONVEX: &str = "min_names = 'none'\nmax_names = 'none'\nmin_weight = 'none'\nmin_active_share = 'none'\n\
    min_tracking_error = 'none'\n";

#[test]
fn the_accounts_of_a_fund_with_shorts_and_cash_are_those_worked_by_hand() {
    let day = |month: u32, returns: Vec<f64>| {
        let risk = plain_market(array![[0.0252, 0.0], [0.0, 0.1008]], vec![0.0; 2]).risk().clone();
        let market =
            graspfolio::Market::new(Date::from_ymd_opt(2020, month, 1).unwrap(), vec!["A".into(), "B".into()], risk);
        Day::new(market.unwrap().with_column("volume", Column::Numbers(vec![4e6, 1e6])).unwrap(), Some(returns))
            .unwrap()
    };
    let mut fund = graspfolio::Mandate::unlimited();
    let settings = "max_short = 1\nmin_invested = 0\ncash_rate = 0.12\nborrow_fee = 0.06\nportfolio_value = 1e6\nimpact = 1\n\
        ticket_cost = 50\ntrading_cost = 0.001";
    fund.apply_toml(settings).unwrap();
    let mut backtest = Backtest::new(fund);
    backtest.periods_per_year = Some(12.0);
    let mut strategy = |problem: &Problem| {
        Ok(if problem.holdings().is_none() { Decision::weights(vec![0.64, -0.25]) } else { Decision::default() })
    };
    let markets = Markets::new(vec![day(1, vec![0.1, 0.2]), day(2, vec![0.0, 0.0])]).unwrap();
    let run = backtest.run(&markets, &mut strategy).unwrap();

    let gross = 0.064 - 0.05 + 0.61 * 0.01;
    let costs = 0.001 * 0.89 + 0.005 * 0.25 + (0.01 * 0.5 * 0.512 + 0.02 * 0.125) + 2.0 * 5e-5;
    assert_near(run.periods[0].gross_return, gross, 1e-15);
    assert_near(run.periods[0].net_return, gross - costs, 1e-15);
    assert_near(run.periods[1].portfolio_value.unwrap(), 1e6 * (1.0 + gross - costs), 1e-6);
    assert_near(run.periods[1].weights[1].1, -0.3 / (1.0 + gross), 1e-15);
    assert_near(run.periods[1].trading_costs, 0.005 * 0.3 / (1.0 + gross), 1e-15);
}

#[test]
fn on_convex_mandates_the_optimiser_and_the_qp_agree() {
    let mandates = [
        "max_short = 0.3\nborrow_fee = 0.02",
        "use_benchmark = false\nmax_short = 1\nmin_invested = 0\nmax_invested = 0\nmax_turnover = 2.2",
        "portfolio_value = 1e9\nimpact = 1\nmax_participation = 0.3\nmin_invested = 0.9",
        "portfolio_value = 1e8\nimpact = 1\nmax_short = 'none'\nturnover_penalty = 0.001",
    ];
    for (index, toml) in mandates.into_iter().enumerate() {
        let problem = sample_problem(30 + index, &format!("{CONVEX}{toml}"));
        let mut options = QpOptions::default();
        (options.turnover_limit, options.turnover_penalty, options.tracking_error_cap) = (true, true, true);
        let QpSolution::Optimal(weights) = solve_qp(&problem, &options).unwrap() else { panic!("{toml}") };
        let best = optimize(&problem, &Default::default()).unwrap();
        assert!(problem.check(&weights).feasible() && best.gap < 1e-4, "{toml}");
        assert_near(problem.objective(&weights), best.objective, 1e-5 * problem.scale(&weights));
    }
}

#[test]
fn the_shadow_prices_of_the_new_limits_are_what_loosening_them_gains() {
    let settings = "max_short = 0.1\nborrow_fee = 0.01\nmin_invested = 0.5\nmax_invested = 0.9\nportfolio_value = 1e9\n\
        impact = 0.1\nmax_participation = 0.2\nlambda = 3";
    let problem = sample_problem(40, &format!("{CONVEX}{settings}"));
    let mut options = OptimizeOptions::default();
    options.gap = 0.0;
    let best = optimize(&problem, &options).unwrap();
    for key in ["max_short", "max_invested", "max_active_weight"] {
        let (mut looser, step) = (problem.mandate().clone(), 1e-5);
        looser.set(key, Some(looser.get(key).unwrap().unwrap() + step)).unwrap();
        let gain =
            (best.objective - optimize(&problem.with_mandate(looser).unwrap(), &options).unwrap().objective) / step;
        let price: f64 = best.shadow_prices.iter().filter(|price| price.key == key).map(|price| price.price).sum();
        assert!(gain > 1e-5 && (price / gain - 1.0).abs() < 0.05, "{key}: {price} against {gain}");
    }
}

#[test]
fn an_issuer_counts_as_one_position() {
    let issuers = Column::Text(["x", "x", "y", "z"].map(String::from).into());
    let market = plain_market(graspfolio::ndarray::Array2::eye(4) * 1e-6, vec![0.05, 0.04, 0.03, 0.01]);
    let mut fund = graspfolio::Mandate::unlimited();
    fund.apply_toml("max_active_weight = 0.3\nlimits.large = { groups = 'issuer', above = 0.25, max = 0.55 }").unwrap();
    let problem = Problem::new(market.with_column("issuer", issuers).unwrap(), fund, None).unwrap();
    assert_eq!(problem.check(&[0.25, 0.25, 0.3, 0.2]).violations(), ["large"]);
    let best = optimize(&problem, &Default::default()).unwrap();
    best.weights.unwrap().iter().zip([0.3, 0.25, 0.25, 0.2]).for_each(|(own, truth)| assert_near(*own, truth, 1e-6));
    assert!(best.gap < 1e-4);
}

#[test]
fn an_investor_who_only_adds_money_sells_nothing() {
    let problem = sample_problem(12, "min_tracking_error = 'none'\nlimits.keep = { do_not_sell = true }");
    let assets = problem.market().assets().iter().cloned();
    let book = Holdings::new(assets.zip(problem.holdings().unwrap().iter().map(|weight| 0.9 * weight))).unwrap();
    let problem = Problem::new(problem.market().clone(), problem.mandate().clone(), Some(&book)).unwrap();
    let weights = optimize(&problem, &Default::default()).unwrap().weights.unwrap();
    assert!(weights.iter().zip(problem.holdings().unwrap()).all(|(after, before)| after >= before));
}

#[test]
fn a_mandate_that_is_unbounded_or_lacks_something_says_so() {
    let scratch = Scratch::new();
    let cases = [
        ("--mandate plain --set max_short=none", "unbounded"),
        ("--mandate plain --set max_invested=none", "set max_invested"),
        ("--set impact=1", "portfolio_value"),
        ("--set ticket_cost=1", "portfolio_value"),
        ("--set min_weight_column=esg", "give a fraction"),
        ("--set borrow_fee_column=fees", "unknown column"),
        ("--set max_invested=0.9", "min_invested = 1 is above"),
    ];
    for (flags, words) in cases {
        scratch.run(&format!("run optimal {SHORT} {flags}")).has(1, &[words]);
    }
    scratch.run(&format!("run guided_grasp --mandate long_short {SHORT}")).has(1, &["exchange is long only"]);
    scratch
        .ok(&format!("run guided_grasp --set ticket_cost=1 --set portfolio_value=1e6 {SHORT}"))
        .has(0, &["does not steer"]);
    scratch.write("m.toml", "[limits.spread]\ngroups = 'sector'\ncount = true\nmax = 4");
    scratch
        .ok("run optimal --mandate m.toml --to 2010-01-01")
        .has(0, &["impossible, by min_names with spread", "spread.max=5"]);
}

#[test]
fn a_parameter_or_a_limit_from_before_the_new_keys_keeps_its_name() {
    let scratch = Scratch::new();
    let script = "const I = param(\"impact\", 0.5, \"\"); mandate(#{ limits: #{ cash_rate: #{ column: \"esg\", min: 50 } } });\n\
        fn rebalance(problem) { record(\"seen\", global::I); problem.optimize() }";
    scratch.write("old.rhai", script);
    scratch.ok(&format!("run old.rhai --set impact=2 --set cash_rate.min=60 --out out --strict {SHORT}"));
    let mandate = &scratch.json("out/summary.json")["mandate"];
    assert_eq!((scratch.table("out/periods.parquet").numbers("seen")[0], mandate["impact"].as_f64()), (2.0, Some(0.0)));
    assert_eq!(mandate["limits"]["cash_rate"]["min"], 60.0);
}

#[test]
fn each_bundled_fund_runs_attributes_and_trades_in_whole_lots() {
    let scratch = Scratch::new();
    let funds = ["long_short", "market_neutral", "ucits", "paper --set min_invested=0.9 --set max_invested=0.95"];
    for (number, fund) in funds.into_iter().enumerate() {
        let fund = format!("--mandate {fund} --set impact=0.5 --set ticket_cost=5 --set cash_rate=0.02");
        scratch.ok(&format!("run optimal {fund} --set portfolio_value=2e7 --strict --out run {SHORT}"));
        let (periods, groups) = (scratch.table("run/periods.parquet"), scratch.table("run/groups.parquet"));
        let sectors = groups.rows((0..groups.0.num_rows()).filter(|&row| groups.text("column")[row] == "sector"));
        let sum = |table: &crate::common::Table, name| table.numbers(name).iter().sum::<f64>();
        let parts = sum(&sectors, "allocation") + sum(&sectors, "selection") + sum(&sectors, "costs");
        assert_near(parts, sum(&periods, "net_return") - sum(&periods, "benchmark_return"), 1e-12);

        scratch.ok(&format!("rebalance optimal {fund} --value 2e7 --date 2012-01-27 --strict --out a{number}"));
        scratch.ok(&format!("check {fund} --holdings a{number}/weights.csv --date 2012-01-27"));
        scratch.ok(&format!(
            "rebalance optimal {fund} --holdings a{number}/weights.csv --date 2012-01-27 --set lambda=5 --strict --out b"
        ));
        let (trades, summary) = (scratch.table("b/trades.parquet"), scratch.json("b/rebalance.json"));
        let (sides, shares) = (trades.text("side"), trades.numbers("shares"));
        assert!(shares.iter().all(|shares| shares.fract() == 0.0 || shares.is_nan()));
        assert!(["short", "cover"].iter().all(|side| sides.contains(&side.to_string()) == (number < 2)), "{fund}");
        let bought = |row: usize| {
            trades.numbers("trade_value")[row] * if ["buy", "cover"].contains(&&*sides[row]) { 1.0 } else { -1.0 }
        };
        let spent = (0..sides.len()).map(bought).sum::<f64>() + sum(&trades, "cost_value");
        assert_near(summary["cash"].as_f64().unwrap(), summary["cash_before"].as_f64().unwrap() - spent, 0.01);
    }
}

#[test]
fn the_frontier_of_two_assets_is_the_one_from_the_textbook() {
    let market = plain_market(array![[0.01, 0.0], [0.0, 0.04]], vec![0.02, 0.08]);
    let problem = Problem::new(market, graspfolio::Mandate::unlimited(), None).unwrap();
    let points = frontier(&problem, 5, &Default::default()).unwrap();
    assert_near(points[0].tracking_error, 0.008_f64.sqrt(), 2e-5);
    assert_near(points[4].expected_return, 0.08, 1e-7);
    for point in points {
        let second = (0.02 + (0.0004 - 0.2 * (0.01 - point.risk_cap.powi(2))).sqrt()) / 0.1;
        assert_near(point.expected_return, 0.02 + 0.06 * second, 1e-6);
        assert!(point.gap < 1e-4);
    }
}

#[test]
fn no_point_of_the_frontier_has_a_higher_ratio_than_the_script_finds() {
    let scratch = Scratch::new();
    let (date, flags) = ("2012-01-27", "--set min_tracking_error=none --set min_active_share=none --set max_names=55");
    scratch.ok(&format!("frontier --date {date} --points 8 {flags}")).has(0, &["Convex"]);
    let table = scratch.table("frontier/frontier.parquet");
    let [risks, returns, convex] = ["tracking_error", "net_return", "convex_return"].map(|name| table.numbers(name));
    assert!(
        returns.windows(2).all(|pair| pair[0] < pair[1])
            && returns.iter().zip(convex).all(|(own, convex)| *own <= convex + 1e-9)
    );

    let found = |script: &str| {
        scratch.ok(&format!("run {script} --from {date} --to {date} --out run --strict {flags}"));
        let periods = scratch.table("run/periods.parquet");
        let risk = periods.numbers("tracking_error")[0];
        (risk, risk * risk - periods.numbers("objective")[0])
    };
    let (risk, gain) = found("max_ratio");
    assert!(returns.iter().zip(&risks).all(|(other, other_risk)| other / other_risk <= 1.001 * gain / risk));
    assert_near(
        found(&format!("max_return --set risk={}", table.numbers("risk_cap")[4])).1,
        returns[4],
        1e-3 * returns[4],
    );
    assert!(found("max_ratio --set ratio=sharpe").0 != risk);
}

#[test]
fn import_turns_shares_traded_into_the_value_traded_a_day() {
    let (scratch, dates) = (Scratch::new(), weekdays(300));
    let (tickers, prices) = (["AAA", "BBB", "CCC"], price_paths(3, 300, &mut Rng::new(1)));
    // Each trades the same value every day, but for one rush, and far more after the date that is looked at.
    let shares =
        |k: usize, day: usize| (k + 1) as f64 * 1e6 * if day == 250 || day > 279 { 50.0 } else { 1.0 } / prices[k][day];
    let mut long = "date,ticker,close,volume\n".to_owned();
    let mut stacked =
        "Price,Close,Close,Close,Volume,Volume,Volume\nTicker,AAA,BBB,CCC,AAA,BBB,CCC\nDate,,,,,,\n".to_owned();
    let mut own = vec!["Date,Open,Close,Volume\n".to_owned(); 3];
    for (day, date) in dates.iter().enumerate() {
        for k in 0..3 {
            long += &format!("{date},{},{},{}\n", tickers[k], prices[k][day], shares(k, day));
            own[k] += &format!("{date},1,{},{}\n", prices[k][day], shares(k, day));
        }
        let cells = (0..3).map(|k| prices[k][day]).chain((0..3).map(|k| shares(k, day)));
        stacked += &format!("{date}{}\n", cells.map(|cell| format!(",{cell}")).collect::<String>());
    }
    scratch.write("long.csv", long);
    scratch.write("stacked.csv", stacked);
    (0..3).for_each(|k| scratch.write(&format!("each/{}.csv", tickers[k]), &own[k]));
    for source in ["long.csv", "stacked.csv", "each"] {
        scratch.ok(&format!("import {source} --benchmark equal --out data --overwrite")).has(0, &["median of price"]);
        let assets = scratch.table("data/assets.parquet");
        let row = assets.text("date").iter().rposition(|date| *date <= dates[279].to_string()).unwrap();
        (0..3).for_each(|k| assert_near(assets.numbers("volume")[row - 2 + k], (k + 1) as f64 * 1e6, 1e-3));
    }
}
