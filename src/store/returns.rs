//! `returns.parquet`, read when it is first needed.

use std::sync::OnceLock;

use ndarray::Array2;

use super::dated::{DatedTable, Layout};
use super::source::Source;
use crate::error::{Error, Result};
use crate::model::calendar::Span;
use crate::model::history::{MOST_RETURNS, ReturnSource, ReturnTable};

const LAYOUT: Layout = Layout { text: &["asset"], numbers: &["return"], others: false };

pub(super) struct LazyReturns {
    source: Source,
    span: Span,
    table: OnceLock<Result<ReturnTable>>,
}

impl LazyReturns {
    pub fn new(source: Source, span: Span) -> Self {
        Self { source, span: Span { from: None, ..span }, table: OnceLock::new() }
    }

    pub fn ready(table: ReturnTable) -> Self {
        Self {
            table: OnceLock::from(Ok(table)),
            ..Self::new(Source::in_memory("returns", Vec::new()), Span::default())
        }
    }

    fn read(&self) -> Result<ReturnTable> {
        let table = DatedTable::read(&self.source, LAYOUT, self.span)?;
        let (dates, assets) = (table.dates(), &table.labels.names);
        if dates.len().saturating_mul(assets.len()) > MOST_RETURNS {
            let size = format!("{} dates × {} assets is above the limit of {MOST_RETURNS}", dates.len(), assets.len());
            return Err(Error::file(&table.path, format_args!("{size}; keep fewer dates, or weekly returns")));
        }
        let mut values = Array2::from_elem((dates.len(), assets.len()), f64::NAN);
        for (row, &date) in dates.iter().enumerate() {
            let mut seen = vec![false; assets.len()];
            for record in table.rows(date)?.iter() {
                let (asset, value) = (record.label(&table.fields[0]), record.number(&table.fields[1]));
                let fault =
                    |fault: &str| Err(table.blame(date)(Error::new(format!("asset {}{fault}", &assets[asset]))));
                if std::mem::replace(&mut seen[asset], true) {
                    return fault(" has duplicate rows; keep one row per date and asset");
                }
                if value < -1.0 || value.is_infinite() {
                    return fault(&format!(
                        ": `return` is {value}; give a finite fraction of -1 or more, not per cent"
                    ));
                }
                values[[row, asset]] = value;
            }
        }
        Ok(ReturnTable { dates, columns: assets.iter().map(String::from).zip(0..).collect(), values })
    }
}

impl ReturnSource for LazyReturns {
    fn table(&self) -> Result<&ReturnTable> {
        self.table.get_or_init(|| crate::numeric::meter::chore(|| self.read())).as_ref().map_err(Error::clone)
    }
}
