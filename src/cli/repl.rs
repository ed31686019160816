//! `graspfolio repl`.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{Context, Editor};

use super::arguments::{Inputs, Scripting};
use super::outcome::Verdict;
use super::values::date;
use crate::error::{Error, Result};
use crate::model::Date;
use crate::model::problem::Problem;
use crate::script::{reference, repl};
use crate::terminal::{note, print};

#[derive(Args)]
pub(super) struct Repl {
    /// The date to load [default: the latest]
    #[arg(long, value_parser = date)]
    date: Option<Date>,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    scripting: Scripting,
}

/// Completes the word before the cursor.
struct Names(Vec<String>);

impl rustyline::completion::Completer for Names {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_').len();
        Ok((start, self.0.iter().filter(|name| name.starts_with(&line[start..cursor])).cloned().collect()))
    }
}

impl rustyline::hint::Hinter for Names {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Names {}
impl rustyline::validate::Validator for Names {}
impl rustyline::Helper for Names {}

impl Repl {
    pub fn execute(self) -> Result<Verdict> {
        let request = self.inputs.request(Default::default(), &self.scripting)?;
        let backtest = request.backtest(Default::default(), &[])?;
        let data = self.inputs.dataset(request.span)?;
        let date = self.date.unwrap_or(data.dates()[data.dates().len() - 1]);
        let book = self.inputs.book(&data, date, &backtest.mandate)?;
        let problem = Problem::new(data.market(date)?, backtest.mandate_on(&data), book.holdings.as_ref())?;
        print(&format!(
            "`problem` holds {date} of {}. Tab completes, `:help NAME` explains, `:quit` leaves.",
            data.label()
        ));
        self.scripting.install(|| converse(repl::Repl::new(problem, request.script_options()?)))
    }
}

/// With piped input, any error makes the exit status 1.
fn converse(mut session: repl::Repl) -> Result<Verdict> {
    let broken = |cause: ReadlineError| Error::new(format!("the terminal cannot be read: {cause}"));
    let settings = rustyline::Config::builder().completion_type(rustyline::CompletionType::List).build();
    let mut editor: Editor<Names, FileHistory> = Editor::with_config(settings).map_err(broken)?;
    let interactive = std::io::stdin().is_terminal();
    let history: Option<PathBuf> =
        std::env::home_dir().filter(|_| interactive).map(|home| home.join(".graspfolio_history"));
    history.iter().for_each(|path| drop(editor.load_history(path)));
    let (mut input, mut failed, mut ended) = (String::new(), false, false);
    while !ended {
        editor.set_helper(Some(Names(session.names())));
        match editor.readline(if input.is_empty() { "> " } else { "… " }) {
            Ok(line) => input = format!("{input}{line}\n"),
            Err(ReadlineError::Interrupted) => input.clear(),
            Err(ReadlineError::Eof) => ended = true,
            Err(cause) => return Err(broken(cause)),
        }
        let outcome = match input.trim() {
            ":quit" | ":q" | "quit" | "exit" => break,
            ":help" | "help" => Ok(Some(
                "Type Rhai, such as `problem.optimize()`. `:help NAME` explains a function; Tab lists them.".into(),
            )),
            text if text.starts_with(":help ") => reference::help(text[6..].trim()).map(Some),
            _ if !ended && session.is_unfinished(&input) => continue,
            text => session.evaluate(text),
        };
        let _ = editor.add_history_entry(std::mem::take(&mut input).trim());
        failed |= outcome.is_err();
        outcome
            .map_or_else(|error| note(&format!("error: {error}")), |shown| shown.iter().for_each(|text| print(text)));
    }
    history.iter().for_each(|path| drop(editor.save_history(path)));
    Ok(Verdict::failed_if(failed && !interactive))
}
