//! Parameters, the script's mandate, state between dates, random streams and parallel trials.

use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering};

use rayon::prelude::*;
use rhai::plugin::*;
use rhai::{Array, FnPtr, Map};
use serde_json::Value;

use crate::backtest::period::PERIOD_COLUMNS;
use crate::error::{Error, Result, bail};
use crate::model::mandate::YIELDING_KEYS;
use crate::numeric::meter;
use crate::numeric::random::Rng;
use crate::script::guard::lock;
use crate::script::home::Home;
use crate::script::session::{Declarations, Owned, Parameter, Phase, place};
use crate::script::{Outcome, assignments, convert, guard};

pub(super) type Stream = Owned<Rng>;

const MOST_TRIALS: usize = 1_000_000;

fn declare<T>(function: &str, change: impl FnOnce(&mut Declarations) -> Result<T>) -> Result<T> {
    match &place()?.phase {
        Phase::TopLevel(declarations) => change(&mut lock(declarations)),
        _ => bail!("`{function}` works only at the top level of a script; move it out of the function"),
    }
}

/// Reads the text of `--set` as the kind of value that the default has.
fn parse_like(default: &Value, name: &str, text: &str) -> Result<Value> {
    let number = text.parse::<i64>().map(Value::from).ok().or(text
        .parse::<f64>()
        .ok()
        .filter(|x| x.is_finite())
        .map(Value::from));
    let (parsed, wanted) = match default {
        Value::String(_) => (Some(text.into()), ""),
        Value::Bool(_) => (text.to_lowercase().parse::<bool>().ok().map(Value::from), "true or false"),
        Value::Null if text.eq_ignore_ascii_case("none") => (Some(Value::Null), ""),
        Value::Null => (number, "a number, or none"),
        _ => match number.and_then(|number| number.as_f64().map(|float| (number, float))) {
            Some((_, float)) if default.is_f64() => (Some(float.into()), ""),
            Some((number, float)) if number.is_f64() && float.fract() == 0.0 && float.abs() < 9e15 => {
                (Some((float as i64).into()), "")
            }
            other => (other.map(|(number, _)| number), "a number"),
        },
    };
    parsed.ok_or_else(|| Error::new(format!("parameter {name} is `{text}`; give {wanted}")))
}

/// The values of a range or an array.
fn trial_values(values: &Dynamic) -> Result<Array> {
    let numbers = |range: &mut dyn Iterator<Item = i64>| range.take(MOST_TRIALS + 1).map(Dynamic::from_int).collect();
    if let Some(mut range) = values.clone().try_cast::<std::ops::Range<i64>>() {
        Ok(numbers(&mut range))
    } else if let Some(mut range) = values.clone().try_cast::<std::ops::RangeInclusive<i64>>() {
        Ok(numbers(&mut range))
    } else {
        values
            .clone()
            .into_array()
            .map_err(|_| Error::new(format!("trials run over a range or an array, not {}", convert::describe(values))))
    }
}

fn run_trials(context: &NativeCallContext, mut values: Dynamic, repeats: usize, function: FnPtr) -> Outcome<Array> {
    Home::of(context).map_or(Ok(()), |home| assignments::require_no_lost_write(&home.targets, &function))?;
    let mut function = Dynamic::from(function);
    convert::unshare(&mut function)?;
    convert::unshare(&mut values)?;
    let (function, values) = (function.cast::<FnPtr>(), trial_values(&values)?);
    let count = values.len().saturating_mul(repeats);
    if count > MOST_TRIALS {
        bail!("more than {MOST_TRIALS} trials in one call; ask for fewer");
    }
    let (parent, held) = (place()?, guard::held());
    let (key, kept, first_failure) = (parent.next_key(), AtomicIsize::new(0), AtomicUsize::new(usize::MAX));
    let (engine, state, position) = (context.engine(), context.global_runtime_state(), context.call_position());
    let trial = |number: usize| {
        // Earlier trials still run, so that the error reported never depends on the threads.
        if number > first_failure.load(Ordering::Relaxed) {
            return Ok(Dynamic::UNIT);
        }
        let (outcome, bytes) = parent.trial(&key, number).enter(held + kept.load(Ordering::Relaxed), || {
            guard::timed(|_| guard::reserve(0))?;
            let (state, stream) = (state.clone(), Dynamic::from(Stream::new(place()?.stream())));
            let context = NativeCallContext::new_with_all_fields(engine, "trials", None, &state, position);
            function.call_raw(&context, None, [values[number / repeats].clone(), stream])
        });
        kept.fetch_add(bytes, Ordering::Relaxed);
        outcome.inspect_err(|_| _ = first_failure.fetch_min(number, Ordering::Relaxed))
    };
    let outcomes: Vec<Outcome<Dynamic>> = match parent.trial {
        0 => (0..count).into_par_iter().with_max_len(1).map(trial).collect(),
        _ => (0..count).map(trial).collect(),
    };
    meter::adopt(kept.into_inner());
    outcomes.into_iter().collect()
}

