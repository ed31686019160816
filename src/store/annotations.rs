//! What a Parquet file's writer noted beside the columns' plain types: time zones, and pandas' periods.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Date32Array, make_array};
use arrow_schema::{DataType, Schema};
use base64::Engine;
use chrono::{Datelike, Days, Months, Weekday};
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

use super::arrays::integers;
use crate::error::{Error, Result, bail};
use crate::model::Date;

/// The notes of one file, by column.
#[derive(Debug, Default)]
pub(super) struct Annotations {
    zones: BTreeMap<String, String>,
    /// The frequency of a column of periods, such as `M` or `W-FRI`.
    periods: BTreeMap<String, String>,
}

impl Annotations {
    pub fn of(file: &FileMetaData) -> Self {
        let note = |key: &str| file.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref();
        let mut annotations = Self::default();
        let pandas: Value = note("pandas").and_then(|note| serde_json::from_str(note).ok()).unwrap_or_default();
        for column in pandas["columns"].as_array().into_iter().flatten() {
            let Some(name) = column["field_name"].as_str() else { continue };
            let kind = column["numpy_type"].as_str().unwrap_or_default();
            let frequency = kind.strip_prefix("period[").and_then(|rest| rest.strip_suffix(']'));
            annotations.periods.extend(frequency.map(|frequency| (name.into(), frequency.into())));
            annotations.zones.extend(column["metadata"]["timezone"].as_str().map(|zone| (name.into(), zone.into())));
        }
        for field in note("ARROW:schema").and_then(writers_schema).iter().flat_map(|schema| schema.fields()) {
            if let DataType::Timestamp(_, Some(zone)) = field.data_type() {
                annotations.zones.insert(field.name().clone(), zone.to_string());
            }
            if field.extension_type_name() == Some("pandas.period") {
                let details: Value = field.extension_type_metadata().unwrap_or_default().parse().unwrap_or_default();
                annotations.periods.insert(field.name().clone(), details["freq"].as_str().unwrap_or_default().into());
            }
        }
        annotations
    }

    /// The column as its writer meant it.
    ///
    /// Where the writer had to change a timestamp's unit, the reader calls its zone UTC, which would move Tokyo's dates
    /// a day back. A period is stored as a bare count, and stands for its last day.
    pub fn restore(&self, name: &str, array: ArrayRef) -> Result<ArrayRef> {
        if let (DataType::Timestamp(unit, Some(_)), Some(zone)) = (array.data_type(), self.zones.get(name)) {
            let zoned =
                array.to_data().into_builder().data_type(DataType::Timestamp(*unit, Some(zone.as_str().into())));
            return zoned.build().map(make_array).map_err(|cause| Error::new(cause.to_string()));
        }
        let Some((frequency, counts)) = self.periods.get(name).and_then(|unit| Some((unit, integers(&array)?))) else {
            return Ok(array);
        };
        let day = |count: i128| match i64::try_from(count).ok().and_then(|count| period_end(frequency, count)) {
            Some(date) => Ok(date.to_epoch_days()),
            None => bail!("its periods of `{frequency}` cannot be read as days; convert them with .to_timestamp()"),
        };
        let days = counts.into_iter().map(|count| count.map(day).transpose());
        Ok(Arc::new(days.collect::<Result<Date32Array>>()?))
    }
}

fn writers_schema(encoded: &str) -> Option<Schema> {
    let bytes = base64::prelude::BASE64_STANDARD.decode(encoded).ok()?;
    arrow_ipc::convert::try_schema_from_ipc_buffer(&bytes).ok()
}

/// The last day of pandas' period number `count`. Periods are counted from January 1970.
fn period_end(frequency: &str, count: i64) -> Option<Date> {
    let after_days = |days: i64| Date::from_epoch_days(days.try_into().ok()?);
    let after_months = |months: i64| {
        let first = Date::from_ymd_opt(1970 + i32::try_from(months.div_euclid(12)).ok()?, 1, 1)?;
        first.checked_add_months(Months::new(months.rem_euclid(12) as u32))?.pred_opt()
    };
    match frequency.split_once('-').unwrap_or((frequency, "DEC")) {
        ("D", _) => after_days(count),
        // The first of January 1970 was a Thursday, which is business day 3 of its week.
        ("B", _) => after_days((count + 3).div_euclid(5).checked_mul(7)? + (count + 3).rem_euclid(5) - 3),
        ("W", last_day) => {
            // Week 1 ends within the seven days from Sunday 4 January.
            let first = after_days(count.checked_mul(7)? - 4)?;
            let ahead = last_day.parse::<Weekday>().ok()?.days_since(first.weekday());
            first.checked_add_days(Days::new(ahead.into()))
        }
        ("M", _) => after_months(count + 1),
        ("Q", "DEC") => after_months((count + 1).checked_mul(3)?),
        ("Y" | "A", "DEC") => after_months((count + 1).checked_mul(12)?),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The counts are `pandas.Period("2022-06-15", frequency).ordinal`.
    #[test]
    fn a_period_is_its_last_day() {
        for (frequency, count, last) in [
            ("D", 19158, "2022-06-15"),
            ("B", 13684, "2022-06-15"),
            ("W-SUN", 2738, "2022-06-19"),
            ("W-FRI", 2737, "2022-06-17"),
            ("W-MON", 2738, "2022-06-20"),
            ("M", 629, "2022-06-30"),
            ("Q-DEC", 209, "2022-06-30"),
            ("Y-DEC", 52, "2022-12-31"),
        ] {
            assert_eq!(period_end(frequency, count), last.parse().ok(), "{frequency}");
        }
    }
}
