//! Several strategies side by side, in the terminal and as a page.

use std::collections::{BTreeMap, BTreeSet};

use super::charts::{Axis, NEUTRAL, PALETTE, Series, bars, boxes, lines};
use super::html::{Html, Page, table};
use super::paper::Rerun;
use super::run::{SYNTHETIC, WEIGHT_FIGURES, from_start, wealth_axis};
use super::table::{TextTable, duration, fixed, gap, kpi, number, percent, setting};
use crate::backtest::kpis::{drawdowns, wealth};
use crate::numeric::bootstrap::{Interval, paired_interval};
use crate::numeric::stats::{deviation, known, mean};
use crate::store::results::Results;

/// What a comparison keeps of one run.
pub(crate) struct Digest {
    pub summary: serde_json::Value,
    dates: Vec<crate::model::Date>,
    net: Vec<f64>,
    benchmark: Vec<f64>,
    tracking_errors: Vec<f64>,
    mean_objective: f64,
    /// For each figure of weights, each group's mean weight and the benchmark's.
    weights: [BTreeMap<String, [f64; 2]>; 2],
}

impl Digest {
    pub fn new(results: Results) -> Self {
        let (periods, count) = (&results.periods, results.periods.rows() as f64);
        let means = |(column, _, _)| {
            let sums = super::run::group_sums(&results.groups, column, ["weight", "benchmark_weight"]).into_iter();
            sums.filter(|(_, sums)| sums[0] + sums[1] != 0.0)
                .map(|(group, sums)| (group, sums.map(|sum| sum / count)))
                .collect()
        };
        Self {
            dates: periods.dates(),
            net: known(&periods.numbers("net_return")),
            benchmark: known(&periods.numbers("benchmark_return")),
            tracking_errors: periods.numbers("tracking_error"),
            mean_objective: mean(&periods.numbers("objective")),
            weights: WEIGHT_FIGURES.map(means),
            summary: results.summary,
        }
    }

    fn is_paired_with(&self, other: &Self) -> bool {
        self.dates == other.dates && self.benchmark == other.benchmark && self.net.len() == other.net.len()
    }
}

/// The runs of one script with one set of settings, which differ only by their seed.
pub(crate) struct Variant {
    pub label: String,
    pub script: String,
    pub settings: Vec<(String, serde_json::Value)>,
    pub runs: Vec<Digest>,
}

impl Variant {
    fn values(&self, part: &str, key: &str) -> Vec<f64> {
        self.runs.iter().map(|run| number(&run.summary[part][key])).collect()
    }

    /// The mean over the seeds, and their standard deviation if there are several.
    fn cell(&self, key: &str, in_per_cent: bool) -> String {
        let values = self.values("kpis", key);
        let spread = if deviation(&values).is_nan() {
            String::new()
        } else {
            format!(" ± {}", kpi(deviation(&values), in_per_cent))
        };
        format!("{}{spread}", kpi(mean(&values), in_per_cent))
    }

    fn feasible_share(&self) -> f64 {
        mean(&self.values("dates", "feasible")) / mean(&self.values("dates", "all"))
    }

    fn feasible(&self) -> String {
        let feasible = mean(&self.values("dates", "feasible"));
        format!("{}/{}", fixed(feasible, usize::from(feasible.fract() != 0.0)), self.runs[0].dates.len())
    }

    /// The median proven gap of the feasible dates, as a mean over the seeds.
    fn distance(&self) -> String {
        gap(mean(&known(&self.values("proven_gap", "median"))))
    }

    fn curve(&self, curve: impl Fn(&Digest) -> Vec<f64>) -> Vec<f64> {
        let curves: Vec<Vec<f64>> = self.runs.iter().map(curve).collect();
        (0..curves[0].len())
            .map(|t| mean(&curves.iter().filter_map(|curve| curve.get(t).copied()).collect::<Vec<_>>()))
            .collect()
    }
}

