//! What a script gives a limit on risk beside plain settings: a function, scenarios, or another problem's risk model.

use std::sync::Arc;

use ndarray::Array2;
use rhai::{Array, Dynamic, FnPtr, Map, NativeCallContext, Position};

use super::convert;
use super::guard;
use super::home::Home;
use super::vector::Vector;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::model::mandate::Mandate;
use crate::model::measure::function::Function;
use crate::model::measure::statement::{Attachments, Given};
use crate::model::problem::Problem;

/// A function of another language.
pub(crate) type HostFunction = Given<Function>;
/// Its table of returns, with the assets of the columns.
pub(crate) type HostScenarios = Given<(Array2<f64>, Vec<String>)>;

fn function_of_a_script(
    context: &NativeCallContext,
    problem: &Problem,
    mut function: Dynamic,
) -> Result<Arc<Function>> {
    convert::unshare(&mut function)?;
    let function = function.cast::<FnPtr>();
    let state = context.global_runtime_state().clone();
    let universe = problem.market().universe.clone();
    let home = Home::of(context);
    Ok(Arc::new(move |_, weights| {
        let Some(engine) = home.as_ref().and_then(|home| home.engine.upgrade()) else {
            bail!("the script of its function has ended")
        };
        let context = NativeCallContext::new_with_all_fields(&engine, "risk", None, &state, Position::NONE);
        let point = Vector { values: weights.to_vec().into(), universe: Some(universe.clone()) };
        let failure = |cause| Error::new(format!("its function failed: {cause}")).of_kind(ErrorKind::Script);
        let answer = function.call_raw(&context, None, [Dynamic::from(point)]).map_err(failure)?;
        let parts = answer.as_map_ref().ok();
        let Some((value, slopes)) = parts.as_ref().and_then(|parts| parts.get("value").zip(parts.get("slopes"))) else {
            bail!("its function must return #{{ value: …, slopes: … }}, not {}", convert::describe(&answer));
        };
        let slopes = convert::vector("its function's `slopes`", slopes)?;
        slopes.require_fit(Some(&universe), weights.len())?;
        Ok((convert::number("its function's `value`", value)?, slopes.values().to_vec()))
    }))
}

fn scenarios(problem: &Problem, value: Dynamic) -> Result<HostScenarios> {
    /// The table is kept three times over.
    const BYTES_PER_RETURN: usize = 24;

    let rows = match value.try_cast_result::<HostScenarios>() {
        Ok(given) => return Ok(given),
        Err(other) => other.try_cast_result::<Array>(),
    };
    let rows = rows.map_err(|other| {
        Error::new(format!("`scenarios` must be an array of vectors, not {}", convert::describe(&other)))
    })?;
    guard::reserve(BYTES_PER_RETURN * rows.len() * problem.size())?;
    let rows = rows.iter().map(|row| convert::per_asset(problem, "a scenario", row)).collect::<Result<Vec<_>>>()?;
    let returns = Array2::from_shape_fn((rows.len(), problem.size()), |(row, asset)| rows[row].values()[asset]);
    Ok(Given((returns, problem.market().assets().to_vec()).into()))
}

/// Takes them out of a limit's table.
fn detach(context: &NativeCallContext, problem: &Problem, table: &mut Map) -> Result<Attachments> {
    let mut take = |key: &str, is_one: fn(&Dynamic) -> bool| {
        table.get(key).is_some_and(is_one).then(|| table.remove(key)).flatten()
    };
    let function = match take("risk", |value| value.is_fnptr() || value.is::<HostFunction>()) {
        Some(function) if function.is_fnptr() => Some(function_of_a_script(context, problem, function)?),
        other => other.map(|function| function.cast::<HostFunction>().0),
    };
    let model = take("model", Dynamic::is::<Problem>).map(Dynamic::cast::<Problem>);
    if let Some(later) = model.as_ref().filter(|other| other.market().date() > problem.market().date()) {
        bail!(
            "its `model` is of {}, which lies in the future; give one of this date or an earlier one",
            later.market().date()
        );
    }
    Ok(Attachments {
        function,
        scenarios: take("scenarios", |value| !value.is_unit()).map(|value| scenarios(problem, value)).transpose()?,
        model: model.map(|other| (other.market().risk().clone(), other.market().assets().to_vec())),
    })
}

/// The problem's mandate under these settings.
pub(super) fn mandate_with(context: &NativeCallContext, problem: &Problem, mut settings: Map) -> Result<Mandate> {
    let mut mandate = problem.mandate().clone();
    if let Some(mut limits) = settings.get_mut("limits").and_then(|limits| limits.as_map_mut().ok()) {
        let is_on_risk = |table: &Dynamic| table.as_map_ref().is_ok_and(|table| table.contains_key("risk"));
        let names: Vec<_> =
            limits.iter().filter(|(_, table)| is_on_risk(table)).map(|(name, _)| name.clone()).collect();
        for name in names {
            let in_limit = |error: Error| error.at(format_args!("limit `{name}`"));
            let mut table = limits.remove(&name).and_then(Dynamic::try_cast::<Map>).unwrap_or_default();
            let attached = detach(context, problem, &mut table).map_err(in_limit)?;
            mandate.name_limit_with(
                &name,
                Some(&convert::to_json(&table.into(), false).map_err(in_limit)?),
                attached,
            )?;
        }
    }
    convert::apply_settings(&mut mandate, &settings)?;
    Ok(mandate)
}
