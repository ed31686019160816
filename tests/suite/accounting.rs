//! The back-test: its accounts, its determinism, and that it never looks ahead.

use arrow_schema::{DataType, TimeUnit};
use graspfolio::{Kpis, Rng};

use crate::common::{SHORT, Scratch, Table, assert_near, shuffled};

const TABLES: [&str; 4] = ["assets", "exposures", "factor_covariance", "returns"];

/// 131 returns that compound to `cumulative`.
fn series(cumulative: f64) -> Vec<f64> {
    vec![(1.0 + cumulative).powf(1.0 / 131.0) - 1.0; 131]
}

#[test]
fn annual_returns_are_those_of_the_papers_table() {
    for (cumulative, annual) in [(1.5899, 0.0990), (0.2111, 0.0192), (0.4066, 0.0344), (3.2403, 0.1541)] {
        assert_near(Kpis::new(&series(cumulative), &series(1.5899), &[], 13.0).annual_return, annual, 6e-5);
    }
}

#[test]
fn the_papers_information_ratio_is_on_its_scale() {
    // Returns that alternate about a level, with the classical model's tracking error and cumulative return.
    let swing = 0.0703 / 13_f64.sqrt();
    let around = |level: f64| {
        (0..131).map(|t| level + if t == 130 { 0.0 } else { swing * (-1_f64).powi(t) }).collect::<Vec<f64>>()
    };
    let level = (0..50).fold(0.01, |level: f64, _| {
        level + (4.2403 / around(level).iter().map(|r| 1.0 + r).product::<f64>()).ln() / 131.0
    });
    let kpis = Kpis::new(&around(level), &series(1.5899), &[], 13.0);
    assert_near(kpis.tracking_error, 0.0703, 1e-9);
    assert_near(kpis.paper_information_ratio, 84.63, 0.03);
}

#[test]
fn drift_departures_and_costs_match_a_case_worked_by_hand() {
    let scratch = Scratch::new();
    let assets = "date,asset,alpha,benchmark_weight,forward_return,cost\n2020-01-31,A,0,0.5,0.2,0.01\n2020-01-31,B,0,\
                  0.5,-0.2,0.02\n2020-02-28,A,0,0.5,0.1,0.01\n2020-02-28,C,0,0.5,0,0.03\n2020-03-27,A,0,1,,0.01\n";
    scratch.write("in/assets.csv", assets);
    scratch.write("in/cov.csv", "row,column,value\nA,A,0.04\nB,B,0.04\nC,C,0.04\n");
    scratch.ok("import in --out data");
    scratch.write("s.rhai", r#"fn rebalance(p) { switch p.date { "2020-01-31" => #{ A: 0.75, B: 0.25 }, "2020-02-28" => #{ A: 0.5, C: 0.5 }, _ => () } }"#);
    scratch.ok("run s.rhai --data data --out flat");
    let (periods, drifted) = (scratch.table("flat/periods.parquet"), 0.9 / 1.1);
    assert_eq!(periods.text("status"), ["violated", "violated", "held"]);
    assert_near(periods.numbers("turnover")[1], (drifted - 0.5) + (1.0 - drifted) + 0.5, 1e-15);
    assert_near(periods.numbers("net_return")[0], 0.1 - 0.005, 1e-15);
    assert!(periods.numbers("net_return")[2].is_nan());
    assert_near(
        scratch.json("flat/summary.json")["kpis"]["cumulative_return"].as_f64().unwrap(),
        1.095 * 1.045 - 1.0,
        1e-15,
    );
    assert_eq!(scratch.json("flat/summary.json")["periods_per_year"], 13.0);

    scratch.ok("run s.rhai --data data --out own --set cost_column=cost");
    let costs = scratch.table("own/periods.parquet").numbers("trading_costs");
    assert_near(costs[0], 0.75 * 0.01 + 0.25 * 0.02, 1e-15);
    assert_near(costs[1], (drifted - 0.5) * 0.01 + (1.0 - drifted) * 0.005 + 0.5 * 0.03, 1e-15);
    scratch.run("run s.rhai --data data --strict").has(1, &["--strict"]);
}

#[test]
fn active_return_by_sector_adds_up() {
    let scratch = Scratch::new();
    scratch.ok("run optimal --to 2011-01-01 --set cost_column=cost --out out");
    let (periods, groups) = (scratch.table("out/periods.parquet"), scratch.table("out/groups.parquet"));
    let active: f64 = periods
        .numbers("net_return")
        .iter()
        .zip(periods.numbers("benchmark_return"))
        .map(|(net, benchmark)| net - benchmark)
        .sum();
    let part = |name| {
        groups
            .numbers(name)
            .iter()
            .zip(groups.text("column"))
            .filter(|(_, column)| column == "sector")
            .map(|(x, _)| x)
            .sum::<f64>()
    };
    assert_near(part("allocation") + part("selection") + part("costs"), active, 1e-13);
    assert!(part("costs") < 0.0 && part("allocation") != 0.0);
}

fn copy_data(scratch: &Scratch, to: &str, mut change: impl FnMut(&str, Table) -> Table) {
    for name in TABLES {
        change(name, scratch.table(&format!("data/{name}.parquet")))
            .write(&scratch.path(&format!("{to}/{name}.parquet")));
    }
}

#[test]
fn weights_depend_on_the_seed_but_not_on_threads_row_order_or_column_types() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 200 --dates 3");
    let mut rng = Rng::new(1);
    copy_data(&scratch, "other", |name, table| {
        let table = table.rows(shuffled(table.0.num_rows(), &mut rng));
        let dates = table.column(
            "date",
            &if name == "assets" { DataType::Utf8View } else { DataType::Timestamp(TimeUnit::Nanosecond, None) },
        );
        let key = if name == "factor_covariance" { "row" } else { "asset" };
        let labels = table.column(key, &DataType::Dictionary(DataType::Int16.into(), DataType::LargeUtf8.into()));
        table.with("date", Some(dates)).with(key, Some(labels))
    });
    let assets = scratch.table("other/assets.parquet");
    std::fs::remove_file(scratch.path("other/assets.parquet")).unwrap();
    assets.rows(0..100).write(&scratch.path("other/assets.parquet/part-0.parquet"));
    assets.rows(100..assets.0.num_rows()).write(&scratch.path("other/assets.parquet/part-1.parquet"));
    scratch.write("other/assets.parquet/_SUCCESS", "");
    for script in [
        "fast_grasp",
        "guided_grasp --set budget=20000",
        "polished_grasp",
        "optimal --set lambda=0.01 --set turnover_penalty=0.005 --set effort=1",
        "robust",
    ] {
        let weights = |flags: &str| {
            scratch.ok(&format!("run {script} {flags} --out out"));
            scratch.table("out/weights.parquet")
        };
        assert_eq!(weights("--data data --threads 1"), weights("--data other --threads 2"), "{script}");
        if script == "fast_grasp" {
            assert_ne!(weights("--data data"), weights("--data data --seed 1"));
        }
    }
}

