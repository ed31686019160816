//! `graspfolio rebalance` and `graspfolio check`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::arguments::{Inputs, Scripting};
use super::outcome::{Verdict, tell, tell_notes};
use super::values::{date, positive};
use crate::backtest::Strategy;
use crate::batch::accounts::{Common, Crew, keys_of};
use crate::batch::job::Job;
use crate::desk::{Explanation, TradeOptions, audit, plan_trades};
use crate::error::{Error, Result};
use crate::import::accounts::Accounts;
use crate::import::book::FUND_CASH;
use crate::import::book::recent::RecentTrades;
use crate::model::Date;
use crate::report::accounts::attention;
use crate::report::desk::{self, Section, verdict_line};
use crate::report::lots;
use crate::report::table::percent;
use crate::script::strategy::Script;
use crate::store::dataset::Dataset;
use crate::store::files;
use crate::store::outputs::Output;
use crate::tabular::table::Table;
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
        let date = self.date.unwrap_or(data.last_date());
        Ok((data, date))
    }

    fn show(&self, lines: &[String], explanation: &Explanation, trades: &[Section], summary: &serde_json::Value) {
        trades
            .iter()
            .chain(&desk::sections(explanation))
            .for_each(|(title, table)| print(&format!("{title}\n{table}\n")));
        print(&lines.join("\n"));
        if self.json {
            terminal::print_data(&format!("{summary:#}"));
        }
    }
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
        let backtest = inputs.request(Default::default(), &Scripting::default())?.backtest(Default::default(), &[])?;
        let (data, date) = today.open()?;
        let mandate = backtest.mandate_on(&data);
        let market = data.market(date)?;
        tell_notes(data.notes_on(&market, &mandate)?);
        let book = inputs.book(&data, date, &mandate)?;
        let most_cash = book.allowed_cash(&mandate, today.max_cash);
        let (problem, revalued) = book.problem(market, mandate, None)?;
        tell(revalued);
        let (explanation, cash) = audit(&problem, most_cash)?;
        let mut lines = vec![format!("The holdings on {date} of {}.", data.title()), verdict_line(&explanation)];
        if cash != 0.0 {
            lines.insert(
                1,
                format!("Cash or rounding of {} is set aside, and the rest is scaled to 1.", percent(cash, 4)),
            );
        }
        today.show(&lines, &explanation, &[], &json!(explanation));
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
    /// Shares in a round lot, which may be a fraction [default: the data's `lot_size`, else 1]
    #[arg(long, value_name = "SHARES", value_parser = positive)]
    lot: Option<f64>,
    /// The folder for the target weights, the trade list and the report
    #[arg(long, value_name = "DIR", default_value = "rebalance")]
    out: PathBuf,
    /// The holdings of many accounts, with a column `account`
    #[arg(long, value_name = "FILE", conflicts_with = "holdings")]
    accounts: Option<PathBuf>,
    /// A row for each account and a column for each of its own mandate keys, or `exclude` for assets that it must not hold
    #[arg(long, value_name = "FILE", requires = "accounts")]
    account_settings: Option<PathBuf>,
    /// Do only every N-th account, from the K-th; the shards can share one folder
    #[arg(long, value_name = "K/N", value_parser = super::batch::shard, requires = "accounts")]
    shard: Option<(usize, usize)>,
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
        self.scripting
            .install(|| self.accounts.as_ref().map_or_else(|| self.rebalance(), |path| self.rebalance_accounts(path)))
    }

    fn trading(&self) -> TradeOptions {
        TradeOptions { value: self.value, lot: self.lot, max_cash: self.today.max_cash }
    }

    fn rebalance_accounts(&self, path: &Path) -> Result<Verdict> {
        /// The terminal names so many of the accounts that need a look, and the page has more.
        const NAMED: usize = 20;

        let inputs = &self.today.inputs;
        let (data, date) = self.today.open()?;
        let script = Script::open(&self.script)?;
        let request = inputs.request(Default::default(), &self.scripting)?;
        let job = Job::new(&script, &request)?;
        let market = data.market(date)?;
        tell_notes(data.notes_on(&market, &job.backtest.mandate)?);
        let reading = inputs.reconciling.options(&job.backtest.mandate)?;
        let dialect = &reading.dialect;
        let settings =
            self.account_settings.as_ref().map(|path| Table::open_one(path, &dialect.of_another_file())).transpose()?;
        let recent = reading.recent.as_ref().map(|path| RecentTrades::open(path, dialect)).transpose()?.flatten();
        let accounts = Accounts::new(Table::open_one(path, dialect)?, settings, recent, dialect, &keys_of(&job))?;

        let shard = self.shard.unwrap_or((1, 1));
        let bar = terminal::progress(accounts.names().iter().skip(shard.0 - 1).step_by(shard.1).count(), "accounts");
        let crew = Crew {
            shard,
            threads: self.scripting.threads(),
            pool: &|| super::last_resort::pool(1),
            on_account: &|| bar.inc(1),
        };
        let common =
            Common { script: &script, request: &request, data: &data, market, reading, trading: self.trading() };
        let done = common.run(&accounts, &crew, &self.out)?;
        bar.finish_and_clear();

        for row in attention(&done.accounts).rows.iter().skip(1).take(NAMED) {
            terminal::note(&format!("account {} ({}): {}", row[0], row[1], row[2]));
        }
        print(&format!("{}\nReport: {}", done.lines.join("\n"), self.out.join("report.html").display()));
        if self.today.json {
            terminal::print_data(&format!("{:#}", done.summary));
        }
        let has = |status: &str| done.summary["accounts"][status] != 0;
        Ok(Verdict::failed_if(has("failed") || (self.strict && (has("violated") || has("held")))))
    }

    fn rebalance(&self) -> Result<Verdict> {
        let (today, inputs) = (&self.today, &self.today.inputs);
        let (data, date) = today.open()?;
        let mut job = Job::new(&Script::open(&self.script)?, &inputs.request(Default::default(), &self.scripting)?)?;
        let market = data.market(date)?;
        tell_notes(data.notes_on(&market, &job.backtest.mandate)?);
        let book = inputs.book(&data, date, &job.backtest.mandate)?;
        let (problem, revalued) = book.problem(market, job.backtest.mandate_on(&data), self.value)?;
        tell(revalued);
        let decision = job.strategy.rebalance(&problem).map_err(|error| error.at(date))?;
        let plan = plan_trades(&problem, decision, &book, &self.trading())?;
        tell(plan.notes.clone());

        let (trades, held) = (desk::trade_table(&plan), desk::position_table(&plan, problem.market(), FUND_CASH));
        let (fund, list, explanation) = (desk::fund_line(&plan, &book), desk::trades(&trades), &plan.explanation);
        let title = format!("{} on {date} of {}.", job.strategy.script.name(), data.title());
        let mut lines =
            [vec![title, fund.clone()], desk::outcome_lines(&plan), vec![verdict_line(explanation)]].concat();
        let summary = desk::summary(&plan, &book, job.origin(&data)?, problem.mandate());
        let contents = desk::files(&plan, &book, problem.market(), &held, &lines, &summary)?;
        Output::Rebalance.claim(&self.out)?;
        files::write_over(&self.out, &contents, Output::stale_lots(&self.out, &contents)?)?;
        lines.push(format!("Trade list: {}", self.out.join("trades.csv").display()));
        print(&format!("{fund}\n"));
        today.show(&lines, explanation, &Vec::from_iter([list].into_iter().chain(lots::section(&plan))), &summary);
        Ok(Verdict::failed_if(self.strict && !explanation.feasible))
    }
}
