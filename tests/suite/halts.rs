//! The accounts through halts, holidays and mixed calendars, against share counts and prices.

use graspfolio::import::{Benchmark, ImportOptions, import};
use graspfolio::{Backtest, Column, Dataset, Date, Decision, Mandate, Problem, Rng, Status, optimize};

use crate::common::{Scratch, assert_near, names, price_paths, weekdays, wide_csv};

fn imported(scratch: &Scratch, files: &[&str], benchmark: Option<Benchmark>) -> Dataset {
    let mut options = ImportOptions::default();
    options.benchmark = benchmark;
    import(&files.iter().map(|file| scratch.path(file)).collect::<Vec<_>>(), &scratch.path("data"), &options).unwrap();
    Dataset::open(scratch.path("data")).unwrap()
}

/// The wealth of a fund that holds shares, and sends each date's wishes to a market where only quoted assets trade.
fn wealth_in_shares(paths: &[Vec<f64>], rows: &[usize], wishes: &[Vec<f64>]) -> f64 {
    let last_price = |i: usize, row: usize| *paths[i][..=row].iter().rfind(|price| !price.is_nan()).unwrap();
    let (mut shares, mut wealth) = (vec![0.0; paths.len()], 1.0);
    for (place, (&row, wish)) in rows.iter().zip(wishes).enumerate() {
        if place > 0 {
            wealth = (0..paths.len()).map(|i| shares[i] * last_price(i, row)).sum();
        }
        let (quoted, halted): (Vec<usize>, Vec<usize>) = (0..paths.len()).partition(|&i| !paths[i][row].is_nan());
        let free = wealth - halted.iter().map(|&i| shares[i] * last_price(i, row)).sum::<f64>();
        let wished: f64 = quoted.iter().map(|&i| wish[i]).sum();
        quoted.into_iter().for_each(|i| shares[i] = free * wish[i] / wished / paths[i][row]);
    }
    wealth
}

#[test]
fn wealth_from_shares_and_prices_equals_the_back_tests_through_random_gaps() {
    let (mut rng, dates, mut halted_dates) = (Rng::new(31), weekdays(400), 0);
    for _ in 0..25 {
        let mut paths = price_paths(6, 400, &mut rng);
        for path in &mut paths[1..] {
            for _ in 0..rng.below(4) {
                let (start, length, jump) = (1 + rng.below(330), 1 + rng.below(60), 0.3 + 1.2 * rng.uniform());
                path[start..start + length].fill(f64::NAN);
                path[start + length..].iter_mut().for_each(|price| *price *= jump);
            }
        }
        let scratch = Scratch::new();
        scratch.write("prices.csv", wide_csv(&names(6), &dates, &paths));
        let data = imported(&scratch, &["prices.csv"], Some(Benchmark::Equal));
        let (mut wishes, mut mandate) = (Vec::new(), Mandate::unlimited());
        mandate.trading_cost = 0.0;
        let mut strategy = |problem: &Problem| {
            let sizes: Vec<f64> = (0..problem.size()).map(|_| 0.05 + rng.uniform()).collect();
            wishes.push(sizes.iter().map(|size| size / sizes.iter().sum::<f64>()).collect::<Vec<f64>>());
            Ok(Decision::weights(wishes[wishes.len() - 1].clone()))
        };
        let run = Backtest::new(mandate).run(&data, &mut strategy).unwrap();
        let rows: Vec<usize> = data.dates().iter().map(|date| dates.binary_search(date).unwrap()).collect();
        assert_near(1.0 + run.kpis.cumulative_return, wealth_in_shares(&paths, &rows, &wishes), 1e-10);
        halted_dates += rows.iter().filter(|&&row| paths.iter().any(|path| path[row].is_nan())).count();
    }
    assert!(halted_dates > 100, "{halted_dates}");
}

