//! `graspfolio keys`.

use clap::Args;

use super::outcome::Verdict;
use crate::error::{Result, unknown};
use crate::model::keys::Takes;
use crate::model::mandate::catalogue::{Entry, sections};
use crate::report::table::TextTable;
use crate::terminal::{print, print_data};

const LEGEND: &str = "With weights w, the benchmark b, active weights d = w − b, trades x and the annual covariance Ω.\n\
                      `none` turns a limit off. Give keys in a file for --mandate, or one by one with --set KEY=VALUE.";

#[derive(Args)]
pub(super) struct Keys {
    /// Show only the keys whose names have this in them
    name: Option<String>,
    /// Print them as JSON, with what each takes
    #[arg(long)]
    json: bool,
}

fn row(entry: &Entry) -> Vec<String> {
    let choices = match entry.key.takes {
        Takes::Choice(choices) | Takes::Measure(choices) => format!(" One of {}.", choices.join(", ")),
        _ => String::new(),
    };
    vec![format!("  {}", entry.key.name), entry.default.clone(), format!("{}{choices}", entry.key.meaning)]
}

impl Keys {
    pub fn execute(self) -> Result<Verdict> {
        let mut sections = sections();
        if let Some(part) = &self.name {
            let all: Vec<&str> = sections.iter().flat_map(|own| &own.keys).map(|entry| entry.key.name).collect();
            sections.iter_mut().for_each(|section| section.keys.retain(|entry| entry.key.name.contains(part)));
            sections.retain(|section| !section.keys.is_empty());
            if sections.is_empty() {
                return Err(unknown("mandate key", part, all));
            }
        }
        if self.json {
            print_data(&format!("{:#}", serde_json::json!(sections)));
            return Ok(Verdict::Done);
        }
        for section in &sections {
            let table = TextTable::new(3, ["  Key", "Default", "Meaning"]).with(section.keys.iter().map(row));
            print(&format!("{}\n{table}\n", section.title));
        }
        print(LEGEND);
        Ok(Verdict::Done)
    }
}
