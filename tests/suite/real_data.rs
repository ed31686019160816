//! Checks on real data, which is not part of the project. Set `GRASPFOLIO_DATA` to a folder that holds `orlib`,
//! `sp500`, `competition-layout`, `brokers` and `ibovespa`, and run the ignored tests.

use graspfolio::{Dataset, Mandate, Problem, QpSolution, optimize, solve_qp};

use crate::common::{Scratch, assert_near};

fn data() -> String {
    std::env::var("GRASPFOLIO_DATA").expect("GRASPFOLIO_DATA names the folder of real data")
}

#[test]
#[ignore = "needs real data"]
fn both_solvers_reach_the_exact_frontiers_of_the_or_library() {
    let scratch = Scratch::new();
    for set in 1..=5 {
        scratch.ok(&format!("import {}/orlib/port{set}.txt --out port{set}", data()));
        let market =
            Dataset::open(scratch.path(&format!("port{set}"))).and_then(|data| data.market(data.dates()[0])).unwrap();
        let frontier = std::fs::read_to_string(format!("{}/orlib/portef{set}.txt", data())).unwrap();
        let numbers: Vec<f64> = frontier.split_whitespace().map(|word| word.parse().unwrap()).collect();
        for point in numbers.chunks(2).skip(20).step_by(220) {
            let mut mandate = Mandate::unlimited();
            mandate
                .apply_toml(&format!("lambda = 0\nlimits.gain = {{ column = 'alpha', min = {} }}", point[0]))
                .unwrap();
            let problem = Problem::new(market.clone(), mandate, None).unwrap();
            let QpSolution::Optimal(weights) = solve_qp(&problem, &Default::default()).unwrap() else { panic!() };
            assert_near(problem.variance(&weights), point[1], 1e-9);
            assert_near(optimize(&problem, &Default::default()).unwrap().objective, point[1], 1e-9 + 5e-5 * point[1]);
        }
    }
}

#[test]
#[ignore = "needs real data"]
fn the_mandate_is_met_on_every_date_of_the_index() {
    let scratch = Scratch::new();
    for command in ["optimal", "optimal --set lambda=0.01 --set turnover_penalty=0.005", "guided_grasp"] {
        scratch.ok(&format!("run {command} --data {}/sp500 --strict --out out", data()));
    }
    assert_near(
        scratch.json("out/summary.json")["benchmark_kpis"]["cumulative_return"].as_f64().unwrap(),
        1.0223,
        5e-5,
    );
}

#[test]
#[ignore = "needs real data"]
fn practitioners_files_import_and_run() {
    let scratch = Scratch::new();
    scratch.ok(&format!("import {}/competition-layout --out contest", data()));
    scratch.ok("run optimal --data contest --strict");
    scratch.ok(&format!("import {}/ibovespa --risk-period daily --out brazil", data()));
    scratch.ok("run optimal --data brazil --set min_names=15 --set max_names=25 --set min_active_share=0.3 --strict");
}

#[test]
#[ignore = "needs real data"]
fn five_brokers_give_the_lots_of_the_plain_table() {
    let scratch = Scratch::new();
    scratch.ok(&format!("import {}/brokers/prices.csv --benchmark equal --latest --out data", data()));
    let lots_of = |file: &str| {
        let shown = scratch.ok(&format!("holdings {}/brokers/{file} --data data --json", data())).stdout;
        let shown: serde_json::Value = serde_json::from_str(&shown).unwrap();
        let cents = |amount: &serde_json::Value| (100.0 * amount.as_f64().unwrap()).round();
        let lot = |lot: &serde_json::Value| {
            format!("{} {} {} {}", lot["asset"], lot["acquired"], cents(&lot["value"]), cents(&lot["cost_basis"]))
        };
        std::collections::BTreeSet::from_iter(shown["lots"].as_array().unwrap().iter().map(lot))
    };
    let truth = lots_of("lots.csv");
    assert_eq!(truth.len(), 14);
    for file in ["etrade.csv", "ib_activity.csv", "ib_flex.csv", "schwab", "vanguard.csv"] {
        assert_eq!(lots_of(file), truth, "{file}");
    }
}
