//! `graspfolio new`, `scripts`, `mandates`, `lint` and `reference`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::arguments::{Inputs, Scripting};
use super::outcome::{Verdict, quoted};
use crate::batch::job::Job;
use crate::error::{Error, Result, unknown};
use crate::model::presets;
use crate::report::table::{TextTable, setting};
use crate::script::strategy::Script;
use crate::script::{bundled, lint, reference};
use crate::terminal::{note, print};

#[derive(Args)]
pub(super) struct New {
    /// The script's name or path; .rhai is added
    name: PathBuf,
}

impl New {
    pub fn execute(self) -> Result<Verdict> {
        let mut path = self.name;
        if path.extension().is_none_or(|extension| extension != "rhai") {
            path.as_mut_os_string().push(".rhai");
        }
        let name = quoted(&path.display().to_string());
        let created =
            path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::File::create_new(&path));
        match created
            .and_then(|mut file| file.write_all(include_str!("starter.rhai").replace("NAME", &name).as_bytes()))
        {
            Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => {
                return Err(Error::file(&path, "already exists; choose another name"));
            }
            written => written.map_err(|cause| Error::unwritable(&path, cause))?,
        }
        print(&format!("Wrote {name}; try `graspfolio run {name}`."));
        Ok(Verdict::Done)
    }
}

#[derive(Args)]
pub(super) struct Scripts {
    /// Print this bundled script or helper
    name: Option<String>,
}

impl Scripts {
    pub fn execute(self) -> Result<Verdict> {
        if let Some(name) = self.name {
            let all = [bundled::STRATEGIES, bundled::LIBRARY].concat();
            let text = bundled::find(&all, &name)
                .ok_or_else(|| unknown("bundled script", &name, all.iter().map(|script| script.0)))?;
            print(text.trim_end());
            return Ok(Verdict::Done);
        }
        for (name, text) in bundled::STRATEGIES {
            let strategy = Script::from_text(name, text).start(&Default::default())?;
            let rows = strategy
                .parameters
                .iter()
                .map(|p| vec![format!("    {} = {}", p.name, setting(&p.default)), p.help.clone()]);
            print(&format!("{name}\n  {}{}\n", strategy.description(), TextTable::new(2, ["", ""]).with(rows)));
        }
        Ok(Verdict::Done)
    }
}

#[derive(Args)]
pub(super) struct Mandates {
    /// Print this bundled mandate, as a file to start your own from
    name: Option<String>,
}

impl Mandates {
    pub fn execute(self) -> Result<Verdict> {
        let Some(name) = self.name else {
            let row = |(name, text): &(&str, &str)| {
                vec![name.to_string(), text.lines().next().unwrap_or_default().trim_start_matches("# ").into()]
            };
            print(&TextTable::new(2, ["--mandate", ""]).with(presets::PRESETS.iter().map(row)).to_string());
            return Ok(Verdict::Done);
        };
        let known = presets::PRESETS.iter().map(|preset| preset.0);
        print(presets::find(&name).ok_or_else(|| unknown("bundled mandate", &name, known))?.trim_end());
        Ok(Verdict::Done)
    }
}

#[derive(Args)]
pub(super) struct Lint {
    /// Paths, or names of bundled scripts
    #[arg(required = true)]
    scripts: Vec<PathBuf>,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    scripting: Scripting,
}

impl Lint {
    pub fn execute(self) -> Result<Verdict> {
        let mut failed = false;
        for path in &self.scripts {
            let findings = self
                .scripting
                .install(|| self.findings(path))
                .or_else(|error| if error.is_usage() { Err(error) } else { Ok(vec![error.to_string()]) })?;
            findings.iter().for_each(|finding| note(&format!("error: {finding}")));
            print(&format!("{}: {} mistake(s) found", path.display(), findings.len()));
            failed |= !findings.is_empty();
        }
        Ok(Verdict::failed_if(failed))
    }

    /// Reads every branch, and if that finds nothing, tries the first date.
    fn findings(&self, path: &PathBuf) -> Result<Vec<String>> {
        let (script, request) = (Script::open(path)?, self.inputs.request(Default::default(), &self.scripting)?);
        let findings = lint::lint(&Job::new(&script, &request)?.strategy);
        let mut job = Job::new(&script, &request)?;
        if !findings.is_empty() || job.strategy.is_experiment() {
            return Ok(findings);
        }
        let data = self.inputs.dataset(request.span)?;
        (job.backtest.to, job.backtest.holdings) =
            (Some(data.dates()[0]), self.inputs.book(&data, data.dates()[0], &job.backtest.mandate)?.holdings);
        let hint = if self.inputs.data.is_empty() {
            "\n  on the synthetic sample; pass --data if the script needs other data"
        } else {
            ""
        };
        Ok(job.backtest.run(&data, &mut job.strategy).err().map(|error| format!("{error}{hint}")).into_iter().collect())
    }
}

#[derive(Args)]
pub(super) struct Reference {
    /// Show only this function or property
    name: Option<String>,
    /// Print a Rhai definition file for editors
    #[arg(long, conflicts_with = "name")]
    definitions: bool,
}

impl Reference {
    pub fn execute(self) -> Result<Verdict> {
        let text = match self.name {
            Some(name) => reference::help(&name)?,
            None if self.definitions => reference::definitions(),
            None => reference::markdown(),
        };
        print(text.trim_end());
        Ok(Verdict::Done)
    }
}
