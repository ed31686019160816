//! A script as a strategy.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rhai::{Dynamic, Engine, EvalAltResult, Module, NativeCallContext, Position, Scope, Shared};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::diagnostics::Diagnostics;
use super::guard::lock;
use super::imports::{SourceFile, Sources};
use super::session::{Declarations, Journey, Laboratory, Parameter, Phase, Place, ScriptOptions};
use super::{Outcome, bundled, compile, convert, engine};
use crate::backtest::Strategy;
use crate::backtest::period::Decision;
use crate::error::{Error, Result, bail, unknown};
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::store::source::hex;

/// An experiment may take this many times the limit of one date.
const EXPERIMENT_DATES: f64 = 20.0;

/// The text of a script, and where it came from.
#[derive(Debug, Clone)]
pub struct Script {
    pub(crate) name: String,
    pub(crate) text: Arc<str>,
    pub(crate) path: Option<PathBuf>,
}

impl Script {
    /// Reads a file, or else takes the bundled script of that name.
    pub fn open(path_or_name: impl AsRef<Path>) -> Result<Self> {
        let path = path_or_name.as_ref();
        let name = path.display().to_string();
        match bundled::find(bundled::STRATEGIES, &name) {
            Some(text) if !path.is_file() => Ok(Self::from_text(&name, text)),
            _ if !path.exists() && path.components().count() == 1 => {
                bail!(
                    "there is no file {name}, and an {}",
                    unknown("bundled script", &name, bundled::STRATEGIES.iter().map(|s| s.0))
                )
            }
            _ => Ok(Self { text: crate::text::read(path)?.into(), path: Some(path.to_owned()), name }),
        }
    }

    /// A script that is not on disk. It can import only from the bundled library.
    pub fn from_text(name: &str, text: &str) -> Self {
        Self { name: name.into(), text: text.into(), path: None }
    }

    /// The file's name without its folder and extension.
    pub fn name(&self) -> &str {
        Path::new(&self.name).file_stem().and_then(|stem| stem.to_str()).unwrap_or(&self.name)
    }

    /// Compiles the script and runs its top level.
    pub fn start(&self, options: &ScriptOptions) -> Result<ScriptStrategy> {
        self.start_with(options, |_| {})
    }

    /// The same, after `extend` has registered functions of its own.
    pub fn start_with(&self, options: &ScriptOptions, extend: impl FnOnce(&mut Engine)) -> Result<ScriptStrategy> {
        let strategy = self.load(options, extend)?;
        let declared = || strategy.parameters.iter().map(|parameter| parameter.name.as_str());
        match options.parameters.keys().find(|key| declared().all(|name| name != *key)) {
            Some(key) => Err(unknown("parameter", key, declared()).usage()),
            None => Ok(strategy),
        }
    }

    pub(super) fn sources(&self) -> Sources {
        let sources = Sources::new(self.path.as_ref().and_then(|path| path.parent()).map(Path::to_owned));
        sources.add(&self.name, SourceFile { text: self.text.clone(), path: self.path.clone(), import: String::new() });
        sources
    }

    /// Starts the script, and passes over values for parameters that it does not declare.
    pub(crate) fn load(&self, options: &ScriptOptions, extend: impl FnOnce(&mut Engine)) -> Result<ScriptStrategy> {
        let (options, sources) = (Arc::new(options.clone()), self.sources());
        let engine = engine::build(options.limits, &sources, extend);
        let declarations = Arc::new(Mutex::new(Declarations::default()));
        let (loaded, _) = Place::visit(self.name.clone(), &options, Phase::TopLevel(declarations.clone()), 0, || {
            let ast = compile::file(&engine, &self.name, &self.text, &sources.targets)?;
            Module::eval_ast_as_new(Scope::new(), &ast, &engine)
        });
        let Declarations { parameters, mandate, misuse } = std::mem::take(&mut *lock(&declarations));
        if let Some(error) = misuse {
            return Err(error.usage());
        }
        let module = loaded
            .map_err(|error| Diagnostics { engine: &engine, sources: &sources, main: &self.name }.explain(error))?;
        let strategy = ScriptStrategy {
            script: self.clone(),
            engine,
            sources,
            module: module.into(),
            options,
            parameters,
            mandate,
            journey: Arc::default(),
        };
        if !strategy.defines("rebalance", 1) && !strategy.is_experiment() {
            bail!(
                "{}: the script defines no `fn rebalance(problem)`; add one that returns the weights, as `graspfolio \
                 new` shows",
                self.name
            );
        }
        Ok(strategy)
    }

