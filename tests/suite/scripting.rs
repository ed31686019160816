//! Scripts: numbers, errors, limits, imports and tools.

use std::io::Write;
use std::process::Stdio;

use crate::common::{SHORT, Scratch};

#[test]
fn the_numeric_traps_are_closed() {
    let truths = [
        "1.0 < 1.0/0.0",
        "1e-17 > 0.0 && 1e-17 > 0 && 1e-17 != 0",
        "1/2 == 0.5 && type_of(4/2) == \"i64\" && (-7).div(2) == -4",
        "2 ** -1 == 0.5 && sqrt(4) == 2",
        "[0.3, 0.1, 0.2].order_by(|a, b| a - b) == [0.1, 0.2, 0.3]",
        "[2, 1e-20, 0].order() == [0, 1e-20, 2]",
        "(2 * problem.alpha - problem.alpha / 1 == problem.alpha).all()",
        "problem.alpha.quantile(1) == problem.alpha.max()",
        "[3, 1, 3].to_vector().ranks().to_array() == [2.5, 1, 2.5]",
        "new_rng(0).uniform() == 0.8147236863931789",
    ];
    let checks: String =
        truths.iter().enumerate().map(|(k, truth)| format!("if !({truth}) {{ throw \"untrue: {k}\"; }}\n")).collect();
    let scratch = Scratch::new();
    scratch.script(&checks, "").has(0, &[]);
    scratch.script("let m = #{ size: 1 }; m.sise > 0", "").has(1, &["no key `sise`", "did you mean `size`"]);
    scratch.script("() < 1.0", "").has(1, &["cannot order"]);
}

#[test]
fn an_error_shows_the_date_file_line_text_and_calls() {
    let scratch = Scratch::new();
    scratch.write("lib/help.rhai", "fn tilt(p) {\n    p.column(\"bta\")\n}");
    scratch.write(
        "s.rhai",
        "import \"lib/help\" as help;\nfn rebalance(problem) {\n    trials(0..2, |k, rng| help::tilt(problem))\n}",
    );
    let parts = [
        "2010-01-01",
        "help.rhai:2:7",
        "p.column(\"bta\")",
        "did you mean `beta`",
        "in `tilt`, called at s.rhai:3",
        "in `rebalance`",
    ];
    scratch.run("run s.rhai").has(1, &parts);
    scratch.script("problem.optimize(#{ efort: 1 })", "").has(1, &["s.rhai:2", "did you mean `effort`"]);
    scratch.script("problem.optimise()", "").has(1, &["did you mean `optimize`"]);
    scratch.script("problem.alhpa", "").has(1, &["did you mean `alpha`"]);
    scratch.script("let x = ;", "").has(1, &["s.rhai:2:9"]);
    scratch.script("problem.alpha / 0.0", "").has(1, &["SYN0", "finite"]);
}

#[test]
fn runaway_scripts_end_with_the_limit_that_they_passed() {
    let scratch = Scratch::new();
    scratch
        .script("let x = 0;\nloop { try { x += 1; x = x + 1; } catch {} }", "--max-operations 1e5")
        .has(1, &["--max-operations"]);
    scratch.script("loop {}", "--max-seconds 0.2").has(1, &["--max-seconds"]);
    let endless_walk = "problem.dual_exchange(problem.benchmark, new_rng(), #{ budget: 1e15, accept: \"anneal\" })";
    scratch.script(endless_walk, "--max-seconds 0.2").has(1, &["s.rhai:2", "--max-seconds"]);
    scratch.script("rebalance(problem)", "").has(1, &["s.rhai:2", "--max-depth"]);
    for hog in [
        "let s = \"x\"; loop { s += s; }",
        "let a = [1]; loop { a += a; }",
        "[].pad(1 << 40, 0)",
        "blob(1 << 40)",
        "trials(0..99999, |k, rng| problem.alpha * k)",
    ] {
        scratch.script(hog, "--max-memory 20").has(1, &["--max-memory"]);
    }
    scratch.script("sleep(100)", "").has(1, &["cannot sleep"]);
}

#[test]
fn imports_stay_inside_the_scripts_folder() {
    let scratch = Scratch::new();
    scratch.write("outside.rhai", "");
    scratch.write("in/a.rhai", "import \"b\" as b;");
    scratch.write("in/b.rhai", "import \"a\" as a;");
    let outside = scratch.path("outside").display().to_string().replace('\\', "/");
    for (import, words) in [
        ("../outside", "own folder"),
        (&outside, "own folder"),
        ("a", "import cycle"),
        ("lib/grsp", "did you mean `lib/grasp`"),
    ] {
        scratch.write("in/s.rhai", format!("import \"{import}\" as x;\nfn rebalance(p) {{}}"));
        scratch.run("run in/s.rhai").has(1, &[words]);
    }
}

