//! Arrow arrays of any width or encoding, as dates, text or numbers.
//!
//! Arrow's own casts cover every pair of types and take minutes to compile, so the few that are needed stand here.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, ArrowPrimitiveType};
use arrow_array::{Array, StringArray};
use arrow_schema::{DataType, TimeUnit};
use chrono::{DateTime, FixedOffset, Timelike};

use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::calendar::MidnightWatch;

const MILLISECONDS_A_DAY: i64 = 86_400_000;

/// One column in memory. NaN is written as null.
#[derive(Debug, Clone, PartialEq)]
pub enum Cells {
    /// Calendar days.
    Dates(Vec<Option<Date>>),
    /// Labels or any other text.
    Text(Vec<Option<String>>),
    /// NaN where missing.
    Numbers(Vec<f64>),
    /// Whole numbers.
    Counts(Vec<Option<i64>>),
}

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

/// Each value of a primitive array through `convert`; none where null.
fn each<P: ArrowPrimitiveType, T>(array: &dyn Array, convert: impl Fn(P::Native) -> T) -> Vec<Option<T>> {
    array.as_primitive::<P>().iter().map(|value| value.map(&convert)).collect()
}

/// Looks each row of a dictionary up among its decoded `values`.
fn looked_up<T: Clone>(array: &dyn Array, values: &[T], null: T) -> Vec<T> {
    if values.is_empty() {
        return vec![null; array.len()];
    }
    let keys = array.as_any_dictionary().normalized_keys().into_iter().enumerate();
    keys.map(|(row, key)| if array.is_null(row) { null.clone() } else { values[key].clone() }).collect()
}

/// Whole numbers of any width, exactly; none for another type.
pub(super) fn integers(array: &dyn Array) -> Option<Vec<Option<i128>>> {
    Some(match array.data_type() {
        DataType::Int8 => each::<types::Int8Type, _>(array, i128::from),
        DataType::Int16 => each::<types::Int16Type, _>(array, i128::from),
        DataType::Int32 => each::<types::Int32Type, _>(array, i128::from),
        DataType::Int64 => each::<types::Int64Type, _>(array, i128::from),
        DataType::UInt8 => each::<types::UInt8Type, _>(array, i128::from),
        DataType::UInt16 => each::<types::UInt16Type, _>(array, i128::from),
        DataType::UInt32 => each::<types::UInt32Type, _>(array, i128::from),
        DataType::UInt64 => each::<types::UInt64Type, _>(array, i128::from),
        DataType::Decimal128(_, 0) => each::<types::Decimal128Type, _>(array, i128::from),
        _ => return None,
    })
}

/// NaN where null.
pub(crate) fn numbers(array: &dyn Array) -> Result<Vec<f64>> {
    let scaled = |digits: f64, scale: i8| digits / 10_f64.powi(scale.into());
    let values = match *array.data_type() {
        DataType::Float64 => {
            return Ok(array.as_primitive::<types::Float64Type>().iter().map(|x| x.unwrap_or(f64::NAN)).collect());
        }
        DataType::Dictionary(..) => {
            return Ok(looked_up(array, &numbers(array.as_any_dictionary().values())?, f64::NAN));
        }
        DataType::Float32 => each::<types::Float32Type, _>(array, f64::from),
        DataType::Float16 => each::<types::Float16Type, _>(array, f64::from),
        DataType::Decimal32(_, scale) => each::<types::Decimal32Type, _>(array, |x| scaled(x.into(), scale)),
        DataType::Decimal64(_, scale) => each::<types::Decimal64Type, _>(array, |x| scaled(x as f64, scale)),
        DataType::Decimal128(_, scale) => each::<types::Decimal128Type, _>(array, |x| scaled(x as f64, scale)),
        DataType::Decimal256(_, scale) => {
            each::<types::Decimal256Type, _>(array, |x| scaled(x.to_string().parse().unwrap_or(f64::NAN), scale))
        }
        DataType::Boolean => array.as_boolean().iter().map(|flag| flag.map(f64::from)).collect(),
        DataType::Null => vec![None; array.len()],
        ref other => match integers(array) {
            Some(values) => values.into_iter().map(|whole| whole.map(|whole| whole as f64)).collect(),
            None => bail!("it holds {other}, not numbers; store it as float64, or use `graspfolio import`"),
        },
    };
    Ok(values.into_iter().map(|x| x.unwrap_or(f64::NAN)).collect())
}

