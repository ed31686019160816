//! The rebalance calendar.

use chrono::{Datelike, Days};

use super::benchmark::Index;
use super::covariance::Covariances;
use super::findings::Findings;
use super::options::{ImportOptions, Rebalance};
use super::panel::{Panel, UNDATED};
use super::series::Series;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::calendar::{DAILY, periods_per_year};

impl Rebalance {
    pub(crate) const NAMES: [(&str, Self); 5] = [
        ("all", Self::All),
        ("weekly", Self::Weekly),
        ("four-weekly", Self::FourWeekly),
        ("monthly", Self::Monthly),
        ("quarterly", Self::Quarterly),
    ];
    /// A number that is the same for all dates of one period.
    fn period(self, date: Date) -> i32 {
        let (days, months) = (date.num_days_from_ce() - 1, 12 * date.year() + date.month0() as i32);
        match self {
            Self::All => days,
            Self::Weekly => days.div_euclid(7),
            Self::FourWeekly => days.div_euclid(28),
            Self::Monthly => months,
            Self::Quarterly => months.div_euclid(3),
        }
    }
}

pub(super) struct Schedule {
    pub dates: Vec<Date>,
    /// Whether the universe is whatever has prices, rather than what the tables list for the date.
    pub from_history: bool,
}

fn dated(panel: &Panel, name: &str) -> Vec<Date> {
    panel.field(name).into_iter().flat_map(|field| panel.fields[field].calendar()).collect()
}

