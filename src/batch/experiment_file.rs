//! A batch written down in TOML.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::job::Settings;
use super::plan::Sweeps;
use crate::error::{Error, Result};
use crate::model::Date;
use crate::script::bundled;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Written {
    scripts: Vec<PathBuf>,
    data: Option<PathBuf>,
    holdings: Option<PathBuf>,
    mandate: Option<PathBuf>,
    from: Option<toml::Value>,
    to: Option<toml::Value>,
    seed: Option<u64>,
    set: toml::Table,
    sweep: toml::Table,
}

/// Paths are relative to the file.
#[derive(Debug)]
pub(crate) struct ExperimentFile {
    pub scripts: Vec<PathBuf>,
    pub data: Option<PathBuf>,
    pub holdings: Option<PathBuf>,
    pub mandate: Option<PathBuf>,
    pub from: Option<Date>,
    pub to: Option<Date>,
    pub seed: Option<u64>,
    pub settings: Settings,
    pub sweeps: Sweeps,
}

fn spelt(value: &toml::Value) -> String {
    value
        .as_str()
        .map(String::from)
        .or(value.as_datetime().map(ToString::to_string))
        .unwrap_or_else(|| value.to_string())
}

impl ExperimentFile {
    pub fn read(path: &Path) -> Result<Self> {
        let written: Written = toml::from_str(&crate::text::read(path)?)
            .map_err(|cause| Error::file(path, cause.to_string().trim_end()))?;
        let beside = |other: PathBuf| path.parent().unwrap_or(Path::new("")).join(other);
        let script = |name: PathBuf| {
            let is_bundled = bundled::find(bundled::STRATEGIES, &name.to_string_lossy()).is_some()
                && !beside(name.clone()).is_file();
            if is_bundled { name } else { beside(name) }
        };
        let date = |value: toml::Value| {
            spelt(&value)
                .parse()
                .map_err(|_| Error::file(path, format_args!("{value} is not a date; write it as 2020-01-31")))
        };
        let sweep = |(key, values): (String, toml::Value)| match values.as_array().filter(|values| !values.is_empty()) {
            Some(values) => Ok((key, values.iter().map(spelt).collect())),
            None => Err(Error::file(path, format_args!("[sweep] {key} is {values}; give a list such as [0, 1, 5]"))),
        };
        if written.scripts.is_empty() {
            return Err(Error::file(path, "names no script; add a line such as scripts = [\"fast_grasp\"]"));
        }
        Ok(Self {
            scripts: written.scripts.into_iter().map(script).collect(),
            data: written.data.map(beside),
            holdings: written.holdings.map(beside),
            mandate: written.mandate.map(beside),
            from: written.from.map(date).transpose()?,
            to: written.to.map(date).transpose()?,
            seed: written.seed,
            settings: written.set.iter().map(|(key, value)| (key.clone(), spelt(value))).collect(),
            sweeps: written.sweep.into_iter().map(sweep).collect::<Result<_>>()?,
        })
    }
}
