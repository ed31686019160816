//! Mistakes that can be found without a back-test, in every branch of a script.

use std::collections::BTreeSet;

use rhai::{ASTNode, Expr, FnCallExpr, Position, Stmt};

use super::diagnostics::native_functions;
use super::guard::lock;
use super::strategy::ScriptStrategy;
use crate::error::unknown;

/// Calls that Rhai handles itself, and so are in no module.
const KEYWORDS: [&str; 10] =
    ["print", "debug", "type_of", "Fn", "call", "curry", "is_shared", "is_def_var", "is_def_fn", "exit"];

/// A message, with its file and line, for each unknown variable, function, property, option or mandate key.
pub(crate) fn lint(strategy: &ScriptStrategy) -> Vec<String> {
    let mut compiler = super::engine::unshared(Default::default(), &strategy.sources);
    // The optimiser would remove dead branches, and with them their mistakes.
    compiler.set_optimization_level(rhai::OptimizationLevel::None).set_strict_variables(true);
    let files = lock(&strategy.sources.files).clone();
    let natives: BTreeSet<(String, usize)> =
        native_functions(&strategy.engine).into_iter().map(|(name, arity, _)| (name, arity)).collect();
    let mut findings = Vec::new();
    for (name, file) in &files {
        let ast = compiler.compile(&*file.text).or_else(|error| {
            let diagnostics = super::diagnostics::Diagnostics { main: name, ..strategy.diagnostics() };
            findings.push(diagnostics.explain(error.into()).to_string());
            let lenient = compiler.set_strict_variables(false).compile(&*file.text);
            compiler.set_strict_variables(true);
            lenient
        });
        let Ok(ast) = ast else { continue };
        let own: BTreeSet<(String, usize)> =
            ast.iter_functions().map(|f| (f.name.to_owned(), f.params.len())).collect();
        let linter =
            Linter { strategy, natives: &natives, own, words: files.values().map(|file| &*file.text).collect() };
        let mut found = Vec::new();
        ast.walk(&mut |path| {
            found.extend(path.last().and_then(|node| linter.inspect(node)));
            true
        });
        found.sort();
        found.dedup();
        findings.extend(found.iter().map(|(position, cause)| strategy.diagnostics().located(name, *position, cause)));
    }
    findings
}

struct Linter<'a> {
    strategy: &'a ScriptStrategy,
    natives: &'a BTreeSet<(String, usize)>,
    own: BTreeSet<(String, usize)>,
    words: String,
}

impl Linter<'_> {
    fn inspect(&self, node: &ASTNode) -> Option<(Position, String)> {
        match node {
            ASTNode::Expr(Expr::FnCall(call, position)) | ASTNode::Stmt(Stmt::FnCall(call, position)) => {
                self.call(call, 0).map(|cause| (*position, cause))
            }
            ASTNode::Expr(Expr::MethodCall(call, position)) => self.call(call, 1).map(|cause| (*position, cause)),
            ASTNode::Expr(Expr::Property(property, position)) => {
                self.property(&property.2).map(|cause| (*position, cause))
            }
            ASTNode::Expr(Expr::Variable(variable, _, position))
                if !variable.2.is_empty() && variable.2.root() == "global" =>
            {
                let declared = self.words.contains(&format!("const {}", variable.1));
                (!declared).then(|| {
                    (
                        *position,
                        format!("unknown constant `global::{}`; declare it with `const` at the top level", variable.1),
                    )
                })
            }
            _ => None,
        }
    }

    /// Whether some map could have this key: the scripts write it, or the engine's own maps do.
    fn is_key(&self, name: &str) -> bool {
        let written = [format!("{name}:"), format!("\"{name}\""), format!(".{name} = ")];
        written.iter().any(|form| self.words.contains(form))
            || self.strategy.mandate().settings().iter().any(|key| key == name)
            || super::api::MAP_KEYS
                .split(' ')
                .chain(crate::backtest::kpis::KPI_LABELS.map(|label| label.0))
                .any(|key| key == name)
    }

    fn property(&self, name: &str) -> Option<String> {
        let known = self.natives.contains(&(format!("get${name}"), 1)) || self.is_key(name);
        (!known).then(|| self.strategy.diagnostics().missing_property(name, ""))
    }

    fn call(&self, call: &FnCallExpr, receiver: usize) -> Option<String> {
        let (name, given) = (call.name.to_string(), call.args.len());
        if call.is_operator_call()
            || !call.namespace.is_empty()
            || KEYWORDS.contains(&name.as_str())
            || !name.starts_with(char::is_alphabetic)
        {
            return None;
        }
        if self.own.contains(&(name.clone(), given)) || (receiver == 1 && self.words.contains(&format!("{name}: |"))) {
            return None;
        }
        if !self.natives.contains(&(name.clone(), given + receiver)) {
            return Some(self.strategy.diagnostics().missing_function(&name));
        }
        let Some(Expr::Map(entries, _)) = call.args.last() else { return None };
        let settings = self.strategy.mandate().settings();
        let (what, known): (_, Vec<&str>) = match super::api::option_keys(&name) {
            _ if ["mandate", "with_mandate"].contains(&name.as_str()) => {
                ("mandate key", settings.iter().map(String::as_str).collect())
            }
            Some(keys) => ("option", keys.to_vec()),
            None => return None,
        };
        let stray = entries.0.iter().map(|(key, _)| key.name.as_str()).find(|key| !known.contains(key))?;
        Some(unknown(what, stray, known).to_string())
    }
}
