//! Stored runs, gathered into `results.parquet` and a comparison.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::folder::FAILURE_FILE;
use crate::backtest::kpis::KPI_LABELS;
use crate::error::{Error, Result, unknown};
use crate::report::comparison::{Comparison, Digest, Variant};
use crate::report::table::{number, setting};
use crate::store::files;
use crate::store::frame::{Cells, Frame};
use crate::store::outputs::Output;
use crate::store::results::Results;

/// One job's folder.
pub(crate) struct Entry {
    name: String,
    /// The digest of a run, or the record of a failure.
    outcome: Result<Digest, Value>,
}

impl Entry {
    pub fn read(folder: &Path) -> Result<Self> {
        let name = folder
            .canonicalize()
            .ok()
            .and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned()))
            .unwrap_or_default();
        let outcome = match std::fs::read(folder.join(FAILURE_FILE)) {
            Ok(text) => Err(serde_json::from_slice(&text)
                .unwrap_or_else(|_| json!({ "error": "the record of the failure is damaged" }))),
            Err(_) => Ok(Digest::new(Results::read(folder)?)),
        };
        Ok(Self { name, outcome })
    }

    fn record(&self) -> &Value {
        self.outcome.as_ref().map_or_else(|failure| failure, |digest| &digest.summary)
    }
}

/// The runs in folders of runs or of batches, each once.
pub(crate) fn find(folders: &[PathBuf]) -> Result<Vec<Entry>> {
    let is_job = |folder: &Path| folder.join("summary.json").is_file() || folder.join(FAILURE_FILE).is_file();
    let (mut entries, mut seen) = (Vec::new(), BTreeSet::new());
    for folder in folders {
        if let [_, _, ..] = Output::found_in(folder)?[..] {
            return Err(Error::file(
                folder,
                "holds the files of two commands, which may be mixed; run it again into a new folder",
            ));
        }
        let parent = Some(folder.join("runs")).filter(|runs| runs.is_dir()).unwrap_or(folder.clone());
        let mut jobs = if is_job(folder) { vec![folder.clone()] } else { files::list(&parent)? };
        jobs.iter().try_for_each(|job| files::recover(job))?;
        jobs.retain(|job| is_job(job));
        if jobs.is_empty() {
            return Err(Error::file(folder, "holds no finished run; give the --out folder of `run` or `batch`"));
        }
        for job in jobs.iter().filter(|job| seen.insert(job.canonicalize().ok())) {
            entries.push(Entry::read(job)?);
        }
    }
    Ok(entries)
}

/// A row per job.
pub(crate) fn results_table(entries: &[Entry]) -> Frame {
    let column = |value: &dyn Fn(&Value) -> &Value| {
        Cells::from_json(&entries.iter().map(|entry| value(entry.record()).clone()).collect::<Vec<_>>())
    };
    let text =
        |key: &str| Cells::Text(entries.iter().map(|entry| entry.record()[key].as_str().map(String::from)).collect());
    let mut frame = Frame::default()
        .with("run", Cells::text(entries.iter().map(|entry| &entry.name)))
        .with("script", text("script"));
    let mut rest = Frame::default()
        .with("status", Cells::text(entries.iter().map(|entry| if entry.outcome.is_ok() { "ok" } else { "failed" })));
    for (key, ..) in KPI_LABELS {
        rest = rest.with(key, Cells::numbers(entries.iter().map(|entry| number(&entry.record()["kpis"][key]))));
    }
    for key in ["after_tax", "after_sale"]
        .into_iter()
        .filter(|_| entries.iter().any(|entry| entry.record()["taxed_returns"].is_object()))
    {
        rest = rest.with(
            &format!("annual_return_{key}"),
            Cells::numbers(entries.iter().map(|entry| number(&entry.record()["taxed_returns"][key]))),
        );
    }
    for status in ["feasible", "violated", "held"] {
        rest = rest.with(&format!("{status}_dates"), column(&|record| &record["dates"][status]));
    }
    rest = rest.with("seconds", column(&|record| &record["seconds"]["total"])).with("error", text("error"));
    let mut swept: Vec<&String> = Vec::new();
    for key in entries.iter().filter_map(|entry| entry.record()["swept"].as_object()).flat_map(|values| values.keys()) {
        if !swept.contains(&key) {
            swept.push(key);
            let taken = frame.0.iter().chain(&rest.0).any(|(name, _)| name == key);
            frame = frame.with(
                &if taken { format!("swept_{key}") } else { key.clone() },
                column(&|record| &record["swept"][key]),
            );
        }
    }
    Frame([frame.0, rest.0].concat())
}

