//! `graspfolio frontier`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::arguments::{Formats, Inputs};
use super::outcome::{Verdict, tell};
use super::values::date;
use crate::error::Result;
use crate::model::Date;
use crate::optimize::{OptimizeOptions, frontier_along};
use crate::report::frontier as report;
use crate::store::files;
use crate::store::outputs::Output;
use crate::terminal::print;

#[derive(Args)]
pub(super) struct Frontier {
    /// The date [default: the latest]
    #[arg(long, value_parser = date)]
    date: Option<Date>,
    /// The portfolios, from the least risk to the most return
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(2..=1000))]
    points: u16,
    /// The limit on risk to run along, by its name [default: the tracking error]
    #[arg(long, value_name = "LIMIT")]
    risk: Option<String>,
    /// The most rounds of search for each
    #[arg(long, value_name = "N", default_value_t = OptimizeOptions::default().effort)]
    effort: usize,
    /// The folder for frontier.parquet, the portfolios and the report
    #[arg(long, value_name = "DIR", default_value = "frontier")]
    out: PathBuf,
    #[command(flatten)]
    formats: Formats,
    #[command(flatten)]
    inputs: Inputs,
}

impl Frontier {
    pub fn execute(self) -> Result<Verdict> {
        self.formats.begin();
        let (problem, data) = self.inputs.problem(self.date)?;
        let date = problem.market().date();
        Output::Frontier.claim(&self.out)?;
        let options = OptimizeOptions { effort: self.effort, ..OptimizeOptions::default() };
        let limit = self.risk.as_deref();
        let points = frontier_along(&problem, limit, self.points.into(), &options).map_err(|error| error.at(date))?;
        let missing = usize::from(self.points) - points.len();
        tell(
            (missing > 0)
                .then(|| format!("{missing} point(s) are left out, where the mandate has no room or none was found")),
        );

        let (setting, rows) = (format!("The frontier on {date} of {}.", data.title()), report::rows(&points));
        let (page, csv) = (
            report::page(&setting, limit, data.is_synthetic(), &points, problem.market()),
            self.formats.wants_csv(&self.out.join("frontier")),
        );
        files::write_all(&self.out, &report::files(page, &points, problem.market(), csv)?)?;
        print(&format!("{setting}\n\n{}\n{}", report::overview(&points), report::legend(limit)));
        print(&format!("Report: {}", self.out.join("report.html").display()));
        self.formats.finish(|| json!({ "date": date, "points": rows.to_json() }));
        Ok(Verdict::Done)
    }
}
