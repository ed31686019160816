//! Script values as the engine's types, with errors that say what was wanted.

use rhai::{Array, Dynamic, FnPtr, Map};
use serde_json::Value;

use super::solution::Solution;
use super::vector::{Mask, Vector};
use crate::error::{Error, Result, bail, unknown};
use crate::model::problem::Problem;
use crate::model::universe::Universe;

/// Values nest no deeper than this when they cross into the engine, which also ends a cycle of closures.
const DEEPEST: usize = 32;

pub(super) fn describe(value: &Dynamic) -> String {
    match value.type_name().rsplit("::").next().unwrap_or_default() {
        "()" => "nothing, ()".into(),
        "i64" | "f64" | "bool" => value.to_string(),
        "string" => format!("the text {value:?}"),
        other => format!("a value of type {}", other.trim_end_matches('>')),
    }
}

pub(super) fn number(what: &str, value: &Dynamic) -> Result<f64> {
    let number = value.as_float().or(value.as_int().map(|whole| whole as f64));
    number.map_err(|_| Error::new(format!("{what} must be a number, not {}", describe(value))))
}

/// A whole number of 0 or more, which may be written as a float such as `1e6`.
pub(super) fn count(what: &str, value: &Dynamic) -> Result<usize> {
    match number(what, value)? {
        number if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
        number => bail!("{what} must be a whole number of 0 or more, not {number}"),
    }
}

/// A vector, a mask, the weights of a solution or a portfolio, or an array of numbers.
pub(super) fn vector(what: &str, value: &Dynamic) -> Result<Vector> {
    if let Some(vector) = value.read_lock::<Vector>() {
        Ok(vector.clone())
    } else if let Some(mask) = value.read_lock::<Mask>() {
        Ok(mask.0.clone())
    } else if let Some(solution) = value.read_lock::<Solution>() {
        solution.require_weights()
    } else if let Some(portfolio) = value.read_lock::<crate::optimize::parts::Portfolio>() {
        Ok(Vector::on(portfolio.problem(), portfolio.weights()))
    } else if let Some(array) = value.read_lock::<Array>() {
        Ok(Vector::series(
            array.iter().map(|item| number(&format!("each element of {what}"), item)).collect::<Result<_>>()?,
        ))
    } else {
        bail!("{what} must be a vector, not {}", describe(value))
    }
}

/// The same, with a value for each asset of `problem`. A map gives values by identifier, and 0 to the rest.
pub(super) fn per_asset(problem: &Problem, what: &str, value: &Dynamic) -> Result<Vector> {
    let universe = &problem.market().universe;
    if let Some(map) = value.read_lock::<Map>() {
        let mut values = vec![0.0; problem.size()];
        for (asset, value) in map.iter() {
            values[universe.find(asset)?] = number(&format!("the value for {asset}"), value)?;
        }
        return Ok(Vector::on(problem, values));
    }
    let vector = vector(what, value)?;
    vector.require_fit(Some(universe), problem.size()).map_err(|error| error.at(what))?;
    Ok(Vector { universe: Some(universe.clone()), ..vector })
}

/// A portfolio: a finite weight for each asset.
pub(super) fn weights(problem: &Problem, value: &Dynamic) -> Result<Vector> {
    let weights = per_asset(problem, "the portfolio", value)?;
    problem.require_finite("the weight", weights.values())?;
    Ok(weights)
}

/// An asset's number, from its number or its identifier.
pub(super) fn asset(universe: Option<&Universe>, size: usize, value: &Dynamic) -> Result<usize> {
    if let (Some(universe), Ok(identifier)) = (universe, value.as_immutable_string_ref()) {
        return universe.find(&identifier);
    }
    match count("an index", value)? {
        index if index < size => Ok(index),
        index => bail!("index {index} is outside 0..{size}"),
    }
}

/// Assets from a mask, or from an array of numbers or identifiers.
pub(super) fn assets(problem: &Problem, what: &str, value: &Dynamic) -> Result<Vec<usize>> {
    if let Some(array) = value.read_lock::<Array>() {
        return array.iter().map(|item| asset(Some(&problem.market().universe), problem.size(), item)).collect();
    }
    if !value.is::<Mask>() {
        bail!("{what} must be a mask or an array of assets, not {}", describe(value));
    }
    let mask = per_asset(problem, what, value)?;
    Ok((0..problem.size()).filter(|&i| mask.values()[i] != 0.0).collect())
}

pub(super) fn indices(indices: impl IntoIterator<Item = usize>) -> Array {
    indices.into_iter().map(|index| Dynamic::from_int(index as i64)).collect()
}

pub(super) fn texts<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> Array {
    texts.into_iter().map(|text| text.as_ref().into()).collect()
}

