//! A script with its settings resolved: the one path that `run`, `batch` and `rebalance` all take.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::backtest::period::{Decision, Period};
use crate::backtest::{Backtest, Run, Strategy};
use crate::error::{Error, Result, unknown};
use crate::import::mandate_file::{self, loose_value};
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::script::guard::ScriptLimits;
use crate::script::session::ScriptOptions;
use crate::script::strategy::{Script, ScriptStrategy, hash};
use crate::store::dataset::Dataset;
use crate::store::results::Results;

/// Keys of `--set` that belong to neither the mandate nor the script.
pub(crate) const RUN_KEYS: [&str; 2] = ["seed", "periods_per_year"];

/// `KEY=VALUE` pairs; a later one wins.
pub(crate) type Settings = Vec<(String, String)>;

/// What the command line asks of every job.
#[derive(Debug, Clone, Default)]
pub(crate) struct Request {
    pub span: Span,
    pub mandate_file: Option<(PathBuf, mandate_file::FileSettings)>,
    pub settings: Settings,
    pub seed: u64,
    pub limits: ScriptLimits,
    /// Compute a lower bound on the dates where the script gave none.
    pub bound: bool,
    pub log: bool,
    /// Stops every script once it has passed.
    pub deadline: crate::numeric::deadline::Deadline,
}

/// What a script's top level declares: its own mandate, and the default of each parameter.
pub(crate) type Declared = (Value, serde_json::Map<String, Value>);

pub(crate) fn declared(strategy: &ScriptStrategy) -> Declared {
    let defaults = strategy.parameters.iter().map(|parameter| (parameter.name.clone(), parameter.default.clone()));
    (strategy.mandate().to_record(), defaults.collect())
}

impl Request {
    /// Gives notes on what the file's reader passed over.
    pub fn read_mandate(&mut self, path: &Path) -> Result<Vec<String>> {
        let (settings, notes) = mandate_file::read(path)?;
        self.mandate_file = Some((path.to_owned(), settings));
        Ok(notes)
    }

    /// `base` with the mandate file applied.
    pub fn file_mandate(&self, mut base: Mandate) -> Result<Mandate> {
        if let Some((path, settings)) = &self.mandate_file {
            settings
                .iter()
                .try_for_each(|(key, value)| base.apply(key, value))
                .map_err(|error| Error::file(path, error).of_kind(crate::error::ErrorKind::Mandate))?;
        }
        Ok(base)
    }

    /// The back-test with `base`, then the mandate file, then every setting but the script's `parameters`.
    pub fn backtest(&self, base: Mandate, parameters: &[&str]) -> Result<Backtest> {
        let mut backtest = Backtest {
            from: self.span.from,
            to: self.span.to,
            bound: self.bound,
            ..Backtest::new(self.file_mandate(base)?)
        };
        for (key, text) in self.settings.iter().filter(|(key, _)| key != "seed" && !parameters.contains(&key.as_str()))
        {
            let known = backtest.mandate.settings();
            let applied = match (key.as_str(), loose_value(text)) {
                ("periods_per_year", value) => match value.as_f64().filter(|periods| *periods > 0.0) {
                    Some(periods) => {
                        backtest.periods_per_year = Some(periods);
                        Ok(())
                    }
                    None => Err(Error::new(format!("periods_per_year is `{text}`; give a number above 0"))),
                },
                // The limit itself may come later.
                (_, value) if key.starts_with("soft.") => backtest.mandate.apply(key, &value),
                _ if crate::model::mandate::COLUMN_KEYS.contains(&key.as_str()) => {
                    backtest.mandate.apply(key, &json!(text))
                }
                (_, value) if known.contains(key) => backtest.mandate.apply(key, &value),
                _ => Err(unknown(
                    "key",
                    key,
                    parameters.iter().copied().chain(RUN_KEYS).chain(known.iter().map(String::as_str)),
                )),
            };
            applied.map_err(|error| error.at("--set").usage())?;
        }
        backtest.mandate.validate()?;
        Ok(backtest)
    }

    pub fn script_options(&self) -> Result<ScriptOptions> {
        let seed = match self.settings.iter().rfind(|(key, _)| key == "seed") {
            Some((_, text)) => text
                .parse()
                .map_err(|_| Error::new(format!("seed is `{text}`; give a whole number of 0 or more")).usage())?,
            None => self.seed,
        };
        Ok(ScriptOptions {
            seed,
            parameters: self.settings.iter().cloned().collect(),
            limits: self.limits,
            log: self.log,
            deadline: self.deadline,
        })
    }
}