/// The item with the lowest `sign·score`. Items that are `()`, and scores that are NaN, are passed over.
fn extreme(context: &NativeCallContext, items: Array, score: &FnPtr, sign: f64) -> Outcome<Dynamic> {
    let mut best: Option<(f64, Dynamic)> = None;
    for item in items.into_iter().filter(|item| !item.is_unit()) {
        let value = sign * convert::number("the score", &score.call_raw(context, None, [item.clone()])?)?;
        if !value.is_nan() && best.as_ref().is_none_or(|(lowest, _)| value < *lowest) {
            best = Some((value, item));
        }
    }
    Ok(best.map(|(_, item)| item).unwrap_or_default())
}

#[export_module]
pub(super) mod api {
    #[allow(dead_code)] // The alias gives the type its name in scripts.
    pub type Rng = Stream;

    /// Declares a parameter and gives its value: the default, or what `--set` or `--sweep` says. Only at the top level.
    /// A default of `()` declares a number that may be left out.
    ///
    /// ```rhai
    /// const TILT = param("tilt", 0.5, "weight on momentum");
    /// fn rebalance(problem) { problem.with_alpha(problem.alpha * global::TILT).solve_qp() }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn param(name: &str, default: Dynamic, help: &str) -> Outcome<Dynamic> {
        let (default, given) = (convert::to_json(&default, false)?, place()?.options.parameters.get(name).cloned());
        Ok(declare("param", |declared| {
            let keys = declared.mandate.settings().into_iter().filter(|key| !YIELDING_KEYS.contains(&key.as_str()));
            let engine_keys = keys.chain(["seed", "periods_per_year"].map(String::from));
            if engine_keys.chain(declared.parameters.iter().map(|known| known.name.clone())).any(|key| key == name) {
                bail!("`{name}` is already a mandate key or a parameter; choose another name");
            }
            if name.is_empty()
                || !name.chars().all(|c| c.is_alphanumeric() || c == '_')
                || default.is_array()
                || default.is_object()
            {
                bail!(
                    "a parameter has a name of letters, digits and _, and a default that is a number, text, true, \
                     false or ()"
                );
            }
            let value = given.map_or(Ok(default.clone()), |text| parse_like(&default, name, &text));
            let value = value.inspect_err(|error| declared.misuse = Some(error.clone()))?;
            declared.parameters.push(Parameter { name: name.into(), default, value: value.clone(), help: help.into() });
            Ok(convert::from_json(&value))
        })?)
    }

    /// Sets the script's own mandate defaults, which `--mandate` and `--set` override. `()` turns a limit off.
    /// Only at the top level.
    ///
    /// ```rhai
    /// mandate(#{ max_names: 60, min_tracking_error: (), limits: #{ carbon: #{ column: "carbon", max: 150 } } });
    /// fn rebalance(problem) { problem.solve_qp() }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn mandate(settings: Map) -> Outcome<()> {
        Ok(declare("mandate", |declared| convert::apply_settings(&mut declared.mandate, &settings))?)
    }

    /// Keeps a value for later dates.
    ///
    /// ```rhai
    /// remember("last alpha", problem.alpha);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn remember(name: &str, value: Dynamic) -> Outcome<()> {
        lock(&place()?.today("remember")?.journey.memory).insert(name.into(), value.flatten());
        Ok(())
    }

    /// What was remembered under `name`, or `default`.
    ///
    /// ```rhai
    /// remember("dates seen", recall("dates seen", 0) + 1);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn recall(name: &str, default: Dynamic) -> Outcome<Dynamic> {
        Ok(lock(&place()?.today("recall")?.journey.memory).get(name).cloned().unwrap_or(default))
    }

    /// Records a number or text for this date, as a column of `periods.parquet`. True and false become 1 and 0.
    ///
    /// ```rhai
    /// record("largest_weight", w.max());
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn record(name: &str, value: Dynamic) -> Outcome<()> {
        if name.is_empty() || PERIOD_COLUMNS.contains(&name.to_lowercase().as_str()) {
            bail!("the engine itself writes `{name}`; record under another name");
        }
        let value = match convert::to_json(&value, true)? {
            Value::Bool(flag) => i64::from(flag).into(),
            Value::Array(_) | Value::Object(_) => {
                bail!("`record` takes one number or text for `{name}`; record each part by itself")
            }
            plain => plain,
        };
        lock(&place()?.today("record")?.decision).records.insert(name.into(), value);
        Ok(())
    }

    /// Tells the user something about this date, among the run's notes.
    ///
    /// ```rhai
    /// if problem.alpha.max() <= 0 { note("no asset has a positive alpha"); }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn note(text: &str) -> Outcome<()> {
        place()?.today("note")?.note_once(text);
        Ok(())
    }

    /// Calls `trial(value, rng)` `repeats` times for each value of a range or array, on all cores, and gives the
    /// results in order. Each trial has its own stream and its own copy of what it captures, so threads never
    /// change a result.
    ///
    /// ```rhai
    /// let draws = trials(50..=52, 2, |names, rng| names + rng.uniform());
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn trials(context: NativeCallContext, values: Dynamic, repeats: Dynamic, trial: FnPtr) -> Outcome<Array> {
        run_trials(&context, values, convert::count("the number of repeats", &repeats)?, trial)
    }

    #[rhai_fn(name = "trials", return_raw, volatile)]
    pub fn trials_once(context: NativeCallContext, values: Dynamic, trial: FnPtr) -> Outcome<Array> {
        run_trials(&context, values, 1, trial)
    }

    /// The item with the lowest score; `()` if there is none. The first wins a tie.
    ///
    /// ```rhai
    /// let best = [w, problem.benchmark].min_by(|w| problem.objective(w));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn min_by(context: NativeCallContext, items: Array, score: FnPtr) -> Outcome<Dynamic> {
        extreme(&context, items, &score, 1.0)
    }

    /// The item with the highest score; `()` if there is none.
    ///
    /// ```rhai
    /// let boldest = [w, problem.benchmark].max_by(|w| problem.active_share(w));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn max_by(context: NativeCallContext, items: Array, score: FnPtr) -> Outcome<Dynamic> {
        extreme(&context, items, &score, -1.0)
    }

    /// Division that rounds down. `/` never rounds: `1/2` is 0.5.
    ///
    /// ```rhai
    /// let half = problem.size.div(2);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn div(a: i64, b: i64) -> Outcome<i64> {
        let Some(quotient) = a.checked_div(b) else { bail!("{a} / {b} is undefined; test the divisor first") };
        Ok(quotient - i64::from(a % b != 0 && (a < 0) != (b < 0)))
    }

    /// A new Mersenne Twister stream. Without a seed it follows from `--seed` and the date; with one it is Matlab's
    /// `rng(seed, 'twister')`.
    ///
    /// ```rhai
    /// let first = new_rng(0).uniform();   // 0.8147236863931789
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn new_rng() -> Outcome<Stream> {
        Ok(Stream::new(place()?.stream()))
    }

    #[rhai_fn(name = "new_rng", return_raw, volatile)]
    pub fn seeded_rng(seed: i64) -> Outcome<Stream> {
        let Ok(seed) = u32::try_from(seed) else { bail!("a seed lies from 0 to {}, not {seed}", u32::MAX) };
        Ok(Stream::new(super::Rng::new(seed)))
    }

    /// A draw from 0 up to 1, as Matlab's `rand`.
    ///
    /// ```rhai
    /// let amount = 0.002 * rng.uniform();
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn uniform(rng: Stream) -> Outcome<f64> {
        Ok(rng.get()?.uniform())
    }

    /// A standard normal draw.
    ///
    /// ```rhai
    /// let noisy = problem.alpha.map(|alpha| alpha + 0.001 * rng.normal());
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn normal(rng: Stream) -> Outcome<f64> {
        Ok(rng.get()?.normal())
    }

    /// A whole number from 0 to `count − 1`.
    ///
    /// ```rhai
    /// let asset = rng.below(problem.size);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn below(rng: Stream, count: i64) -> Outcome<i64> {
        if !(1..=i64::from(u32::MAX)).contains(&count) {
            bail!("`below` needs a count from 1 to {}, not {count}", u32::MAX);
        }
        Ok(rng.get()?.below(count as usize) as i64)
    }
}
