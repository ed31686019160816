//! One table of a holdings file: the layout that it is recognised as, and the role of each column.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

use crate::error::{Error, Result, bail};
use crate::tabular::layout::Layout;
use crate::tabular::numbers::{is_missing, is_number};
use crate::tabular::roles::{Role, normal};
use crate::tabular::selector::{RowFilter, Selector, find_column};
use crate::tabular::table::Table;
use crate::tabular::{Cell, Dialect, OwnedRow, Row};

/// The column in which `rebalance` repeats the fund's cash on each row of its weights.
pub(crate) const FUND_CASH: &str = "fund_cash";

/// The roles of which a row needs one to hold anything.
pub(super) const AMOUNTS: [Role; 3] = [Role::Benchmark, Role::Value, Role::Shares];

/// A broker's download.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Bundled {
    pub name: String,
    headers: Vec<String>,
    #[serde(default)]
    pub supplement: bool,
    #[serde(default)]
    choices: Layout,
}

static BUNDLED: LazyLock<Vec<Bundled>> = LazyLock::new(|| {
    let file: BTreeMap<String, Vec<Bundled>> =
        toml::from_str(include_str!("layouts.toml")).expect("the bundled layouts are valid");
    file.into_values().flatten().collect()
});

fn recognised(header: &[String]) -> Option<&'static Bundled> {
    /// No broker's table is this narrow, which spares a plain list the reading of the layouts.
    const PLAIN_LIST: usize = 2;
    let fits = |layout: &&Bundled| layout.headers.iter().all(|name| find_column(header, name).is_some());
    (header.len() > PLAIN_LIST).then(|| BUNDLED.iter().find(fits)).flatten()
}

pub(super) struct Part {
    pub table: Table,
    pub rows: Vec<OwnedRow>,
    pub bundled: Option<&'static Bundled>,
    /// The user's choices over those of the bundled layout.
    pub layout: Layout,
    pub filter: RowFilter,
    pub dropped: Vec<usize>,
    pub roles: BTreeMap<Role, usize>,
    /// The asset that all rows are of, where the title names it.
    pub title_asset: Option<String>,
}

impl Part {
    pub fn new(table: Table, dialect: &Dialect) -> Result<Self> {
        let bundled = recognised(&table.header).filter(|_| dialect.layout.recognise != Some(false));
        let mut mapped = dialect.columns.clone();
        for (role, headers) in bundled.iter().flat_map(|bundled| &bundled.choices.column) {
            let role: Role = role.parse()?;
            if mapped.iter().all(|(given, name)| *given != role || find_column(&table.header, name).is_none()) {
                mapped.extend(headers.0.iter().map(|header| (role, header.clone())));
            }
        }
        let layout = match bundled {
            Some(bundled) => dialect.layout.clone().over(&bundled.choices),
            None => dialect.layout.clone(),
        };
        let first_word = |title: &OwnedRow| Some(title.row().filled().next()?.text().split(' ').next()?.to_owned());
        let mut part = Self {
            rows: table.all_rows()?,
            filter: RowFilter::new(&table.header, &layout),
            dropped: layout.drop.0.iter().filter_map(|name| find_column(&table.header, name)).collect(),
            title_asset: table.titles.first().filter(|_| layout.asset_in_title == Some(true)).and_then(first_word),
            roles: BTreeMap::new(),
            table,
            bundled,
            layout,
        };
        part.assign_roles(&mapped);
        Ok(part)
    }

    fn assign_roles(&mut self, mapped: &[(Role, String)]) {
        let header = &self.table.header;
        let named = mapped.iter().filter_map(|(role, name)| Some((*role, find_column(header, name)?)));
        self.roles = named.collect();
        self.dropped.retain(|column| !self.roles.values().any(|named| named == column));
        let is_free = |column: &usize| !self.dropped.contains(column) && !self.roles.values().any(|own| own == column);
        let guess = |column: usize| Some((Role::in_a_book(&header[column], &[])?, column));
        let mut guesses: Vec<((Role, usize), usize)> = (0..header.len()).filter(is_free).filter_map(guess).collect();
        guesses.sort_unstable();
        for ((role, _), column) in guesses {
            // Some brokers head a quantity `Position`, and others a side.
            let has_no_number = || self.rows.iter().all(|row| !is_number(row.row().cell(column)));
            let is_a_side = header[column].eq_ignore_ascii_case("position") && has_no_number();
            if !is_a_side {
                self.roles.entry(role).or_insert(column);
            }
        }
        // pandas writes a series under an empty header, and calls a nameless one 0.
        if header[0].is_empty() && !self.roles.values().any(|&column| column == 0) {
            self.roles.entry(Role::Asset).or_insert(0);
        }
        if header.len() == 2 && ["", "0", "%"].contains(&header[1].as_str()) {
            self.roles.entry(Role::Benchmark).or_insert(1);
        }
    }

    pub fn column(&self, role: Role) -> Option<usize> {
        self.roles.get(&role).copied()
    }

    pub fn header_of(&self, role: Role) -> &str {
        self.column(role).map_or("", |column| &self.table.header[column])
    }

