//! Assignments that Rhai would run without a word and without any effect.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, RwLock};

use rhai::{
    AST, ASTNode, Dynamic, Engine, Expr, FnPtr, FuncRegistration, Module, NativeCallContext, Position, RhaiFunc, Stmt,
};

use crate::error::{Result, bail};

/// Methods that are called only to change their receiver.
const MUTATORS: [&str; 7] = ["push", "append", "insert", "set", "clear", "mixin", "pad"];

/// The properties that are assigned to, or through, each with its place in a file.
///
/// A property of one of the engine's types gives a copy. Rhai changes that copy in `problem.alpha[0] = 1`, and offers it
/// back to a setter, but it does the same after `problem.alpha.sum()`. Only the place tells the two apart.
type Properties = BTreeSet<(Position, String)>;

/// What is known of the assignments in the files compiled so far.
#[derive(Clone, Default)]
pub(super) struct Targets {
    properties: Arc<RwLock<Properties>>,
    /// For each closure that could be a trial, a captured variable that it changes and never reads again, and where.
    lost_writes: Arc<RwLock<BTreeMap<String, (String, Position)>>>,
}

impl Targets {
    pub fn add(&self, ast: &AST) {
        let (Ok(mut targets), Ok(mut lost_writes)) = (self.properties.write(), self.lost_writes.write()) else {
            return;
        };
        for closure in ast.iter_functions().filter(|function| function.name.starts_with("anon$")) {
            // A trial takes a value and a random stream, after whatever it captures.
            let captured = &closure.params[..closure.params.len().saturating_sub(2)];
            let mut body = ast.clone_functions_only();
            body.retain_functions(|_, _, name, _| name == closure.name);
            let lost = captured.iter().find_map(|name| Some((name.to_string(), lost_write(&body, name)?)));
            lost_writes.extend(lost.map(|lost| (closure.name.to_owned(), lost)));
        }
        ast.walk(&mut |path| {
            if let Some(ASTNode::Stmt(Stmt::Assignment(assignment))) = path.last() {
                let mut link = &assignment.1.lhs;
                while let Expr::Dot(chain, ..) | Expr::Index(chain, ..) = link {
                    targets.extend([&chain.lhs, &chain.rhs].into_iter().filter_map(property));
                    link = &chain.rhs;
                }
            }
            true
        });
    }

    pub fn clear(&self) {
        self.properties.write().into_iter().for_each(|mut targets| targets.clear());
    }

    /// A setter for each property of `modules`, which refuses at these places and does nothing elsewhere.
    pub fn refuse_in(&self, engine: &mut Engine, modules: &[Arc<Module>]) {
        let mut getters = Engine::new_raw();
        modules.iter().for_each(|module| _ = getters.register_global_module(module.clone()));
        let describe = |info: rhai::FuncInfo| {
            Some((info.metadata.name.strip_prefix("get$")?.to_owned(), *info.metadata.param_types.first()?))
        };
        let mut setters = Module::new();
        for (name, owner) in getters.collect_fn_metadata(None, describe, true) {
            let (targets, setter) = (self.clone(), format!("set${name}"));
            let refuse = move |context: Option<NativeCallContext>, _: &mut [&mut Dynamic]| {
                let place = context.map_or(Position::NONE, |context| context.call_position());
                let is_target = |(at, known): &(Position, String)| *at == place && *known == name;
                if targets.properties.read().is_ok_and(|targets| targets.iter().any(is_target)) {
                    return Err(Box::new(rhai::EvalAltResult::ErrorRuntime(refusal(&name).into(), place)));
                }
                Ok(Dynamic::UNIT)
            };
            let function =
                RhaiFunc::Method { func: Arc::new(refuse), has_context: true, is_pure: true, is_volatile: true };
            FuncRegistration::new(setter).set_into_module_raw(&mut setters, [owner, TypeId::of::<Dynamic>()], function);
        }
        engine.register_global_module(setters.into());
    }
}

fn property(link: &Expr) -> Option<(Position, String)> {
    match link {
        Expr::Property(names, position) => Some((*position, names.2.to_string())),
        _ => None,
    }
}

fn refusal(name: &str) -> String {
    let remedy = match name {
        "mandate" => "make a changed problem with `problem.with_mandate(#{ key: value })`".into(),
        "alpha" => "change a copy from `let alpha = problem.alpha`, and pass it to `problem.with_alpha(alpha)`".into(),
        _ => format!("copy it with `let {name} = ….{name}`, and change the copy"),
    };
    format!("`{name}` can only be read, so this assignment would have no effect; {remedy}")
}

/// Each trial has its own copy of what its closure captures. Fails if the closure changes such a copy and never looks
/// at it again, since the change can then only be meant for the caller, who will not see it.
pub(super) fn require_no_lost_write(targets: &Targets, trial: &FnPtr) -> Result<()> {
    let lost = targets.lost_writes.read().ok().and_then(|writes| writes.get(trial.fn_name()).cloned());
    match lost {
        Some((name, position)) => bail!(
            "each trial has its own copy of `{name}`, so its change on line {} would be lost; return the value from the \
             trial instead",
            position.line().unwrap_or(0)
        ),
        None => Ok(()),
    }
}

/// Where `body` changes a variable for the last time without reading it afterwards.
fn lost_write(body: &AST, name: &str) -> Option<Position> {
    let mut uses = Uses::default();
    body.walk(&mut |path| {
        uses.see(name, path);
        true
    });
    uses.unread.first().copied().filter(|_| !uses.is_shadowed)
}

/// The uses of one variable, in the order of the text.
#[derive(Default)]
struct Uses {
    /// The changes that no read follows.
    unread: Vec<Position>,
    /// The loops that read it, in which a change may be read on the next round.
    reading_loops: Vec<Position>,
    is_shadowed: bool,
}

impl Uses {
    fn see(&mut self, name: &str, path: &[ASTNode]) {
        let Some((node, parents)) = path.split_last() else { return };
        let outer_loop = parents.iter().find_map(|parent| match parent {
            ASTNode::Stmt(Stmt::For(_, at) | Stmt::While(_, at) | Stmt::Do(.., at)) => Some(*at),
            _ => None,
        });
        match node {
            ASTNode::Stmt(Stmt::Var(variable, ..)) => self.is_shadowed |= variable.0.name == name,
            _ if changes(node, name) && outer_loop.is_none_or(|at| !self.reading_loops.contains(&at)) => {
                self.unread.push(node.position());
            }
            ASTNode::Expr(variable @ Expr::Variable(..))
                if is_rooted_in(variable, name) && !parents.iter().any(|parent| changes(parent, name)) =>
            {
                self.unread.clear();
                self.reading_loops.extend(outer_loop);
            }
            _ => {}
        }
    }
}

/// Whether a node is an assignment to the variable or a part of it, or a call such as `name.push(…)`.
fn changes(node: &ASTNode, name: &str) -> bool {
    match node {
        ASTNode::Stmt(Stmt::Assignment(assignment)) => is_rooted_in(&assignment.1.lhs, name),
        ASTNode::Expr(Expr::Dot(chain, ..)) => {
            matches!(&chain.rhs, Expr::MethodCall(call, _) if MUTATORS.contains(&call.name.as_str()))
                && is_rooted_in(&chain.lhs, name)
        }
        _ => false,
    }
}

fn is_rooted_in(expression: &Expr, name: &str) -> bool {
    match expression {
        Expr::Variable(variable, ..) => variable.1 == name,
        Expr::Dot(chain, ..) | Expr::Index(chain, ..) => is_rooted_in(&chain.lhs, name),
        _ => false,
    }
}