#[test]
fn the_optimiser_works_around_a_halted_asset_that_has_drifted_past_its_cap() {
    let (scratch, dates) = (Scratch::new(), weekdays(300));
    let mut paths = price_paths(4, 300, &mut Rng::new(32));
    paths[0][200..260].fill(f64::NAN);
    scratch.write("prices.csv", wide_csv(&names(4), &dates, &paths));
    let data = imported(&scratch, &["prices.csv"], Some(Benchmark::Equal));
    let date = *data.dates().iter().find(|&&date| date > dates[205]).unwrap();
    let book = graspfolio::Holdings::new([("A000".into(), 0.4), ("A001".into(), 0.6)]).unwrap();
    let mut backtest = Backtest::new(Mandate::unlimited());
    (backtest.mandate.max_active_weight, backtest.holdings, backtest.from, backtest.to) =
        (Some(0.1), Some(book), Some(date), Some(date));
    let mut strategy =
        |problem: &Problem| Ok(Decision::weights(optimize(problem, &Default::default())?.weights.unwrap()));
    let period = &backtest.run(&data, &mut strategy).unwrap().periods[0];
    assert_eq!((period.status, &period.violations[..]), (Status::Violated, &["max_active_weight".to_owned()][..]));
    assert_eq!(period.weights[0], ("A000".into(), 0.4));
    assert!(period.weights[1..].iter().all(|(_, weight)| (weight - 0.25).abs() <= 0.1 + 1e-7));
}

#[test]
fn caps_and_sectors_carry_forward_for_each_asset() {
    let (scratch, dates) = (Scratch::new(), weekdays(200));
    scratch.write(
        "prices.csv",
        wide_csv(&names(2), &dates, &[vec![10.0; 200], price_paths(1, 200, &mut Rng::new(1)).remove(0)]),
    );
    scratch.write("facts.csv", "date,ticker,sector,market cap\n2021-01-04,A000,Tech,300\n2021-01-04,A001,Tech,100\n2021-06-02,A000,Media,\n2021-06-03,A001,Energy,700\n");
    let data = imported(&scratch, &["prices.csv", "facts.csv"], None);
    let market = data.market(Date::from_ymd_opt(2021, 6, 30).unwrap()).unwrap();
    assert_eq!(market.column("sector").unwrap(), &Column::Text(vec!["Media".into(), "Energy".into()]));
    assert_eq!(market.numbers("market_cap").unwrap(), [300.0, 700.0]);
}

#[test]
fn an_asset_that_trades_every_day_changes_neither_the_calendar_nor_the_others_risk() {
    let every_day: Vec<Date> =
        (0..700).map(|k| Date::from_epoch_days(weekdays(1)[0].to_epoch_days() + k).unwrap()).collect();
    let mut paths = price_paths(3, 700, &mut Rng::new(33));
    for path in &mut paths[1..] {
        let own = path.clone();
        (0..700).for_each(|k| path[k] = if k % 7 < 5 { own[k / 7 * 5 + k % 7] } else { f64::NAN });
    }
    let scratch = Scratch::new();
    scratch.write("prices.csv", wide_csv(&names(3), &every_day, &paths));
    let data = imported(&scratch, &["prices.csv"], Some(Benchmark::Equal));
    assert!(data.dates().iter().all(|date| weekdays(500).contains(date)));
    let variances = data.market(data.dates()[data.dates().len() - 1]).unwrap().risk().asset_variances();
    for (variance, days) in variances.into_iter().zip([365.0_f64, 252.0, 252.0]) {
        assert_near(variance.sqrt(), 0.01 * days.sqrt(), 0.013);
    }
}

#[test]
fn cash_stays_cash_and_pays_nothing_and_ruin_is_an_error() {
    let scratch = Scratch::new();
    for (book, invested) in [("SYN00003,0.25\nGONE,0.15\nCASH,0.6", 0.4), ("CASH,1", 0.0)] {
        scratch.write("book.csv", format!("asset,weight\n{book}\n"));
        scratch.script("()", "--holdings book.csv --out out").has(0, &["1 held"]);
        assert_near(scratch.table("out/weights.parquet").numbers("weight").iter().sum(), invested, 1e-15);
        assert_near(scratch.table("out/periods.parquet").numbers("turnover")[0], 0.75 * invested, 1e-15);
    }
    scratch.script("300 * problem.benchmark", "").has(1, &["lost everything"]);
    scratch.run("run optimal --set trading_cost=5").has(2, &["trading_cost is 5"]);
}