pub(crate) struct Job {
    pub strategy: ScriptStrategy,
    pub backtest: Backtest,
    /// A date whose problem is to be saved, and where.
    pub saves: Option<(Date, PathBuf)>,
    seed: u64,
}

/// A strategy that saves one date's problem.
struct Saving<'a> {
    strategy: &'a mut ScriptStrategy,
    saves: Option<&'a (Date, PathBuf)>,
}

impl Strategy for Saving<'_> {
    fn rebalance(&mut self, problem: &Problem) -> Result<Decision> {
        let Some((_, path)) = self.saves.filter(|(date, _)| *date == problem.market().date()) else {
            return self.strategy.rebalance(problem);
        };
        // First as it is given, in case the script fails, and then as the script has solved it.
        problem.save(path)?;
        let decision = self.strategy.rebalance(problem)?;
        match &decision.solved {
            Some((solved, _)) => solved.save(path)?,
            None => decision.judge(problem)?.save(path)?,
        }
        Ok(decision)
    }
}

impl Job {
    pub fn new(script: &Script, request: &Request) -> Result<Self> {
        Self::extended(script, request, |_| {})
    }

    /// The same, after `extend` has registered functions of its own.
    pub fn extended(script: &Script, request: &Request, extend: impl FnOnce(&mut rhai::Engine)) -> Result<Self> {
        let options = request.script_options()?;
        let strategy = script.load(&options, extend)?;
        let parameters: Vec<&str> = strategy.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
        let backtest = request.backtest(strategy.mandate(), &parameters)?;
        Ok(Self { strategy, backtest, saves: None, seed: options.seed })
    }

    /// What the results are made from. Equal fingerprints and imports mean equal weights.
    pub fn origin(&self, data: &Dataset) -> Result<Value> {
        let (script, backtest) = (&self.strategy.script, &self.backtest);
        let book = |holdings: &Holdings| {
            let lots = if backtest.mandate.is_taxable() { json!(holdings.ledger).to_string() } else { String::new() };
            hash(&format!("{}{lots}", json!(holdings.iter().collect::<Vec<_>>())))
        };
        let parameters = self.strategy.parameters.iter().map(|parameter| (&parameter.name, parameter.value.clone()));
        let mut origin = json!({
            "script": script.name(),
            "script_hash": hash(&script.text),
            "parameters": parameters.collect::<Value>(),
            "seed": self.seed,
            "data_hash": data.hash()?,
            "holdings_hash": backtest.holdings.as_ref().map(book),
        });
        let dates: Vec<String> = backtest.dates(data).iter().map(ToString::to_string).collect();
        let rest = json!([
            env!("CARGO_PKG_VERSION"),
            backtest.mandate.to_json(),
            backtest.periods_per_year,
            dates,
            backtest.bound
        ]);
        origin["fingerprint"] = json!(hash(&format!("{origin}{rest}")));
        (origin["data"], origin["synthetic"]) = (json!(data.label()), json!(data.is_synthetic()));
        Ok(origin)
    }

    pub fn run(&mut self, data: &Dataset, observe: &mut dyn FnMut(&Period)) -> Result<(Run, Results)> {
        let mut origin = self.origin(data)?;
        let mut strategy = Saving { strategy: &mut self.strategy, saves: self.saves.as_ref() };
        let run = self.backtest.run_observed(data, &mut strategy, observe)?;
        origin["imports"] = json!(self.strategy.import_hashes());
        let results = Results::new(&run, &self.backtest.mandate, origin);
        Ok((run, results))
    }

    /// Every file of a run's folder.
    pub fn files(&self, results: &Results, data: &Dataset, csv: bool) -> Result<Vec<(String, Vec<u8>)>> {
        let market = data.market(results.periods.dates().last().copied().unwrap_or_default())?;
        let market = market.with_benchmark_if(self.backtest.mandate.use_benchmark);
        let page = crate::report::run::page(results, &self.strategy.script.text, &market);
        Ok([vec![("report.html".into(), page.into_bytes())], results.files(csv)?].concat())
    }
}