#[test]
fn nothing_after_a_date_changes_its_weights() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 150 --dates 5");
    let today = "2010-02-26";
    copy_data(&scratch, "other", |name, table| {
        let dates = table.text("date");
        let later = |row: usize, x: f64| if dates[row].as_str() > today { 0.5 * x + 0.001 } else { x };
        match name {
            "assets" => table
                .map("alpha", later)
                .map("forward_return", |row, r| if dates[row].as_str() >= today { -0.3 * r } else { r }),
            "exposures" => table.map("market", later),
            "factor_covariance" => table.map("value", later),
            _ => table.map("return", later),
        }
    });
    let script = "fn rebalance(p) { p.with_alpha(p.alpha + 0.01 * \
                  p.past_return(9).fill_missing(0)).with_risk(#{}).optimize(#{ effort: 1 }) }";
    scratch.write("s.rhai", script);
    let weights = |data: &str, past: bool| {
        scratch.ok(&format!("run s.rhai --data {data} --set turnover_penalty=0.002 --out out"));
        let table = scratch.table("out/weights.parquet");
        table.rows(
            table
                .text("date")
                .iter()
                .enumerate()
                .filter(|(_, date)| (date.as_str() <= today) == past)
                .map(|(row, _)| row),
        )
    };
    assert_eq!(weights("data", true), weights("other", true));
    assert_ne!(weights("data", false), weights("other", false));
    scratch.script(r#"problem.column("forward_return")"#, "").has(1, &["lies in the future"]);
}

#[test]
fn settings_take_precedence_in_order() {
    let scratch = Scratch::new();
    scratch.write("s.rhai", "mandate(#{ lambda: 2, max_names: 65, min_names: 55 }); fn rebalance(p) {}");
    scratch.write("m.toml", "max_names = 64\nmin_names = 54\n");
    scratch.ok(&format!("run s.rhai {SHORT} --mandate m.toml --set min_names=53 --set beta_band=none --out out"));
    let mandate = &scratch.json("out/summary.json")["mandate"];
    let values = ["min_weight", "lambda", "max_names", "min_names", "beta_band"].map(|key| mandate[key].as_f64());
    assert_eq!(values, [Some(0.001), Some(2.0), Some(64.0), Some(53.0), None]);
}

#[test]
fn the_committed_sample_is_what_the_generator_makes() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data");
    let (made, kept) = (
        scratch.table("data/assets.parquet"),
        Table::read(&std::path::Path::new(crate::common::ROOT).join("data/sample/assets.parquet")),
    );
    assert_eq!(made.text("asset"), kept.text("asset"));
    made.numbers("benchmark_weight")
        .iter()
        .zip(kept.numbers("benchmark_weight"))
        .for_each(|(&made, kept)| assert_near(made, kept, 1e-9));
}

#[test]
fn a_generated_firm_is_exposed_to_its_own_industry_and_country_alone() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 300 --dates 2 --industries 30 --countries 4");
    let assets = scratch.table("data/assets.parquet");
    let exposures = scratch.table("data/exposures.parquet");
    for (column, count) in [("industry", 30), ("country", 4)] {
        for name in (1..=count).map(|number| format!("{column}_{number:03}")) {
            let members: Vec<f64> = assets.text(column).iter().map(|own| f64::from(*own == name)).collect();
            assert!(members.contains(&1.0) && exposures.numbers(&name) == members, "{name}");
        }
    }
    scratch.ok("run optimal --data data --strict");
}
