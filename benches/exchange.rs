//! The dual exchange against a plain version that recomputes its limits at each move, and two threads against one.
//!
//! Usage: `cargo bench --bench exchange [-- DATA_DIR]`. Without a folder it uses the synthetic sample.

use std::time::Instant;

use graspfolio::{Acceptance, Backtest, Dataset, Deadline, Mandate, Problem, QpSolution, Result, Rng, Script};
use graspfolio::{Steering, Walk, solve_qp};

const REPEATS: usize = 5;

/// The paper's loop as written: any giver, any desired receiver, and (4) to (7) and the risk summed afresh.
struct Plain<'a> {
    problem: &'a Problem,
    /// For sectors and for sizes, each asset's group.
    groups: Vec<Vec<usize>>,
    beta: &'a [f64],
}

impl<'a> Plain<'a> {
    fn new(problem: &'a Problem) -> Result<Self> {
        let numbered = |name| -> Result<Vec<usize>> {
            let labels: Vec<String> = match problem.market().column(name)? {
                graspfolio::Column::Text(labels) => labels.clone(),
                _ => problem.market().numbers(name)?.iter().map(f64::to_string).collect(),
            };
            let distinct: std::collections::BTreeSet<&String> = labels.iter().collect();
            Ok(labels.iter().map(|label| distinct.range::<&String, _>(..label).count()).collect())
        };
        Ok(Self {
            problem,
            groups: vec![numbered("sector")?, numbered("size_quintile")?],
            beta: problem.market().numbers("beta")?,
        })
    }

    fn keeps_bands(&self, weights: &[f64]) -> bool {
        let active = self.problem.active_weights(weights);
        let within = |groups: &Vec<usize>| {
            let mut sums = vec![0.0; groups.iter().max().map_or(0, |last| last + 1)];
            groups.iter().zip(&active).for_each(|(&group, d)| sums[group] += d);
            sums.iter().all(|sum: &f64| sum.abs() <= 0.1 + 1e-7)
        };
        let beta: f64 = active.iter().zip(self.beta).map(|(d, beta)| d * beta).sum();
        active.iter().all(|d| d.abs() <= 0.05 + 1e-7) && self.groups.iter().all(within) && beta.abs() <= 0.1 + 1e-7
    }

    /// Gives the moves accepted.
    fn walk(&self, start: &[f64], proposals: usize, rng: &mut Rng) -> u64 {
        let (mut weights, mut accepted) = (start.to_vec(), 0);
        for _ in 0..proposals {
            let (giver, receiver, amount) = (rng.below(weights.len()), rng.below(weights.len()), 0.002 * rng.uniform());
            if giver == receiver || weights[giver] < amount {
                continue;
            }
            let before = (weights[giver], weights[receiver]);
            (weights[giver], weights[receiver]) = (before.0 - amount, before.1 + amount);
            if self.keeps_bands(&weights) {
                accepted += 1;
                std::hint::black_box((self.problem.tracking_error(&weights), self.problem.active_share(&weights)));
            } else {
                (weights[giver], weights[receiver]) = before;
            }
        }
        accepted
    }
}

/// The best of several runs, in units of work a second.
fn rate(mut work: impl FnMut() -> Result<u64>) -> Result<f64> {
    let mut timed = || {
        let clock = Instant::now();
        Ok(work()? as f64 / clock.elapsed().as_secs_f64())
    };
    (0..REPEATS).try_fold(0.0, |best: f64, _| timed().map(|rate| best.max(rate)))
}

fn main() -> Result<()> {
    let data =
        std::env::args().skip(1).find(|word| !word.starts_with('-')).map_or_else(Dataset::sample, Dataset::open)?;
    // A floor out of reach keeps both walks going for their whole budget.
    let mut mandate = Mandate::default();
    (mandate.min_tracking_error, mandate.max_tracking_error) = (Some(1.0), None);
    let problem = Problem::new(data.market(data.dates()[data.dates().len() / 2])?, mandate, None)?;
    let QpSolution::Optimal(start) = solve_qp(&problem, &Default::default())? else { panic!("the QP is infeasible") };

    let (plain, mut steering) = (Plain::new(&problem)?, Steering::default());
    steering.names = Some(problem.size());
    let slow = rate(|| Ok(plain.walk(&start, 200_000, &mut Rng::new(1))))?;
    let walk = || Walk::new(&problem, &start, steering.clone());
    let fast =
        rate(|| Ok(walk()?.run(Acceptance::KeepBands, 3_000_000, Deadline::default(), &mut Rng::new(1))?.accepted))?;
    println!("accepted moves a second: tuned {fast:.3e}, plain {slow:.3e}, ratio {:.1} (target 20)", fast / slow);

    // Each date also has a QP, which runs on one thread, so the ratio grows with the work in the trials.
    for (script, dates) in [("fast_grasp", 10), ("turnover_grasp", 3)] {
        let mut backtest = Backtest::default();
        backtest.to = data.dates().get(dates - 1).copied();
        let dates_a_second = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("threads start");
            let run = || backtest.run(&data, &mut Script::open(script)?.start(&Default::default())?);
            rate(|| Ok(pool.install(run)?.periods.len() as u64))
        };
        let (one, two) = (dates_a_second(1)?, dates_a_second(2)?);
        println!("{script} dates a second: two threads {two:.2}, one {one:.2}, ratio {:.2} (target 1.7)", two / one);
    }
    Ok(())
}
