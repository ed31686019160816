//! Importing each kind of source.

use graspfolio::{Dataset, Rng};

use crate::common::{Scratch, assert_near, covariance};

fn problem(scratch: &Scratch, folder: &str, date: usize) -> graspfolio::Problem {
    let data = Dataset::open(scratch.path(folder)).unwrap();
    graspfolio::Problem::new(data.market(data.dates()[date]).unwrap(), graspfolio::Mandate::unlimited(), None).unwrap()
}

#[test]
fn the_competitions_returns_move_back_one_date() {
    let scratch = Scratch::new();
    let (mut series, mut template) = (
        "DATE\tSEDOL\tSECTOR\tBETA\tALPHA_SCORE\tNAME\tBENCH_WEIGHT\tMCAP_Q\n".to_owned(),
        "DATE,SEDOL,WEIGHTS,FOUR_WEEKLY_RETURN\n".to_owned(),
    );
    for (date, rows) in [
        ("01/31/2007", [("0012345", 0.01), ("B1", 0.02), ("NA", 0.03)]),
        ("02/28/2007", [("0012345", 0.04), ("B2", 0.05), ("NA", 0.06)]),
    ] {
        for ((asset, gain), weight) in rows.into_iter().zip([0.5, 0.3, 0.2]) {
            series += &format!("{date}\t{asset}\tEnergy\t1.1\t1e-05\tA firm\t{weight}\t1\n");
            template += &format!("{date},{asset},0,{gain}\n");
        }
    }
    scratch.write("in/Timeseries_data_SP500.txt", series);
    scratch.write("in/results_template.csv", template);
    scratch.write(
        "in/Riskmodels/cov_mat_2007-01-31.csv",
        "ROW_INDEX,COLUMN_INDEX,VALUE\n0012345,0012345,0.04\nB1,0012345,0.01\nB1,B1,0.09\n",
    );
    scratch.write(
        "in/Riskmodels/cov_mat_2007-02-28.csv",
        "ROW_INDEX,COLUMN_INDEX,VALUE\n0012345,0012345,0.04\nB2,B2,0.09\nNA,NA,0.01\n",
    );
    scratch.run("import in --out strict --require-risk").has(1, &["cov_mat_2007-01-31.csv", "NA has no variance"]);
    assert!(!scratch.path("strict").exists());
    scratch
        .ok("import in --out data")
        .has(0, &["1 asset-date(s) have no return", "B1 on 2007-01-31", "NA on 2007-01-31, variance 0.085"]);
    let assets = scratch.table("data/assets.parquet");
    assert_eq!(assets.text("asset")[..3], ["0012345", "B1", "NA"]);
    assert_eq!(assets.numbers("forward_return")[..3], [0.04, 0.0, 0.06]);
    assert!(assets.numbers("forward_return")[3].is_nan() && assets.numbers("benchmark_weight")[0] == 0.5);
    scratch.run("import in --out data").has(1, &["--overwrite"]);
    scratch.write("data/notes.md", "mine");
    scratch.ok("import in --out data --overwrite");
    assert_eq!(scratch.read("data/notes.md"), "mine");
}

#[test]
fn triples_squares_and_factor_models_give_one_covariance() {
    let scratch = Scratch::new();
    let alphas = "ticker,alpha,specific_variance\nA,0.1,0.01\nB,0.2,0.02\n";
    let layouts: [&[(&str, &str)]; 6] = [
        &[("cov.txt", "A A 0.05\nA B 0.08\nB B 0.18\n")],
        &[("cov.csv", ",a,b\nA,0.05,0.08\nB,0.08,0.18\n")],
        &[("cov.csv", "ticker,B,A\nB,0.18\nA,0.08,0.05\n")],
        &[("loadings.csv", "ticker,beta\nA,1\nB,2\n"), ("factors.csv", "row,column,value\nbeta,beta,0.04\n")],
        &[("loadings.csv", "ticker,factor,exposure\nA,m,1\nB,m,2\n"), ("factors.csv", ",m\nm,0.04\n")],
        &[("port.txt", " 2\n .1 .223606797749979\n .2 .424264068711929\n 1 1 1.0\n 1 2 .843274042711568\n 2 2 1.0\n")],
    ];
    for (k, files) in layouts.into_iter().enumerate() {
        files
            .iter()
            .chain(&[("alphas.csv", alphas)][..usize::from(k < 5)])
            .for_each(|(name, text)| scratch.write(&format!("in{k}/{name}"), text));
        scratch.ok(&format!("import in{k} --out data{k}"));
        let problem = problem(&scratch, &format!("data{k}"), 0);
        covariance(&problem)
            .iter()
            .zip([0.05, 0.08, 0.08, 0.18])
            .for_each(|(&entry, truth)| assert_near(entry, truth, 1e-12));
        assert_eq!(problem.market().alpha(), [0.1, 0.2]);
    }
    scratch.ok("import in0 --out daily --risk-period daily --risk-unit percent");
    assert_near(covariance(&problem(&scratch, "daily", 0))[[0, 0]], 0.05 * 252e-4, 1e-15);
    scratch.ok("inspect daily").has(0, &["a full covariance", "rather than annual"]);
    scratch.write("in0/cov.txt", "A A 0.04\nA B 0.05\nB B 0.04\n");
    scratch.run("import in0 --out bad").has(1, &["not positive semi-definite", "--repair"]);
    scratch.ok("import in0 --out bad --repair").has(0, &["11.0432%"]);
    assert_near(covariance(&problem(&scratch, "bad", 0))[[0, 1]], 0.045, 1e-12);
}

