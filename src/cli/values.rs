//! Parsers of the values that flags take.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::model::Date;

pub(super) fn date(text: &str) -> Result<Date, String> {
    text.parse().map_err(|_| "write the date as 2020-01-31".into())
}

pub(super) fn pair(text: &str) -> Result<(String, String), String> {
    match text.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
        Some((key, value)) if !key.is_empty() && !value.is_empty() => Ok((key.into(), value.into())),
        _ => Err("write it as KEY=VALUE".into()),
    }
}

pub(super) fn positive(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0).ok_or("give a number above 0".into())
}

/// A parser of one of these words, each given with its value, its help and perhaps an alias after a `|`.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T, &'static str)],
) -> impl TypedValueParser<Value = T> {
    let possible = |&(names, _, help): &(&'static str, T, &'static str)| {
        let (name, alias) = names.split_once('|').map_or((names, None), |(name, alias)| (name, Some(alias)));
        PossibleValue::new(name).aliases(alias).help(help)
    };
    PossibleValuesParser::new(choices.iter().map(possible)).try_map(|word: String| {
        let found = choices.iter().find(|(names, ..)| names.split('|').any(|name| name == word));
        found.map(|&(_, value, _)| value).ok_or("it is none of the choices")
    })
}
