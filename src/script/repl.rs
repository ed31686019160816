//! Statements evaluated one at a time, with a problem in scope.

use std::sync::Arc;

use rhai::{AST, Dynamic, Engine, Scope};

use super::diagnostics::{Diagnostics, native_functions};
use super::engine;
use super::imports::{SourceFile, Sources};
use super::session::{Journey, ScriptOptions};
use crate::error::Result;
use crate::model::problem::Problem;

const SOURCE: &str = "input";

pub(crate) struct Repl {
    engine: Arc<Engine>,
    sources: Sources,
    scope: Scope<'static>,
    /// The functions and imports of earlier input.
    kept: AST,
    problem: Problem,
    options: ScriptOptions,
    journey: Arc<Journey>,
}

impl Repl {
    pub fn new(problem: Problem, options: ScriptOptions) -> Self {
        let sources = Sources::new(Some(Default::default()));
        let mut scope = Scope::new();
        scope.push("problem", problem.clone());
        Self {
            engine: engine::build(options.limits, &sources, |_| {}),
            sources,
            scope,
            kept: AST::empty(),
            problem,
            options,
            journey: Arc::default(),
        }
    }

    /// Whether more lines are needed to close a bracket or a string.
    pub fn is_unfinished(&self, input: &str) -> bool {
        self.engine.compile(format!("{input}\n\n")).is_err_and(|error| {
            let at_end = error.1.line().is_some_and(|line| line > input.lines().count());
            at_end && !input.ends_with("\n\n")
        })
    }

    /// The value of `input` as text; none for `()`.
    pub fn evaluate(&mut self, input: &str) -> Result<Option<String>> {
        self.sources.add(SOURCE, SourceFile { text: input.into(), path: None, import: String::new() });
        let (engine, mut shown) = (&self.engine, None);
        let outcome = self.journey.decide(SOURCE, &Arc::new(self.options.clone()), &self.problem, || {
            let ast = engine.compile(input)?;
            // Every input starts at line 1, so the last one's places mean nothing here.
            self.sources.targets.clear();
            self.sources.targets.add(&ast);
            let value = engine.eval_ast_with_scope::<Dynamic>(&mut self.scope, &self.kept.merge(&ast))?;
            let imports = ast.statements().iter().filter(|statement| matches!(statement, rhai::Stmt::Import(..)));
            self.kept += AST::new(imports.cloned(), rhai::Module::new()).merge(&ast.clone_functions_only());
            if !value.is_unit() {
                shown = Some(
                    engine.eval_with_scope::<String>(Scope::new().push_dynamic("value", value), "value.to_string()")?,
                );
            }
            Ok(Dynamic::UNIT)
        });
        // Each input gets other random streams.
        self.options.seed = self.options.seed.wrapping_add(1);
        outcome.map_err(|error| Diagnostics { engine, sources: &self.sources, main: SOURCE }.explain(error))?;
        Ok(shown)
    }

    /// The names that can be completed.
    pub fn names(&self) -> Vec<String> {
        let natives =
            native_functions(&self.engine).into_iter().map(|(name, ..)| name.trim_start_matches("get$").to_owned());
        let own = self
            .scope
            .iter_raw()
            .map(|(name, ..)| name.to_owned())
            .chain(self.kept.iter_functions().map(|f| f.name.to_owned()));
        let mut names: Vec<String> =
            natives.chain(own).filter(|name| name.starts_with(char::is_alphabetic) && !name.contains('$')).collect();
        names.sort();
        names.dedup();
        names
    }
}
