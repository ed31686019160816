//! The scores of heuristics, as a stored table, in the terminal and as a page.

use serde_json::Value;

use super::html::{Html, Page, table};
use super::plots::{Curve, MOST_CURVES, Scale, per_cent_label, plot};
use super::run::SYNTHETIC;
use super::table::{TextTable, duration, fixed, gap};
use crate::bench::board::{Board, Duel, Entrant, Scored};
use crate::model::mandate::readable;
use crate::store::frame::{Cells, Frame, with_page};

/// Plots end at this distance behind, and show a run that is nearer still on their edge.
const NEAREST: f64 = 1e-5;
/// The moments at which quality against time is read.
const MOMENTS: usize = 200;

/// A row for each entrant, date and seed.
pub(crate) fn rows(board: &Board) -> Frame {
    let runs = || board.entrants.iter().flat_map(|entrant| entrant.runs.iter().map(move |run| (entrant, run)));
    let numbers =
        |figure: fn(&Scored) -> Option<f64>| Cells::numbers(runs().map(|(_, run)| figure(run).unwrap_or(f64::NAN)));
    let own = Frame::default()
        .with("date", Cells::dates(runs().map(|(_, run)| run.date)))
        .with("seed", Cells::Counts(runs().map(|(_, run)| run.seed.try_into().ok()).collect()))
        .with("status", Cells::text(runs().map(|(_, run)| &run.attempt.status)))
        .with("objective", numbers(|run| Some(run.attempt.standing?.objective)))
        .with("best_known", numbers(|run| Some(run.yardstick.best?.objective)))
        .with("lower_bound", numbers(|run| run.yardstick.lower_bound))
        .with("behind", numbers(|run| run.attempt.feasible().map(|_| run.behind())))
        .with("seconds", numbers(|run| run.attempt.seconds))
        .with("error", Cells::Text(runs().map(|(_, run)| run.attempt.error.clone()).collect()));
    Frame([identity(runs().map(|(entrant, _)| entrant).collect(), &own).0, own.0].concat())
}

/// A row for each new best portfolio of each run.
pub(crate) fn traces(board: &Board) -> Frame {
    let runs = || board.entrants.iter().flat_map(|entrant| entrant.runs.iter().map(move |run| (entrant, run)));
    let points = || runs().flat_map(|(entrant, run)| run.attempt.trace.iter().map(move |&point| (entrant, run, point)));
    let own = Frame::default()
        .with("date", Cells::dates(points().map(|(_, run, _)| run.date)))
        .with("seed", Cells::Counts(points().map(|(_, run, _)| run.seed.try_into().ok()).collect()))
        .with("seconds", Cells::numbers(points().map(|(.., (seconds, _))| seconds)))
        .with("objective", Cells::numbers(points().map(|(.., (_, objective))| objective)))
        .with("behind", Cells::numbers(points().map(|(_, run, (_, objective))| run.yardstick.behind(objective))));
    Frame([identity(points().map(|(entrant, ..)| entrant).collect(), &own).0, own.0].concat())
}

/// The script and the swept keys of each row. A key that `rest` has too gets a prefix.
fn identity(entrants: Vec<&Entrant>, rest: &Frame) -> Frame {
    let mut keys: Vec<&String> = Vec::new();
    for (key, _) in entrants.iter().flat_map(|entrant| &entrant.swept) {
        keys.extend((!keys.contains(&key)).then_some(key));
    }
    let scripts = Frame::default().with("script", Cells::text(entrants.iter().map(|entrant| &entrant.script)));
    keys.into_iter().fold(scripts, |frame, key| {
        let value =
            |entrant: &&Entrant| entrant.swept.iter().find(|(own, _)| own == key).map(|(_, value)| value.clone());
        let values: Vec<Value> = entrants.iter().map(|entrant| value(entrant).unwrap_or_default()).collect();
        let is_taken = frame.0.iter().chain(&rest.0).any(|(name, _)| name == key);
        frame.with(&if is_taken { format!("swept_{key}") } else { key.clone() }, Cells::from_json(&values))
    })
}

pub(crate) fn distance(behind: f64) -> String {
    if behind.is_finite() { gap(behind) } else { "not feasible".into() }
}

fn time(seconds: f64) -> String {
    if seconds.is_finite() { duration(seconds) } else { "–".into() }
}

