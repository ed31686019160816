//! What a report adds where the paper is rerun: its two scaled ratios, and the numbers of its table and figures.

use serde_json::Value;

use crate::backtest::kpis::KPI_LABELS;

/// The methods of the paper's Table 1, and the one that it leaves to future work.
const PAPERS_SCRIPTS: [&str; 4] = ["fast_grasp", "turnover_grasp", "mean_variance", "guided_grasp"];

/// Whether a page reruns the paper. To any other reader its ratios look a hundred times too large.
#[derive(Clone, Copy)]
pub(super) struct Rerun(bool);

impl Rerun {
    pub fn of<'a>(summaries: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut scripts = summaries.into_iter().filter_map(|summary| summary["script"].as_str());
        Self(scripts.any(|script| PAPERS_SCRIPTS.contains(&script.trim_end_matches(".rhai"))))
    }

    /// The KPIs to show, as in `KPI_LABELS`.
    pub fn kpis(self) -> impl Iterator<Item = (&'static str, &'static str, bool)> {
        KPI_LABELS.into_iter().filter(move |(key, ..)| self.0 || !key.starts_with("paper_"))
    }

    /// A title with its `place` in the paper, such as "Table 1".
    pub fn title(self, title: &str, place: &str) -> String {
        if self.0 { format!("{title} (the paper's {place})") } else { title.into() }
    }
}
