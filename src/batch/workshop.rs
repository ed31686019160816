//! What a worker process does with each order.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::folder::BatchFolder;
use super::job::{Job, RUN_KEYS, Request};
use super::worker::{Action, Order};
use crate::bench::attempt::Attempt;
use crate::bench::trace::Trace;
use crate::error::{ErrorKind, Result};
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::script::strategy::Script;
use crate::store::dataset::Dataset;
use crate::store::results::Results;

/// The data set, and the book on its first date.
pub(crate) type Inputs = (Dataset, Option<Holdings>);

pub(crate) struct Workshop<'a> {
    pub request: &'a Request,
    pub folder: BatchFolder<'a>,
    pub csv: bool,
    /// Reads the inputs, when they are first needed.
    pub load: &'a (dyn Fn() -> Result<Inputs> + Sync),
    pub inputs: Option<Inputs>,
}

impl Workshop<'_> {
    fn inputs(&mut self) -> Result<&Inputs> {
        let inputs = self.inputs.take().map_or_else(self.load, Ok)?;
        Ok(self.inputs.insert(inputs))
    }

    pub fn carry_out(&mut self, order: Order, on_date: &mut (dyn FnMut() + Send)) -> Result<Value> {
        let (script, mut request) =
            (Script::from(order.script), Request { settings: order.settings, ..self.request.clone() });
        if let Action::Declare = order.action {
            return Ok(json!(super::job::declared(&script.load(&request.script_options()?, |_| {})?)));
        }
        if let Action::Attempt { date, mandate, cut_off } = order.action {
            request.limits.seconds = cut_off.unwrap_or(request.limits.seconds);
            let (data, holdings) = self.inputs()?;
            let problem = Problem::new(data.market(date)?, Mandate::from_record(&mandate)?, holdings.as_ref())?;
            let trace = Arc::new(Trace::new(&problem));
            let strategy = script.load(&request.script_options()?, |_| {});
            let mut strategy = strategy.map_err(|error| error.of_kind(ErrorKind::Script))?.traced(&trace);
            let attempt = Attempt::run(&trace, &mut strategy, cut_off);
            return Ok(json!(Attempt { imports: strategy.import_hashes(), ..attempt }));
        }
        if let Action::ListKeys = order.action {
            let strategy = script.load(&request.script_options()?, |_| {})?;
            let parameters = strategy.parameters.iter().map(|parameter| parameter.name.clone());
            let mandate_keys = request.file_mandate(strategy.mandate())?.settings();
            return Ok(parameters.chain(mandate_keys).chain(RUN_KEYS.map(String::from)).collect());
        }
        // An import that cannot be read is the script's fault, and must not stop the batch as a full disk does.
        let job = Job::new(&script, &request);
        let mut job = job.map_err(|error| if error.is_usage() { error } else { error.of_kind(ErrorKind::Script) })?;
        if let Action::Start = order.action {
            return Ok(Value::Null);
        }
        if let Action::Mandate = order.action {
            return Ok(job.backtest.mandate.to_record());
        }
        let (folder, csv) = (self.folder, self.csv);
        let (data, holdings) = self.inputs()?;
        job.backtest.holdings.clone_from(holdings);
        let is_finished = |name: &str| is_finished(&folder.job(name), &job, data, csv);
        match order.action {
            Action::Verify { name } => Ok(json!(is_finished(&name))),
            Action::Run { name, .. } if is_finished(&name) => Ok(json!(false)),
            Action::Run { name, swept } => {
                let (_, mut results) = job.run(data, &mut |_| on_date())?;
                results.summary["swept"] = swept;
                folder.store(&name, &job.files(&results, data, csv)?)?;
                Ok(json!(true))
            }
            _ => Ok(json!(data.notes(&job.backtest.mandate)?)),
        }
    }
}

/// Whether the folder holds the whole result of exactly this job.
fn is_finished(folder: &Path, job: &Job, data: &Dataset, csv: bool) -> bool {
    let (Ok(Results { summary, .. }), Ok(origin)) = (Results::read(folder), job.origin(data)) else {
        return false;
    };
    let mut imports = summary["imports"].as_object().into_iter().flatten();
    summary["fingerprint"] == origin["fingerprint"]
        && summary["engine_version"] == env!("CARGO_PKG_VERSION")
        && imports.all(|(import, hash)| job.strategy.script.import_hash(import).as_deref() == hash.as_str())
        && fs::read(folder.join("report.html")).is_ok_and(|page| page.ends_with(b"</html>\n"))
        && (!csv || folder.join("periods.csv").is_file())
}