pub(super) fn map<'a>(entries: impl IntoIterator<Item = (&'a str, Dynamic)>) -> Map {
    entries.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

/// Plain data as JSON. NaN and infinity become null only if `lenient`.
pub(super) fn to_json(value: &Dynamic, lenient: bool) -> Result<Value> {
    fn convert(value: &Dynamic, lenient: bool, depth: usize) -> Result<Value> {
        let (value, inner) = (value.flatten_clone(), |item: &Dynamic| convert(item, lenient, depth + 1));
        Ok(match value.type_name() {
            _ if depth > DEEPEST => bail!("the value nests more than {DEEPEST} deep"),
            "()" => Value::Null,
            "bool" => value.cast::<bool>().into(),
            "i64" => value.cast::<i64>().into(),
            "f64" => match value.cast::<f64>() {
                number if lenient || number.is_finite() => number.into(),
                number => bail!("{number} is not a finite number; to turn a limit off, give ()"),
            },
            "string" | "char" => value.to_string().into(),
            "array" => value.cast::<Array>().iter().map(inner).collect::<Result<_>>()?,
            "map" => Value::Object(
                value
                    .cast::<Map>()
                    .iter()
                    .map(|(key, item)| Ok((key.to_string(), inner(item)?)))
                    .collect::<Result<_>>()?,
            ),
            _ if value.is::<Vector>() => value.cast::<Vector>().values().into(),
            _ if value.is_fnptr() => {
                bail!("a function is not plain data; as the `risk` of a limit, give it to `problem.with_mandate`")
            }
            _ => bail!("{} is not plain data; use numbers, text, arrays and maps", describe(&value)),
        })
    }
    convert(value, lenient, 0)
}

pub(super) fn from_json(value: &Value) -> Dynamic {
    match value {
        Value::Null => Dynamic::UNIT,
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| number.as_f64().unwrap_or(f64::NAN).into(), Dynamic::from_int)
        }
        Value::String(text) => text.into(),
        Value::Array(items) => Dynamic::from_array(items.iter().map(from_json).collect()),
        Value::Object(entries) => map(entries.iter().map(|(key, item)| (key.as_str(), from_json(item)))).into(),
    }
}

/// Applies a map of settings to a mandate.
pub(super) fn apply_settings(mandate: &mut crate::model::mandate::Mandate, settings: &Map) -> Result<()> {
    settings
        .iter()
        .try_for_each(|(key, value)| mandate.apply(key, &to_json(value, false).map_err(|error| error.at(key))?))
}

/// Replaces every captured variable inside `value` by a copy, so that threads share no lock.
pub(super) fn unshare(value: &mut Dynamic) -> Result<()> {
    fn visit(value: &mut Dynamic, depth: usize) -> Result<()> {
        if value.is_shared() {
            *value = value.flatten_clone();
        }
        if value.is_shared() || depth > DEEPEST {
            bail!("a captured variable is in use or refers to itself; copy it to a new variable first");
        }
        if let Some(mut array) = value.write_lock::<Array>() {
            return array.iter_mut().try_for_each(|item| visit(item, depth + 1));
        }
        if let Some(mut map) = value.write_lock::<Map>() {
            return map.values_mut().try_for_each(|item| visit(item, depth + 1));
        }
        value
            .write_lock::<FnPtr>()
            .map_or(Ok(()), |mut function| function.iter_curry_mut().try_for_each(|item| visit(item, depth + 1)))
    }
    visit(value, 0)
}

/// A map of options whose keys are checked. A value of `()` counts as not given.
pub(super) struct Options(Map);

impl Options {
    pub fn new(map: Map, known: &[&str]) -> Result<Self> {
        match map.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(unknown("option", key, known.iter().copied())),
            None => Ok(Self(map)),
        }
    }

    /// The option as `convert` reads it, which is also given words for it.
    pub fn read<T>(&self, key: &str, convert: impl FnOnce(&str, &Dynamic) -> Result<T>) -> Result<Option<T>> {
        self.0
            .get(key)
            .filter(|value| !value.is_unit())
            .map(|value| convert(&format!("option `{key}`"), value))
            .transpose()
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        self.read(key, |what, value| match number(what, value)? {
            number if number.is_finite() && number >= 0.0 => Ok(number),
            number => bail!("{what} must be a finite number of 0 or more, not {number}"),
        })
    }

    pub fn count(&self, key: &str) -> Result<Option<usize>> {
        self.read(key, count)
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        let flag = |what: &str, value: &Dynamic| {
            value.as_bool().map_err(|_| Error::new(format!("{what} must be true or false, not {}", describe(value))))
        };
        Ok(self.read(key, flag)?.unwrap_or(false))
    }

    pub fn text(&self, key: &str) -> Result<Option<String>> {
        self.read(key, text)
    }

    pub fn per_asset(&self, key: &str, problem: &Problem) -> Result<Option<Vec<f64>>> {
        self.read(key, |what, value| Ok(per_asset(problem, what, value)?.values().to_vec()))
    }
}

pub(super) fn text(what: &str, value: &Dynamic) -> Result<String> {
    value.clone().into_string().map_err(|_| Error::new(format!("{what} must be text, not {}", describe(value))))
}
