//! The functions that scripts call. Their doc comments are the script reference, and every example in them is tested.

mod baselines;
mod control;
mod exchange;
mod experiments;
mod market;
mod measures;
mod parts;
mod selection;
mod solution;
mod uncertainty;
pub(super) mod vectors;

use rhai::{Module, exported_module};

/// The keys of the maps that these functions return, for the linter.
pub(super) const MAP_KEYS: &str = "key subject value lower upper slack holds kpis benchmark_kpis dates net_returns \
                                   benchmark_returns objectives feasible violated held current needed distance price \
                                   excess cost taxed_returns before_tax after_tax after_sale short_term_gain long_term_gain \
                                   disallowed_loss tax asset weight cost_basis acquired is_long_term";

/// Each part of the reference, with its functions.
pub(super) fn modules() -> Vec<(&'static str, Module)> {
    vec![
        ("Parameters, state and trials", exported_module!(control::api)),
        ("The problem", exported_module!(market::api)),
        ("Measures and the check", exported_module!(measures::api)),
        ("Solvers", exported_module!(solution::api)),
        ("Parts of heuristics", exported_module!(parts::api)),
        ("Baselines", exported_module!(baselines::api)),
        ("Uncertain alpha", exported_module!(uncertainty::api)),
        ("Ranking and sampling", exported_module!(selection::api)),
        ("The dual exchange", exported_module!(exchange::api)),
        ("Vectors and masks", exported_module!(vectors::api)),
        ("Experiments", exported_module!(experiments::api)),
    ]
}

/// The keys that a function's map of options takes.
pub(super) fn option_keys(function: &str) -> Option<&'static [&'static str]> {
    Some(match function {
        "solve_qp" => solution::QP_OPTIONS,
        "optimize" => solution::OPTIMIZE_OPTIONS,
        "polish" => solution::POLISH_OPTIONS,
        "construct" => parts::CONSTRUCTION_OPTIONS,
        "swaps" => parts::SWAP_OPTIONS,
        "elite_pool" => parts::POOL_OPTIONS,
        "search" => parts::STOPPING_OPTIONS,
        "sample_scenarios" => uncertainty::SAMPLE_OPTIONS,
        "bootstrap_scenarios" => uncertainty::BOOTSTRAP_OPTIONS,
        "black_litterman" => baselines::VIEW_OPTIONS,
        "tail_alpha" => uncertainty::BLEND_OPTIONS,
        "with_risk" => market::RISK_OPTIONS,
        "desirability" => selection::DESIRABILITY_OPTIONS,
        "sample_rcl" => selection::RCL_OPTIONS,
        "dual_exchange" => exchange::WALK_OPTIONS,
        "exchange" => exchange::STEERING_OPTIONS,
        _ => return None,
    })
}
