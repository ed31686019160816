//! Files as vendors and tools write them all give the returns of the plain file.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, TimestampSecondArray};
use graspfolio::{Dataset, Date, Rng};

use crate::common::{Scratch, assert_near, covariance, price_paths, weekdays, wide_csv};

const DAYS: usize = 130;
const TICKERS: [&str; 2] = ["AAA", "BBB"];

fn paths() -> Vec<Vec<f64>> {
    price_paths(2, DAYS, &mut Rng::new(41))
}

fn returns(change: fn(f64) -> f64) -> Vec<Vec<f64>> {
    let of_path =
        |path: &Vec<f64>| (0..DAYS).map(|k| if k == 0 { f64::NAN } else { change(path[k] / path[k - 1]) }).collect();
    paths().iter().map(of_path).collect()
}

/// A header, and a line for each day from its date and the two prices.
fn table(header: &str, line: impl Fn(Date, f64, f64) -> String) -> String {
    let paths = paths();
    weekdays(DAYS)
        .into_iter()
        .enumerate()
        .fold(header.into(), |text, (k, date)| format!("{text}\n{}", line(date, paths[0][k], paths[1][k])))
}

#[track_caller]
fn assert_true_returns(files: &[(&str, Vec<u8>)], flags: &str) {
    let scratch = Scratch::new();
    files.iter().for_each(|(name, content)| scratch.write(&format!("in/{name}"), content));
    scratch.ok(&format!("import in --benchmark equal --out data {flags}"));
    let (stored, truth) = (scratch.table("data/returns.parquet"), returns(|growth| growth - 1.0));
    assert_eq!(stored.text("asset").len(), 2 * (DAYS - 1), "{}", files[0].0);
    assert_eq!(stored.text("asset")[..2], TICKERS);
    for (row, value) in stored.numbers("return").into_iter().enumerate() {
        assert_near(value, truth[row % 2][1 + row / 2], 1e-12);
    }
}

#[test]
fn adjusted_closes_are_used_by_any_usual_name_and_in_any_layout() {
    for name in ["adjClose", "Adjusted", "PX_LAST_ADJ", "5. adjusted close"] {
        let text =
            table(&format!("date,symbol,close,{name}"), |date, a, b| format!("{date},AAA,7,{a}\n{date},BBB,9,{b}"));
        assert_true_returns(&[("long.csv", text.into())], "");
    }
    for header in [
        "Index,AAA.Close,AAA.Volume,AAA.Adjusted,BBB.Close,BBB.Volume,BBB.Adjusted",
        "Date,Close_AAA,Volume_AAA,Adj Close_AAA,Close_BBB,Volume_BBB,Adj Close_BBB",
        "Start,2021-01-04\n,AAA,,,BBB,,\nDates,PX_LAST,PX_VOLUME,TOT_RETURN_INDEX_GROSS_DVDS,PX_LAST,PX_VOLUME,TOT_RETURN_INDEX_GROSS_DVDS",
    ] {
        assert_true_returns(&[("q.csv", table(header, |date, a, b| format!("{date},7,900,{a},9,800,{b}")).into())], "");
    }
    let labels = table("Name,ALFA,BRAVO\nCode,AAA,BBB\nCURRENCY,U$,U$", |date, a, b| format!("{date},{a},{b}"));
    assert_true_returns(&[("large_cap_total_return.csv", labels.into())], "");
}

#[test]
fn a_file_per_ticker_may_be_gzipped_or_zipped() {
    let own =
        |k: usize| table("Date,Close/Last,Volume,Open", |date, a, b| format!("{date},${},5,1", [a, b][k])).into_bytes();
    let gzip = |content: Vec<u8>| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&content).and_then(|()| encoder.finish()).unwrap()
    };
    assert_true_returns(&[("AAA_daily.csv.gz", gzip(own(0))), ("BBB Historical Data.csv", own(1))], "");
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in [("x/AAA.csv", own(0)), ("x/BBB.csv", own(1)), ("__MACOSX/._AAA.csv", vec![0, 5])] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&content).unwrap();
    }
    assert_true_returns(&[("all.zip", archive.finish().unwrap().into_inner())], "");
}