/// A run's settings apart from its seed.
fn settings(summary: &Value) -> BTreeMap<String, Value> {
    let own = ["mandate", "parameters"].into_iter().filter_map(|part| summary[part].as_object()).flatten();
    let short = |key: &str| json!(format!("{:.6}", summary[key].as_str().unwrap_or("none")));
    let version = crate::script::strategy::hash(&format!(
        "{}{}{}",
        summary["script_hash"], summary["imports"], summary["engine_version"]
    ));
    let context = [
        ("version", json!(version[..6])),
        ("data", short("data_hash")),
        ("holdings", short("holdings_hash")),
        ("from", summary["first_date"].clone()),
        ("to", summary["last_date"].clone()),
        ("periods_per_year", summary["periods_per_year"].clone()),
    ];
    let mut settings: BTreeMap<String, Value> = context.into_iter().map(|(key, value)| (key.into(), value)).collect();
    for (key, value) in own {
        match (key.as_str(), value) {
            ("limits", Value::Object(limits)) => {
                limits.iter().for_each(|(name, limit)| flatten(name, limit, &mut settings))
            }
            _ => flatten(key, value, &mut settings),
        }
    }
    settings
}

/// Adds a value under its key, and the parts of a table under keys such as `carbon.max`, as `--set` spells them.
fn flatten(key: &str, value: &Value, settings: &mut BTreeMap<String, Value>) {
    match value {
        Value::Object(parts) => {
            parts.iter().for_each(|(part, value)| flatten(&format!("{key}.{part}"), value, settings))
        }
        _ => drop(settings.insert(key.into(), value.clone())),
    }
}

const LABELLED_CHARACTERS: usize = 24;

fn label(script: &str, settings: &[(String, Value)], characters: usize) -> String {
    settings.iter().fold(script.into(), |label, (key, value)| format!("{label} {key}={:.characters$}", setting(value)))
}

/// Groups the runs that differ only by seed, and labels each group by what sets it apart from its script's others.
pub(crate) fn compare(entries: Vec<Entry>, baseline: Option<&str>) -> Result<Comparison> {
    let (mut groups, mut failures) = (Vec::<(String, BTreeMap<String, Value>, Vec<Digest>)>::new(), Vec::new());
    for Entry { name, outcome } in entries {
        let digest = match outcome {
            Ok(digest) => digest,
            Err(failure) => {
                failures.push((name, setting(&failure["error"])));
                continue;
            }
        };
        let (script, own) = (setting(&digest.summary["script"]), settings(&digest.summary));
        match groups.iter_mut().find(|group| group.0 == script && group.1 == own) {
            // The same run met twice would make the spread over seeds look smaller.
            Some((.., runs)) if runs.iter().any(|run| run.summary["seed"] == digest.summary["seed"]) => {}
            Some((.., runs)) => runs.push(digest),
            None => groups.push((script, own, vec![digest])),
        }
    }
    let distinct = |(script, own, runs): &(String, BTreeMap<String, Value>, Vec<Digest>)| {
        let differs = |key: &String| groups.iter().any(|other| other.0 == *script && other.1.get(key) != own.get(key));
        let mut keys: Vec<&String> = own.keys().filter(|key| differs(key)).collect();
        // What a script derives from a swept value need not be spelt out, if the swept values tell the groups apart.
        let swept: Vec<&String> =
            keys.iter().copied().filter(|key| runs[0].summary["swept"].get(key).is_some()).collect();
        if groups
            .iter()
            .filter(|other| other.0 == *script && swept.iter().all(|key| other.1.get(*key) == own.get(*key)))
            .count()
            == 1
        {
            keys = swept;
        }
        keys.into_iter().map(|key| (key.clone(), own[key].clone())).collect::<Vec<_>>()
    };
    let differences: Vec<_> = groups.iter().map(distinct).collect();
    let variant = |((script, _, runs), settings): ((String, _, _), Vec<(String, Value)>)| {
        let label = label(&script, &settings, LABELLED_CHARACTERS);
        Variant { label, script, settings, runs }
    };
    let mut variants: Vec<Variant> = groups.into_iter().zip(differences).map(variant).collect();
    // Long values may differ only beyond what a label shows.
    let short: Vec<String> = variants.iter().map(|variant| variant.label.clone()).collect();
    for variant in
        variants.iter_mut().filter(|variant| short.iter().filter(|other| **other == variant.label).count() > 1)
    {
        variant.label = label(&variant.script, &variant.settings, u16::MAX.into());
    }
    if let Some(label) = baseline {
        let place = variants.iter().position(|variant| variant.label == label);
        let place = place.ok_or_else(|| {
            unknown("strategy", label, variants.iter().map(|variant| variant.label.as_str())).at("--baseline").usage()
        })?;
        variants[..=place].rotate_right(1);
    }
    Ok(Comparison::new(variants, failures))
}
