//! Batches: sweeps, failures, resuming, shards and comparisons.

use crate::common::{SHORT, Scratch};

const BATCH: &str = "batch scripts --sweep lambda=1,5 --sweep budget=500,900 --sweep seed=0,1 --to 2010-02-01";

fn scripts() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("scripts/lib/step.rhai", "fn step() { 0.002 }");
    let walk = "import \"lib/step\" as s; const B = param(\"budget\", 100, \"\");
                fn rebalance(p) { p.dual_exchange(p.unchanged, new_rng(), #{ budget: global::B, step: s::step() }) }";
    scratch.write("scripts/walk.rhai", walk);
    scratch.write("scripts/best.rhai", "fn rebalance(p) { p.optimize() }");
    scratch
}

#[test]
fn a_sweep_applies_to_the_scripts_that_declare_it_and_each_job_equals_its_run() {
    let scratch = scripts();
    scratch.ok(&format!("{BATCH} --out exp"));
    let results = scratch.table("exp/results.parquet");
    assert_eq!(results.text("script").iter().filter(|script| *script == "best").count(), 4);
    assert_eq!(results.numbers("budget").iter().filter(|budget| !budget.is_nan()).count(), 8);
    scratch.ok("run scripts/walk.rhai --set lambda=5 --set budget=900 --seed 1 --to 2010-02-01 --out one");
    assert_eq!(
        scratch.table("one/weights.parquet"),
        scratch.table("exp/runs/walk-lambda=5-budget=900-seed=1/weights.parquet")
    );
    scratch.run("batch scripts --sweep budgit=1,2").has(2, &["no script declares it", "`budget`"]);
    scratch.run("batch scripts --sweep lambda=1,x").has(2, &["give a number"]);
}

#[test]
fn resuming_keeps_finished_jobs_and_redoes_damaged_or_changed_ones() {
    let (scratch, command) = (scripts(), format!("{BATCH} --out exp"));
    scratch.ok(&command).has(0, &["12 run, 0 kept"]);
    scratch.ok(&command).has(0, &["0 run, 12 kept"]);
    scratch.write("exp/runs/best-lambda=1-seed=0/weights.parquet", "PAR1");
    let summary = "exp/runs/best-lambda=5-seed=0/summary.json";
    scratch.write(summary, scratch.read(summary).replace(env!("CARGO_PKG_VERSION"), "0.0.0"));
    scratch.ok(&command).has(0, &["2 run, 10 kept"]);
    scratch.write("scripts/lib/step.rhai", "fn step() { 0.003 }");
    scratch.ok(&command).has(0, &["8 run, 4 kept"]);
    scratch.ok(&format!("{command} --set max_names=69")).has(0, &["12 run, 0 kept"]);
    scratch.ok("generate --out data --assets 100 --dates 2");
    scratch.ok(&format!("{command} --set max_names=69 --data data")).has(0, &["12 run, 0 kept"]);
}

#[test]
fn a_killed_batch_resumes_to_the_same_results() {
    let scratch = scripts();
    let command = "batch scripts/best.rhai --sweep seed=0,1,2,3,4,5,6,7 --to 2012-01-01 --threads 1 --out";
    let mut doomed = scratch.command(&format!("{command} cut")).stdout(std::process::Stdio::null()).spawn().unwrap();
    while !scratch.path("cut/runs/best-seed=1").exists() && doomed.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    doomed.kill().and_then(|()| doomed.wait()).unwrap();
    assert!(!scratch.ok(&format!("{command} cut")).text.contains(" 0 kept"));
    scratch.ok(&format!("{command} whole"));
    assert_eq!(
        scratch.table("cut/results.parquet").with("seconds", None),
        scratch.table("whole/results.parquet").with("seconds", None)
    );
}

#[test]
fn a_failing_or_endless_script_fails_only_its_own_job() {
    let scratch = scripts();
    scratch.write("scripts/endless.rhai", "fn rebalance(p) { loop {} }");
    scratch.write("scripts/broken.rhai", "fn rebalance(p) {");
    scratch.run(&format!("batch scripts {SHORT} --max-operations 1e5 --out exp")).has(1, &["2 run", "2 failed"]);
    assert_eq!(scratch.table("exp/results.parquet").text("status"), ["ok", "failed", "failed", "ok"]);
    assert!(scratch.read("exp/runs/endless/error.txt").contains("--max-operations"));
}

#[test]
fn shards_side_by_side_make_the_whole_batch() {
    let scratch = scripts();
    let shards = [1, 2, 3].map(|k| {
        scratch
            .command(&format!("{BATCH} --shard {k}/3 --out parts"))
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap()
    });
    shards.into_iter().for_each(|mut shard| assert!(shard.wait().unwrap().success()));
    scratch.ok(&format!("{BATCH} --out whole"));
    assert_eq!(
        scratch.table("parts/results.parquet").with("seconds", None),
        scratch.table("whole/results.parquet").with("seconds", None)
    );
    scratch.run("batch scripts --shard 0/3").has(2, &["K from 1"]);
}

#[test]
fn a_comparison_tells_a_sure_difference_from_none() {
    let scratch = scripts();
    scratch.write(
        "plan/e.toml",
        "scripts = ['../scripts/best.rhai']\nto = 2012-01-01\n[sweep]\ntrading_cost = [0.005, 0.02]\nseed = [0, 1]\n",
    );
    scratch.ok("batch plan/e.toml --out exp");
    scratch.ok("run optimal --to 2012-01-01 --out same");
    let compared: serde_json::Value = serde_json::from_str(&scratch.ok("compare exp same --json").stdout).unwrap();
    let [dearer, same] = [0, 1].map(|k| &compared["differences"][k]["interval"]);
    assert!(
        dearer["high"].as_f64().unwrap() < 0.0
            && same["low"].as_f64().unwrap() <= 0.0
            && same["high"].as_f64().unwrap() >= 0.0
    );
    assert_eq!(scratch.table("comparison/results.parquet").text("run").len(), 5);
    assert!(scratch.read("comparison/report.html").contains("could be luck"));
}

#[test]
fn names_from_data_and_scripts_stay_text_in_a_report() {
    let scratch = Scratch::new();
    scratch.write("in/a.csv", "asset,alpha,weight,sector,name\n<b>A,0.1,0.5,</svg><i>x,<u>one\nB,0,0.5,y,two\n");
    scratch.write("in/cov.csv", "row,column,value\n<b>A,<b>A,0.04\nB,B,0.04\n");
    scratch.ok("import in --out data");
    scratch.write("s.rhai", "// </pre><script>\nfn rebalance(p) { p.benchmark }");
    scratch.ok("run s.rhai --data data --out out");
    let page = scratch.read("out/report.html");
    assert!(
        ["<b>A", "<i>x", "<u>", "<script"].iter().all(|markup| !page.contains(markup)) && page.contains("&lt;b&gt;A")
    );
}

/// The folder was written by format version 1, on the synthetic sample, and must never be written again.
#[test]
fn a_run_stored_in_format_version_1_opens_whole() {
    let scratch = Scratch::new();
    scratch.ok("compare @/tests/stored/version-1 --out old");
    scratch.ok("run optimal --to 2010-02-01 --out new");
    let (old, new) =
        (scratch.table("old/results.parquet").numbers("cumulative_return"), scratch.json("new/summary.json"));
    crate::common::assert_near(old[0], new["kpis"]["cumulative_return"].as_f64().unwrap(), 1e-5);
    assert!(scratch.read("old/report.html").contains("Technology"));
}