/// The same, without a copy where the array holds just that.
pub(super) fn borrowed_numbers(array: &dyn Array) -> Result<Cow<'_, [f64]>> {
    match array.as_primitive_opt::<types::Float64Type>().filter(|floats| floats.null_count() == 0) {
        Some(floats) => Ok(Cow::Borrowed(floats.values())),
        None => numbers(array).map(Cow::Owned),
    }
}

pub(crate) fn text(array: &dyn Array) -> Result<StringArray> {
    fn spelt<T: ToString>(values: impl IntoIterator<Item = Option<T>>) -> StringArray {
        values.into_iter().map(|value| value.map(|value| value.to_string())).collect()
    }
    fn decoded<'a>(values: impl Iterator<Item = Option<&'a [u8]>>) -> StringArray {
        values.map(|bytes| std::str::from_utf8(bytes?).ok()).collect()
    }
    Ok(match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().clone(),
        DataType::LargeUtf8 => array.as_string::<i64>().iter().collect(),
        DataType::Utf8View => array.as_string_view().iter().collect(),
        DataType::Binary => decoded(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => decoded(array.as_binary::<i64>().iter()),
        DataType::BinaryView => decoded(array.as_binary_view().iter()),
        DataType::Boolean => spelt(array.as_boolean()),
        DataType::Dictionary(..) => {
            let values = text(array.as_any_dictionary().values())?;
            looked_up(array, &values.iter().collect::<Vec<_>>(), None).into_iter().collect()
        }
        other => match (Kind::of(other), integers(array)) {
            (_, Some(values)) => spelt(values),
            (Some(Kind::Date), _) => spelt(dates(array)?),
            // An identifier stored as 7.0 in one table is the 7 of another.
            (Some(Kind::Number), _) => spelt(numbers(array)?.into_iter().map(|x| (!x.is_nan()).then_some(x))),
            _ => bail!("it holds {other}, not text; store it as strings"),
        },
    })
}

/// A timestamp gives the day in its own time zone.
pub(crate) fn dates(array: &dyn Array) -> Result<Vec<Option<Date>>> {
    let from_days =
        |days: Vec<Option<i64>>| days.into_iter().map(|day| Date::from_epoch_days(day?.try_into().ok()?)).collect();
    match array.data_type() {
        DataType::Dictionary(..) => Ok(looked_up(array, &dates(array.as_any_dictionary().values())?, None)),
        DataType::Date32 => Ok(from_days(each::<types::Date32Type, _>(array, i64::from))),
        DataType::Date64 => Ok(from_days(each::<types::Date64Type, _>(array, |ms| ms.div_euclid(MILLISECONDS_A_DAY)))),
        DataType::Timestamp(unit, zone) => local_days(&seconds(array, *unit), zone.as_deref().unwrap_or("UTC")),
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

/// Timestamps as seconds since 1970.
fn seconds(array: &dyn Array, unit: TimeUnit) -> Vec<Option<i64>> {
    match unit {
        TimeUnit::Second => each::<types::TimestampSecondType, _>(array, |ticks| ticks),
        TimeUnit::Millisecond => each::<types::TimestampMillisecondType, _>(array, |ticks| ticks.div_euclid(1_000)),
        TimeUnit::Microsecond => each::<types::TimestampMicrosecondType, _>(array, |ticks| ticks.div_euclid(1_000_000)),
        TimeUnit::Nanosecond => {
            each::<types::TimestampNanosecondType, _>(array, |ticks| ticks.div_euclid(1_000_000_000))
        }
    }
}

fn local_days(seconds: &[Option<i64>], zone: &str) -> Result<Vec<Option<Date>>> {
    let (offset, named) = (zone.parse::<FixedOffset>().ok(), zone.parse::<chrono_tz::Tz>().ok());
    if offset.is_none() && named.is_none() {
        bail!("its time zone `{zone}` is unknown; store plain dates");
    }
    let mut watch = MidnightWatch::default();
    let mut day = |seconds: i64| {
        let moment = DateTime::from_timestamp(seconds, 0)?;
        let at_offset = offset.map(|zone| moment.with_timezone(&zone).naive_local());
        let local = at_offset.or(named.map(|zone| moment.with_timezone(&zone).naive_local()))?;
        if local == moment.naive_utc() {
            watch.see(local.date(), local.num_seconds_from_midnight());
        }
        Some(local.date())
    };
    let days = seconds.iter().map(|seconds| day((*seconds)?)).collect();
    watch.verdict()?;
    Ok(days)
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
