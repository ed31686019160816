//! The scripts that are built into the program.

macro_rules! bundled {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../scripts/", $name, ".rhai")))),*] };
}

/// Strategies, which `run` finds by name.
pub(crate) const STRATEGIES: &[(&str, &str)] = bundled!(
    "optimal",
    "proven",
    "max_ratio",
    "max_return",
    "path_relinking",
    "reactive_grasp",
    "polished_grasp",
    "fast_grasp",
    "turnover_grasp",
    "guided_grasp",
    "mean_variance",
    "robust",
    "fixed_names",
    "black_litterman",
    "risk_parity",
    "hierarchical_risk_parity",
    "least_variance",
    "equal_weights"
);

/// Helpers, which any script can import.
pub(crate) const LIBRARY: &[(&str, &str)] = bundled!("lib/baseline", "lib/grasp", "lib/local");

pub(crate) fn find(scripts: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    let name = name.strip_suffix(".rhai").unwrap_or(name);
    scripts.iter().find(|(known, _)| *known == name).map(|&(_, text)| text)
}