/// The league table, and the words that explain it.
pub(crate) fn league(board: &Board) -> (String, TextTable) {
    let within = format!("Within {}", per_cent_label(board.target));
    let header = ["Script", "Feasible", "Median behind", "Worst behind", &within, "Median time to that", "Median time"];
    let row = |entrant: &Entrant| {
        let share = |holds: &dyn Fn(&Scored) -> bool| format!("{}/{}", entrant.count(holds), entrant.runs.len());
        vec![
            entrant.label.clone(),
            share(&|run| run.behind().is_finite()),
            distance(entrant.behind(0.5)),
            distance(entrant.behind(1.0)),
            share(&|run| run.behind() <= board.target),
            time(entrant.quantile(0.5, |run| run.time_to(board.target))),
            time(entrant.quantile(0.5, |run| run.attempt.seconds.unwrap_or(f64::NAN))),
        ]
    };
    let yardsticks = board.entrants.iter().flat_map(|entrant| &entrant.runs).map(|run| run.yardstick);
    let gaps = yardsticks.filter_map(|own| Some(own.best?.share(own.best?.objective - own.lower_bound?)));
    let proof = match gaps.reduce(f64::max) {
        Some(worst) => format!("Those are proved within {} of the optimum on every date that has one.", gap(worst)),
        None => "No feasible portfolio with a bound is known on any date; `graspfolio run optimal` says why.".into(),
    };
    let words = format!("Distances behind are shares of the scale of the best portfolios known. {proof}");
    (words, TextTable::new(1, header).with(board.entrants.iter().map(row)))
}

pub(crate) fn p_value(duel: &Duel) -> String {
    if duel.p_value < 1e-4 { "under 0.0001".into() } else { fixed(duel.p_value, 4) }
}

/// The paired tests, and the words that explain them; none with a single entrant.
pub(crate) fn duels(board: &Board) -> Option<(String, TextTable)> {
    let (first, others) = board.entrants.split_first().filter(|(_, others)| !others.is_empty())?;
    let row = |(entrant, duel): (&Entrant, Duel)| {
        let counts = [duel.wins, duel.ties, duel.losses].map(|count| count.to_string());
        [entrant.label.clone()].into_iter().chain(counts).chain([p_value(&duel), duel.verdict().into()]).collect()
    };
    // Even a clean sweep of n dates has a p-value of 2^(1 − n).
    let is_hopeless = others.len() as f64 * 0.5_f64.powi(board.dates.len() as i32 - 1) > crate::bench::board::LEVEL;
    let words = format!(
        "Against {}, date by date: Wilcoxon's signed-rank test on the mean over the seeds, with Holm's correction for {} \
         comparison(s). A run that is not feasible counts as the worst.{}",
        first.label,
        others.len(),
        if is_hopeless { " So few dates can show no difference; raise --dates." } else { "" }
    );
    let header = ["Script", "Dates better", "Equal", "Worse", "p-value", "Verdict"];
    Some((words, TextTable::new(1, header).with(others.iter().zip(board.duels()).map(row))))
}

/// The paired tests, for programs.
pub(crate) fn tests(board: &Board) -> Value {
    let test = |(entrant, duel): (&Entrant, Duel)| serde_json::json!({ "script": entrant.label, "p_value": duel.p_value, "verdict": duel.verdict() });
    board.entrants.iter().skip(1).zip(board.duels()).map(test).collect()
}

fn time_label(seconds: f64) -> String {
    if seconds < 0.999 { format!("{} ms", readable(1e3 * seconds)) } else { format!("{} s", readable(seconds)) }
}

/// The median run's distance behind at each moment, from when more than half of the runs have a portfolio.
fn quality(entrant: &Entrant, clock: &Scale) -> Curve {
    let (start, end) = clock.ends();
    let last = entrant.quantile(1.0, |run| run.attempt.seconds.unwrap_or(f64::NAN));
    let moments = (0..=MOMENTS).map(|k| start * (end / start).powf(k as f64 / MOMENTS as f64));
    let median = |moment: f64| (moment, entrant.quantile(0.5, |run| run.yardstick.behind_at(&run.attempt, moment)));
    let corners: Vec<(f64, f64)> = moments.map(median).filter(|(_, behind)| behind.is_finite()).collect();
    Curve::steps(&entrant.label, &corners, last.max(end))
}