pub(crate) struct Comparison {
    /// The first is the baseline.
    pub variants: Vec<Variant>,
    /// Each failed job's name and error.
    pub failures: Vec<(String, String)>,
    /// Each other variant's annualised mean net return minus the baseline's; none where the two cannot be paired.
    pub intervals: Vec<(String, Option<Interval>)>,
}

impl Comparison {
    pub fn new(variants: Vec<Variant>, failures: Vec<(String, String)>) -> Self {
        Self { intervals: Self::intervals(&variants), variants, failures }
    }

    pub fn overview(&self) -> TextTable {
        let header = [
            "Strategy",
            "Seeds",
            "Feasible",
            "From bound",
            "Annual return",
            "Excess",
            "Tracking error",
            "Info. ratio",
            "Turnover",
            "Per date",
        ];
        let is_taxed =
            self.variants.iter().flat_map(|variant| &variant.runs).any(|run| run.summary["taxed_returns"].is_object());
        let row = |variant: &Variant| {
            let kpis = [
                ("annual_return", true),
                ("excess_annual_return", true),
                ("tracking_error", true),
                ("information_ratio", false),
                ("mean_turnover", true),
            ];
            let cells = kpis.map(|(key, in_per_cent)| variant.cell(key, in_per_cent));
            let start = [variant.label.clone(), variant.runs.len().to_string(), variant.feasible(), variant.distance()];
            let after_tax = is_taxed.then(|| kpi(mean(&variant.values("taxed_returns", "after_tax")), true));
            start
                .into_iter()
                .chain(cells)
                .chain([duration(mean(&variant.values("seconds", "median")))])
                .chain(after_tax)
                .collect()
        };
        TextTable::new(1, header.into_iter().chain(is_taxed.then_some("After tax"))).with(self.variants.iter().map(row))
    }

    fn intervals(variants: &[Variant]) -> Vec<(String, Option<Interval>)> {
        let Some((baseline, others)) = variants.split_first() else { return Vec::new() };
        let per_year = number(&baseline.runs[0].summary["periods_per_year"]);
        let series = |variant: &Variant| {
            variant.runs.iter().map(|run| run.net.iter().map(|r| r * per_year).collect()).collect::<Vec<_>>()
        };
        let interval = |other: &Variant| {
            other.runs[0]
                .is_paired_with(&baseline.runs[0])
                .then(|| paired_interval(&series(other), &series(baseline), others.len()))?
        };
        others.iter().map(|other| (other.label.clone(), interval(other))).collect()
    }

    /// The table of intervals, with the words that explain it.
    pub fn differences(&self) -> Option<(String, TextTable)> {
        let intervals = &self.intervals;
        let row = |(label, interval): &(String, Option<Interval>)| match interval {
            Some(Interval { mean, low, high }) => {
                let verdict = if *low > 0.0 {
                    "ahead"
                } else if *high < 0.0 {
                    "behind"
                } else {
                    "could be luck"
                };
                vec![
                    label.to_string(),
                    percent(*mean, 2),
                    format!("{} to {}", percent(*low, 2), percent(*high, 2)),
                    verdict.into(),
                ]
            }
            None => vec![label.to_string(), "–".into(), "–".into(), "other dates or data, or too few".into()],
        };
        let caution = match intervals.len() {
            1 => String::new(),
            count => format!(" Each is widened so that all {count} hold together with that chance (Bonferroni)."),
        };
        let words = format!(
            "Mean net return a year against {}, with a 95% paired bootstrap interval over dates and seeds.{caution}",
            self.variants.first()?.label
        );
        (!intervals.is_empty()).then(|| {
            (
                words,
                TextTable::new(1, ["Strategy", "Difference", "95% interval", "Verdict"])
                    .with(intervals.iter().map(row)),
            )
        })
    }

