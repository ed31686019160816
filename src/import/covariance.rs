//! Covariances, from triples or labelled squares, handed out a date at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use ndarray::Array2;

use super::findings::Findings;
use super::formats::{Reader, Survey};
use super::options::ImportOptions;
use super::panel::UNDATED;
use super::shape::{Shape, Shaped};
use crate::error::{Error, Result, bail};
use crate::estimate::{CAUTIOUS_QUANTILE, repair};
use crate::model::Date;
use crate::model::risk::{MOST_DENSE_ASSETS, Triangles, check_covariance};
use crate::numeric::stats::quantile;
use crate::store::dated::Buckets;
use crate::store::labels::Labels;
use crate::tabular::table::Table;

/// A file for each date is read when that date is written; anything else is sorted by date first.
#[derive(Debug, Default)]
pub(super) struct Covariances {
    files: BTreeMap<Date, PathBuf>,
    labels: Labels,
    /// Records of 16 bytes: row, column and value.
    entries: Buckets,
    sources: BTreeMap<Date, String>,
    /// Whether the labels are factors rather than assets.
    pub of_factors: bool,
}

/// Visits each entry as `(date, row, column, value, line)`.
fn scan(
    shaped: &Shaped,
    reader: &mut Reader,
    labels: &mut Labels,
    mut visit: impl FnMut(Date, u32, u32, f64, usize) -> Result<()>,
) -> Result<Vec<String>> {
    let table = &shaped.table;
    match shaped.shape {
        Shape::Triples { row: first, column: second, value } => {
            let mut last_row = (String::new(), 0);
            table.scan(|row| {
                let name = reader.identifier(row, first)?;
                if last_row.0 != name {
                    last_row = (name.to_string(), labels.number(&name));
                }
                let column = labels.number(&reader.identifier(row, second)?);
                visit(reader.date(row)?.unwrap_or(UNDATED), last_row.1, column, reader.number(row, value)?, row.line)
                    .map(|()| true)
            })
        }
        Shape::Square { labels: key } => {
            let named = |(column, name): &(usize, &String)| {
                *column != key && Some(*column) != shaped.date_column && !name.is_empty()
            };
            let columns: Vec<_> = table
                .header
                .iter()
                .enumerate()
                .filter(named)
                .map(|(column, name)| (column, labels.number(name)))
                .collect();
            table.scan(|row| {
                let (date, own) = (reader.date(row)?.unwrap_or(UNDATED), labels.number(&reader.identifier(row, key)?));
                for &(column, other) in &columns {
                    // A triangle leaves the other cells empty.
                    let value = reader.number(row, column)?;
                    if !value.is_nan() {
                        visit(date, own, other, value, row.line)?;
                    }
                }
                Ok(true)
            })
        }
        _ => Ok(Vec::new()),
    }
}

impl Covariances {
    fn claim(&mut self, date: Date, source: &str) -> Result<()> {
        match self.sources.get(&date) {
            Some(other) if other != source => {
                let on = if date == UNDATED { "without a date".into() } else { format!("for {date}") };
                bail!(
                    "{source} and {other} both give a covariance {on}; keep one, or put each one's date in its name \
                     as 2020-01-31"
                )
            }
            Some(_) => {}
            None => drop(self.sources.insert(date, source.into())),
        }
        Ok(())
    }

    pub fn add_file(&mut self, date: Date, path: PathBuf) -> Result<()> {
        self.claim(date, &path.display().to_string())?;
        self.files.insert(date, path);
        Ok(())
    }

    pub fn add_table(&mut self, shaped: &Shaped, mut reader: Reader, findings: &mut Findings) -> Result<()> {
        let (mut labels, mut last) = (std::mem::take(&mut self.labels), None);
        let bar = crate::terminal::spinner("million covariance entries read");
        let mut count = 0_u64;
        findings.notes.extend(scan(shaped, &mut reader, &mut labels, |date, row, column, value, line| {
            if last.replace(date) != Some(date) {
                self.claim(date, &shaped.table.label)?;
            }
            if value.is_nan() {
                return Err(shaped.table.blame(
                    line,
                    None,
                    Error::new("the covariance is missing; fill it in or drop the row"),
                ));
            }
            count += 1;
            if count.is_multiple_of(1_000_000) {
                bar.inc(1);
            }
            self.push(date, row, column, value)
        })?);
        self.labels = labels;
        Ok(())
    }

    pub fn add_entry(&mut self, source: &str, row: &str, column: &str, value: f64) -> Result<()> {
        self.claim(UNDATED, source)?;
        let (row, column) = (self.labels.number(row), self.labels.number(column));
        self.push(UNDATED, row, column, value)
    }

    #[inline]
    fn push(&mut self, date: Date, row: u32, column: u32, value: f64) -> Result<()> {
        let record = u128::from(row) | u128::from(column) << 32 | u128::from(value.to_bits()) << 64;
        self.entries.push(date, &record.to_le_bytes())
    }

    pub fn dates(&self) -> BTreeSet<Date> {
        self.sources.keys().copied().collect()
    }