/// Weekday prices of 12 assets. The last is listed late, and the first is delisted.
fn prices() -> Vec<(graspfolio::Date, Vec<f64>)> {
    let (mut rng, mut levels) = (Rng::new(6), vec![50.0; 12]);
    let days = crate::common::day()
        .iter_days()
        .filter(|day| chrono::Datelike::weekday(day).number_from_monday() < 6)
        .take(500);
    let quote = |(t, day)| {
        let market = 0.01 * rng.normal();
        levels
            .iter_mut()
            .enumerate()
            .for_each(|(i, level)| *level *= 1.0 + (0.45 + 0.1 * i as f64) * market + 0.004 * rng.normal());
        (day, (0..12).map(|i| if (i == 0 && t > 400) || (i == 11 && t < 300) { f64::NAN } else { levels[i] }).collect())
    };
    days.enumerate().map(quote).collect()
}

#[test]
fn prices_alone_give_a_back_test_whether_wide_long_or_downloaded() {
    let (scratch, prices) = (Scratch::new(), prices());
    let cells = |row: &[f64], scale: f64| {
        row.iter().map(|p| if p.is_nan() { ",".into() } else { format!(",{}", scale * p) }).collect::<String>()
    };
    let tickers: String = (0..12).map(|i| format!(",T{i:02}")).collect();
    let body = |line: &dyn Fn(&graspfolio::Date, &[f64]) -> String| {
        prices.iter().map(|(day, row)| line(day, row)).collect::<String>()
    };
    scratch.write("wide.csv", format!("Date{tickers}\n{}", body(&|day, row| format!("{day}{}\n", cells(row, 1.0)))));
    let download = body(&|day, row| format!("{day}{}{}\n", cells(row, 1.1), cells(row, 1.0)));
    scratch.write(
        "download.csv",
        format!(
            "Price{}{}\nTicker{tickers}{tickers}\nDate{}\n{download}",
            ",High".repeat(12),
            ",Close".repeat(12),
            ",".repeat(24)
        ),
    );
    let long = body(&|day, row| {
        (0..12).filter(|&i| !row[i].is_nan()).map(|i| format!("T{i:02},{day},{}\n", row[i])).collect()
    });
    scratch.write("long.csv", format!("Symbol,Date,Adj Close\n{long}"));
    scratch.run("import wide.csv --out wide").has(1, &["--benchmark equal", "--benchmark none"]);
    for name in ["wide", "download", "long"] {
        scratch.ok(&format!("import {name}.csv --benchmark equal --out {name}"));
        for table in ["assets", "exposures", "returns"] {
            assert_eq!(
                scratch.table(&format!("{name}/{table}.parquet")),
                scratch.table(&format!("wide/{table}.parquet")),
                "{name}"
            );
        }
    }
    let assets = scratch.table("wide/assets.parquet");
    let price = |date: &str| prices.iter().find(|(day, _)| day.to_string() == date).unwrap().1[3];
    assert_eq!([&assets.text("date")[3], &assets.text("asset")[3]], ["2020-09-30", "T03"]);
    assert_near(assets.numbers("forward_return")[3], price("2020-10-30") / price("2020-09-30") - 1.0, 1e-13);
    assert_near(assets.numbers("beta")[3], 0.75 / 0.95, 0.08);
    assert_near(
        covariance(&problem(&scratch, "wide", 0))[[3, 3]],
        252.0 * (0.0075_f64.powi(2) + 0.004_f64.powi(2)),
        0.005,
    );
    scratch.ok("run @/examples/momentum.rhai --data wide --strict");

    scratch.write(
        "caps.csv",
        format!(
            "ticker,market cap,GICS Sector\n{}",
            (0..12).map(|i| format!("T{i:02},{},S{}\n", 100 + i, i % 2)).collect::<String>()
        ),
    );
    scratch.ok("import wide.csv caps.csv --risk none --out capped").has(0, &["looks ahead"]);
    assert_eq!(
        scratch.table("capped/assets.parquet").numbers("size_quintile")[..11],
        [5.0, 5.0, 4.0, 4.0, 3.0, 3.0, 2.0, 2.0, 1.0, 1.0, 1.0]
    );
    scratch.ok("run @/examples/momentum.rhai --data capped --strict").has(0, &["estimated from past returns"]);
}

