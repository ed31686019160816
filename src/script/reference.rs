//! The reference of script functions and the editor definitions, both made from the bindings' doc comments.

use std::collections::BTreeMap;
use std::fmt::Write;

use rhai::Engine;

use super::api;
use crate::error::{Result, unknown};

const PREFACE: &str = "# Script reference

Generated from the doc comments by `graspfolio reference`; do not edit. Any function can be called as a method of its
first argument. In the examples `problem` is the date's problem, `w` a feasible portfolio and `rng` a random stream.
Wherever a portfolio is wanted, a vector, a solution, an array or a map from identifier to weight will do.
[Scripting](scripting.md) covers operators and the language.
";

/// Rust's names for types as scripts know them.
pub(super) fn plain_type(name: &str) -> String {
    let mut text = name.trim().replace("&mut ", "").replace("&str | ImmutableString | String", "string");
    if let Some(inner) = text.strip_prefix("Outcome<").and_then(|rest| rest.strip_suffix('>')) {
        text = inner.trim().to_owned();
    }
    let plain = |word: &str| {
        match word.rsplit("::").next().unwrap_or(word) {
            "f64" => "float",
            "i64" => "int",
            "ImmutableString" | "String" | "&str" => "string",
            "Dynamic" => "?",
            "Array" => "array",
            "Map" => "map",
            "FnPtr" => "Fn",
            "Stream" => "Rng",
            "Stepper" => "Exchange",
            other => other,
        }
        .to_owned()
    };
    let is_word = |c: char| c.is_alphanumeric() || "_:&".contains(c);
    text.split_inclusive(|c| !is_word(c))
        .map(|piece| piece.split_at(piece.trim_end_matches(|c| !is_word(c)).len()))
        .map(|(word, rest)| plain(word) + rest)
        .collect()
}

/// A function or property with all its forms.
#[derive(Default)]
struct Entry {
    signatures: Vec<String>,
    text: Vec<String>,
}

fn entries(module: rhai::Module) -> BTreeMap<(bool, String), Entry> {
    let mut engine = Engine::new_raw();
    engine.register_global_module(module.into());
    let mut functions = engine.collect_fn_metadata(None, |info| Some(info.metadata.clone()), true);
    functions.sort_by_key(|function| (function.num_params, function.params_info.join(",")));
    let mut entries: BTreeMap<(bool, String), Entry> = BTreeMap::new();
    for function in functions {
        let name = function.name.as_str();
        if !name.starts_with(char::is_alphabetic)
            || name.starts_with("index$")
            || ["to_string", "to_debug"].contains(&name)
        {
            continue;
        }
        let parameters: Vec<String> = function.params_info.iter().map(|parameter| plain_type(parameter)).collect();
        let result = plain_type(&function.return_type);
        let result = if ["", "()"].contains(&result.as_str()) { String::new() } else { format!(" -> {result}") };
        let (key, signature) = match name.strip_prefix("get$") {
            Some(property) => {
                let owner = format!("{}.{property}", parameters[0].rsplit(' ').next().unwrap_or_default());
                ((false, owner.clone()), format!("{owner}{result}"))
            }
            None => ((true, name.to_owned()), format!("{name}({}){result}", parameters.join(", "))),
        };
        let entry = entries.entry(key).or_default();
        entry.signatures.push(signature);
        let lines = function.comments.iter().flat_map(|comment| comment.lines());
        let text = lines
            .map(|line| line.trim_start_matches("///"))
            .map(|line| line.strip_prefix(' ').unwrap_or(line))
            .collect::<Vec<_>>()
            .join("\n");
        if !text.is_empty() && !entry.text.contains(&text) {
            entry.text.push(text);
        }
    }
    entries
}

pub(crate) fn markdown() -> String {
    let mut page = PREFACE.to_owned();
    for (title, module) in api::modules() {
        let _ = writeln!(page, "\n## {title}");
        let (properties, functions): (Vec<_>, Vec<_>) =
            entries(module).into_iter().partition(|((function, _), _)| !function);
        if !properties.is_empty() {
            page += "\n| Property | Meaning |\n|---|---|\n";
        }
        for (_, entry) in properties {
            let _ = writeln!(
                page,
                "| `{}` | {} |",
                entry.signatures[0],
                entry.text.join(" ").replace('\n', " ").replace('|', "\\|")
            );
        }
        for ((_, name), entry) in functions {
            let _ =
                writeln!(page, "\n### {name}\n\n`{}`\n\n{}", entry.signatures.join("`<br>`"), entry.text.join("\n\n"));
        }
    }
    page
}

/// A Rhai definition file, for editors.
pub(crate) fn definitions() -> String {
    let mut engine = Engine::new_raw();
    for (_, module) in api::modules() {
        engine.register_global_module(module.into());
    }
    let text = engine.definitions().with_headers(true).static_module();
    let plain = |line: &str| match line.rsplit_once(" -> ") {
        Some((head, result)) if !line.starts_with("///") => {
            format!("{} -> {};\n", plain_type(head), plain_type(result.trim_end_matches(';')))
        }
        _ => format!("{line}\n"),
    };
    text.lines().map(plain).collect()
}

/// The section of the reference on one function or property.
pub(crate) fn help(name: &str) -> Result<String> {
    let all: Vec<_> = api::modules()
        .into_iter()
        .flat_map(|(_, module)| entries(module))
        .map(|((_, known), entry)| (known, entry))
        .collect();
    let names = || all.iter().map(|(known, _)| known.rsplit('.').next().unwrap_or_default());
    let found = names().zip(&all).filter(|(known, _)| *known == name);
    let sections: Vec<String> = found
        .map(|(_, (_, entry))| format!("{}\n\n{}", entry.signatures.join("\n"), entry.text.join("\n\n")))
        .collect();
    if sections.is_empty() { Err(unknown("function", name, names())) } else { Ok(sections.join("\n\n")) }
}
