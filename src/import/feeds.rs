//! Which field each column of a table feeds, and in what unit it is written.

use std::collections::BTreeSet;

use super::findings::Findings;
use super::formats::Survey;
use super::options::{ImportOptions, ReturnTiming, ReturnUnit};
use super::panel::{EXPOSURE, Feed, Panel, pivot_columns};
use super::shape::{SAMPLE_ROWS, Shaped, is_row_number};
use super::volume::SHARE_VOLUME;
use super::wide::words;
use crate::error::{Error, Result, bail};
use crate::model::future::names_a_forward_return;
use crate::tabular::numbers::Evidence;
use crate::tabular::quotes::{QuoteField, is_volume};
use crate::tabular::roles::{Role, normal, says_percent};

/// Chooses the feeds of one table.
pub(super) struct Planner<'a> {
    pub panel: &'a mut Panel,
    pub shaped: &'a Shaped,
    pub survey: &'a Survey,
    pub options: &'a ImportOptions,
    pub findings: &'a mut Findings,
}

impl Planner<'_> {
    /// A table in which each of `columns` holds `role` for one asset or one date.
    pub fn wide(mut self, role: Role, columns: Vec<usize>) -> Result<Vec<Feed>> {
        let (table, role) = (&self.shaped.table, timed(role, self.options));
        let (mut seen, mut kept) = (Evidence::default(), Vec::new());
        for column in columns.into_iter().filter(|&column| !self.is_dropped(column)).collect::<Vec<_>>() {
            let own = &self.survey.columns[column];
            if role != Role::Sector && own.numbers == 0 && own.words > 0 {
                let header = &table.header[column];
                self.findings.warn(format!("{}: `{header}` holds no numbers, and is not used", table.label));
                continue;
            }
            seen.percents += own.percents;
            seen.bare += own.bare;
            kept.push(column);
        }
        let from = table.quote_field.as_ref().map(|field| format!(", from `{field}`")).unwrap_or_default();
        self.findings.note(format!(
            "{}: a wide table of `{}` in {} columns{from}",
            table.label,
            role.name(),
            kept.len()
        ));
        let field = self.panel.add_field(role.name(), role == Role::Sector, &table.label)?;
        let feed = self.feed(field, Some(role), &seen, &table.stem, false).map_err(|error| error.at(&table.label))?;
        let mut feeds: Vec<Feed> = kept.into_iter().map(|column| Feed { column, ..feed }).collect();
        let drops_volume = self.options.dialect.layout.drop.0.iter().any(|dropped| is_volume(dropped));
        for further in table.further.iter().filter(|further| self.survey.columns[further.column].words == 0) {
            let (name, role) = match further.is_volume {
                true if !drops_volume => (SHARE_VOLUME, None),
                false if role == Role::Adjusted => (Role::Price.name(), Some(Role::Price)),
                _ => continue,
            };
            let field = self.panel.add_field(name, false, &table.label)?;
            feeds.push(Feed { column: further.column, field, role, unit: ReturnUnit::Fraction });
        }
        Ok(feeds)
    }

    /// A table with a row per asset. `factors` are the labels of the factor covariance, if there is one.
    pub fn long(mut self, asset: Option<usize>, factors: &BTreeSet<String>) -> Result<Vec<Feed>> {
        let table = &self.shaped.table;
        let (sample, pivot) = (table.sample(SAMPLE_ROWS)?, pivot_columns(table));
        let mut keys =
            vec![asset, self.shaped.date_column, pivot.map(|columns| columns.0), pivot.map(|columns| columns.1)];
        keys.extend(self.shaped.spell_columns().into_iter().flatten().map(Some));
        // The competition's template: its WEIGHTS are the entrant's answer, not the benchmark.
        let is_template = table.header.iter().any(|name| normal(name) == "fourweeklyreturn");
        let holds_exposures = !factors.is_empty() && factors.iter().all(|factor| table.header.contains(factor));
        let adjusted = self.adjusted_column();
        let volume = self.volume_column(adjusted);
        // Beside prices alone a volume is in shares, as vendors give it. Beside a model's inputs it is the data set's own.
        let has = |role: Role| table.column(role).is_some();
        let is_of_quotes = (has(Role::Price) || adjusted.is_some())
            && (self.shaped.date_column.is_some() || self.shaped.named_date.is_some())
            && ![Role::Alpha, Role::Forward, Role::Specific].into_iter().any(has);
        let (mut feeds, mut told) = (Vec::new(), Vec::new());
        for (column, header) in table.header.iter().enumerate().filter(|(column, _)| !keys.contains(&Some(*column))) {
            let (seen, role) = (&self.survey.columns[column], self.role_of(column)?);
            if Some(column) == adjusted && role != Some(Role::Adjusted) {
                feeds.push(self.column_feed(column, Role::Adjusted.name(), false, Some(Role::Adjusted))?);
                told.push(format!("{header} for returns"));
            }
            let is_beside_adjusted = role == Some(Role::Price) && adjusted.is_some_and(|other| other != column);
            if is_beside_adjusted && asset.is_some() && column_name(header) != Role::Price.name() {
                // A script may ask for the plain close by its own name too.
                feeds.push(self.column_feed(column, &column_name(header), false, None)?);
            }
            if is_of_quotes && Some(column) == volume && seen.words == 0 {
                feeds.push(self.column_feed(column, SHARE_VOLUME, false, None)?);
                told.push(format!("{header} as shares traded"));
                continue;
            }
            let is_price = matches!(role, Some(Role::Price | Role::Adjusted));
            let is_unused = header.is_empty()
                || self.is_dropped(column)
                || (is_template && normal(header) == "weights")
                || (asset.is_none() && !is_price);
            if is_unused {
                let holds_data = seen.numbers + seen.words > 0 && !is_row_number(&sample, column, table);
                let is_worth_a_word = holds_data && Some(column) != adjusted;
                told.extend(is_worth_a_word.then(|| format!("`{header}` (column {}) is not used", column + 1)));
            } else if holds_exposures && factors.contains(header) {
                feeds.push(self.column_feed(column, &format!("{EXPOSURE}{header}"), false, None)?);
            } else if let Some((name, text)) = self.field_of(column, role) {
                feeds.push(self.column_feed(column, &name, text, role)?);
                told.push(if *header == name { name } else { format!("{header} as {name}") });
            } else {
                told.push(format!("`{header}` is not used"));
            }
        }
        told.extend((holds_exposures || pivot.is_some()).then(|| "factor exposures".into()));
        let key = asset.map_or("its name".into(), |column| format!("`{}`", table.header[column]));
        let is_dated = self.shaped.date_column.is_some() || self.shaped.named_date.is_some();
        let dates = if is_dated { "by date" } else { "without dates" };
        self.findings.note(format!("{}: assets by {key}, {dates}: {}", table.label, told.join(", ")));
        Ok(feeds)
    }

    fn is_dropped(&self, column: usize) -> bool {
        self.shaped.table.is_dropped(column)
    }

    /// The shares traded, on the same footing as the price that they are multiplied by.
    fn volume_column(&self, adjusted: Option<usize>) -> Option<usize> {
        let table = &self.shaped.table;
        let find = |is_wanted: &dyn Fn(&str) -> bool| {
            (0..table.header.len()).find(|&column| is_wanted(&table.header[column]) && !self.is_dropped(column))
        };
        let is_adjusted_volume = |header: &str| ["adjvolume", "adjustedvolume"].contains(&normal(header).as_str());
        let has_only_adjusted =
            adjusted.is_some() && table.column(Role::Price).is_none_or(|price| Some(price) == adjusted);
        find(&is_adjusted_volume).filter(|_| has_only_adjusted).or_else(|| find(&is_volume))
    }

    /// The column of adjusted closes, which gives the returns unless the user named the price.
    fn adjusted_column(&mut self) -> Option<usize> {
        let table = &self.shaped.table;
        let is_adjusted = |&column: &usize| {
            QuoteField::of(&table.header[column]) == Some(QuoteField::Adjusted) && !self.is_dropped(column)
        };
        let column = table.column(Role::Adjusted).or_else(|| (0..table.header.len()).find(is_adjusted))?;
        let is_named = self.options.dialect.columns.iter().any(|(role, _)| *role == Role::Price);
        if is_named && table.column(Role::Adjusted).is_none() {
            if table.column(Role::Price) != Some(column) {
                let (label, header) = (&table.label, &table.header[column]);
                self.findings.warn(format!(
                    "{label}: returns come from the price that --column names, though `{header}` seems to be adjusted \
                     for splits; pass --column adjusted_price={header} to use it"
                ));
            }
            return None;
        }
        Some(column)
    }

    /// The role of a column, if it is the table's best for that role and the role is about an asset.
    fn role_of(&self, column: usize) -> Result<Option<Role>> {
        let (table, header) = (&self.shaped.table, &self.shaped.table.header[column]);
        let role = Role::of(header, &self.options.dialect.columns).map(|(role, _)| role);
        let role =
            role.filter(|&role| table.column(role) == Some(column) && (Role::Alpha..=Role::Specific).contains(&role));
        if role == Some(Role::Specific) && super::date_risk::names_a_specific_volatility(header) {
            bail!(
                "{}: `{header}` is named like a volatility, which as a variance would overstate the risk; pass \
                 --column specific_volatility={header} to have it squared, or rename it if it holds variances",
                table.label
            );
        }
        // A table's only forward return may have any name that says so.
        let is_forward = |name: &String| names_a_forward_return(name);
        let is_only_forward = role.is_none()
            && table.column(Role::Forward).or(table.column(Role::Return)).or(table.column(Role::Price)).is_none()
            && is_forward(header)
            && table.header.iter().filter(|name| is_forward(name)).count() == 1;
        Ok(if is_only_forward { Some(Role::Forward) } else { role }.map(|role| timed(role, self.options)))
    }

    /// The name of the field that a column feeds, and whether it is text. None if the column is left out.
    fn field_of(&mut self, column: usize, role: Option<Role>) -> Option<(String, bool)> {
        let (table, seen) = (&self.shaped.table, &self.survey.columns[column]);
        let (label, header) = (&table.label, &table.header[column]);
        if let Some(role) = role {
            let is_text = matches!(role, Role::Name | Role::Sector) || (role == Role::Size && seen.words > 0);
            return Some((role.name().into(), is_text));
        }
        let (name, own_role) = (column_name(header), Role::of(header, &[]).map(|(role, _)| role));
        let is_timed_forward = own_role.is_some_and(|role| timed(role, self.options) == Role::Forward);
        if names_a_forward_return(header) || is_timed_forward {
            self.findings
                .warn(format!("{label}: `{header}` lies in the future, and is left out so that no script reads it"));
            return None;
        }
        if let Some(word) = seen.first_word.as_ref().filter(|_| seen.numbers > 10 * seen.words) {
            self.findings.warn(format!("{label}: `{header}` is kept as text, because `{word}` is not a number"));
        }
        let is_taken = Role::of_field(&name).is_some_and(|role| role <= Role::Specific);
        (!is_taken).then_some((name, seen.words + seen.codes > 0 || own_role == Some(Role::Asset)))
    }

    fn column_feed(&mut self, column: usize, name: &str, text: bool, role: Option<Role>) -> Result<Feed> {
        let (table, seen) = (&self.shaped.table, &self.survey.columns[column]);
        let (field, header) = (self.panel.add_field(name, text, &table.label)?, &table.header[column]);
        // A workbook stores 5% as 0.05, whatever its header says.
        let feed = self.feed(field, role, seen, header, says_percent(header) && !table.is_workbook());
        let feed = feed.map_err(|error| error.at(format_args!("{}, column `{header}`", table.label)))?;
        Ok(Feed { column, ..feed })
    }

    /// Settles the unit of a field's cells, from their signs, their `title` and the user's word.
    fn feed(
        &mut self,
        field: usize,
        role: Option<Role>,
        seen: &Evidence,
        title: &str,
        in_per_cent: bool,
    ) -> Result<Feed> {
        let (known, has_signs) = (&mut self.panel.fields[field], seen.percents > 0);
        if has_signs && seen.bare > 0 && !known.text {
            return Err(Error::new("some cells have a per-cent sign and others do not; write them all alike"));
        }
        let is_return = matches!(role, Some(Role::Return | Role::Forward));
        let is_volatility = known.name == "volatility" || super::date_risk::names_a_volatility(&known.name);
        let is_log =
            |word: &String| word == "ln" || word == "log" || word.starts_with("logret") || word.starts_with("lnret");
        let told = match (words(title).iter().any(is_log), in_per_cent) {
            (true, true) => ReturnUnit::LogPercent,
            (true, false) => ReturnUnit::Log,
            (false, true) => ReturnUnit::Percent,
            (false, false) => ReturnUnit::Fraction,
        };
        let unit = match (self.options.return_unit, told) {
            _ if is_volatility && in_per_cent && !self.options.risk_in_percent => ReturnUnit::Percent,
            _ if !is_return => ReturnUnit::Fraction,
            (Some(ReturnUnit::Percent), ReturnUnit::Log | ReturnUnit::LogPercent) => ReturnUnit::LogPercent,
            (given, told) => given.unwrap_or(told),
        };
        if is_return {
            known.unit_known = has_signs || in_per_cent || self.options.return_unit.is_some();
            if matches!(unit, ReturnUnit::Log | ReturnUnit::LogPercent) {
                self.findings.note(format!("`{title}` holds log returns, which are turned into simple ones"));
                known.holds_logs = true;
            }
        }
        // A cell with a per-cent sign is a fraction as soon as it is read.
        let unit = match unit {
            ReturnUnit::Percent if has_signs => ReturnUnit::Fraction,
            ReturnUnit::LogPercent if has_signs => ReturnUnit::Log,
            unit => unit,
        };
        Ok(Feed { column: 0, field, unit, role })
    }
}

/// The role of a return column once the user's word on its timing is applied.
fn timed(role: Role, options: &ImportOptions) -> Role {
    match (role, options.return_timing) {
        (Role::Return, Some(ReturnTiming::Forward)) => Role::Forward,
        (Role::Forward, Some(ReturnTiming::Trailing)) => Role::Return,
        _ => role,
    }
}

/// `ESG Score` becomes `esg_score`, so that the spelling of a header never changes the data set.
fn column_name(header: &str) -> String {
    let words: Vec<String> =
        header.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
    if words.is_empty() { header.into() } else { words.join("_") }
}
