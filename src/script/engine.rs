//! A Rhai engine with the primitives, the limits and nothing that reaches outside.

use rhai::{AST, Dynamic, Engine, Module};

use super::guard::{self, ScriptLimits};
use super::imports::Sources;
use super::{Outcome, api, numerics};

/// A statement that is run after a file's top level; see `seal`.
const SEAL: &str = "seal_constants__";

pub(super) fn build(limits: ScriptLimits, sources: &Sources) -> Engine {
    let mut engine = Engine::new();
    numerics::register(&mut engine);
    for (_, module) in api::modules() {
        engine.register_global_module(module.into());
    }
    api::vectors::register_operators(&mut engine);
    engine
        .set_module_resolver(sources.clone())
        .set_fail_on_invalid_map_property(true)
        .set_max_expr_depths(256, 256)
        // A backstop for recursion that reads no variable, and so never meets the guard.
        .set_max_call_levels(limits.depth + 8)
        .disable_symbol("eval")
        .on_progress(|_| guard::on_operation().err().map(|error| error.to_string().into()))
        .on_print(crate::terminal::print)
        .on_debug(|text, source, position| {
            crate::terminal::note(&format!("{}:{}: {text}", source.unwrap_or_default(), position.line().unwrap_or(0)))
        });
    #[allow(deprecated)] // Rhai marks it as volatile in this way.
    engine.on_var(|_, _, context| Ok(guard::on_variable(context.call_level()).map(|()| None)?));
    engine
        .register_custom_syntax([SEAL], false, |context, _| seal(context.global_runtime_state_mut()))
        .expect("a valid keyword");
    engine
}

/// Rhai takes a write lock to read `global::NAME`, and parallel trials that contend for it sleep and then panic.
/// An imported module of that name is found first and needs no lock.
fn seal(state: &mut rhai::GlobalRuntimeState) -> Outcome<Dynamic> {
    let mut module = Module::new();
    if let Some(constants) = state.constants.as_ref().and_then(|constants| constants.read().ok()) {
        for (name, value) in constants.iter() {
            let mut value = value.clone();
            super::convert::unshare(&mut value)?;
            module.set_var(name.as_str(), value);
        }
    }
    module.build_index();
    state.push_import("global", module);
    Ok(Dynamic::UNIT)
}

/// Compiles a file, with its constants sealed at the end of its top level.
pub(super) fn compile(engine: &Engine, name: &str, text: &str) -> Outcome<AST> {
    let mut ast = engine.compile(text)?;
    ast.combine(engine.compile(SEAL)?).set_source(name);
    Ok(ast)
}
