//! A script's error as a user reads it: the cause, the file, line and text, and the chain of calls.

use std::collections::BTreeSet;
use std::fmt::Write;

use rhai::{Engine, EvalAltResult, Position};

use super::guard::lock;
use super::imports::Sources;
use crate::error::{Error, ErrorKind, nearest};

const LONGEST_CHAIN: usize = 10;
const WIDEST_LINE: usize = 160;

pub(super) struct Diagnostics<'a> {
    pub engine: &'a Engine,
    pub sources: &'a Sources,
    pub main: &'a str,
}

/// Every native function as `(name, arity, signature)`. A getter is named `get$name`.
pub(super) fn native_functions(engine: &Engine) -> Vec<(String, usize, String)> {
    let described = |info: rhai::FuncInfo| {
        let signature = info.metadata.gen_signature(|name| super::reference::plain_type(name).into());
        Some((info.metadata.name.to_string(), info.metadata.num_params, signature))
    };
    engine.collect_fn_metadata(None, described, true)
}

impl Diagnostics<'_> {
    pub fn explain(&self, error: Box<EvalAltResult>) -> Error {
        // Each call is shown at its place in the caller's file.
        let (mut error, mut file, mut chain) = (error, self.main.to_owned(), Vec::new());
        let mut last_known = (file.clone(), Position::NONE);
        loop {
            let (what, source, inner, position) = match *error {
                EvalAltResult::ErrorInFunctionCall(name, source, inner, position) => (
                    if name.starts_with("anon$") { "a closure".into() } else { format!("`{name}`") },
                    source,
                    inner,
                    position,
                ),
                EvalAltResult::ErrorInModule(name, inner, position) => {
                    (format!("the import of {name}"), name, inner, position)
                }
                _ => break,
            };
            chain.push(match position.line() {
                Some(line) => format!("in {what}, called at {file}:{line}"),
                None => format!("in {what}"),
            });
            if !position.is_none() {
                last_known = (file.clone(), position);
            }
            if lock(&self.sources.files).contains_key(&source) {
                file = source;
            }
            error = inner;
        }
        let (file, position) = if error.position().is_none() { last_known } else { (file, error.position()) };
        let mut text = self.located(&file, position, &self.cause(&mut error));
        chain.reverse();
        chain.dedup();
        chain.iter().take(LONGEST_CHAIN).for_each(|call| text += &format!("\n  {call}"));
        if chain.len() > LONGEST_CHAIN {
            text += &format!("\n  … and {} more calls", chain.len() - LONGEST_CHAIN);
        }
        Error::new(text).of_kind(ErrorKind::Script)
    }

    /// `file:line:column: cause`, then the line with a mark under the place.
    pub fn located(&self, file: &str, position: Position, cause: &str) -> String {
        let Some(line) = position.line() else { return format!("{file}: {cause}") };
        let column = position.position().unwrap_or(1).max(1);
        let mut text = format!("{file}:{line}:{column}: {cause}");
        if let Some(source) = lock(&self.sources.files).get(file).and_then(|file| file.text.lines().nth(line - 1)) {
            let skipped = column.saturating_sub(WIDEST_LINE - 40);
            let shown: String =
                source.chars().skip(skipped).take(WIDEST_LINE).map(|c| if c == '\t' { ' ' } else { c }).collect();
            let _ = write!(text, "\n{line:>5} | {shown}\n      | {:>width$}", "^", width = column - skipped);
        }
        text
    }

    fn cause(&self, error: &mut EvalAltResult) -> String {
        error.clear_position();
        match &*error {
            EvalAltResult::ErrorRuntime(value, _) | EvalAltResult::ErrorTerminated(value, _) => value.to_string(),
            EvalAltResult::ErrorStackOverflow(_) => {
                "calls nested too deep; look for endless recursion, or raise --max-depth".into()
            }
            EvalAltResult::ErrorFunctionNotFound(call, _) => self.missing_function(call),
            EvalAltResult::ErrorVariableNotFound(name, _) => self.missing_variable(name),
            EvalAltResult::ErrorParsing(rhai::ParseErrorType::VariableUndefined(name), _) => {
                self.missing_variable(name)
            }
            EvalAltResult::ErrorPropertyNotFound(name, _) => {
                format!(
                    "the map has no key `{name}`{}; test for one with `\"{name}\" in map`",
                    self.hint(name, &self.words())
                )
            }
            EvalAltResult::ErrorDotExpr(text, _) if text.starts_with("Unknown property") => {
                let mut quoted = text.split('\'');
                let (name, owner) = (quoted.nth(1).unwrap_or_default(), quoted.nth(1).unwrap_or_default());
                self.missing_property(name, super::reference::plain_type(owner).as_str())
            }
            EvalAltResult::ErrorDataRace(name, _) => {
                format!(
                    "`{name}` is used by a closure while one of its own methods runs; let the closure use a copy of it"
                )
            }
            other => other.to_string(),
        }
    }

    /// Every identifier in the script's files.
    fn words(&self) -> BTreeSet<String> {
        let files = lock(&self.sources.files);
        files
            .values()
            .flat_map(|file| file.text.split(|c: char| !c.is_alphanumeric() && c != '_'))
            .map(String::from)
            .collect()
    }

    fn hint(&self, name: &str, known: &BTreeSet<String>) -> String {
        let known: Vec<&str> = known.iter().map(String::as_str).filter(|other| *other != name).collect();
        nearest(name, &known).map(|other| format!("; did you mean `{other}`?")).unwrap_or_default()
    }

    fn missing_variable(&self, name: &str) -> String {
        let declared = |file: &super::imports::SourceFile| {
            file.text.lines().any(|line| line.starts_with(&format!("const {name} ")))
        };
        if lock(&self.sources.files).values().any(declared) {
            return format!("unknown variable `{name}`; inside a function, write `global::{name}`");
        }
        format!("unknown variable `{name}`{}", self.hint(name.trim_start_matches("global::"), &self.words()))
    }

    pub fn missing_property(&self, name: &str, owner: &str) -> String {
        let functions = native_functions(self.engine);
        let own = functions.iter().filter(|(.., signature)| signature.contains(owner));
        if own.clone().any(|(function, ..)| function == name) {
            return format!("`{name}` is a function, not a property; write `{name}()`");
        }
        let known = own.filter_map(|(function, ..)| function.strip_prefix("get$")).map(String::from).collect();
        format!(
            "{} has no property `{name}`{}",
            if owner.is_empty() { "the value" } else { owner },
            self.hint(name, &known)
        )
    }

    /// `call` is a name, perhaps followed by the types that it was called with.
    pub fn missing_function(&self, call: &str) -> String {
        let (name, given) = call.split_once(" (").unwrap_or((call, ""));
        let given = if given.is_empty() {
            "these arguments".into()
        } else {
            format!("({}", super::reference::plain_type(given))
        };
        let functions = native_functions(self.engine);
        let mut forms: Vec<&str> =
            functions.iter().filter(|(known, ..)| known == name).map(|(.., signature)| &signature[..]).collect();
        forms.sort_unstable();
        let own: BTreeSet<String> = (lock(&self.sources.files).values())
            .flat_map(|file| {
                file.text.split("fn ").skip(1).filter_map(|rest| Some(rest.split_once('(')?.0.trim().to_owned()))
            })
            .collect();
        match forms.len() {
            0 if functions.iter().any(|(known, ..)| known.strip_prefix("get$") == Some(name)) => {
                format!("`{name}` is a property, not a function; drop the brackets")
            }
            0 if !own.contains(name) => {
                let known =
                    functions.iter().map(|(known, ..)| known.clone()).filter(|known| !known.contains('$')).chain(own);
                format!("unknown function `{name}`{}", self.hint(name, &known.collect()))
            }
            1..=4 => format!("`{name}` cannot take {given}; it takes {}", forms.join(" or ")),
            _ => format!("`{name}` cannot take {given}; check the number and types of its arguments"),
        }
    }
}