#[test]
fn other_units_of_return_are_read_or_refused_with_the_advice_that_is_right() {
    let csv = |change| wide_csv(&TICKERS, &weekdays(DAYS), &returns(change)).into_bytes();
    assert_true_returns(&[("log_returns.csv", csv(f64::ln))], "");
    for (change, unit) in [((|growth| growth) as fn(f64) -> f64, "gross"), (|growth| 100.0 * (growth - 1.0), "percent")]
    {
        let scratch = Scratch::new();
        scratch.write("returns.csv", csv(change));
        scratch.run("import returns.csv --benchmark equal --out data").has(1, &[&format!("--return-unit {unit}")]);
        assert_true_returns(&[("returns.csv", csv(change))], &format!("--return-unit {unit}"));
    }
}

#[test]
fn codes_for_gaps_are_gaps_and_a_split_draws_a_warning() {
    for code in [-99.99, -999.0, -66.0, 9999.0] {
        let (scratch, mut columns) = (Scratch::new(), returns(|growth| 100.0 * (growth - 1.0)));
        columns[1][1..9].fill(code);
        scratch.write("returns.csv", wide_csv(&TICKERS, &weekdays(DAYS), &columns));
        scratch.ok("import returns.csv --benchmark equal --return-unit percent --out data").has(0, &["code for a gap"]);
        let stored = scratch.table("data/returns.parquet").numbers("return");
        assert!(stored.len() == 2 * (DAYS - 1) - 8 && stored.iter().all(|r| r.abs() < 0.1), "{code}");
    }
    for (ratio, warns) in [(1.5, true), (3.0, true), (0.1, true), (1.1, false)] {
        let (scratch, mut prices) = (Scratch::new(), paths());
        prices[0][70..].iter_mut().for_each(|price| *price /= ratio);
        scratch.write("prices.csv", wide_csv(&TICKERS, &weekdays(DAYS), &prices));
        assert_eq!(scratch.ok("import prices.csv --benchmark equal --out data").text.contains("like a split"), warns);
    }
}

#[test]
fn months_in_six_digits_are_read_and_only_the_first_of_several_tables() {
    let (scratch, mut rng) = (Scratch::new(), Rng::new(5));
    let mut section = |title: &str| {
        let rows =
            (0..36).map(|k| format!("{},{:.2},{:.2}\n", 193_001 + k / 12 * 100 + k % 12, rng.normal(), rng.normal()));
        format!("\n  {title} Returns -- Monthly\n,Food,Oil\n{}", rows.collect::<String>())
    };
    scratch.write("industries.csv", [section("Value Weighted"), section("Equal Weighted")].concat());
    scratch
        .ok("import industries.csv --benchmark equal --return-unit percent --out data")
        .has(0, &["only the first table"]);
    let dates = scratch.table("data/returns.parquet").text("date");
    assert_eq!((dates.len(), dates[0].as_str(), dates[71].as_str()), (72, "1930-01-31", "1932-12-31"));
}

#[test]
fn correlations_with_volatilities_and_specific_risk_give_the_covariance() {
    let factors = [
        ("f.csv", "factor,market,size\nmarket,0.01,0\nsize,0,0.02\n"),
        ("a.csv", "ticker,market,size,idio_vol\nA,1,0,0.1\nB,3,1,0.3\n"),
    ];
    let correlations = [("c.csv", ",A,B\nA,1,0.5\nB,0.5,1\n"), ("a.csv", "ticker,Volatility (%)\nA,10\nB,30\n")];
    for (files, truth) in [(factors, [0.02, 0.03, 0.2]), (correlations, [0.01, 0.015, 0.09])] {
        let scratch = Scratch::new();
        files.iter().for_each(|(name, text)| scratch.write(&format!("in/{name}"), text));
        scratch.ok("import in --out data");
        let data = Dataset::open(scratch.path("data")).unwrap();
        let problem =
            graspfolio::Problem::new(data.market(data.dates()[0]).unwrap(), graspfolio::Mandate::unlimited(), None);
        let matrix = covariance(&problem.unwrap());
        [[0, 0], [0, 1], [1, 1]]
            .into_iter()
            .zip(truth)
            .for_each(|(place, value)| assert_near(matrix[place], value, 1e-12));
    }
}

