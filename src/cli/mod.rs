//! The command line: arguments, progress and exit codes.

mod arguments;
mod batch;
mod bench;
mod data;
mod desk;
mod examples;
mod frontier;
mod keys;
mod last_resort;
mod outcome;
mod reading;
mod repl;
mod run;
mod scripts;
mod solve;
mod values;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

pub(crate) use self::data::import_options;
use self::outcome::Verdict;
use crate::error::{Error, Result};
pub use crate::numeric::meter::MeteredAllocator;
use crate::terminal;

/// Equity portfolio construction under a real mandate, scripted in Rhai.
#[derive(Parser)]
#[command(name = "graspfolio", version, after_help = "Try `graspfolio run optimal`: it needs no files.")]
struct Program {
    #[command(subcommand)]
    command: Command,
}

/// The end of a command's help: lines that work as they stand in an empty folder.
fn example(commands: &[&str]) -> String {
    commands.iter().fold("Example:".into(), |text, command| format!("{text}\n  graspfolio {command}"))
}

#[derive(Subcommand)]
enum Command {
    /// Back-test a script
    #[command(after_help = example(&["run optimal --set max_names=60 --out out"]))]
    Run(run::Run),
    /// Back-test many scripts and settings; the same command resumes
    #[command(after_help = example(&["batch optimal --sweep lambda=1,5 --to 2012-12-31 --out exp"]))]
    Batch(batch::Batch),
    /// Score heuristics on the same problems: how far behind the best they end, and how soon
    #[command(after_help = example(&["bench path_relinking optimal --mandate tracker --dates 6 --seeds 1 --out scores"]))]
    Bench(bench::Bench),
    /// Race settings of a script's parameters, and test the winner on other dates
    #[command(after_help = example(&["tune path_relinking --mandate tracker --range length=2..40 --settings 4 --seconds 0.2"]))]
    Tune(bench::Tune),
    /// Compare stored runs and batches
    #[command(after_help = example(&["run optimal --out first", "run optimal --set lambda=5 --out second", "compare first second --out comparison"]))]
    Compare(batch::Compare),
    /// Trace expected return against risk under the whole mandate
    #[command(after_help = example(&["frontier --mandate concentrated --out frontier"]))]
    Frontier(frontier::Frontier),
    /// Optimise one date with a log, and save its problem or solve a saved one
    #[command(after_help = example(&["solve --mandate tracker --save problem.json"]))]
    Solve(solve::Solve),
    /// Make today's target weights and trade list
    #[command(after_help = example(&["examples", "rebalance optimal --mandate examples/fund/mandate.toml --holdings examples/fund/book.csv --out today"]))]
    Rebalance(desk::Rebalance),
    /// Audit a portfolio against the mandate; exits with 1 on a breach
    #[command(after_help = example(&["rebalance optimal --value 1e7 --out today", "check --holdings today/weights.csv"]))]
    Check(desk::Check),
    /// Show how a file of holdings is read: each row's role, and why
    #[command(after_help = example(&["examples", "holdings examples/fund/book.csv"]))]
    Holdings(reading::Holdings),
    /// Make a data set from CSV, TSV, xlsx, Parquet or OR-Library files
    #[command(after_help = example(&["examples", "import examples/synthetic_prices.csv --benchmark equal --out stocks"]))]
    Import(data::Import),
    /// Describe a data set, and say what looks suspicious
    #[command(after_help = example(&["generate --out small --assets 100 --dates 12", "inspect small"]))]
    Inspect(data::Inspect),
    /// Write a synthetic data set
    #[command(after_help = example(&["generate --out big --assets 2000 --factors 30 --dates 12"]))]
    Generate(data::Generate),
    /// Write the sample files that the manual uses
    #[command(after_help = example(&["examples"]))]
    Examples(examples::Examples),
    /// Write a commented starter script
    #[command(after_help = example(&["new mine", "run mine.rhai"]))]
    New(scripts::New),
    /// List the bundled scripts with their parameters, or print one
    #[command(after_help = example(&["scripts optimal"]))]
    Scripts(scripts::Scripts),
    /// List the bundled mandates, or print one
    #[command(after_help = example(&["mandates tracker > fund.toml"]))]
    Mandates(scripts::Mandates),
    /// List the keys of a mandate, with their defaults
    #[command(after_help = example(&["keys tracking_error"]))]
    Keys(keys::Keys),
    /// Find mistakes in scripts without a full run
    #[command(after_help = example(&["examples", "lint examples/momentum.rhai"]))]
    Lint(scripts::Lint),
    /// Explore one date's problem interactively
    #[command(after_help = example(&["repl --mandate tracker"]))]
    Repl(repl::Repl),
    /// Print the reference of script functions
    #[command(after_help = example(&["reference optimize"]))]
    Reference(scripts::Reference),
    /// Print completions for a shell
    #[command(after_help = example(&["completions bash > graspfolio.bash"]))]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn execute(command: Command) -> Result<Verdict> {
    match command {
        Command::Run(command) => command.execute(),
        Command::Batch(command) => command.execute(),
        Command::Bench(command) => command.execute(),
        Command::Tune(command) => command.execute(),
        Command::Compare(command) => command.execute(),
        Command::Frontier(command) => command.execute(),
        Command::Solve(command) => command.execute(),
        Command::Rebalance(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Holdings(command) => command.execute(),
        Command::Import(command) => command.execute(),
        Command::Inspect(command) => command.execute(),
        Command::Generate(command) => command.execute(),
        Command::Examples(command) => command.execute(),
        Command::Keys(command) => command.execute(),
        Command::New(command) => command.execute(),
        Command::Scripts(command) => command.execute(),
        Command::Mandates(command) => command.execute(),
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
    run(std::env::args_os().collect()).into()
}

/// The program inside another, which `launcher` starts with it. Gives the exit status.
pub fn main_within(launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    let _ = crate::batch::worker::COMMAND_LINE.set([launcher, arguments.clone()].concat());
    run([vec!["graspfolio".into()], arguments].concat())
}

fn run(command_line: Vec<OsString>) -> u8 {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::store::source::DECODING.get() {
            report(panic);
        }
    }));
    last_resort::arm(match crate::batch::worker::own_threads() {
        Some(_) => crate::batch::worker::send_last_words,
        None => |text| drop(writeln!(std::io::stderr(), "\nerror: {text}")),
    });
    let lost_output = |verdict| match terminal::output_failure() {
        Some(cause) => Err(Error::new(format!("standard output cannot be written: {cause}; check the free space"))),
        None => Ok(verdict),
    };
    match execute(Program::parse_from(command_line).command).and_then(lost_output) {
        Ok(verdict) => u8::from(verdict == Verdict::Failed),
        Err(error) => {
            terminal::note(&format!("error: {error}"));
            if error.is_usage() { 2 } else { 1 }
        }
    }
}
