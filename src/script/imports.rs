//! The files of a script. Imports come only from the script's own folder and the bundled library.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};

use rhai::{Engine, EvalAltResult, Module, ModuleResolver, Position, Scope, Shared};

use super::assignments::Targets;
use super::guard::lock;
use super::{Outcome, bundled, compile};
use crate::error::{Result, bail, unknown};

const DEEPEST_IMPORT: usize = 32;

/// A file's text, and its path unless it is bundled.
#[derive(Debug, Clone)]
pub(super) struct SourceFile {
    pub text: Arc<str>,
    pub path: Option<PathBuf>,
    /// The path that an `import` in the main script would use.
    pub import: String,
}

/// Every file read so far, by the name that errors show.
#[derive(Clone, Default)]
pub(super) struct Sources {
    folder: Option<PathBuf>,
    pub files: Arc<Mutex<BTreeMap<String, SourceFile>>>,
    pub targets: Targets,
    modules: Arc<Mutex<BTreeMap<String, Shared<Module>>>>,
    /// The imports under way, outermost first.
    chain: Arc<Mutex<Vec<String>>>,
}

impl Sources {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { folder, ..Self::default() }
    }

    pub fn add(&self, name: &str, file: SourceFile) {
        lock(&self.files).insert(name.to_owned(), file);
    }

    /// Finds `import` beside the file that asks for it, then in the main script's folder, then in the library.
    pub fn find(&self, importer: Option<&str>, import: &str) -> Result<(String, SourceFile)> {
        if !Path::new(import).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            bail!(
                "cannot import `{import}`: a script imports only from its own folder and the bundled library; move \
                 the file there"
            );
        }
        let import = import.trim_start_matches("./").trim_end_matches(".rhai");
        let beside = importer
            .and_then(|name| lock(&self.files).get(name).map(|file| Path::new(&file.import).with_file_name(import)));
        for relative in beside.into_iter().chain([PathBuf::from(import)]) {
            let Some(folder) = &self.folder else { break };
            let path = folder.join(format!("{}.rhai", relative.display()));
            let Ok(real) = path.canonicalize() else { continue };
            if !folder.join(".").canonicalize().is_ok_and(|folder| real.starts_with(folder)) {
                bail!(
                    "cannot import `{import}`: it is a link that leads out of the script's folder; copy the file there"
                );
            }
            let file = SourceFile {
                text: crate::text::read(&path)?.into(),
                import: relative.display().to_string(),
                path: Some(path.clone()),
            };
            return Ok((path.display().to_string(), file));
        }
        match bundled::find(bundled::LIBRARY, import) {
            Some(text) => Ok((
                format!("(bundled) {import}.rhai"),
                SourceFile { text: text.into(), path: None, import: import.into() },
            )),
            None => {
                let library = unknown("bundled helper", import, bundled::LIBRARY.iter().map(|(name, _)| *name));
                bail!("there is no {import}.rhai in the script's folder, and an {library}")
            }
        }
    }

    fn load(&self, engine: &Engine, name: &str, file: SourceFile) -> Outcome<Shared<Module>> {
        {
            let mut chain = lock(&self.chain);
            if chain.iter().any(|open| open == name) || chain.len() >= DEEPEST_IMPORT {
                bail!(
                    "import cycle: {} imports {name}; move what they share into a third file",
                    chain.join(" imports ")
                );
            }
            chain.push(name.to_owned());
        }
        self.add(name, file.clone());
        let module = compile::file(engine, name, &file.text, &self.targets)
            .and_then(|ast| Module::eval_ast_as_new(Scope::new(), &ast, engine));
        lock(&self.chain).pop();
        let module = module.map_err(|error| EvalAltResult::ErrorInModule(name.to_owned(), error, Position::NONE))?;
        Ok(lock(&self.modules).entry(name.to_owned()).or_insert(module.into()).clone())
    }
}

impl ModuleResolver for Sources {
    fn resolve(
        &self,
        engine: &Engine,
        source: Option<&str>,
        path: &str,
        position: Position,
    ) -> Outcome<Shared<Module>> {
        let resolve = || -> Outcome<Shared<Module>> {
            let (name, file) = self.find(source, path)?;
            if let Some(module) = lock(&self.modules).get(&name) {
                return Ok(module.clone());
            }
            if super::session::place()?.trial != 0 {
                bail!("a trial cannot be the first to import `{path}`; import it at the top of the script");
            }
            self.load(engine, &name, file)
        };
        resolve().map_err(|mut error| {
            error.set_position(position);
            error
        })
    }
}
