//! `graspfolio rebalance` and `graspfolio check`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::arguments::{Inputs, Scripting, date, positive};
use super::{Verdict, tell};
use crate::backtest::Strategy;
use crate::batch::job::Job;
use crate::data::dataset::Dataset;
use crate::data::files;
use crate::data::frame::{Cells, Frame};
use crate::desk::explain::{Explanation, explain};
use crate::desk::lots::Orders;
use crate::desk::trades::trade_list;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::problem::Problem;
use crate::report::desk::{self, Section};
use crate::report::table::{fixed, percent};
use crate::script::strategy::Script;
use crate::terminal::{self, print};

/// What both commands take.
#[derive(Args)]
struct Today {
    /// The date [default: the latest]
    #[arg(long, value_parser = date)]
    date: Option<Date>,
    /// The share of cash that is set aside before the limits are checked
    #[arg(long, value_name = "FRACTION", default_value_t = 0.005, value_parser = fraction)]
    max_cash: f64,
    /// Print JSON on standard output, and all else on standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    inputs: Inputs,
}

fn fraction(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|share| (0.0..1.0).contains(share)).ok_or("give a fraction from 0 to under 1".into())
}

impl Today {
    fn open(&self) -> Result<(Dataset, Date)> {
        if self.json {
            terminal::reserve_output();
        }
        let data = self.inputs.dataset(Default::default())?;
        let date = self.date.unwrap_or(data.dates()[data.dates().len() - 1]);
        Ok((data, date))
    }

    fn show(&self, lines: &[String], explanation: &Explanation, trades: Option<&Section>, summary: &serde_json::Value) {
        trades
            .into_iter()
            .chain(&desk::sections(explanation))
            .for_each(|(title, table)| print(&format!("{title}\n{table}\n")));
        print(&lines.join("\n"));
        if self.json {
            terminal::print_data(&format!("{summary:#}"));
        }
    }
}

fn heading(data: &Dataset, date: Date) -> String {
    format!(
        "{date} of {}{}",
        data.label(),
        if data.is_synthetic() && !data.label().contains("synthetic") { " (synthetic)" } else { "" }
    )
}

fn verdict_line(explanation: &Explanation) -> String {
    let mut broken: Vec<&str> =
        explanation.limits.iter().filter(|line| !line.holds).map(|line| line.key.as_str()).collect();
    broken.dedup();
    if broken.is_empty() { "Every limit holds.".into() } else { format!("BREACH of {}.", broken.join(", ")) }
}

#[derive(Args)]
pub(super) struct Check {
    #[command(flatten)]
    today: Today,
}

impl Check {
    pub fn execute(self) -> Result<Verdict> {
        let (today, inputs) = (&self.today, &self.today.inputs);
        if inputs.holdings.is_none() {
            return Err(Error::new("`check` needs the portfolio; give it with --holdings FILE").usage());
        }
        let mandate =
            inputs.request(Default::default(), &Scripting::default())?.backtest(Default::default(), &[])?.mandate;
        let (data, date) = today.open()?;
        tell(data.notes(&mandate)?);
        let problem = Problem::new(data.market(date)?, mandate, inputs.book(&data, date)?.holdings.as_ref())?;
        let (explanation, cash) = crate::desk::explain::audit(&problem, today.max_cash)?;
        let mut lines = vec![format!("The holdings on {}.", heading(&data, date)), verdict_line(&explanation)];
        if cash != 0.0 {
            lines.insert(
                1,
                format!("Cash or rounding of {} is set aside, and the rest is scaled to 1.", percent(cash, 4)),
            );
        }
        today.show(&lines, &explanation, None, &json!(explanation));
        Ok(Verdict::failed_if(!explanation.feasible))
    }
}

#[derive(Args)]
pub(super) struct Rebalance {
    /// A path, or the name of a bundled script
    script: PathBuf,
    /// The portfolio's value with its cash, for orders in shares [default: from the holdings' values or shares]
    #[arg(long, value_parser = positive)]
    value: Option<f64>,
    /// Shares in a lot [default: the data's `lot_size`, else 1]
    #[arg(long, value_name = "SHARES", value_parser = clap::value_parser!(u32).range(1..))]
    lot: Option<u32>,
    /// The folder for the target weights, the trade list and the report
    #[arg(long, value_name = "DIR", default_value = "rebalance")]
    out: PathBuf,
    /// Exit with 1 if the portfolio breaks a limit
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    today: Today,
    #[command(flatten)]
    scripting: Scripting,
}

impl Rebalance {
    pub fn execute(self) -> Result<Verdict> {
        if self.out.join("summary.json").exists() || self.out.join("results.parquet").exists() {
            return Err(Error::file(
                &self.out,
                "holds a back-test, whose files would be overwritten; choose another --out",
            ));
        }
        self.scripting.install(|| self.rebalance())
    }

