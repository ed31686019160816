//! A result as plain values, and how it is stored.

use std::path::Path;

use serde_json::Value;

use crate::error::{Result, unknown};
use crate::note::Note;
use crate::store::arrays::Cells;
use crate::store::files;
use crate::store::outputs::Output;

/// A result with all that the program would store of it.
#[derive(Debug, Default)]
pub struct Outcome {
    pub summary: Value,
    pub tables: Vec<(&'static str, Vec<(String, Cells)>)>,
    pub files: Vec<(String, Vec<u8>)>,
    /// The words that the program would print, and those that it would note.
    pub text: String,
    pub notes: Vec<Note>,
}

/// Stores an outcome's files as the command of this name does.
pub fn save(command: &str, folder: &Path, contents: Vec<(String, Vec<u8>)>) -> Result<()> {
    let outputs = [
        ("run", Output::Run),
        ("bench", Output::Bench),
        ("frontier", Output::Frontier),
        ("rebalance", Output::Rebalance),
        ("accounts", Output::Accounts),
    ];
    let Some(&(_, output)) = outputs.iter().find(|(name, _)| *name == command) else {
        return Err(unknown("command", command, outputs.map(|(name, _)| name)));
    };
    output.claim(folder)?;
    if output == Output::Bench {
        files::prepare(&folder.join("attempts"))?;
    }
    // A CSV from an earlier command would disagree with its new twin.
    let twins = contents.iter().filter_map(|(name, _)| Some(format!("{}.csv", name.strip_suffix(".parquet")?)));
    let mut names: Vec<String> = twins.filter(|twin| contents.iter().all(|(name, _)| name != twin)).collect();
    names.retain(|twin| folder.join(twin).is_file() && folder.join(twin).with_extension("parquet").is_file());
    if output == Output::Rebalance {
        names.extend(Output::stale_lots(folder, &contents)?);
    }
    files::write_over(folder, &contents, names)
}
