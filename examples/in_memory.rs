//! The solver alone, on synthetic markets made in memory: `cargo run --no-default-features --example in_memory`.

use graspfolio::ndarray::{Array2, array};
use graspfolio::{
    Backtest, Basis, Column, Date, Day, Decision, Limit, Mandate, Market, Markets, OptimizeOptions, Problem, Result,
    Risk, Rng, Status, optimize,
};

const ASSETS: usize = 100;

/// A one-factor market whose alpha is each asset's expected return for the month.
fn synthetic_day(month: u32, rng: &mut Rng) -> Result<Day> {
    let date = Date::from_ymd_opt(2020, month, 1).expect("a month of the year");
    let assets = (0..ASSETS).map(|i| format!("SYN{i:03}")).collect();
    let risk = Risk::factor(vec!["market".into()], Array2::ones((ASSETS, 1)), array![[0.03]], vec![0.05; ASSETS])?;
    let alpha: Vec<f64> = (0..ASSETS).map(|_| 0.003 * rng.normal()).collect();
    let returns = alpha.iter().map(|alpha| alpha + 0.06 * rng.normal()).collect();
    let market = Market::new(date, assets, risk)?
        .with_column("alpha", Column::Numbers(alpha))?
        .with_column("benchmark_weight", Column::Numbers(vec![1.0 / ASSETS as f64; ASSETS]))?
        .with_column("carbon", Column::Numbers((0..ASSETS).map(|i| i as f64).collect()))?;
    Day::new(market, Some(returns))
}

fn main() -> Result<()> {
    let mut rng = Rng::new(1);
    let markets = Markets::new((1..=12).map(|month| synthetic_day(month, &mut rng)).collect::<Result<_>>()?)?;

    let mut mandate = Mandate::unlimited();
    mandate.max_names = Some(25.0);
    mandate.set_limit("carbon", Some(Limit::column("carbon").basis(Basis::Ratio).max(0.5)))?;

    let mut strategy = |problem: &Problem| {
        let best = optimize(problem, &OptimizeOptions::default())?;
        Ok(best.weights.map_or_else(Decision::default, Decision::weights).with_lower_bound(best.lower_bound))
    };
    let run = Backtest::new(mandate).run(&markets, &mut strategy)?;
    assert!(run.periods.iter().all(|period| period.status == Status::Feasible));
    println!("On synthetic markets: mean turnover {:.0}%", 100.0 * run.kpis.mean_turnover);
    Ok(())
}
