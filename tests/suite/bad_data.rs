//! Bad data is named by file, date and asset, and never damages an earlier result.

use crate::common::{Scratch, Table};

#[test]
fn each_fault_is_named_and_the_earlier_result_stays() {
    let scratch = Scratch::new();
    scratch.ok("generate --out data --assets 80 --dates 3");
    scratch.ok("run optimal --data data --out out");
    let earlier = (scratch.read("out/summary.json"), scratch.table("out/weights.parquet"));
    type Change = fn(Table) -> Table;
    let faults: [(&str, Change, &[&str]); 11] = [
        ("assets", |t| t.with("alpha", None), &["no column `alpha`"]),
        ("assets", |t| t.rows((0..t.0.num_rows()).chain([2])), &["2010-01-01", "SYN00002", "duplicate"]),
        (
            "assets",
            |t| t.map("alpha", |row, x| if row == 3 { f64::NAN } else { x }),
            &["2010-01-01", "SYN00003", "alpha"],
        ),
        ("assets", |t| t.map("benchmark_weight", |_, x| 100.0 * x), &["2010-01-01", "sums to 100"]),
        (
            "assets",
            |t| t.map("forward_return", |row, x| if row == 4 { f64::NAN } else { x }),
            &["2010-01-01", "SYN00004", "forward_return"],
        ),
        ("assets", |t| t.map("specific_variance", |row, x| if row == 5 { -x } else { x }), &["2010-01-01", "SYN00005"]),
        ("assets", |t| t.rows([]), &["no rows"]),
        ("exposures", |t| t.rows(1..t.0.num_rows()), &["2010-01-01", "SYN00000", "no risk"]),
        ("exposures", |t| t.with("market", None), &["2010-01-01", "`market`"]),
        (
            "factor_covariance",
            |t| t.map("value", |row, x| if row == 31 { -x } else { x }),
            &["2010-02-26", "negative variance"],
        ),
        ("factor_covariance", |t| t.rows(0..30), &["2010-02-26", "no rows"]),
    ];
    for (name, change, words) in faults {
        let path = scratch.path(&format!("data/{name}.parquet"));
        let good = Table::read(&path);
        change(good.clone()).write(&path);
        scratch.run("run optimal --data data --out out").has(1, words).has(1, &[&format!("{name}.parquet")]);
        good.write(&path);
    }
    scratch.write("data/assets.parquet", "PAR1 cut short");
    scratch.run("run optimal --data data --out out").has(1, &["assets.parquet", "cannot be decoded"]);
    scratch.run("run optimal --set min_names=80 --out out").has(1, &["contradictory", "max_names"]);
    assert_eq!(earlier, (scratch.read("out/summary.json"), scratch.table("out/weights.parquet")));
}

#[test]
fn a_covariance_may_have_rounding_noise_but_not_a_clearly_negative_eigenvalue() {
    let dense = |covariance: f64| {
        graspfolio::Risk::dense(
            graspfolio::ndarray::array![[0.04, covariance], [covariance, 0.04]],
            &crate::common::names(2),
        )
    };
    assert!(dense(0.04 + 1e-9).is_ok());
    assert!(dense(0.05).unwrap_err().to_string().contains("not positive semi-definite"));
}

#[test]
fn mistakes_in_the_command_line_exit_with_two_and_suggest_the_nearest() {
    let scratch = Scratch::new();
    scratch.run("run optimal --set lamda=2").has(2, &["did you mean `lambda`"]);
    scratch.run("run fast_grasp --set trails=2").has(2, &["did you mean `trials`"]);
    scratch.run("run fast_grasp --set trials=many").has(2, &["give a number"]);
    scratch.run("run optimal --set min_weight=5").has(2, &["not per cent"]);
    scratch.run("run optimal --from 31/01/2020").has(2, &["2020-01-31"]);
    scratch.run("run optimall").has(1, &["did you mean `optimal`"]);
}
