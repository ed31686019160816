//! The history of returns, from prices or from return columns, and on which dates each asset is quoted.

use ndarray::Array2;

use super::findings::Findings;
use super::misspelling::count_gap_fillers;
use super::options::ImportOptions;
use super::panel::Panel;
use super::screening::{Stillness, blank_repeated_loss, require_fractions, stillness};
use super::splits::likely_splits;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::calendar::{DAILY, STAMP_DAYS, periods_per_year, sessions};
use crate::model::history::MOST_RETURNS;

/// An asset whose quotes end for good stays in the universe for this many days, since it may be on a holiday.
const HOLIDAY_DAYS: i64 = 5;
/// Returns say nothing of the move across a gap, so after this many days the asset counts as having left.
const LONGEST_GAP_IN_RETURNS: i64 = 366;
/// The assets from which the usual spacing of quotes is told.
const SAMPLED_ASSETS: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Basis {
    Prices,
    Returns,
    ForwardReturns,
}

/// A row per date, and a column per asset's number in the panel.
pub(super) struct Series {
    pub dates: Vec<Date>,
    /// The return that ends on each date. After a gap in prices it spans the gap.
    pub returns: Array2<f64>,
    pub basis: Basis,
    /// Whether most assets trade on each date.
    pub is_session: Vec<bool>,
    /// How often a year the typical asset is quoted.
    pub per_year: f64,
    /// Whether the asset has a price or a return on the date.
    quoted: Array2<bool>,
}