    pub fn page(&self) -> String {
        let mut page = Page::new("Comparison");
        let summaries = || self.variants.iter().map(|variant| &variant.runs[0].summary);
        let spans: BTreeSet<String> = summaries()
            .map(|s| {
                format!("{} to {} on {}", setting(&s["first_date"]), setting(&s["last_date"]), setting(&s["data"]))
            })
            .collect();
        page.text(&spans.into_iter().collect::<Vec<_>>().join("; "));
        if summaries().any(|summary| summary["synthetic"] == true) {
            page.alert(SYNTHETIC);
        }
        if !self.failures.is_empty() {
            page.alert(&format!(
                "{} job(s) failed and are in no figure; their errors are at the end.",
                self.failures.len()
            ));
        }
        if !self.variants.is_empty() {
            page.heading("Overview")
                .text(
                    "After costs. Over several seeds: the mean ± the standard deviation. \"From bound\" is the median \
                     distance of the feasible dates' objectives from their proven bounds; the optimum lies between.",
                )
                .add(table(&self.overview()));
            if let Some((words, differences)) = self.differences() {
                page.heading("Skill or luck").text(&words).add(table(&differences));
            }
            let charts = self.sweep_charts();
            if !charts.is_empty() {
                page.heading("The sweep").grid(charts);
            }
            self.figures(&mut page);
        }
        for (name, error) in &self.failures {
            page.heading(&format!("Failed: {name}")).code(error);
        }
        page.finish()
    }

    fn figures(&self, page: &mut Page) {
        let first = &self.variants[0].runs[0];
        let shown: Vec<&Variant> =
            self.variants.iter().filter(|variant| variant.runs[0].is_paired_with(first)).take(PALETTE.len()).collect();
        let rerun = Rerun::of(shown.iter().map(|variant| &variant.runs[0].summary));
        page.heading(&rerun.title("Performance", "Table 1"));
        if shown.len() < self.variants.len() {
            page.text(&format!(
                "From here on, the first {} of {} strategies that share their dates and data.",
                shown.len(),
                self.variants.len()
            ));
        }
        let mut kpis = TextTable::new(
            1,
            [""].into_iter().chain(shown.iter().map(|variant| variant.label.as_str())).chain(["Benchmark"]),
        );
        let mut add = |label: &str, cell: &dyn Fn(&Variant) -> String, last: String| {
            kpis.add([label.into()].into_iter().chain(shown.iter().map(|v| cell(v))).chain([last]))
        };
        for (key, label, in_per_cent) in rerun.kpis() {
            add(
                label,
                &|variant| variant.cell(key, in_per_cent),
                kpi(number(&first.summary["benchmark_kpis"][key]), in_per_cent),
            );
        }
        for (key, label) in super::taxes::LABELS.into_iter().filter(|_| first.summary["taxed_returns"].is_object()) {
            let own = |variant: &Variant| kpi(mean(&variant.values("taxed_returns", key)), true);
            add(label, &own, kpi(number(&first.summary["benchmark_taxed_returns"][key]), true));
        }
        add("Feasible (own mandate)", &Variant::feasible, "–".into());
        add("Median proven gap", &Variant::distance, "–".into());
        let each = |values: &dyn Fn(&Variant) -> Vec<f64>| -> Vec<Series> {
            shown.iter().zip(PALETTE).map(|(v, colour)| Series::new(&v.label, colour, values(v))).collect()
        };
        let with_benchmark = |mut series: Vec<Series>, values| {
            series.push(Series::new("benchmark", NEUTRAL, values));
            series
        };
        let axis = wealth_axis(&first.dates, first.net.len(), number(&first.summary["periods_per_year"]));
        let growth = |returns: &[f64]| from_start(1.0, wealth(returns));
        let fall = |returns: &[f64]| from_start(0.0, drawdowns(returns).iter().map(|fall| -fall).collect());
        let relative = |run: &Digest| {
            growth(&run.net).iter().zip(growth(&run.benchmark)).map(|(own, index)| own / index - 1.0).collect()
        };
        let risks = each(&|variant| variant.runs.iter().flat_map(|run| run.tracking_errors.clone()).collect());
        let mut charts = vec![
            lines(
                "Growth of 1",
                &axis,
                &with_benchmark(each(&|v| v.curve(|run| growth(&run.net))), growth(&first.benchmark)),
                &[],
                false,
            ),
            lines("Active return: wealth over the benchmark's", &axis, &each(&|v| v.curve(relative)), &[], true),
            lines(
                "Drawdown",
                &axis,
                &with_benchmark(each(&|v| v.curve(|run| fall(&run.net))), fall(&first.benchmark)),
                &[],
                true,
            ),
            boxes(&rerun.title("Tracking error, ex ante", "Figure 1"), &risks, &[]),
        ];
        for (k, (_, title, place)) in WEIGHT_FIGURES.iter().enumerate() {
            let groups: Vec<String> = first.weights[k].keys().cloned().collect();
            let weights = |run: &Digest, side: usize| {
                groups.iter().map(|group| run.weights[k].get(group).map_or(0.0, |means| means[side])).collect()
            };
            charts.push(bars(
                &rerun.title(title, place),
                &groups,
                &with_benchmark(each(&|variant| variant.curve(|run| weights(run, 0))), weights(first, 1)),
            ));
        }
        page.add(table(&kpis)).grid(charts.into_iter().flatten());
    }

