//! The trades of many accounts on one market. Each takes the path that it would take alone, on one thread.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::ThreadPool;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::folder::BatchFolder;
use super::job::{Job, RUN_KEYS, Request};
use super::journal::{Journal, Key};
use crate::backtest::Strategy;
use crate::desk::TradeOptions;
use crate::desk::plan::plan_unpriced;
use crate::error::{Error, Result};
use crate::import::BookOptions;
use crate::import::accounts::Accounts;
use crate::model::market::Market;
use crate::report::accounts::{self as report, Net, Row, TABLES};
use crate::report::lots::After;
use crate::script::strategy::{Script, hash};
use crate::store::dataset::Dataset;
use crate::store::files::Draft;
use crate::store::frame::{Cells, Frame, TableWriter};
use crate::store::outputs::{OF_ACCOUNTS, Output};
use crate::store::packed::{Items, Packed};

/// What all accounts have in common.
pub(crate) struct Common<'a> {
    pub script: &'a Script,
    pub request: &'a Request,
    pub data: &'a Dataset,
    pub market: Arc<Market>,
    pub reading: BookOptions,
    pub trading: TradeOptions,
}

/// How the work is shared.
pub(crate) struct Crew<'a> {
    /// Every `.1`-th account from the `.0`-th, counted from 1.
    pub shard: (usize, usize),
    pub threads: usize,
    /// Makes a pool of one thread that has room for a script.
    pub pool: &'a (dyn Fn() -> Result<ThreadPool> + Sync),
    /// Hears of each account of the shard that is done.
    pub on_account: &'a (dyn Fn() + Sync),
}

/// What is in the folder afterwards.
pub(crate) struct Done {
    pub accounts: Frame,
    pub lines: Vec<String>,
    pub summary: Value,
}

/// The keys that an account's settings may have.
pub(crate) fn keys_of(job: &Job) -> Vec<String> {
    let parameters = job.strategy.parameters.iter().map(|parameter| parameter.name.clone());
    job.backtest.mandate.settings().into_iter().chain(parameters).chain(RUN_KEYS.map(String::from)).collect()
}

fn key_of(accounts: &Accounts, account: &str) -> Key {
    let (rows, rest) = accounts.contents(account);
    Sha256::new_with_prefix(rest).chain_update(rows).finalize().into()
}

impl Common<'_> {
    /// An account's row, and its rows of the other tables.
    fn rebalance(&self, accounts: &Accounts, account: &str) -> Result<(Row, [Frame; TABLES.len()])> {
        let own = accounts.settings(account)?;
        let idle_exclusions = own.idle_exclusions(&self.market)?;
        let request = Request { settings: [&self.request.settings[..], &own.values].concat(), ..self.request.clone() };
        let mut job = Job::new(self.script, &request).map_err(|error| error.at("with its own settings"))?;
        job.backtest.mandate.apply("limits", &own.limits())?;
        let mandate = job.backtest.mandate_on(self.data);
        let book = accounts.book(account, &self.market, &self.reading.fitted_to(&mandate))?;
        let (problem, _) = book.problem(self.market.clone(), mandate, self.trading.value)?;

        let clock = Instant::now();
        let decision = job.strategy.rebalance(&problem)?.or_least_breach(&problem)?;
        let mut row = Row::new(&problem, &book, clock.elapsed().as_secs_f64());
        row.attention.extend(idle_exclusions);
        if decision.weights.is_none() {
            row.attention.extend(["the script gave no portfolio".into()].into_iter().chain(decision.notes));
            return Ok((row, report::tables(None)));
        }
        let bound = decision.lower_bound;
        let (plan, judge) = plan_unpriced(&problem, decision, &book, &self.trading)?;
        Ok((
            row.after(&plan, &judge, bound),
            report::tables(Some(After { plan: &plan, book: &book, market: &self.market })),
        ))
    }

    /// Its record, and whether it failed.
    fn record(&self, accounts: &Accounts, account: &str) -> (Packed, bool) {
        let attempt = catch_unwind(AssertUnwindSafe(|| self.rebalance(accounts, account)));
        let outcome =
            attempt.unwrap_or_else(|_| Err(Error::new("the engine failed on it; please report that, with its rows")));
        let has_failed = outcome.is_err();
        let (row, tables) = outcome.unwrap_or_else(|error| (Row::failed(&error), report::tables(None)));
        let mut packed = Packed::default();
        [report::rows(&[row])].iter().chain(&tables).for_each(|table| packed.push_frame(table));
        (packed, has_failed)
    }

    fn fingerprint(&self, origin: &Value) -> String {
        let imports: Vec<_> = self.script.imported_paths().iter().map(|path| std::fs::read(path).ok()).collect();
        let reading = BookOptions { recent: None, ..self.reading.clone() };
        hash(&format!("{}{}{imports:?}{reading:?}{:?}", origin["fingerprint"], self.market.date(), self.trading))
    }

    /// Does the accounts of the shard that `out` has no result of, and then writes the tables of all that are done.
    pub fn run(&self, accounts: &Accounts, crew: &Crew, out: &Path) -> Result<Done> {
        Output::Accounts.claim(out)?;
        let job = Job::new(self.script, self.request)?;
        let origin = job.origin(self.data)?;
        let mut journal = Journal::open(out, &self.fingerprint(&origin))?;
        let names = accounts.names();
        let share: Vec<&str> = names.iter().copied().skip(crew.shard.0 - 1).step_by(crew.shard.1).collect();
        let (next, kept) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let work = || {
            while let Some(account) =
                share.get(next.fetch_add(1, Ordering::Relaxed)).filter(|_| !self.request.deadline.passed())
            {
                let key = key_of(accounts, account);
                if journal.find(&key).is_some_and(|place| !place.has_failed) {
                    kept.fetch_add(1, Ordering::Relaxed);
                } else {
                    let (record, has_failed) = self.record(accounts, account);
                    // An interruption cuts a search short, and that is not the account's answer.
                    if !self.request.deadline.passed() {
                        journal
                            .append(&key, has_failed, &record.0)
                            .inspect_err(|_| next.store(share.len(), Ordering::Relaxed))?;
                    }
                }
                (crew.on_account)();
            }
            Ok(())
        };
        // A pool each, so that a thread that waits inside one account's search never takes up another account.
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..crew.threads.min(share.len())).map(|_| scope.spawn(|| (crew.pool)()?.install(work))).collect();
            threads.into_iter().try_for_each(|thread| -> Result<()> {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;

        let _lock = BatchFolder(out).lock(".results")?;
        journal.refresh()?;
        let draft = Draft::new(out)?;
        let (table, net) = gather(&journal, accounts, draft.path())?;
        let title = format!("{} on {} of {}.", self.script.name(), self.market.date(), self.data.title());
        let counts = report::counts(&table, names.len(), kept.into_inner());
        let lines = [vec![title], report::lines(&counts, &table)].concat();
        let summary = json!({ "format_version": 1, "date": self.market.date(), "origin": origin, "mandate": job.backtest.mandate.to_json(), "accounts": counts });
        draft.write(&report::files(&table, &net.to_frame(), &lines, &summary)?)?;
        draft.replace(&Vec::from_iter(OF_ACCOUNTS.into_iter().chain(["accounts.json"]).map(String::from)))?;
        Ok(Done { accounts: table, lines, summary })
    }
}