impl Series {
    /// From returns if there are any, else from prices, else from the field of forward returns, if one is named.
    pub fn new(
        panel: &Panel,
        forward: Option<&str>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Option<Self>> {
        let dated = |name: &&str| panel.field(name).filter(|&field| panel.fields[field].calendar().nth(1).is_some());
        let choices: [(Basis, &[&str]); 3] = [
            (Basis::Returns, &["return"]),
            (Basis::Prices, &["adjusted_price", "price"]),
            (Basis::ForwardReturns, forward.as_slice()),
        ];
        let found = choices.map(|(basis, names)| (basis, names.iter().filter_map(dated).collect::<Vec<usize>>()));
        let Some((basis, fields)) = found.into_iter().find(|(_, fields)| !fields.is_empty()) else { return Ok(None) };
        let mut dates: Vec<Date> = fields.iter().flat_map(|&field| panel.fields[field].calendar()).collect();
        dates.sort_unstable();
        dates.dedup();
        let first = dates[0];
        dates.retain(|&date| options.until.is_none_or(|until| date <= until));
        if dates.len() < 2 {
            bail!(
                "{}: it begins on {first}, and has no returns up to the date; choose a later one",
                panel.fields[fields[0]].source
            );
        }

        let values = gather(panel, &fields, &dates)?;
        let quoted = values.mapv(|value| !value.is_nan());
        let mut series = Self { dates, returns: values, basis, is_session: Vec::new(), per_year: 0.0, quoted };
        series.per_year = series.usual_frequency();
        match basis {
            Basis::Prices => series.price_changes(panel, fields[0])?,
            Basis::Returns => {}
            Basis::ForwardReturns => series.move_down(),
        }
        match series.require_returns(panel, fields[0], findings) {
            Err(error) if options.takes_any_numbers => findings.warn(error.to_string()),
            outcome => outcome?,
        }
        series.screen(&panel.assets.names.iter().collect::<Vec<_>>(), findings);
        let quotes: Vec<usize> =
            series.quoted.rows().into_iter().map(|row| row.iter().filter(|q| **q).count()).collect();
        series.is_session = sessions(&series.dates, &quotes);

        let timing =
            if basis == Basis::Returns { ", each ending on its row's date (--return-timing changes that)" } else { "" };
        let (name, rows) = (&panel.fields[fields[0]].name, series.dates.len());
        findings.note(format!("history: {rows} dates of `{name}`, about {:.0} a year{timing}", series.per_year));
        Ok(Some(series))
    }

    fn usual_frequency(&self) -> f64 {
        let own_frequency = |asset: usize| {
            let rows = (0..self.dates.len()).filter(|&row| self.quoted[[row, asset]]);
            periods_per_year(&rows.map(|row| self.dates[row]).collect::<Vec<_>>())
        };
        let sampled = (1..self.quoted.ncols()).step_by(self.quoted.ncols() / SAMPLED_ASSETS + 1);
        let mut frequencies: Vec<f64> = sampled.filter_map(own_frequency).collect();
        frequencies.sort_by(f64::total_cmp);
        let median = frequencies.get(frequencies.len() / 2).copied();
        median.or(periods_per_year(&self.dates)).unwrap_or(1.0)
    }

    /// Turns prices into the returns since each asset's last quote.
    fn price_changes(&mut self, panel: &Panel, field: usize) -> Result<()> {
        for asset in 0..self.returns.ncols() {
            if let Err(row) = crate::model::history::price_changes(self.returns.column_mut(asset)) {
                let value = self.returns[[row, asset]];
                bail!(
                    "{}: {}: asset {} has a price of {value}; correct it, or if it stands for a gap pass --missing {value}",
                    panel.fields[field].source,
                    self.dates[row],
                    &panel.assets.names[asset]
                );
            }
        }
        Ok(())
    }

    /// Moves forward returns to the date on which they end.
    fn move_down(&mut self) {
        let forward = &self.returns;
        self.returns = Array2::from_shape_fn(forward.dim(), |(row, asset)| match row {
            0 => f64::NAN,
            _ => forward[[row - 1, asset]],
        });
    }

    /// Blanks codes for gaps, and rejects what cannot be returns in fractions.
    fn require_returns(&mut self, panel: &Panel, field: usize, findings: &mut Findings) -> Result<()> {
        let (field, names) = (&panel.fields[field], &panel.assets.names);
        if self.basis != Basis::Prices {
            for (asset, name) in names.iter().enumerate().take(self.returns.ncols()) {
                if let Some(code) = blank_repeated_loss(self.returns.column_mut(asset)) {
                    self.quoted.column_mut(asset).zip_mut_with(&self.returns.column(asset), |q, r| *q &= !r.is_nan());
                    let example = || format!("{code} for {name}");
                    findings.count("asset(s) repeat one large loss, which is taken for a code for a gap", example);
                }
            }
            const SAMPLED_RETURNS: usize = 200_000;
            let sampled = self.returns.iter().copied().step_by(self.returns.len() / SAMPLED_RETURNS + 1);
            let mut values: Vec<f64> = sampled.collect();
            values.push(self.returns.iter().copied().fold(f64::NAN, f64::min));
            require_fractions(field, &values, self.per_year)?;
        }
        for (asset, returns) in self.returns.columns().into_iter().enumerate() {
            let place = |row: usize| format!("{} on {}: {:.4}", &names[asset], self.dates[row], returns[row]);
            if let Some(row) = returns.iter().position(|&r| r < -1.0 || r.is_infinite()) {
                bail!(
                    "{}: a return must be a finite fraction of -1 or more, but is not for {}; correct it, or if it \
                     stands for a gap name it with --missing",
                    field.source,
                    place(row)
                );
            }
        }
        Ok(())
    }

    /// Warns of splits, misspelt tickers and prices that stand still. Those that stand still for good count as gaps.
    fn screen(&mut self, names: &[&str], findings: &mut Findings) {
        count_gap_fillers(names, self.quoted.view(), findings);
        let splits = likely_splits(self.returns.view());
        for ((row, asset), &r) in self.returns.indexed_iter().filter(|(_, r)| r.abs() > 0.2) {
            let place = || format!("{} on {}: {r:.4}", names[asset], self.dates[row]);
            if splits.contains(&(row, asset)) {
                findings.count(
                    "return(s) look like a split that the prices do not adjust for; use adjusted closes if so",
                    place,
                );
            } else if r > 4.0 {
                findings.count("return(s) are above 400%; check for splits that the prices do not adjust for", place);
            }
        }
        for (asset, name) in names.iter().enumerate() {
            match stillness(self.returns.column(asset), &self.dates) {
                Some(Stillness::Always) => {
                    findings.count("asset(s) have a price that never moves, and so no risk", || name.to_string())
                }
                Some(Stillness::From(row)) => {
                    self.returns.slice_mut(ndarray::s![row.., asset]).fill(f64::NAN);
                    self.quoted.slice_mut(ndarray::s![row.., asset]).fill(false);
                    let event = "asset(s) end on a price that never moves again, as if filled forward, and count as unquoted there";
                    findings.count(event, || format!("{name} from {}", self.dates[row]));
                }
                None => {}
            }
        }
    }

    /// The number of rows up to and including `date`.
    pub fn rows_until(&self, date: Date) -> usize {
        self.dates.partition_point(|&other| other <= date)
    }

    /// The asset's last quote up to `date`.
    pub fn last_quote(&self, asset: u32, date: Date) -> Option<Date> {
        (0..self.rows_until(date)).rev().find(|&row| self.quoted[[row, asset as usize]]).map(|row| self.dates[row])
    }

    /// The asset's first quote after `date`.
    pub fn next_quote(&self, asset: u32, date: Date) -> Option<Date> {
        let mut later = self.rows_until(date)..self.dates.len();
        later.find(|&row| self.quoted[[row, asset as usize]]).map(|row| self.dates[row])
    }

    /// Whether the asset is quoted on `date`, allowing for a holiday on its exchange.
    pub fn is_live(&self, asset: u32, date: Date) -> bool {
        self.last_quote(asset, date).is_some_and(|last| (date - last).num_days() <= HOLIDAY_DAYS)
    }

    /// Whether the asset has no quote from the last session up to `date`, so that its price there is stale.
    pub fn is_halted(&self, asset: u32, date: Date) -> bool {
        let Some(session) = (0..self.rows_until(date)).rev().find(|&row| self.is_session[row]) else { return false };
        let allowed = if self.per_year > DAILY { 0 } else { STAMP_DAYS };
        match (self.last_quote(asset, date), self.basis) {
            (_, Basis::ForwardReturns) => false,
            (Some(last), _) => (self.dates[session] - last).num_days() > allowed,
            // A first return needs a price before it, but nothing can be bought before a first price.
            (None, basis) => basis == Basis::Prices && self.next_quote(asset, date).is_some(),
        }
    }

    /// Whether the asset is halted on `date` and reopens, so that its holder is owed the move across the gap.
    pub fn is_in_a_gap(&self, asset: u32, date: Date) -> bool {
        let reopens = |last: Date| {
            let is_short =
                |next: Date| self.basis == Basis::Prices || (next - last).num_days() <= LONGEST_GAP_IN_RETURNS;
            self.next_quote(asset, date).is_some_and(is_short)
        };
        self.is_halted(asset, date) && self.last_quote(asset, date).is_some_and(reopens)
    }

    /// The compounded return after `from` up to `to`; none if the asset has no return in between.
    pub fn between(&self, asset: u32, from: Date, to: Date) -> Option<f64> {
        let rows = self.rows_until(from)..self.rows_until(to);
        let known = rows.map(|row| self.returns[[row, asset as usize]]).filter(|r| !r.is_nan());
        known.reduce(|total, r| (1.0 + total) * (1.0 + r) - 1.0)
    }

    /// The dates and returns of the last `rows` rows up to `date`.
    pub fn window(&self, assets: &[u32], date: Date, rows: usize) -> (&[Date], Array2<f64>) {
        let end = self.rows_until(date);
        let empty_first = usize::from(self.returns.row(0).iter().all(|r| r.is_nan()));
        let start = end.saturating_sub(rows).max(empty_first).min(end);
        let value = |(row, i): (usize, usize)| self.returns[[start + row, assets[i] as usize]];
        (&self.dates[start..end], Array2::from_shape_fn((end - start, assets.len()), value))
    }
}

/// A row per date and a column per asset. Each asset's values are all from the first of `fields` that has it.
fn gather(panel: &Panel, fields: &[usize], dates: &[Date]) -> Result<Array2<f64>> {
    let shape = (dates.len(), panel.assets.names.len());
    if shape.0.saturating_mul(shape.1) > MOST_RETURNS {
        bail!(
            "{}: {} dates × {} assets is above the limit of {MOST_RETURNS}; keep fewer dates, or weekly data",
            panel.fields[fields[0]].source,
            shape.0,
            shape.1
        );
    }
    let (mut values, mut sources) = (Array2::from_elem(shape, f64::NAN), vec![usize::MAX; shape.1]);
    let mut last_rows = Array2::from_elem((fields.len(), shape.1), usize::MAX);
    for (row, &date) in dates.iter().enumerate() {
        let mut given: Vec<(usize, usize, f64)> = Vec::new();
        panel.visit(date, |entry| {
            let rank = fields.iter().position(|&field| field == entry.field as usize);
            given.extend(rank.map(|rank| (rank, entry.asset as usize, entry.value)));
            Ok(())
        })?;
        // Only a date on which an asset comes twice needs the slow look at whether its values agree.
        let mut comes_again =
            |&(rank, asset, _): &(usize, usize, f64)| std::mem::replace(&mut last_rows[[rank, asset]], row) == row;
        if given.iter().filter(|entry| comes_again(entry)).count() > 0 {
            panel.slice(date)?;
        }
        for (rank, asset, value) in given.into_iter().filter(|(.., value)| !value.is_nan()) {
            if rank < sources[asset] && std::mem::replace(&mut sources[asset], rank) != usize::MAX {
                values.column_mut(asset).fill(f64::NAN);
            }
            if rank == sources[asset] {
                values[[row, asset]] = value;
            }
        }
    }
    Ok(values)
}
