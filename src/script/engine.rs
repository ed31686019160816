//! A Rhai engine with the primitives, the limits and nothing that reaches outside.

use std::sync::Arc;

use rhai::{Dynamic, Engine, Module};

use super::guard::{self, ScriptLimits};
use super::home::Home;
use super::imports::Sources;
use super::{api, compile, numerics};

/// `extend` may register an embedder's functions.
pub(super) fn build(limits: ScriptLimits, sources: &Sources, extend: impl FnOnce(&mut Engine)) -> Arc<Engine> {
    let mut engine = unshared(limits, sources);
    Arc::new_cyclic(|own| {
        engine.set_default_tag(Dynamic::from(Home { engine: own.clone(), targets: sources.targets.clone() }));
        extend(&mut engine);
        engine
    })
}

/// One whose settings can still be changed, to compile with.
pub(super) fn unshared(limits: ScriptLimits, sources: &Sources) -> Engine {
    let mut engine = Engine::new();
    numerics::register(&mut engine);
    let modules: Vec<Arc<Module>> = api::modules().into_iter().map(|(_, module)| module.into()).collect();
    modules.iter().for_each(|module| _ = engine.register_global_module(module.clone()));
    sources.targets.refuse_in(&mut engine, &modules);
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
    compile::register(&mut engine);
    engine
}
