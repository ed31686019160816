//! Arrow arrays of any width or encoding, as dates, text or numbers.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Date32Type, Float64Type, Int64Type, TimeUnit};
use chrono::{DateTime, FixedOffset};

use super::frame::Cells;
use crate::error::{Error, Result, bail};
use crate::model::Date;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Text,
    Number,
    Date,
}

impl Kind {
    /// None for nested and other types that no script could use.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        match data_type {
            Dictionary(_, values) => Self::of(values),
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => Some(Self::Text),
            Date32 | Date64 | Timestamp(..) => Some(Self::Date),
            other => (other.is_numeric() || matches!(other, Boolean | Null)).then_some(Self::Number),
        }
    }
}

fn convert(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    cast(array, to).map_err(|cause| Error::new(format!("its type {} cannot be read ({cause})", array.data_type())))
}

/// NaN where null.
pub(super) fn numbers(array: &dyn Array) -> Result<Vec<f64>> {
    if Kind::of(array.data_type()) != Some(Kind::Number) {
        bail!("it holds {}, not numbers; store it as float64, or use `graspfolio import`", array.data_type());
    }
    Ok(convert(array, &DataType::Float64)?
        .as_primitive::<Float64Type>()
        .iter()
        .map(|x| x.unwrap_or(f64::NAN))
        .collect())
}

pub(super) fn text(array: &dyn Array) -> Result<StringArray> {
    match Kind::of(array.data_type()) {
        Some(Kind::Date) => Ok(dates(array)?.into_iter().map(|date| date.map(|date| date.to_string())).collect()),
        // An identifier stored as 7.0 in one table is the 7 of another.
        _ if array.data_type().is_floating() => {
            Ok(numbers(array)?.iter().map(|x| (!x.is_nan()).then(|| x.to_string())).collect())
        }
        _ => Ok(convert(array, &DataType::Utf8)?.as_string::<i32>().clone()),
    }
}

/// A timestamp gives the day in its own time zone.
pub(super) fn dates(array: &dyn Array) -> Result<Vec<Option<Date>>> {
    match array.data_type() {
        DataType::Dictionary(_, values) => dates(&convert(array, values)?),
        DataType::Date32 | DataType::Date64 => {
            let days = convert(array, &DataType::Date32)?;
            Ok(days.as_primitive::<Date32Type>().iter().map(|day| Date::from_epoch_days(day?)).collect())
        }
        DataType::Timestamp(unit, zone) => {
            let per_second = match unit {
                TimeUnit::Second => 1,
                TimeUnit::Millisecond => 1_000,
                TimeUnit::Microsecond => 1_000_000,
                TimeUnit::Nanosecond => 1_000_000_000,
            };
            let zone = zone.as_deref().unwrap_or("UTC");
            let (offset, named) = (zone.parse::<FixedOffset>().ok(), zone.parse::<chrono_tz::Tz>().ok());
            if offset.is_none() && named.is_none() {
                bail!("its time zone `{zone}` is unknown; store plain dates");
            }
            let day = |ticks: i64| {
                let moment = DateTime::from_timestamp(ticks.div_euclid(per_second), 0)?;
                offset
                    .map(|zone| moment.with_timezone(&zone).date_naive())
                    .or(named.map(|zone| moment.with_timezone(&zone).date_naive()))
            };
            Ok(convert(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(|ticks| day(ticks?)).collect())
        }
        other if Kind::of(other) == Some(Kind::Text) => {
            let (text, mut last) = (text(array)?, None);
            let mut parse = |cell| {
                if last.is_none_or(|(known, _)| known != cell) {
                    last = Some((cell, iso_date(cell)?));
                }
                Ok(last.map(|(_, date)| date))
            };
            text.iter().map(|cell| cell.map_or(Ok(None), &mut parse)).collect()
        }
        other => bail!("it holds {other}, not dates; store dates, timestamps or text such as 2020-01-31"),
    }
}

/// Each column's time zone, from the note that pandas leaves in a file.
pub(super) fn pandas_zones(note: Option<&String>) -> BTreeMap<String, String> {
    let note: serde_json::Value = note.and_then(|note| serde_json::from_str(note).ok()).unwrap_or_default();
    let zone = |column: &serde_json::Value| {
        Some((column["field_name"].as_str()?.into(), column["metadata"]["timezone"].as_str()?.into()))
    };
    note["columns"].as_array().into_iter().flatten().filter_map(zone).collect()
}

/// Parquet has no timestamps in seconds. The reader calls such a column UTC, which would move Tokyo's dates a day back.
pub(super) fn restore_zone(array: &mut ArrayRef, zone: Option<&String>) {
    if let (DataType::Timestamp(unit, Some(_)), Some(zone)) = (array.data_type(), zone)
        && let Ok(data) =
            array.to_data().into_builder().data_type(DataType::Timestamp(*unit, Some(zone.as_str().into()))).build()
    {
        *array = arrow::array::make_array(data);
    }
}

fn iso_date(cell: &str) -> Result<Date> {
    let day = cell.trim().split(['T', ' ']).next().filter(|day| day.len() == 10).and_then(|day| day.parse().ok());
    day.ok_or_else(|| {
        Error::new(format!("`{cell}` is not an ISO date; write it as 2020-01-31, or use `graspfolio import`"))
    })
}

/// A column in its natural kind; none for a nested type.
pub(crate) fn cells_of(array: &dyn Array) -> Result<Option<Cells>> {
    Ok(match Kind::of(array.data_type()) {
        None => None,
        Some(Kind::Date) => Some(Cells::Dates(dates(array)?)),
        Some(Kind::Number) => Some(Cells::Numbers(numbers(array)?)),
        Some(Kind::Text) => Some(Cells::Text(text(array)?.iter().map(|cell| cell.map(String::from)).collect())),
    })
}
