//! Scripts do what they say or fail, and fail alone.

use crate::common::{SHORT, Scratch};

/// Each passes a limit inside one operation.
const HOGS: [(&str, &str); 4] = [
    ("let s = \"x\"; s.pad(900000, \"x\"); let a = []; a.pad(9000, s); a.to_string()", "--max-memory"),
    ("problem.bootstrap_scenarios(new_rng(), #{ count: 3000, horizon: 1000 }); loop {}", "--max-seconds"),
    (
        "let a = []; a.pad(400000, 0); a.sample_rcl(new_rng(), #{ size: 1e9, picks: 1e9, weights: [1] })",
        "--max-seconds",
    ),
    ("let f = Fn(\"abs\"); loop { f = Fn(\"abs\").curry(take(f)); }", "--max-"),
];

#[test]
fn an_assignment_that_cannot_take_effect_is_an_error() {
    let scratch = Scratch::new();
    for (body, words) in [
        ("problem.mandate.lambda = 3;", "with_mandate"),
        ("problem.alpha[0] += 1;", "with_alpha"),
        ("problem.size = 3;", "can only be read"),
        ("let all = [problem.solve_qp()]; all[0].weights[1] = 0;", "can only be read"),
        ("let n = 0; trials(0..3, |k, rng| { n += 1; });", "own copy of `n`"),
        ("let found = []; trials(0..3, |k, rng| { found.push(k); });", "own copy of `found`"),
    ] {
        scratch.script(body, "").has(1, &["s.rhai:2", words]);
    }
    let fine = "let m = #{ alpha: problem.alpha }; m.alpha[0] = 7; if m.alpha[0] != 7 { throw 1; } problem.assets.pop(); \
                problem.alpha.sum(); let w = problem.benchmark; trials(0..2, |k, rng| { w[k] = 0; w.sum() }); ()";
    scratch.script(fine, "").has(0, &[]);
}

#[test]
fn whole_numbers_that_overflow_are_errors() {
    let scratch = Scratch::new();
    for sum in ["big * 4 % 7", "big + big", "5 % (big - big)", "3 ** (big % 7 + 60)", "big << 2", "abs(-big - big)"] {
        scratch
            .script(&format!("let big = 4611686018427387904 + problem.size % 2; print({sum});"), "")
            .has(1, &["s.rhai:2"]);
    }
}

#[test]
fn one_operation_cannot_abort_or_hang_the_process() {
    for (hog, flag) in HOGS {
        Scratch::new().script(hog, "--max-seconds 0.3 --max-memory 100").has(1, &["s.rhai", flag]);
    }
    let deep = "let a = []; for k in 0..6000000 { a = [take(a)]; } a.to_string(); ()";
    Scratch::new().script(deep, "--max-memory 4000 --max-operations 1e9").has(1, &["s.rhai"]);
}

#[test]
fn a_job_that_has_to_be_ended_takes_no_other_with_it() {
    let scratch = Scratch::new();
    scratch.write("bad/date.rhai", format!("fn rebalance(problem) {{ {} }}", HOGS[2].0));
    scratch.write("bad/top.rhai", format!("{};\nfn rebalance(problem) {{}}", HOGS[0].0));
    let flags = format!("{SHORT} --max-seconds 2 --max-memory 100 --threads 2");
    scratch
        .run(&format!("batch bad optimal --sweep seed=0,1 {flags}"))
        .has(1, &["2 run, 0 kept from before, 4 failed"]);
}

#[test]
fn a_script_answers_for_its_own_memory_only() {
    let scratch = Scratch::new();
    scratch.write("s.rhai", "fn rebalance(p) { p.past_return(5); p.with_risk(#{ periods: 30 }).declare_model(); () }");
    scratch.ok("run s.rhai --max-memory 2");
    let hoard = "let kept = []; for k in 0..30 { data.backtest(|p| { let a = []; a.pad(200000, 0); kept.push(a); }); }";
    scratch.write("e.rhai", format!("fn experiment() {{ let data = load_data(); {hoard} }}"));
    scratch.run("run e.rhai --max-memory 30 --to 2010-01-01").has(1, &["--max-memory"]);
}

#[test]
fn an_experiment_cannot_carry_a_later_date_into_an_earlier_one() {
    let scratch = Scratch::new();
    let body =
        "let data = load_data(); let seen = []; data.backtest(|p| { seen.push(p.alpha); }); data.backtest(|p| seen[3])";
    scratch.write("e.rhai", format!("fn experiment() {{ {body} }}"));
    scratch.run(&format!("run e.rhai {SHORT}")).has(1, &["2010-03-26", "must not see"]);
}