impl Schedule {
    pub fn new(
        panel: &Panel,
        risk: &Covariances,
        series: Option<&Series>,
        index: Index,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Self> {
        let risk_dates: Vec<Date> = risk.dates().into_iter().filter(|&date| date != UNDATED).collect();
        let is_own = |dates: &Vec<Date>| !dates.is_empty() && options.rebalance.is_none();
        let daily = |dates: &Vec<Date>| periods_per_year(dates).is_some_and(|periods| periods > DAILY);
        let listed = match (dated(panel, "forward_return"), dated(panel, "alpha"), dated(panel, "benchmark_weight")) {
            (dates, ..) if is_own(&dates) => dates,
            (_, dates, _) if is_own(&dates) && !(daily(&dates) && series.is_some()) => dates,
            (.., dates) if is_own(&dates) && (series.is_none() || (!risk_dates.is_empty() && !daily(&dates))) => dates,
            _ => Vec::new(),
        };
        if options.rebalance.is_some() && (series.is_none() || !risk_dates.is_empty()) {
            bail!(
                "--rebalance needs prices or returns, and no dated covariance, which sets the dates itself; leave it \
                 out"
            );
        }
        let from_history = listed.is_empty() && series.is_some();
        let mut dates = match series {
            _ if !listed.is_empty() => listed,
            _ if !risk_dates.is_empty() => risk_dates.clone(),
            Some(series) => derived(series, options, findings),
            None => {
                let named = panel
                    .fields
                    .iter()
                    .flat_map(|field| field.dates.last())
                    .copied()
                    .filter(|&date| date != UNDATED)
                    .max();
                let date = options.date.or(named).or(Date::from_ymd_opt(2000, 1, 1)).unwrap_or_default();
                findings.note(format!("the files hold one date, which is stored as {date} (--date changes that)"));
                vec![date]
            }
        };
        for date in risk_dates.iter().filter(|date| dates.binary_search(date).is_err()) {
            findings
                .count("covariance(s) are for a date that the other files lack, and are left out", || date.to_string());
        }
        if let Some(series) = series.filter(|_| risk.dates().is_empty()) {
            let year = periods_per_year(&series.dates).unwrap_or(12.0) as usize;
            let warm_up = options.warm_up.unwrap_or(year.max(24).min(series.dates.len() / 3)).max(3);
            let before = dates.len();
            dates.retain(|&date| series.rows_until(date) > warm_up);
            if dates.is_empty() {
                bail!(
                    "the history has {} dates, and no rebalance date has {warm_up} returns before it; give a longer \
                     history, a lower --warm-up, or --latest",
                    series.dates.len()
                );
            }
            findings.note(format!(
                "the first {} rebalance date(s) are left out, to have {warm_up} returns for risk (--warm-up changes \
                 that)",
                before - dates.len()
            ));
        }
        keep_to_benchmark(&mut dates, panel, series, index, findings)?;
        Ok(Self { dates, from_history })
    }
}

/// Leaves out the dates before the benchmark begins, and after a benchmark that is a series ends.
fn keep_to_benchmark(
    dates: &mut Vec<Date>,
    panel: &Panel,
    series: Option<&Series>,
    index: Index,
    findings: &mut Findings,
) -> Result<()> {
    let (source, first, last, remedy) = match (index, series) {
        (Index::Weights(field) | Index::Caps(field), _) => {
            let field = &panel.fields[field];
            let remedy = "without its dates it would serve every date, but then look ahead";
            (field.source.as_str(), field.dates.first().copied(), None, remedy)
        }
        (Index::Series(asset), Some(series)) => {
            let last =
                dates.iter().copied().rfind(|&date| series.is_live(asset, date) || series.is_in_a_gap(asset, date));
            let remedy = "a longer series would bring them in";
            (&panel.assets.names[asset as usize], series.next_quote(asset, UNDATED), last.or(Some(UNDATED)), remedy)
        }
        _ => return Ok(()),
    };
    let (first, before) = (first.unwrap_or(UNDATED), dates.len());
    dates.retain(|&date| date >= first && last.is_none_or(|last| date <= last));
    if dates.is_empty() {
        bail!(
            "{source}: the benchmark begins on {first} and covers no rebalance date; pass --latest to add the last date of the prices; {remedy}"
        );
    }
    if dates.len() < before {
        let missed = before - dates.len();
        findings.warn(format!("{source}: the benchmark begins on {first}, and the {missed} date(s) that it does not cover are left out; {remedy}"));
    }
    Ok(())
}

/// The last date of each period. A period that is not over is left out, because the KPIs take periods to be equal.
fn derived(series: &Series, options: &ImportOptions, findings: &mut Findings) -> Vec<Date> {
    let per_year = series.per_year;
    // Exchanges close a month or a quarter on different days, which must not become periods of their own.
    let has_several_stamps = periods_per_year(&series.dates) != Some(per_year);
    let rule = options.rebalance.unwrap_or(match per_year {
        DAILY.. => Rebalance::Monthly,
        40.0.. => Rebalance::FourWeekly,
        12.0 if has_several_stamps => Rebalance::Monthly,
        4.0 if has_several_stamps => Rebalance::Quarterly,
        _ => Rebalance::All,
    });
    let sessions = series.dates.iter().zip(&series.is_session).filter(|(_, is_session)| **is_session);
    let mut sessions: Vec<Date> = sessions.map(|(&date, _)| date).collect();
    if sessions.is_empty() {
        sessions.clone_from(&series.dates);
    }
    let mut dates: Vec<Date> =
        sessions.chunk_by(|&a, &b| rule.period(a) == rule.period(b)).map(|run| run[run.len() - 1]).collect();
    let last = dates[dates.len() - 1];
    let next = last
        + Days::new(if per_year > DAILY {
            if last.weekday().number_from_monday() >= 5 { 3 } else { 2 }
        } else {
            (366.0 / per_year) as u64
        });
    if rule.period(next) == rule.period(last) && !options.latest {
        dates.pop();
        findings
            .note(format!("{last} ends no period, so it is no rebalance date; --latest adds it, for today's trades"));
    }
    let name = Rebalance::NAMES.iter().find(|(_, known)| *known == rule).map_or("", |(name, _)| name);
    findings.note(format!("the rebalance calendar is `{name}` (--rebalance changes that)"));
    dates
}
