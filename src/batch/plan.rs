//! The jobs of a batch: each script with each mix of the swept values that apply to it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::job::{RUN_KEYS, Request, Settings};
use super::worker::{Action, Order, Worker};
use crate::error::{Error, ErrorKind, Result, unknown};
use crate::import::mandate_file::loose_value;
use crate::model::mandate::Mandate;
use crate::script::strategy::{Script, hash};

pub(crate) const MOST_JOBS: usize = 100_000;

pub(crate) type Sweeps = Vec<(String, Vec<String>)>;

#[derive(Clone)]
pub(crate) struct PlannedJob {
    /// The folder under `runs/`.
    pub name: String,
    pub script: Script,
    pub swept: Settings,
    /// The `--set` values that apply to this script.
    pub fixed: Settings,
}

impl PlannedJob {
    /// The swept values as numbers, where they are.
    pub fn typed_sweep(&self) -> Vec<(String, serde_json::Value)> {
        let typed = |text: &str| text.parse::<i64>().map_or_else(|_| loose_value(text), Into::into);
        self.swept.iter().map(|(key, text)| (key.clone(), typed(text))).collect()
    }

    pub fn order(&self, action: Action) -> Order {
        Order { action, script: (&self.script).into(), settings: [&self.fixed[..], &self.swept].concat() }
    }
}

/// Scripts by path or bundled name. A folder stands for the scripts directly in it.
pub(crate) fn open_scripts(paths: &[PathBuf]) -> Result<Vec<Script>> {
    let (mut files, mut seen) = (Vec::new(), BTreeSet::new());
    for path in paths {
        let bundled =
            crate::script::bundled::find(crate::script::bundled::STRATEGIES, &path.to_string_lossy()).is_some();
        let mut inside = if path.is_dir() { crate::store::files::list(path)? } else { Vec::new() };
        inside.retain(|file| file.extension().is_some_and(|extension| extension == "rhai"));
        match inside.is_empty() {
            true if path.is_dir() && !bundled => {
                return Err(Error::file(path, "holds no .rhai script; check the path"));
            }
            true => files.push(path.clone()),
            false => files.extend(inside),
        }
    }
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or(file.clone())));
    files.iter().map(Script::open).collect()
}

/// The keys that a script takes. For one that cannot start, whose jobs will fail, they are a guess from its text.
fn accepted_keys(script: &Script, request: &Request, asked: &[&String], worker: &mut Worker) -> Result<Vec<String>> {
    let seeds = request.settings.iter().filter(|(key, _)| key == "seed").cloned().collect();
    match worker.ask(&Order { action: Action::ListKeys, script: script.into(), settings: seeds }, &mut || {}) {
        Err(error) if error.kind() != ErrorKind::Io => {
            let guessed =
                asked.iter().filter(|key| script.text.contains(&format!("\"{key}\""))).map(|key| key.to_string());
            let mandate_keys = request.file_mandate(Mandate::default())?.settings();
            Ok(guessed.chain(mandate_keys).chain(RUN_KEYS.map(String::from)).collect())
        }
        outcome => outcome,
    }
}

/// A name that is safe as a folder on any system, and distinct for distinct labels even where case is ignored.
fn folder_name(label: &str, distinction: Option<&Path>) -> String {
    let safe: String = label
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() || "_-=.".contains(c) { c } else { '_' })
        .take(100)
        .collect();
    let safe = safe.trim_matches('.');
    let has_capitals =
        safe.split_once('=').is_some_and(|(_, values)| values.contains(|c: char| c.is_ascii_uppercase()));
    if safe == label && distinction.is_none() && !has_capitals {
        safe.into()
    } else {
        format!("{safe}-{:.8}", hash(&format!("{label}{distinction:?}")))
    }
}

/// Even a script's top level runs only in `worker`.
pub(crate) fn plan(
    scripts: &[Script],
    request: &Request,
    sweeps: &Sweeps,
    worker: &mut Worker,
) -> Result<Vec<PlannedJob>> {
    let usage = |text: String| Err(Error::new(text).usage());
    for (place, (key, values)) in sweeps.iter().enumerate() {
        if sweeps[..place].iter().any(|(earlier, _)| earlier == key)
            || values.iter().collect::<BTreeSet<_>>().len() < values.len()
        {
            return usage(format!("--sweep {key}: a key or a value is given twice; give each once"));
        }
    }
    let asked: Vec<&String> =
        request.settings.iter().map(|(key, _)| key).chain(sweeps.iter().map(|(key, _)| key)).collect();
    let accepted =
        scripts.iter().map(|script| accepted_keys(script, request, &asked, worker)).collect::<Result<Vec<_>>>()?;
    if let Some(key) = asked.iter().find(|key| !accepted.iter().any(|keys| keys.contains(key))) {
        let known: BTreeSet<&str> = accepted.iter().flatten().map(String::as_str).collect();
        return Err(unknown("key", key, known).at("no script declares it").usage());
    }
    let mut jobs = Vec::new();
    for (script, keys) in scripts.iter().zip(&accepted) {
        let mut mixes: Vec<Settings> = vec![Vec::new()];
        for (key, values) in sweeps.iter().filter(|(key, _)| keys.contains(key)) {
            if jobs.len() + mixes.len() * values.len() > MOST_JOBS {
                return usage(format!("the sweeps make more than {MOST_JOBS} jobs; sweep fewer values"));
            }
            mixes = mixes
                .iter()
                .flat_map(|mix| values.iter().map(move |value| [&mix[..], &[(key.clone(), value.clone())]].concat()))
                .collect();
        }
        let alone = sweeps.iter().flat_map(|(key, values)| values.iter().map(|value| (key.clone(), value.clone())));
        for setting in request.settings.iter().cloned().chain(alone).filter(|(key, _)| keys.contains(key)) {
            // A value that cannot be read is the command line's fault, and is better found before any job runs.
            let order = Order { action: Action::Start, script: script.into(), settings: vec![setting] };
            worker.ask::<()>(&order, &mut || {}).err().filter(Error::is_usage).map_or(Ok(()), Err)?;
        }
        let twins = scripts.iter().filter(|other| other.name().eq_ignore_ascii_case(script.name())).count() > 1;
        let fixed: Settings = request.settings.iter().filter(|(key, _)| keys.contains(key)).cloned().collect();
        for swept in mixes {
            let label =
                swept.iter().fold(script.name().to_owned(), |label, (key, value)| format!("{label}-{key}={value}"));
            jobs.push(PlannedJob {
                name: folder_name(&label, script.path.as_deref().filter(|_| twins)),
                script: script.clone(),
                swept,
                fixed: fixed.clone(),
            });
        }
    }
    Ok(jobs)
}
