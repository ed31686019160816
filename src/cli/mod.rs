//! The command line: arguments, progress and exit codes.

mod arguments;
mod batch;
mod data;
mod desk;
mod repl;
mod run;
mod scripts;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Result;
pub use crate::script::guard::MeteredAllocator;
use crate::terminal;

/// Equity portfolio construction under a real mandate, scripted in Rhai.
#[derive(Parser)]
#[command(name = "graspfolio", version, after_help = "Try `graspfolio run optimal`: it needs no files.")]
struct Program {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Back-test a script
    Run(run::Run),
    /// Back-test many scripts and settings; the same command resumes
    Batch(batch::Batch),
    /// Compare stored runs and batches
    Compare(batch::Compare),
    /// Make today's target weights and trade list
    Rebalance(desk::Rebalance),
    /// Audit a portfolio against the mandate; exits with 1 on a breach
    Check(desk::Check),
    /// Make a data set from CSV, TSV, xlsx, Parquet or OR-Library files
    Import(data::Import),
    /// Describe a data set, and say what looks suspicious
    Inspect(data::Inspect),
    /// Write a synthetic data set
    Generate(data::Generate),
    /// Write a commented starter script
    New(scripts::New),
    /// List the bundled scripts with their parameters, or print one
    Scripts(scripts::Scripts),
    /// Find mistakes in scripts without a full run
    Lint(scripts::Lint),
    /// Explore one date's problem interactively
    Repl(repl::Repl),
    /// Print the reference of script functions
    Reference(scripts::Reference),
    /// Print completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// How a command that met no error ended.
#[derive(PartialEq, Eq)]
enum Verdict {
    Done,
    /// It has already said what is wrong.
    Failed,
}

impl Verdict {
    fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Done }
    }
}

fn execute(command: Command) -> Result<Verdict> {
    match command {
        Command::Run(command) => command.execute(),
        Command::Batch(command) => command.execute(),
        Command::Compare(command) => command.execute(),
        Command::Rebalance(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Import(command) => command.execute(),
        Command::Inspect(command) => command.execute(),
        Command::Generate(command) => command.execute(),
        Command::New(command) => command.execute(),
        Command::Scripts(command) => command.execute(),
        Command::Lint(command) => command.execute(),
        Command::Repl(command) => command.execute(),
        Command::Reference(command) => command.execute(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Program::command(), "graspfolio", &mut script);
            terminal::print_data(String::from_utf8_lossy(&script).trim_end());
            Ok(Verdict::Done)
        }
    }
}

/// The program. It exits with 0 when done, 1 on failure and 2 on a mistake in the command line.
pub fn main() -> ExitCode {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::data::source::DECODING.get() {
            report(panic);
        }
    }));
    match execute(Program::parse().command) {
        Ok(verdict) => ExitCode::from(u8::from(verdict == Verdict::Failed)),
        Err(error) => {
            terminal::note(&format!("error: {error}"));
            ExitCode::from(if error.is_usage() { 2 } else { 1 })
        }
    }
}

fn tell(notes: impl IntoIterator<Item = String>) {
    notes.into_iter().for_each(|note| terminal::note(&format!("note: {note}")));
}
