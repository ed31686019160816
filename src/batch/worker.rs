//! The processes in which a batch runs its scripts, so that one that has to be ended takes no other job with it.
//!
//! A worker is this program again, started with the same arguments. It reads an [`Order`] from each line of its input,
//! and writes [`Message`]s on lines of its output until one is the answer.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::job::Settings;
use crate::error::{Error, ErrorKind, Result};
use crate::script::strategy::Script;
use crate::terminal;

/// Set in a worker's environment to its number of threads.
const THREADS_VARIABLE: &str = "GRASPFOLIO_WORKER_THREADS";

/// The words that start this program again, where it lives inside another, such as Python.
pub(crate) static COMMAND_LINE: std::sync::OnceLock<Vec<std::ffi::OsString>> = std::sync::OnceLock::new();

/// A script as it was when the batch began, whatever happens to its file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ScriptText {
    name: String,
    text: String,
    path: Option<PathBuf>,
}

impl From<&Script> for ScriptText {
    fn from(script: &Script) -> Self {
        Self { name: script.name.clone(), text: script.text.to_string(), path: script.path.clone() }
    }
}

impl From<ScriptText> for Script {
    fn from(ScriptText { name, text, path }: ScriptText) -> Self {
        Self { name, text: text.into(), path }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Order {
    pub action: Action,
    pub script: ScriptText,
    pub settings: Settings,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Action {
    /// Gives the keys that the script takes.
    ListKeys,
    /// Starts the script, to see whether its settings can be read.
    Start,
    /// Gives what a user should hear about its mandate on the data.
    Notes,
    /// Gives the mandate that the job runs under.
    Mandate,
    /// Gives whether the folder of this name holds the job's whole result.
    Verify { name: String },
    /// Runs the job into that folder unless it does, and gives whether it ran.
    Run { name: String, swept: Value },
    /// Gives the script's own mandate, and the default of each of its parameters.
    Declare,
    /// Gives an attempt at one date under `mandate`. After `cut_off` seconds the script is stopped.
    Attempt { date: crate::model::Date, mandate: Value, cut_off: Option<f64> },
}

#[derive(Debug, Serialize, Deserialize)]
enum Message {
    Print {
        text: String,
        is_note: bool,
    },
    DateDone,
    Answer(Value),
    Failure(ErrorKind, String),
    /// A failure after which the process ends.
    LastWords(String),
}

/// A worker as its batch sees it. The process starts with the first order, and again after one that ended it.
pub(crate) struct Worker {
    threads: usize,
    process: Option<Process>,
}

struct Process {
    child: Child,
    orders: ChildStdin,
    messages: BufReader<ChildStdout>,
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Process {
    fn start(threads: usize) -> std::io::Result<Self> {
        let (program, arguments) = match COMMAND_LINE.get().and_then(|words| words.split_first()) {
            Some((program, arguments)) => (program.into(), arguments.to_vec()),
            None => (std::env::current_exe()?, std::env::args_os().skip(1).collect()),
        };
        let mut command = Command::new(program);
        command.args(arguments).env(THREADS_VARIABLE, threads.to_string());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (orders, messages) = child.stdin.take().zip(child.stdout.take()).ok_or(std::io::ErrorKind::BrokenPipe)?;
        Ok(Self { child, orders, messages: BufReader::new(messages) })
    }

    /// None once the process has ended. Other lines are passed over: a program around this one may print a banner.
    fn next_message(&mut self) -> Option<Message> {
        let mut lines = (&mut self.messages).split(b'\n').map_while(std::io::Result::ok);
        lines.find_map(|line| serde_json::from_slice(&line).ok())
    }
}

impl Worker {
    pub fn new(threads: usize) -> Self {
        Self { threads, process: None }
    }

    /// An error of the kind `Io` is the machine's fault, and any other the script's or the settings'.
    pub fn ask<T: DeserializeOwned>(&mut self, order: &Order, on_date: &mut dyn FnMut()) -> Result<T> {
        let broken = |cause: &dyn std::fmt::Display| {
            Error::new(format!("a worker process cannot be started or reached: {cause}; lower --threads"))
                .of_kind(ErrorKind::Io)
        };
        let mut process =
            self.process.take().map_or_else(|| Process::start(self.threads), Ok).map_err(|cause| broken(&cause))?;
        let line = serde_json::to_string(order).map_err(|cause| broken(&cause))?;
        // A worker that has died shows it by its silence below.
        let _ = writeln!(process.orders, "{line}");
        let outcome = loop {
            match process.next_message() {
                Some(Message::Print { text, is_note: true }) => terminal::note(&text),
                Some(Message::Print { text, is_note: false }) => terminal::print(&text),
                Some(Message::DateDone) => on_date(),
                Some(Message::Answer(answer)) => break serde_json::from_value(answer).map_err(|cause| broken(&cause)),
                Some(Message::Failure(kind, text)) => break Err(Error::new(text).of_kind(kind)),
                Some(Message::LastWords(text)) => return Err(Error::new(text).of_kind(ErrorKind::Script)),
                None => {
                    let _ = process.child.kill();
                    let status = process.child.wait().map_err(|cause| broken(&cause))?;
                    let fault =
                        format!("its process ended ({status}); if the system ran out of memory, lower --threads");
                    return Err(Error::new(fault).of_kind(ErrorKind::Script));
                }
            }
        };
        self.process = Some(process);
        outcome
    }
}

/// The number of threads, if this process is a worker.
pub(crate) fn own_threads() -> Option<usize> {
    std::env::var(THREADS_VARIABLE).ok()?.parse().ok()
}

fn send(message: &Message) {
    let line = serde_json::to_string(message).unwrap_or_default();
    // Whatever else was printed may not have ended its line.
    let _ = writeln!(std::io::stdout(), "\n{line}");
}

pub(crate) fn send_last_words(text: &str) {
    send(&Message::LastWords(text.into()));
}

/// A worker's life. It ends as soon as its batch does, even in the middle of a job.
pub(crate) fn serve(mut carry_out: impl FnMut(Order, &mut (dyn FnMut() + Send)) -> Result<Value>) -> ! {
    let _ = terminal::RELAY.set(|text, is_note| send(&Message::Print { text: text.into(), is_note }));
    let (sender, orders) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let lines = std::io::stdin().lines().map_while(std::io::Result::ok);
        let _ = lines.map_while(|line| serde_json::from_str(&line).ok()).try_for_each(|order| sender.send(order).ok());
        std::process::exit(0);
    });
    for order in orders {
        send(&match carry_out(order, &mut || send(&Message::DateDone)) {
            Ok(answer) => Message::Answer(answer),
            Err(error) => Message::Failure(error.kind(), error.to_string()),
        });
    }
    std::process::exit(0)
}