    fn rebalance(&self) -> Result<Verdict> {
        let (today, inputs) = (&self.today, &self.today.inputs);
        let (data, date) = today.open()?;
        let mut job = Job::new(&Script::open(&self.script)?, &inputs.request(Default::default(), &self.scripting)?)?;
        tell(data.notes(&job.backtest.mandate)?);
        let book = inputs.book(&data, date)?;
        if let (Some(given), Some(own)) = (self.value, book.value) {
            return Err(Error::new(format!(
                "--value is {given}, but the holdings give their own value, {own}; drop it, and put new money in a \
                 CASH row"
            ))
            .usage());
        }
        let value = self.value.or(book.value.filter(|_| data.has_column("price")));
        if self.lot.is_some() && value.is_none() {
            return Err(Error::new("--lot needs prices in the data and the portfolio's value; pass --value").usage());
        }
        let problem = Problem::new(data.market(date)?, job.backtest.mandate.clone(), book.holdings.as_ref())?;
        let decision = job.strategy.rebalance(&problem).map_err(|error| error.at(date))?;
        let Some(target) = decision.weights else {
            bail!(
                "{date}: the script gave no portfolio, so there are no trades{}",
                decision.notes.iter().map(|note| format!(": {note}")).collect::<String>()
            );
        };
        tell(decision.notes);
        if let Some(key) = problem
            .check(&target)
            .violations()
            .into_iter()
            .find(|key| value.is_some() && ["budget", "long_only"].contains(key))
        {
            bail!(
                "{date}: the script's weights break `{key}`, so they cannot become orders; return weights of 0 or \
                 more that sum to 1"
            );
        }
        let orders = value
            .map(|value| Orders::new(&problem, &target, &book, value, self.lot.map(f64::from), today.max_cash))
            .transpose()?;
        let (judge, weights) =
            orders.as_ref().map_or_else(|| Ok((problem.clone(), target.clone())), |orders| orders.judged(&problem))?;
        let (explanation, trades) =
            (explain(&problem, &target, (&judge, &weights))?, trade_list(&problem, &target, orders.as_ref()));

        let cost = trades.numbers("estimated_cost").iter().fold(0.0, |sum, cost| sum + cost);
        let mut lines = vec![
            format!("{} on {}.", job.strategy.script.name(), heading(&data, date)),
            format!(
                "{} trades, turnover {}, estimated cost {}.",
                trades.rows(),
                percent(judge.turnover(&weights), 2),
                percent(cost, 4)
            ),
        ];
        if let Some(orders) = &orders {
            let cash = percent(orders.cash() / orders.value, 3);
            lines.push(format!(
                "Of {}, {} stays in cash ({cash}) after costs; the limits are checked on the invested part.",
                fixed(orders.value, 2),
                fixed(orders.cash(), 2)
            ));
            let outcome = if explanation.feasible { "repaired" } else { "could not be repaired; trade smaller lots" };
            lines.extend((!orders.broken.is_empty()).then(|| {
                format!(
                    "Rounding broke {}, which {}{outcome}.",
                    orders.broken.join(", "),
                    if explanation.feasible { "was " } else { "" }
                )
            }));
        }
        lines.push(verdict_line(&explanation));
        let summary = json!({
            "format_version": 1,
            "origin": job.origin(&data)?,
            "mandate": problem.mandate().to_json(),
            "estimated_cost": cost,
            "value": value,
            "cash": orders.as_ref().map(Orders::cash),
            "broken_by_rounding": orders.as_ref().map(|orders| &orders.broken),
            "trades": trades.to_json(),
            "portfolio": explanation,
        });
        let (held, list) = (positions(&problem, &target, &weights, orders.as_ref()), desk::trades(&trades));
        files::write_all(
            &self.out,
            &[
                ("weights.parquet".into(), held.to_parquet()?),
                ("weights.csv".into(), held.to_csv()?),
                ("trades.parquet".into(), trades.to_parquet()?),
                ("trades.csv".into(), trades.to_csv()?),
                ("report.html".into(), desk::page("Rebalance", &lines, &explanation, Some(&list)).into_bytes()),
                ("rebalance.json".into(), format!("{summary:#}\n").into_bytes()),
            ],
        )?;
        lines.push(format!("Trade list: {}", self.out.join("trades.csv").display()));
        today.show(&lines, &explanation, Some(&list), &summary);
        Ok(Verdict::failed_if(self.strict && !explanation.feasible))
    }
}

/// The portfolio after trading, in a form that `--holdings` reads.
fn positions(problem: &Problem, target: &[f64], weights: &[f64], orders: Option<&Orders>) -> Frame {
    let held: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] != 0.0 || target[i] != 0.0).collect();
    let column = |values: &[f64]| Cells::numbers(held.iter().map(|&i| values[i]));
    let frame = Frame::default()
        .with("date", Cells::dates(held.iter().map(|_| problem.market().date())))
        .with("asset", Cells::text(held.iter().map(|&i| &problem.market().assets()[i])))
        .with("weight", column(weights));
    match orders {
        Some(orders) => frame.with("target_weight", column(target)).with("shares", column(&orders.after)),
        None => frame,
    }
}
