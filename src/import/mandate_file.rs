//! A mandate file: TOML, or near enough, as an editor or a spreadsheet saved it.

use std::path::Path;

use serde_json::Value;

use crate::error::{Error, Result, nearest, unknown};
use crate::model::mandate::Mandate;
use crate::model::mandate::settings::from_toml;
use crate::model::presets;
use crate::tabular::numbers::{Decimal, parse};

pub(crate) type FileSettings = Vec<(String, Value)>;

/// The keys of a named limit or cost that hold numbers.
const NUMBERS: [&str; 7] = ["level", "window", "min", "max", "above", "rate", "beyond"];
/// Keys whose values are words of ours.
const CHOICES: [&str; 4] = ["risk", "basis", "of", "unit"];

/// A value as people write it: `0.05`, `5%`, `0,05` or `none`. Anything else stays text.
pub(crate) fn loose_value(text: &str) -> Value {
    match (parse(text, Decimal::Point), parse(text, Decimal::Comma)) {
        (Some((point, _)), Some((comma, _))) if point != comma && text.contains(',') => text.into(),
        (Some((number, _)), _) | (_, Some((number, _))) => number.into(),
        _ => text.into(),
    }
}

fn plain_key(key: &str) -> String {
    key.split(|c: char| c.is_whitespace() || "-_".contains(c))
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
        .to_lowercase()
}

/// Quotes the keys and values that TOML would refuse, and blanks titles and footers, keeping every line's number.
fn tidy(text: &str, passed_over: &mut Vec<usize>) -> String {
    let lines: Vec<&str> = text.lines().collect();
    let is_toml = |line: &&str| line.contains('=') || line.trim_start().starts_with(['[', ']']);
    let body = lines.iter().position(is_toml).unwrap_or(0)..=lines.iter().rposition(is_toml).unwrap_or(usize::MAX);
    let keys: Vec<&str> = Mandate::keys().collect();
    let tidy_line = |(place, &line): (usize, &&str)| {
        let opening =
            plain_key(line.split(|c: char| c.is_ascii_digit() || ":,;\t".contains(c)).next().unwrap_or_default());
        let remark = line.trim().is_empty() || line.trim_start().starts_with('#');
        if !body.contains(&place) && !remark && nearest(&opening, &keys).is_none() {
            passed_over.push(place + 1);
            return String::new();
        }
        let Some((key, rest)) = line.split_once('=').filter(|_| !remark && line.parse::<toml::Table>().is_err()) else {
            return line.into();
        };
        let value = rest.split('#').next().unwrap_or_default().trim().trim_end_matches(';');
        let key = if key.contains(['"', '.', '{']) { key.into() } else { format!("{:?}", key.trim()) };
        let structured = value.starts_with(['[', '{', '"', '\'']) || value.is_empty();
        if structured { format!("{key} ={rest}") } else { format!("{key} = {value:?}") }
    };
    lines.iter().enumerate().map(tidy_line).collect::<Vec<_>>().join("\n")
}

/// Lower-cases the keys of a limit or a cost, and reads its numbers loosely, as it does a soft limit's price. Names of
/// groups and assets are left alone.
fn tidy_limit(limit: &Value) -> Value {
    let Some(table) = limit.as_object() else { return limit.as_str().map_or(limit.clone(), loose_value) };
    let entry = |(key, value): (&String, &Value)| {
        let key = plain_key(key);
        let value = match value {
            Value::String(text) if NUMBERS.contains(&key.as_str()) => loose_value(text),
            Value::String(text) if CHOICES.contains(&key.as_str()) => plain_key(text).into(),
            Value::Object(groups) if key == "overrides" => {
                groups.iter().map(|(name, bounds)| (name.clone(), tidy_limit(bounds))).collect()
            }
            other => other.clone(),
        };
        (key, value)
    };
    table.iter().map(entry).collect()
}

/// The settings of a file, or of the bundled mandate of that name, in the form that [`Mandate::apply`] takes, and notes on what was passed over.
pub(crate) fn read(path: &Path) -> Result<(FileSettings, Vec<String>)> {
    let name = path.to_string_lossy();
    let text = match presets::find(&name) {
        Some(text) if !path.is_file() => text.into(),
        None if !path.exists() && path.extension().is_none() && path.components().count() == 1 => {
            let unknown = unknown("bundled mandate", &name, presets::PRESETS.iter().map(|preset| preset.0));
            return Err(Error::new(format!("there is no file {name}, and an {unknown}")));
        }
        _ => crate::text::read(path)?,
    };
    let mut passed_over = Vec::new();
    let table: toml::Table =
        text.parse().or_else(|_| tidy(&text, &mut passed_over).parse()).map_err(|cause: toml::de::Error| {
            Error::file(
                path,
                format_args!(
                    "{}\nwrite one `key = value` on each line, such as max_names = 60",
                    cause.to_string().trim_end()
                ),
            )
        })?;
    let nested = |(key, value): (String, toml::Value)| match value {
        toml::Value::Table(inner) if plain_key(&key) == "mandate" => inner.into_iter().collect(),
        other => vec![(key, other)],
    };
    let mut settings: Vec<(String, Value)> = Vec::new();
    for (key, value) in table.into_iter().flat_map(nested) {
        let (key, value) = (plain_key(&key), from_toml(&key, &value).map_err(|error| Error::file(path, error))?);
        if settings.iter().any(|(known, _)| *known == key) {
            return Err(Error::file(path, format_args!("{key} is set twice; keep one")));
        }
        let value = match value {
            Value::String(text) if !crate::model::mandate::COLUMN_KEYS.contains(&key.as_str()) => loose_value(&text),
            Value::Object(limits) => limits.iter().map(|(name, limit)| (name.clone(), tidy_limit(limit))).collect(),
            other => other,
        };
        settings.push((key, value));
    }
    if settings.is_empty() {
        return Err(Error::file(path, "sets nothing; write one `key = value` on each line, such as max_names = 60"));
    }
    Ok((
        settings,
        passed_over
            .iter()
            .map(|line| format!("{}: passed over line {line} as a title or footer", path.display()))
            .collect(),
    ))
}