    pub fn cell<'a>(&self, row: Row<'a>, role: Role) -> Cell<'a> {
        self.column(role).map_or(Cell::Empty, |column| row.cell(column))
    }

    /// The row on this line.
    pub fn row(&self, line: usize) -> Option<Row<'_>> {
        self.rows.binary_search_by_key(&line, |row| row.line).ok().map(|place| self.rows[place].row())
    }

    /// Empty where the cell stands for a gap.
    pub fn text(&self, row: Row, role: Role) -> String {
        Some(self.cell(row, role).text().into_owned()).filter(|text| !is_missing(text)).unwrap_or_default()
    }

    pub fn has_amount(&self, row: Row) -> bool {
        AMOUNTS.iter().any(|&role| is_number(self.cell(row, role)))
    }

    /// The rows that hold something, of those that the user keeps.
    pub fn holdings(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        let rows = self.rows.iter().map(OwnedRow::row);
        rows.filter(|&row| self.has_amount(row) && self.filter.rejects(row).is_none())
    }

    /// Whether it has the columns of a book.
    pub fn could_be_a_book(&self) -> bool {
        let has_asset = self.column(Role::Asset).is_some() || self.title_asset.is_some();
        has_asset && AMOUNTS.iter().any(|&role| self.column(role).is_some())
    }

    /// The rows that a marker means: `HEADER:VALUE`, `line:7`, or else an identifier or a name.
    pub fn selectors(&self, marked: &str) -> Vec<Selector> {
        let header = &self.table.header;
        let by_column = marked.split_once(':').and_then(|(name, value)| Selector::new(header, name, &[value.into()]));
        if let Some(selector) = by_column {
            return vec![selector];
        }
        let numbers = [Role::Asset, Role::Name].into_iter().filter_map(|role| self.column(role));
        numbers.filter_map(|column| Selector::new(header, &format!("#{}", column + 1), &[marked.into()])).collect()
    }

    /// Rejects a second column under the very name of one that is read.
    pub fn require_distinct_names(&self, is_read: impl Fn(Role) -> bool) -> Result<()> {
        let header = &self.table.header;
        for (_, &column) in self.roles.iter().filter(|(role, column)| is_read(**role) && !header[**column].is_empty()) {
            let is_twin = |&other: &usize| {
                other != column && !self.dropped.contains(&other) && header[other].eq_ignore_ascii_case(&header[column])
            };
            if let Some(twin) = (0..header.len()).find(is_twin) {
                let name = &header[column];
                bail!("{}: two columns are named `{name}`; keep one, as with --drop '#{}'", self.table.label, twin + 1);
            }
        }
        Ok(())
    }

    /// The columns that seem to hold values, and that are neither read nor dropped.
    fn unread_values(&self) -> impl Iterator<Item = usize> {
        let header = &self.table.header;
        let is_unused =
            |column: &usize| !self.dropped.contains(column) && !self.roles.values().any(|own| own == column);
        (0..header.len()).filter(is_unused).filter(|&column| normal(&header[column]).contains("value"))
    }

    /// `Amount` is money to some brokers and a quantity to others. Beside a column of values it could be either.
    pub fn require_clear_amount(&self, named: &[(Role, String)]) -> Result<()> {
        let amount = self.header_of(Role::Value);
        let is_named = named.iter().any(|(role, _)| *role == Role::Value);
        let is_in_doubt = normal(amount) == "amount" && !is_named && self.column(Role::Shares).is_none();
        match self.unread_values().next().filter(|_| is_in_doubt) {
            Some(other) => bail!(
                "{}: beside `{}`, the column `{amount}` may hold quantities or money; pass --column 'shares={amount}' \
                 or --column 'value={amount}'",
                self.table.label,
                self.table.header[other]
            ),
            None => Ok(()),
        }
    }

    /// Where no column is read as values, a row that has nothing but a value is probably the fund's cash.
    pub fn require_no_unread_value(&self, row: Row) -> Result<()> {
        let valued = self.unread_values().find(|&column| is_number(row.cell(column)));
        let Some(column) = valued.filter(|_| self.column(Role::Value).is_none()) else { return Ok(()) };
        let fault = format!(
            "this row has a value but no quantity; pass --column 'value={}' to count it, or --skip line={}",
            self.table.header[column], row.line
        );
        Err(self.table.blame(row.line, Some(column), Error::new(fault)))
    }

    /// What its columns were taken for.
    pub fn describe(&self) -> String {
        let header = &self.table.header;
        let shown =
            |column: usize| if header[column].is_empty() { format!("#{}", column + 1) } else { header[column].clone() };
        let role_name = |role: Role| if role == Role::Benchmark { "weight" } else { role.name() };
        let mut read: Vec<(usize, Role)> = self.roles.iter().map(|(&role, &column)| (column, role)).collect();
        read.sort_unstable();
        let read = read.into_iter().map(|(column, role)| format!("{} as {}", shown(column), role_name(role)));
        let is_unused = |column: &usize| !header[*column].is_empty() && !self.roles.values().any(|own| own == column);
        let unused: Vec<String> = (0..header.len()).filter(is_unused).map(shown).collect();
        let layout = self.bundled.map(|bundled| format!("{}: ", bundled.name)).unwrap_or_default();
        let rest = if unused.is_empty() { String::new() } else { format!("; not used: {}", unused.join(", ")) };
        format!("{layout}{}{rest}", read.collect::<Vec<_>>().join(", "))
    }
}