#[test]
fn the_future_is_kept_out_by_name_by_value_and_by_time_zone() {
    let (scratch, mut rng) = (Scratch::new(), Rng::new(6));
    let mut row = |(date, k): (&Date, usize)| format!("{date},A{k},{0},{0},{0}\n", 0.02 * rng.normal());
    let rows: String = weekdays(30).iter().flat_map(|date| (0..6).map(move |k| (date, k))).map(&mut row).collect();
    scratch.write("long.csv", format!("date,ticker,forward_return,ret_next_1d,score\n{rows}"));
    scratch.run("import long.csv --benchmark equal --out data").has(1, &["`score`", "--drop score"]);
    scratch
        .ok("import long.csv --benchmark equal --drop score --out data")
        .has(0, &["`ret_next_1d` lies in the future"]);
    assert!(scratch.table("data/assets.parquet").0.column_by_name("ret_next_1d").is_none());

    let history = |scratch: &Scratch| {
        let data = Dataset::open(scratch.path("data"))?;
        data.market(data.dates()[0])?.history()?.compounded(1, 0)
    };
    let (truth, plain) = (history(&scratch).unwrap(), scratch.table("data/returns.parquet"));
    let midnight_in_tokyo =
        |date: &String| 86_400 * i64::from(date.parse::<Date>().unwrap().to_epoch_days()) - 9 * 3600;
    let moments = TimestampSecondArray::from_iter_values(plain.text("date").iter().map(midnight_in_tokyo));
    for (zone, expected) in [("Asia/Tokyo", Some(truth)), ("UTC", None)] {
        let column: ArrayRef = Arc::new(moments.clone().with_timezone(zone));
        assert_eq!(column.len(), plain.0.num_rows());
        plain.with("date", Some(column)).write(&scratch.path("data/returns.parquet"));
        assert_eq!(history(&scratch).ok(), expected, "{zone}");
    }
}

#[test]
fn partition_values_are_unescaped_and_parts_must_agree() {
    let scratch = Scratch::new();
    scratch.write("prices.csv", wide_csv(&["^N225", "M&M/A"], &weekdays(DAYS), &paths()));
    scratch.ok("import prices.csv --benchmark equal --out data");
    let whole = scratch.table("data/returns.parquet");
    std::fs::remove_file(scratch.path("data/returns.parquet")).unwrap();
    let part = |first: usize| whole.rows((first..whole.0.num_rows()).step_by(2)).with("asset", None);
    part(0).write(&scratch.path("data/returns.parquet/asset=M%26M%2FA/0.parquet"));
    part(1).write(&scratch.path("data/returns.parquet/asset=%5EN225/0.parquet"));
    let data = Dataset::open(scratch.path("data")).unwrap();
    assert!(
        data.market(data.dates()[0])
            .unwrap()
            .history()
            .unwrap()
            .compounded(1, 0)
            .unwrap()
            .iter()
            .all(|r| r.is_finite())
    );
    let extra = whole.column("return", &arrow_schema::DataType::Float64).slice(0, DAYS - 1);
    part(1).with("extra", Some(extra)).write(&scratch.path("data/returns.parquet/asset=%5EN225/0.parquet"));
    scratch.run("inspect data").has(1, &["columns differ", "`extra`"]);
}
