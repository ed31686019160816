//! Embeds the engine, and gives scripts a function of its own. Run it with `cargo run --release --example embed`.

use graspfolio::{Backtest, Dataset, Problem, Result, Script, ScriptOptions, Status, Vector};

const SCRIPT: &str = "
    fn rebalance(problem) {
        problem.with_alpha(problem.alpha_per_risk(0.5)).optimize()
    }";

/// Alpha divided by a power of each asset's variance, relative to the mean variance.
fn alpha_per_risk(problem: Problem, power: f64) -> Result<Vector, Box<graspfolio::rhai::EvalAltResult>> {
    let variances = problem.market().risk().asset_variances();
    let mean = variances.iter().sum::<f64>() / variances.len() as f64;
    let scaled =
        problem.market().alpha().iter().zip(&variances).map(|(alpha, variance)| alpha / (variance / mean).powf(power));
    Ok(Vector::per_asset(&problem, scaled.collect())?)
}

fn main() -> Result<()> {
    let mut strategy = Script::from_text("embedded", SCRIPT).start_with(&ScriptOptions::default(), |engine| {
        engine.register_fn("alpha_per_risk", alpha_per_risk);
    })?;
    let run = Backtest::new(strategy.mandate()).run(&Dataset::sample()?, &mut strategy)?;
    let feasible = run.periods.iter().filter(|period| period.status == Status::Feasible).count();
    println!("On the synthetic sample: {feasible} of {} dates feasible", run.periods.len());
    println!(
        "Annual return {:.2}%, benchmark {:.2}%",
        100.0 * run.kpis.annual_return,
        100.0 * run.benchmark_kpis.annual_return
    );
    Ok(())
}