fn named(account: &str, frame: Frame) -> Frame {
    let labels = ("account".into(), Cells::text(std::iter::repeat_n(account, frame.rows())));
    Frame([labels].into_iter().chain(frame.0).collect())
}

/// The columns of a table of the result, which a Parquet file without rows does not give back.
pub(crate) fn without_rows(name: &str) -> Frame {
    let long = TABLES.into_iter().zip(report::tables(None)).find(|(own, _)| *own == name);
    match long {
        Some((_, table)) => named("", table),
        None if name == "net" => Net::default().to_frame(),
        None => named("", report::rows(&[])),
    }
}

/// Writes the long tables into `folder` an account at a time. Gives the table of accounts, and the orders netted by asset.
fn gather(journal: &Journal, accounts: &Accounts, folder: &Path) -> Result<(Frame, Net)> {
    let (no_rows, no_tables) = (report::rows(&[]), report::tables(None));
    let mut table = named("", no_rows.clone());
    let mut net = Net::default();
    let mut writers = TABLES.map(|name| TableWriter::new(folder, name));
    writers.iter_mut().zip(&no_tables).try_for_each(|(writer, empty)| writer.write(&named("", empty.clone())))?;
    let path = folder.join("trades.csv");
    let unwritable = |cause| Error::unwritable(&path, cause);
    let mut csv = BufWriter::new(File::create(&path).map_err(unwritable)?);
    let header = named("", no_tables[0].clone()).to_csv()?;
    csv.write_all(&header).map_err(unwritable)?;

    for account in accounts.names() {
        let Some(place) = journal.find(&key_of(accounts, account)) else { continue };
        let bytes = journal.read(place)?;
        let mut items = Items(&bytes);
        let mut next = |empty: &Frame| {
            let unreadable =
                || Error::new(format!("the kept result of account {account} cannot be read; choose another --out"));
            items.next_frame(empty).map(|frame| named(account, frame)).ok_or_else(unreadable)
        };
        table.append(next(&no_rows)?)?;
        for ((writer, empty), name) in writers.iter_mut().zip(&no_tables).zip(TABLES) {
            let rows = next(empty)?;
            if name == "trades" {
                net.add(&rows);
                csv.write_all(&rows.to_csv()?[header.len()..]).map_err(unwritable)?;
            }
            writer.write(&rows)?;
        }
    }
    csv.flush().and_then(|()| csv.get_ref().sync_all()).map_err(unwritable)?;
    writers.into_iter().try_for_each(TableWriter::finish)?;
    Ok((table, net))
}
