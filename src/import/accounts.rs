//! The books of many accounts in one table, with each one's own settings and recent trades.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::book::recent::RecentTrades;
use super::book::{BookOptions, read_tables};
use super::misspelling::require_no_lookalike;
use crate::desk::book::Book;
use crate::error::{Error, Result, bail, unknown};
use crate::model::market::Market;
use crate::tabular::Dialect;
use crate::tabular::groups::Group;
use crate::tabular::roles::Role;
use crate::tabular::table::Table;

/// The column of assets that an account must not hold. `exclude_sector` has the values of `sector` that it must not.
const EXCLUDE: &str = "exclude";

/// What one account has of its own.
#[derive(Debug, Clone, Default)]
pub(crate) struct OwnSettings {
    /// As `--set` takes them.
    pub values: Vec<(String, String)>,
    /// Each limit's name, the column that it reads, and the labels that are excluded.
    exclusions: Vec<(String, Option<String>, Vec<String>)>,
}

impl OwnSettings {
    /// The exclusions as the setting `limits`.
    pub fn limits(&self) -> Value {
        let limit = |(name, column, labels): &(String, Option<String>, Vec<String>)| {
            let chosen = column.as_ref().map_or(json!(labels), |column| json!({ "column": column, "values": labels }));
            (name.clone(), json!({ "do_not_hold": chosen }))
        };
        Value::Object(self.exclusions.iter().map(limit).collect())
    }

    /// Words for each exclusion that matches nothing, as a misspelt one would.
    pub fn idle_exclusions(&self, market: &Market) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        for (name, column, labels) in &self.exclusions {
            let of_the_column =
                column.as_ref().map(|column| market.column(column).map(|own| own.labels())).transpose()?;
            let known = of_the_column.as_deref().unwrap_or(market.assets());
            for label in labels.iter().filter(|label| !known.contains(label)) {
                require_no_lookalike(label, known).map_err(|error| error.at(format_args!("its `{name}`")))?;
                notes.push(format!("`{name}` names {label}, which is not in the data"));
            }
        }
        Ok(notes)
    }
}

fn account_column(table: &Table, dialect: &Dialect) -> Result<usize> {
    let ranked = table
        .header
        .iter()
        .enumerate()
        .filter_map(|(column, header)| Some((Role::in_a_book(header, &dialect.columns)?, column)));
    match ranked.filter(|((role, _), _)| *role == Role::Account).min() {
        Some((_, column)) => Ok(column),
        None => bail!(
            "{}: it needs a column `account`, but the header is {}; rename one",
            table.label,
            table.header.join(", ")
        ),
    }
}

/// `keys` are those that `--set` takes.
fn read_settings(table: &Table, keys: &[String]) -> Result<BTreeMap<String, Result<OwnSettings>>> {
    let account = account_column(table, &Dialect::default())?;
    let plain = |header: &str| header.trim().to_lowercase().replace([' ', '-'], "_");
    table.require_distinct_names(plain)?;
    let names: Vec<String> =
        table.header.iter().map(|header| if keys.contains(header) { header.clone() } else { plain(header) }).collect();
    let excluded_by = |name: &str| name.strip_prefix(EXCLUDE)?.strip_prefix('_').map(String::from);
    let is_known = |name: &String| keys.contains(name) || name == EXCLUDE || excluded_by(name).is_some();
    let columns = || {
        names
            .iter()
            .enumerate()
            .filter(|&(column, name)| column != account && !name.is_empty() && !table.is_dropped(column))
    };
    if let Some((_, name)) = columns().find(|(_, name)| !is_known(name)) {
        let fault = unknown("key", name, keys.iter().map(String::as_str).chain([EXCLUDE]));
        bail!("{}: {fault}. If the column is no setting, pass --drop '{name}'", table.label);
    }
    let mut all = BTreeMap::new();
    for row in table.all_rows()?.iter().map(|row| row.row()) {
        let mut own = OwnSettings::default();
        for (text, name) in
            columns().map(|(column, name)| (row.cell(column).text(), name)).filter(|(text, _)| !text.is_empty())
        {
            let labels = || {
                text.split([';', '|', ','])
                    .map(|label| label.trim().to_owned())
                    .filter(|label| !label.is_empty())
                    .collect()
            };
            match keys.contains(name) {
                true => own.values.push((name.clone(), text.into_owned())),
                false => own.exclusions.push((name.clone(), excluded_by(name), labels())),
            }
        }
        let label = row.cell(account).text().into_owned();
        let fault = |words: &str| table.blame(row.line, Some(account), Error::new(words));
        if label.is_empty() {
            return Err(fault("these settings are of no account; fill it in"));
        }
        let own = if all.contains_key(&label) {
            Err(fault("the account has settings twice; keep one row"))
        } else {
            table.require_fit(row).map(|()| own)
        };
        all.insert(label, own);
    }
    Ok(all)
}

pub(crate) struct Accounts {
    table: Table,
    column: usize,
    books: BTreeMap<String, Group>,
    settings: BTreeMap<String, Result<OwnSettings>>,
    recent: Option<RecentTrades>,
}

impl Accounts {
    /// `keys` are those that a column of the settings may have.
    pub fn new(
        table: Table,
        settings: Option<Table>,
        recent: Option<RecentTrades>,
        dialect: &Dialect,
        keys: &[String],
    ) -> Result<Self> {
        let settings = settings.map(|table| read_settings(&table, keys)).transpose()?.unwrap_or_default();
        recent.iter().try_for_each(RecentTrades::require_accounts)?;
        let column = account_column(&table, dialect)?;
        let books = table.groups(column)?;
        if books.is_empty() {
            bail!("{}: it has no account; give a row for each position or lot", table.label);
        }
        Ok(Self { table, column, books, settings, recent })
    }

    /// Every account that has a book or settings, by its identifier.
    pub fn names(&self) -> Vec<&str> {
        BTreeSet::from_iter(self.books.keys().chain(self.settings.keys())).into_iter().map(String::as_str).collect()
    }

    pub fn settings(&self, account: &str) -> Result<OwnSettings> {
        self.settings.get(account).cloned().unwrap_or_else(|| Ok(OwnSettings::default()))
    }

    /// Everything that is the account's own, so that a change in it shows.
    pub fn contents(&self, account: &str) -> (&[u8], String) {
        let recent = self.recent.as_ref().map(|recent| recent.entries(Some(account)));
        let rest = format!("{account:?}{:?}{:?}{recent:?}", self.table.header, self.settings.get(account));
        (self.books.get(account).map_or(&[], |group| &group.cells.0), rest)
    }

    /// It is read as a file of its rows alone would be.
    pub fn book(&self, account: &str, market: &Market, options: &BookOptions) -> Result<Book> {
        let Some(group) = self.books.get(account) else {
            bail!("it has settings, but no row in {}; spell it as there, or give it a row of cash", self.table.label);
        };
        let mut book = read_tables(vec![self.table.of_group(self.column, account, group)], market, options)?;
        self.recent.iter().try_for_each(|recent| recent.add_to(&mut book, market, Some(account)))?;
        Ok(book)
    }
}