#[test]
fn state_lasts_between_dates_and_records_become_columns() {
    let scratch = Scratch::new();
    scratch.write(
        "s.rhai",
        "fn rebalance(p) { let n = recall(\"n\", 0) + 1; remember(\"n\", n); record(\"seen\", n); record(\"word\", \
         \"=1+1\"); }",
    );
    scratch.ok(&format!("run s.rhai {SHORT} --out out --csv"));
    assert_eq!(scratch.table("out/periods.parquet").numbers("seen"), [1.0, 2.0, 3.0, 4.0]);
    assert!(scratch.read("out/periods.csv").contains(",'=1+1"));
    scratch.script("record(\"status\", \"feasible\")", "").has(1, &["engine itself writes"]);
    scratch.script("let outer = new_rng(); trials(0..2, |k, rng| outer.uniform())", "").has(1, &["trial's own"]);
    scratch.write(
        "s.rhai",
        "fn rebalance(p) { let old = recall(\"a\", p.alpha); remember(\"a\", p.alpha); let x = old + p.alpha; }",
    );
    scratch.run("run s.rhai").has(1, &["problem.align"]);
}

#[test]
fn only_a_bound_on_the_runs_own_problem_is_recorded() {
    let scratch = Scratch::new();
    let bound = |body: &str, flags: &str| {
        scratch.script(body, &format!("--out out {flags}")).has(0, &[]);
        scratch.table("out/periods.parquet").numbers("lower_bound")[0]
    };
    assert!(bound("problem.with_mandate(#{ max_names: 50 }).optimize()", "").is_nan());
    assert_eq!(bound("problem.lower_bound(); ()", ""), bound("()", "--bound"));
}

#[test]
fn an_impossible_mandate_is_held_and_explained() {
    let output = Scratch::new().run("run optimal --to 2010-01-01 --set min_names=5 --set max_names=10");
    output.has(0, &["1 held", "proved impossible", "max_names from 10 to"]);
}

#[test]
fn a_strategy_cannot_reach_the_data_set() {
    let scratch = Scratch::new();
    scratch.script("load_data()", "").has(1, &["only in `fn experiment()`"]);
    scratch.write(
        "s.rhai",
        "fn experiment() { let d = load_data(); let copy = d; d.backtest(|p| copy.backtest(|q| ())) }",
    );
    scratch.run("run s.rhai").has(1, &["must not see later dates"]);
    scratch.write("s.rhai", "fn experiment() { load_data(\"elsewhere\") }");
    scratch.run("run s.rhai").has(1, &["add --data elsewhere"]);
}

#[test]
fn lint_finds_mistakes_in_branches_that_never_run() {
    let scratch = Scratch::new();
    scratch.write(
        "s.rhai",
        "fn rebalance(problem) {\n if false {\n problem.optimise();\n problem.solve_qp(#{ nams: [] });\n \
         problem.alhpa;\n probem;\n }\n}",
    );
    scratch
        .run("lint s.rhai")
        .has(1, &["s.rhai:3", "`optimize`", "s.rhai:4", "`names`", "s.rhai:5", "`alpha`", "s.rhai:6", "4 mistake"]);
    scratch.ok("new mine");
    scratch.ok("lint mine.rhai");
    scratch.run("new mine").has(1, &["already exists"]);
}

#[test]
fn the_repl_keeps_variables_and_functions_and_survives_errors() {
    let scratch = Scratch::new();
    let mut repl = scratch
        .command("repl --date 2010-01-01")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let input = "fn twice(x) {\n 2 * x\n}\nlet w = \
                 problem.optimize().weights;\nnonsense\ntwice(w).sum().round()\nproblem.check(w)\n";
    repl.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = String::from_utf8(repl.wait_with_output().unwrap().stdout).unwrap();
    assert!(output.contains("2.0\n") && output.contains("min_active_share"), "{output}");
}

#[test]
fn watch_runs_again_when_an_import_is_saved() {
    use std::io::{BufRead, BufReader};
    let scratch = Scratch::new();
    scratch.write("help.rhai", "fn word() { \"first\" }");
    scratch.write("s.rhai", "import \"help\" as help; fn rebalance(p) { print(help::word()); }");
    let mut watcher = scratch
        .command("run s.rhai --to 2010-01-01 --watch")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (output, (sender, lines)) = (BufReader::new(watcher.stdout.take().unwrap()), std::sync::mpsc::channel());
    std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let sees = |word: &str| {
        std::iter::from_fn(|| lines.recv_timeout(std::time::Duration::from_secs(60)).ok()).any(|line| line == word)
    };
    let first = sees("first");
    scratch.write("help.rhai", "fn word() { \"second\" }");
    let second = sees("second");
    watcher.kill().and_then(|()| watcher.wait()).unwrap();
    assert!(first && second);
}