    /// The files that the text may import, directly or through others: those that any text in quotes names. It need not
    /// compile.
    pub(crate) fn imported_paths(&self) -> Vec<PathBuf> {
        let (sources, mut paths) = (self.sources(), Vec::new());
        let mut unread = vec![(self.name.clone(), self.text.clone())];
        while let Some((importer, text)) = unread.pop() {
            for import in text.split('"').filter(|piece| !piece.is_empty() && !piece.contains('\n')) {
                let Ok((name, file)) = sources.find(Some(&importer), import) else { continue };
                if let Some(path) = file.path.clone().filter(|path| !paths.contains(path) && paths.len() < 100) {
                    paths.push(path);
                    unread.push((name.clone(), file.text.clone()));
                    sources.add(&name, file);
                }
            }
        }
        paths
    }

    /// SHA-256 of what `import` would load now.
    pub(crate) fn import_hash(&self, import: &str) -> Option<String> {
        self.sources().find(None, import).ok().map(|(_, file)| hash(&file.text))
    }
}

pub(crate) fn hash(text: &str) -> String {
    hex(Sha256::new_with_prefix(text))
}

/// A started script. It keeps what the script remembers between dates, so use one per back-test.
pub struct ScriptStrategy {
    pub(crate) script: Script,
    pub(crate) parameters: Vec<Parameter>,
    pub(super) engine: Arc<Engine>,
    pub(super) sources: Sources,
    module: Shared<Module>,
    options: Arc<ScriptOptions>,
    mandate: Mandate,
    journey: Arc<Journey>,
}

impl ScriptStrategy {
    /// The default mandate with the script's own defaults applied.
    pub fn mandate(&self) -> Mandate {
        self.mandate.clone()
    }

    /// Has the script report its portfolios to `trace`, on the one date that it is to decide.
    pub(crate) fn traced(self, trace: &Arc<crate::bench::trace::Trace>) -> Self {
        let _ = self.journey.trace.set(trace.clone());
        self
    }

    fn defines(&self, name: &str, arity: usize) -> bool {
        self.module.get_script_fn(name, arity).is_some()
    }

    /// Whether the script drives its own back-tests from `fn experiment()`.
    pub(crate) fn is_experiment(&self) -> bool {
        self.defines("experiment", 0)
    }

    /// The first paragraph of the comment that opens the script.
    pub(crate) fn description(&self) -> String {
        let comment = self
            .script
            .text
            .lines()
            .map_while(|line| line.strip_prefix("//"))
            .map(|line| line.trim_start_matches(['!', '/']).trim());
        comment.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// SHA-256 of each file imported so far.
    pub(crate) fn import_hashes(&self) -> BTreeMap<String, String> {
        lock(&self.sources.files)
            .values()
            .filter(|file| !file.import.is_empty())
            .map(|file| (file.import.clone(), hash(&file.text)))
            .collect()
    }

    pub(super) fn diagnostics(&self) -> Diagnostics<'_> {
        Diagnostics { engine: &self.engine, sources: &self.sources, main: &self.script.name }
    }

    /// Calls a function without running the top level again.
    fn call(&self, name: &str, mut arguments: Vec<Dynamic>) -> Outcome<Dynamic> {
        let mut state = self.engine.new_global_runtime_state();
        state.lib.push(self.module.clone());
        state.source = Some(self.script.name.as_str().into());
        let context = NativeCallContext::new_with_all_fields(&self.engine, name, None, &state, Position::NONE);
        context.call_fn_raw(name, false, false, &mut arguments.iter_mut().collect::<Vec<_>>()).or_else(|error| {
            match *error {
                EvalAltResult::Exit(value, _) => Ok(value),
                _ => Err(error),
            }
        })
    }

    /// An error without a place of its own is shown where the function begins.
    fn explain(&self, mut error: Box<EvalAltResult>, name: &str, arity: usize) -> Error {
        let start = self.module.get_script_fn(name, arity).map(|function| function.body.start_position());
        if let Some(start) =
            start.filter(|_| error.position().is_none() && !matches!(*error, EvalAltResult::ErrorInFunctionCall(..)))
        {
            error.set_position(start);
        }
        self.diagnostics().explain(error)
    }

    /// Runs `fn experiment()` and gives what it returns.
    pub(crate) fn experiment(&self, laboratory: Laboratory) -> Result<Value> {
        let mut options = (*self.options).clone();
        options.limits.seconds *= EXPERIMENT_DATES;
        let phase = Phase::Experiment(Arc::new(laboratory), self.options.clone());
        let run = || Ok(convert::to_json(&self.call("experiment", Vec::new())?, true)?);
        let (outcome, _) = Place::visit(self.script.name.clone(), &Arc::new(options), phase, 0, run);
        outcome.map_err(|error| self.explain(error, "experiment", 0))
    }
}

impl Strategy for ScriptStrategy {
    fn rebalance(&mut self, problem: &Problem) -> Result<Decision> {
        if !self.defines("rebalance", 1) {
            bail!("{}: an experiment has no `fn rebalance(problem)`; start it with `graspfolio run`", self.script.name);
        }
        let call = || self.call("rebalance", vec![Dynamic::from(problem.clone())]);
        self.journey
            .decide(&self.script.name, &self.options, problem, call)
            .map_err(|error| self.explain(error, "rebalance", 1))
    }
}
