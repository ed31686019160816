//! Compiles a script's file.

use rhai::{AST, Dynamic, Engine, Module};

use super::Outcome;
use super::assignments::Targets;

/// A statement that is run after a file's top level; see `seal`.
const SEAL: &str = "seal_constants__";

pub(super) fn register(engine: &mut Engine) {
    engine
        .register_custom_syntax([SEAL], false, |context, _| seal(context.global_runtime_state_mut()))
        .expect("a valid keyword");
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

/// Compiles a file, with its constants sealed at the end of its top level and its assignments noted in `targets`.
pub(super) fn file(engine: &Engine, name: &str, text: &str, targets: &Targets) -> Outcome<AST> {
    let mut ast = engine.compile(text)?;
    targets.add(&ast);
    ast.combine(engine.compile(SEAL)?).set_source(name);
    Ok(ast)
}