    /// The labels of a date that is held in one table, sorted.
    pub fn labels(&self) -> Vec<String> {
        self.labels.names.iter().skip(1).map(String::from).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The annual covariance of `names` on a date, checked. `volatilities` turn correlations into one.
    pub fn matrix(
        &self,
        date: Date,
        names: &[String],
        volatilities: Option<&[f64]>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Array2<f64>> {
        let key = if self.sources.contains_key(&date) { date } else { UNDATED };
        let Some(source) = self.sources.get(&key) else {
            bail!("{date}: there is no covariance for this date; add it, or take the date out of the other files");
        };
        let blame = |error: Error| error.at(format_args!("{source}: {date}"));
        if names.len() > MOST_DENSE_ASSETS {
            return Err(blame(Error::new(format!(
                "{} assets are above the limit of {MOST_DENSE_ASSETS} for a full covariance; use a factor model",
                names.len()
            ))));
        }
        let mut labels = Labels::default();
        names.iter().for_each(|name| _ = labels.number(name));
        let (mut matrix, mut strangers) = (Triangles::new(names), BTreeSet::new());
        if let Some(path) = self.files.get(&key) {
            for table in Table::open_chosen(path, &options.dialect)? {
                let shaped = Shaped::new(table, options)?;
                let mut reader =
                    Reader::new(&shaped, &Survey::new(&shaped, &options.dialect)?, &options.dialect, None)?;
                let inside = |label: u32| label as usize <= names.len();
                findings.notes.extend(scan(
                    &shaped,
                    &mut reader,
                    &mut labels,
                    |_, row, column, value, line| match inside(row) && inside(column) {
                        true => matrix
                            .set(row as usize - 1, column as usize - 1, value)
                            .map_err(|error| shaped.table.blame(line, None, error)),
                        false => Ok(()),
                    },
                )?);
            }
            strangers.extend(labels.names.iter().skip(1 + names.len()));
        } else {
            let places = self.labels.places(names);
            for record in self.entries.get(key)?.as_chunks::<16>().0.iter().map(|bytes| u128::from_le_bytes(*bytes)) {
                let [row, column] = [record as u32 as usize, (record >> 32) as u32 as usize];
                match (places[row], places[column]) {
                    (Some(i), Some(j)) => matrix.set(i, j, f64::from_bits((record >> 64) as u64)).map_err(blame)?,
                    _ if row == column => _ = strangers.insert(&self.labels.names[row]),
                    _ => {}
                }
            }
        }
        for stranger in strangers {
            findings.count("label(s) of a covariance have no other data on that date, and are left out", || {
                format!("{stranger} on {date}")
            });
        }
        self.complete(matrix, date, names, volatilities, options, findings).map_err(blame)
    }

    fn complete(
        &self,
        matrix: Triangles,
        date: Date,
        names: &[String],
        volatilities: Option<&[f64]>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Array2<f64>> {
        let missing = matrix.without_variance();
        if let Some(&i) =
            missing.first().filter(|_| options.require_risk || self.of_factors || 2 * missing.len() > names.len())
        {
            bail!(
                "{} has no variance ({} of {} have none); add it, and check that the files use the same identifiers",
                names[i],
                missing.len(),
                names.len()
            );
        }
        let (mut matrix, absent) = matrix.finish()?;
        let n = names.len();
        if !self.of_factors && absent > n * (n - 1) / 2 - (n - missing.len()) * (n - missing.len() - 1) / 2 {
            findings.count("date(s) lack some pairs of the covariance, which count as 0", || date.to_string());
        }
        if is_correlation(&matrix) {
            scale_correlations(&mut matrix, names, volatilities, findings)?;
        }
        let cautious = quantile(&matrix.diag().to_vec(), CAUTIOUS_QUANTILE);
        for &i in &missing {
            matrix[[i, i]] = cautious;
            findings.count(
                "asset-date(s) have no variance in the covariance, and get the 90th percentile of that date's \
                 variances with no correlation; --require-risk makes this an error",
                || format!("{} on {date}, variance {:.6}", names[i], cautious * options.risk_scale()),
            );
        }
        if options.risk_scale() != 1.0 {
            matrix *= options.risk_scale();
        }
        match check_covariance(matrix.view(), names) {
            Ok(_) => Ok(matrix),
            Err(error) if !options.repair => bail!("{error}, or pass --repair"),
            Err(_) => {
                let (repaired, change) = repair(&matrix)?;
                findings.warn(format!(
                    "{date}: the covariance was not positive semi-definite; the repair changed it by {:.4}% of its \
                     Frobenius norm",
                    100.0 * change
                ));
                Ok(repaired)
            }
        }
    }
}

/// Whether every variance that is given is 1, or 100 as correlations in per cent have.
fn is_correlation(matrix: &Array2<f64>) -> bool {
    const ROUNDING: f64 = 1e-4;
    let given = || matrix.diag().into_iter().filter(|value| !value.is_nan());
    let is_all = |one: f64| given().all(|value| (value / one - 1.0).abs() < ROUNDING);
    given().count() > 1 && (is_all(1.0) || is_all(100.0))
}

/// `Ω_ij = σ_i·ρ_ij·σ_j`
fn scale_correlations(
    matrix: &mut Array2<f64>,
    names: &[String],
    volatilities: Option<&[f64]>,
    findings: &mut Findings,
) -> Result<()> {
    let Some(volatilities) = volatilities else {
        if matrix.indexed_iter().all(|((i, j), &value)| i == j || value == 0.0) {
            findings.count("date(s) have the same variance for everything and no covariance", String::new);
            return Ok(());
        }
        bail!(
            "its diagonal is all 1, so it holds correlations and no sizes of risk; add each asset's volatility, and name \
             that column with --column volatility=HEADER. For factors, give their covariance"
        );
    };
    if let Some(i) = volatilities.iter().position(|volatility| !(0.0..f64::INFINITY).contains(volatility)) {
        bail!("asset {} has no valid volatility to go with its correlations; fill it in", names[i]);
    }
    let one = quantile(&matrix.diag().to_vec(), 0.5).round();
    for ((i, j), value) in matrix.indexed_iter_mut() {
        *value = if i == j { 1.0 } else { *value / one } * (volatilities[i] * volatilities[j]);
    }
    Ok(())
}