#[test]
fn a_forward_column_that_ends_on_its_date_is_noticed() {
    let (scratch, mut rng, mut caps) = (Scratch::new(), Rng::new(2), vec![1.0; 20]);
    let mut text = "date,asset,alpha,weight,forward_return\n".to_owned();
    for month in 1..=9 {
        let gains: Vec<f64> = caps.iter().map(|_| 0.05 * rng.normal()).collect();
        caps.iter_mut().zip(&gains).for_each(|(cap, gain)| *cap *= 1.0 + gain);
        (0..20).for_each(|i| {
            text += &format!("2020-{month:02}-28,T{i},0,{},{}\n", caps[i] / caps.iter().sum::<f64>(), gains[i])
        });
    }
    scratch.write("in/a.csv", text);
    scratch.write("in/cov.csv", (0..20).map(|i| format!("T{i},T{i},0.04\n")).collect::<String>());
    scratch.ok("import in --out wrong").has(0, &["previous changes", "--return-timing trailing"]);
    assert!(!scratch.ok("import in --out right --return-timing trailing").text.contains("previous changes"));
}

#[test]
fn what_is_ambiguous_or_broken_stops_the_import_and_names_the_way_out() {
    let scratch = Scratch::new();
    scratch.write("cov.csv", "A,A,0.04\nB,B,0.04\n");
    let cases: [(&str, &[&str], &str); 8] = [
        ("date,asset,alpha\n01/02/2020,A,1\n01/02/2020,B,2\n", &["--date-order"], "--date-order dmy"),
        (
            "date,asset,alpha,forward_return\n2020-01-31,A,1,2.5\n2020-01-31,B,2,-3.1\n",
            &["--return-unit"],
            "--return-unit percent",
        ),
        ("asset\talpha\nA\t1,234\nB\t2,500\n", &["--decimal"], "--decimal comma"),
        ("papel,alpha\nA,1\nB,2\n", &["--column asset="], "--column asset=papel"),
        ("asset,alpha,weight\nA,1,0.3\nB,2,0.3\n", &["sum to 0.6", "--rescale-weights"], "--rescale-weights"),
        ("asset,alpha\nA,1\n\nB,oops\n", &["line 4, column `alpha`", "`oops`"], ""),
        ("asset,alpha\nA,1\nB,2\nA,3\n", &["line 4", "duplicate", "line 2"], ""),
        ("asset,alpha\nA,\"1\nB,2\n", &["line 2", "quote"], ""),
    ];
    for (text, words, flag) in cases {
        scratch.write("a.csv", text);
        scratch.run("import a.csv cov.csv --out data --overwrite").has(1, words).has(1, &["a.csv"]);
        if !flag.is_empty() {
            scratch.ok(&format!("import a.csv cov.csv --out data --overwrite {flag}"));
        }
    }
    scratch.write("port.txt", "999999999\n.1 .2\n");
    scratch.run("import port.txt --out huge").has(1, &["10000 assets"]);
}

#[test]
fn two_spellings_of_one_sector_are_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("cov.csv", "A,A,0.04\nB,B,0.04\nC,C,0.04\n");
    scratch.write("a.csv", "asset,alpha,sector\nA,0,Sant\u{e9}\nB,0,Sante\u{301}\nC,0,SANT\u{c9}.\n");
    scratch.ok("import a.csv cov.csv --out data").has(0, &["1 identifier(s) or sector(s) differ"]);
    assert_eq!(scratch.table("data/assets.parquet").text("sector")[..2], ["Santé", "Santé"]);
}
