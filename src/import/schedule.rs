//! The rebalance calendar.

use chrono::{Datelike, Days};

use super::covariance::Covariances;
use super::panel::{Panel, UNDATED};
use super::series::Series;
use super::{Findings, ImportOptions};
use crate::data::calendar::periods_per_year;
use crate::error::{Result, bail};
use crate::model::Date;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Rebalance {
    /// Every date of the history
    #[value(alias = "daily")]
    All,
    /// The last date of each week
    Weekly,
    /// The last date of every fourth week
    FourWeekly,
    /// The last date of each month
    Monthly,
    /// The last date of each quarter
    Quarterly,
}

impl Rebalance {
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
    panel
        .field(name)
        .into_iter()
        .flat_map(|field| &panel.fields[field].dates)
        .copied()
        .filter(|&date| date != UNDATED)
        .collect()
}

impl Schedule {
    pub fn new(
        panel: &Panel,
        risk: &Covariances,
        series: Option<&Series>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Self> {
        let risk_dates: Vec<Date> = risk.dates().into_iter().filter(|&date| date != UNDATED).collect();
        let is_own = |dates: &Vec<Date>| !dates.is_empty() && options.rebalance.is_none();
        let daily = |dates: &Vec<Date>| periods_per_year(dates).is_some_and(|periods| periods > 100.0);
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
        Ok(Self { dates, from_history })
    }
}

/// The last date of each period. A period that is not over is left out, because the KPIs take periods to be equal.
fn derived(series: &Series, options: &ImportOptions, findings: &mut Findings) -> Vec<Date> {
    let per_year = periods_per_year(&series.dates).unwrap_or(12.0);
    let rule = options.rebalance.unwrap_or(match per_year {
        100.0.. => Rebalance::Monthly,
        40.0.. => Rebalance::FourWeekly,
        _ => Rebalance::All,
    });
    let mut dates: Vec<Date> =
        series.dates.chunk_by(|&a, &b| rule.period(a) == rule.period(b)).map(|run| run[run.len() - 1]).collect();
    let last = dates[dates.len() - 1];
    let next = last
        + Days::new(if per_year > 100.0 {
            if last.weekday().number_from_monday() >= 5 { 3 } else { 2 }
        } else {
            (366.0 / per_year) as u64
        });
    if rule.period(next) == rule.period(last) && !options.latest {
        dates.pop();
        findings
            .note(format!("{last} ends no period, so it is no rebalance date; --latest adds it, for today's trades"));
    }
    let name = clap::ValueEnum::to_possible_value(&rule).map(|value| value.get_name().to_owned()).unwrap_or_default();
    findings.note(format!("the rebalance calendar is `{name}` (--rebalance changes that)"));
    dates
}
