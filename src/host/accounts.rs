//! The trades of many accounts.

use std::path::Path;
use std::sync::atomic::Ordering;

use super::data::{Data, Table};
use super::outcome::Outcome;
use super::plan::Plan;
use super::runs::Contender;
use super::waiting::{Poll, Steps, new_pool, on_pool};
use crate::batch::accounts::{Common, Crew, keys_of, without_rows};
use crate::batch::job::Job;
use crate::desk::TradeOptions;
use crate::error::{Error, Result};
use crate::import::accounts::Accounts;
use crate::model::Date;
use crate::note::NoteKind;
use crate::report::accounts::attention;
use crate::store::frame::Frame;
use crate::store::outputs::OF_ACCOUNTS;

/// The columns of one of the tables that such a result has stored.
pub fn stored_table(name: &str, bytes: &[u8]) -> Result<Outcome> {
    let unwritable = |cause| Error::unwritable(&std::env::temp_dir(), cause);
    let file = tempfile::NamedTempFile::new().map_err(unwritable)?;
    std::fs::write(file.path(), bytes).map_err(unwritable)?;
    let table = Some(Frame::read(file.path())?).filter(|table| table.rows() > 0).unwrap_or_else(|| without_rows(name));
    Ok(Outcome { tables: vec![("table", table.0)], ..Outcome::default() })
}

/// Rebalances on a date, by default the last. Without `out` nothing is kept to resume from.
pub fn rebalance_accounts(
    data: &Data,
    date: Option<Date>,
    contender: &Contender,
    plan: &Plan,
    table: Option<Table>,
    out: Option<&Path>,
    poll: Poll,
) -> Result<Outcome> {
    if contender.function.is_some() {
        return Err(Error::new("many accounts take a script, since a function would hold all cores to one; loop over `Problem.trades` with it instead").usage());
    }
    let shard = plan.shard.unwrap_or((1, 1));
    if !(1..=shard.1).contains(&shard.0) {
        return Err(Error::new("a shard is (K, N), with K from 1 to N").usage());
    }
    let dataset = data.dataset();
    let request = plan.request(contender.settings.clone())?;
    let job = on_pool(&Steps::default(), poll, || Job::new(&contender.script, &request))?;
    let market = dataset.market(date.unwrap_or(dataset.last_date()))?;
    let mut notes = dataset.notes_on(&market, &job.backtest.mandate)?;
    let reading = plan.holdings.options(&job.backtest.mandate)?;
    let dialect = &reading.dialect;
    let settings =
        plan.account_settings.as_ref().map(|given| given.open("account_settings", dialect)).transpose()?.flatten();
    let accounts = Accounts::new(
        plan.holdings.table(table, dialect)?,
        settings,
        plan.holdings.recent(dialect)?,
        dialect,
        &keys_of(&job),
    )?;

    let scratch = tempfile::tempdir().map_err(|cause| Error::unwritable(&std::env::temp_dir(), cause))?;
    let out = out.unwrap_or(scratch.path());
    let steps = Steps { total: accounts.names().iter().skip(shard.0 - 1).step_by(shard.1).count(), ..Steps::default() };
    let threads =
        if plan.threads > 0 { plan.threads } else { std::thread::available_parallelism().map_or(1, usize::from) };
    let crew =
        Crew { shard, threads, pool: &|| new_pool(1), on_account: &|| _ = steps.done.fetch_add(1, Ordering::Relaxed) };
    let usual = TradeOptions::default();
    let trading = TradeOptions { lot: plan.lot, max_cash: plan.max_cash.unwrap_or(usual.max_cash), ..usual };
    let common = Common { script: &contender.script, request: &request, data: dataset, market, reading, trading };
    let done = on_pool(&steps, poll, || common.run(&accounts, &crew, out))?;

    let reasons = attention(&done.accounts)
        .rows
        .into_iter()
        .skip(1)
        .map(|row| format!("account {} ({}): {}", row[0], row[1], row[2]));
    notes.extend(NoteKind::Run.notes(reasons));
    let read = |name: &str| {
        let path = out.join(name);
        Ok((name.to_owned(), std::fs::read(&path).map_err(|cause| Error::unreadable(&path, cause))?))
    };
    let files = OF_ACCOUNTS.into_iter().chain(["accounts.json"]).map(read).collect::<Result<_>>()?;
    Ok(Outcome { summary: done.summary, tables: Vec::new(), files, text: done.lines.join("\n"), notes })
}