    /// Results against the numeric setting that takes the most values, with a line for each mix of the others.
    fn sweep_charts(&self) -> Vec<Html> {
        let mut seen: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
        for (key, value) in self.variants.iter().flat_map(|variant| &variant.settings) {
            let values = seen.entry(key).or_default();
            values.extend(value.as_f64().filter(|value| !values.contains(value)));
        }
        let Some((key, mut values)) =
            seen.into_iter().max_by_key(|(_, values)| values.len()).filter(|(_, values)| values.len() > 1)
        else {
            return Vec::new();
        };
        values.sort_by(f64::total_cmp);
        let mut families: BTreeMap<String, Vec<Option<&Variant>>> = BTreeMap::new();
        for variant in &self.variants {
            let Some(place) = variant
                .settings
                .iter()
                .find(|(known, _)| known == key)
                .and_then(|(_, own)| values.iter().position(|&v| own.as_f64() == Some(v)))
            else {
                continue;
            };
            let others: String = variant
                .settings
                .iter()
                .filter(|(known, _)| known != key)
                .map(|(known, value)| format!(" {known}={}", setting(value)))
                .collect();
            families.entry(format!("{}{others}", variant.script)).or_insert_with(|| vec![None; values.len()])[place] =
                Some(variant);
        }
        let axis = Axis::of_labels(&values.iter().map(f64::to_string).collect::<Vec<_>>());
        let chart = |title: &str, measure: &dyn Fn(&Variant) -> f64, in_per_cent| {
            let line = |((name, members), colour): ((&String, &Vec<Option<&Variant>>), _)| {
                Series::new(name, colour, members.iter().map(|m| m.map_or(f64::NAN, measure)).collect())
            };
            lines(
                &format!("{title} by {key}"),
                &axis,
                &families.iter().zip(PALETTE).map(line).collect::<Vec<_>>(),
                &[],
                in_per_cent,
            )
        };
        let charts = [
            chart("Excess annual return", &|variant| mean(&variant.values("kpis", "excess_annual_return")), true),
            chart(
                "Mean objective",
                &|variant| mean(&variant.runs.iter().map(|run| run.mean_objective).collect::<Vec<_>>()),
                false,
            ),
            chart("Mean turnover", &|variant| mean(&variant.values("kpis", "mean_turnover")), true),
            chart("Feasible dates", &Variant::feasible_share, true)
                .filter(|_| self.variants.iter().any(|v| v.feasible_share() < 1.0)),
        ];
        charts.into_iter().flatten().collect()
    }
}