fn plots(board: &Board) -> Vec<Html> {
    let shown = &board.entrants[..board.entrants.len().min(MOST_CURVES)];
    let runs = || shown.iter().flat_map(|entrant| &entrant.runs);
    let times = || runs().flat_map(|run| run.attempt.trace.iter().map(|point| point.0));
    let Some((first, last)) = times().reduce(f64::min).zip(times().reduce(f64::max)) else { return Vec::new() };
    let clock = Scale::logarithmic("time", first, last, time_label);
    let each = |curve: &dyn Fn(&Entrant) -> Curve| shown.iter().map(curve).collect::<Vec<_>>();
    let shares = |axis: &Scale, values: &dyn Fn(&Entrant) -> Vec<f64>| {
        each(&|entrant| Curve::shares(&entrant.label, values(entrant), axis))
    };
    let largest = |values: &mut dyn Iterator<Item = f64>| values.filter(|value| value.is_finite()).fold(0.0, f64::max);

    let qualities = each(&|entrant| quality(entrant, &clock));
    let furthest = largest(&mut qualities.iter().flat_map(|curve| &curve.points).map(|point| point.1));
    let median_behind = Scale::logarithmic("median behind", NEAREST, furthest, per_cent_label);
    let behind =
        Scale::logarithmic("behind, at most", NEAREST, largest(&mut runs().map(Scored::behind)), per_cent_label);
    let ratios: Vec<(&Entrant, Vec<f64>)> = shown.iter().zip(board.time_ratios()).collect();
    let slowest = largest(&mut ratios.iter().flat_map(|(_, ratios)| ratios).copied());
    let ratio = Scale::logarithmic("times the fastest script's time", 1.0, slowest, readable);
    let profiles: Vec<Curve> =
        ratios.into_iter().map(|(own, ratios)| Curve::shares(&own.label, ratios, &ratio)).collect();
    let (share, target) = (Scale::linear("share of runs", 0.0, 1.0, per_cent_label), per_cent_label(board.target));
    let times_to_target = |entrant: &Entrant| entrant.runs.iter().map(|run| run.time_to(board.target)).collect();
    let plots = [
        plot("Quality against time", &clock, &median_behind, &qualities),
        plot(
            &format!("Time to target: within {target} of the best"),
            &clock,
            &share,
            &shares(&clock, &times_to_target),
        ),
        plot(&format!("Performance profile: time to {target}"), &ratio, &share, &profiles),
        plot(
            "Performance profile: final quality",
            &behind,
            &share,
            &shares(&behind, &|own| own.runs.iter().map(Scored::behind).collect()),
        ),
    ];
    plots.into_iter().flatten().collect()
}

/// `appendix` holds further sections, each with its heading, its words and its table.
pub(crate) fn page(title: &str, board: &Board, appendix: &[(&str, String, TextTable)]) -> String {
    let mut page = Page::new(title);
    page.text(&board.setting);
    if board.is_synthetic {
        page.alert(SYNTHETIC);
    }
    let failures = failures(board);
    if !failures.is_empty() {
        page.alert("Some runs failed, and count as not feasible; their errors are at the end.");
    }
    let (words, league) = league(board);
    page.heading("League table").text(&words).add(table(&league));
    if let Some((words, duels)) = duels(board) {
        page.heading("Better or luck").text(&words).add(table(&duels));
    }
    let plots = plots(board);
    if !plots.is_empty() {
        page.heading("Quality and time").text(
            "In the first plot lower and further left is better, and a line begins once most runs have a feasible \
             portfolio. In the others higher is better. Where lines run together they are striped.",
        );
        if board.entrants.len() > MOST_CURVES {
            page.text(&format!("The plots show the first {MOST_CURVES} of {} scripts.", board.entrants.len()));
        }
        page.grid(plots);
    }
    for (heading, words, content) in appendix {
        page.heading(heading).text(words).add(table(content));
    }
    for (label, error) in failures {
        page.heading(&format!("Failed: {label}")).code(&error);
    }
    page.finish()
}

/// The first error of each entrant that had one.
pub(crate) fn failures(board: &Board) -> Vec<(&str, String)> {
    let first_error = |entrant: &Entrant| {
        entrant.runs.iter().find_map(|run| Some(format!("{}: {}", run.date, run.attempt.error.as_ref()?)))
    };
    board.entrants.iter().filter_map(|entrant| Some((entrant.label.as_str(), first_error(entrant)?))).collect()
}

/// The files of a bench's folder, with `bench.parquet` last.
pub(crate) fn files(board: &Board, page: String, csv: bool) -> crate::error::Result<crate::store::files::Contents> {
    with_page(page, [("traces", traces(board)), ("bench", rows(board))], csv)
}
