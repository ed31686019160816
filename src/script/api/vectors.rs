//! Vector arithmetic, masks, ranks and z-scores.

use std::sync::Arc;

use rhai::plugin::*;
use rhai::{Array, FnPtr, Map};

use crate::error::{Result, bail};
use crate::numeric::{kernels, stats};
use crate::script::vector::{Mask, Vector};
use crate::script::{Outcome, convert};

/// Applies `function` to each element and a number, or the matching element of another vector.
fn combine(vector: &Vector, other: &Dynamic, function: impl Fn(f64, f64) -> f64) -> Result<Vector> {
    match other.as_float().or(other.as_int().map(|whole| whole as f64)) {
        Ok(number) => Ok(vector.map(|x| function(x, number))),
        Err(_) => vector.zip(&convert::vector("the other operand", other)?, function),
    }
}

/// Registers an operator with a vector or mask on either side.
fn register<T: Clone + Send + Sync + 'static>(
    engine: &mut Engine,
    symbol: &str,
    function: fn(f64, f64) -> f64,
    wrap: fn(Vector) -> T,
) {
    let forward = move |a: Vector, b: Dynamic| -> Outcome<T> { Ok(wrap(combine(&a, &b, function)?)) };
    let backward = move |a: f64, b: Vector| wrap(b.map(|x| function(a, x)));
    engine.register_fn(symbol, forward).register_fn(symbol, move |a: Mask, b: Dynamic| forward(a.0, b));
    engine.register_fn(symbol, backward).register_fn(symbol, move |a: i64, b: Vector| backward(a as f64, b));
    engine
        .register_fn(symbol, move |a: f64, b: Mask| backward(a, b.0))
        .register_fn(symbol, move |a: i64, b: Mask| backward(a as f64, b.0));
}

pub(in crate::script) fn register_operators(engine: &mut Engine) {
    macro_rules! operators {
        ($wrap:expr, $cast:expr, $($op:tt)*) => { $(register(engine, stringify!($op), |a, b| $cast(a $op b), $wrap);)* };
    }
    operators!(std::convert::identity, f64::from, + - * /);
    operators!(Mask, f64::from, < <= > >= == !=);
    register(engine, "**", f64::powf, std::convert::identity);
    // Scripts test for "no portfolio" with `w == ()`, and build text with `+`.
    engine.register_fn("==", |_: Vector, _: ()| false).register_fn("!=", |_: Vector, _: ()| true);
    engine.register_fn("+", |vector: Vector, text: &str| format!("{vector}{text}"));
    engine.register_fn("-", |vector: Vector| vector.map(|x| -x));
    engine.register_fn("!", |mask: Mask| Mask(mask.0.map(|x| 1.0 - x)));
    engine.register_fn("&", |a: Mask, b: Mask| -> Outcome<Mask> { Ok(Mask(a.0.zip(&b.0, f64::min)?)) });
    engine.register_fn("|", |a: Mask, b: Mask| -> Outcome<Mask> { Ok(Mask(a.0.zip(&b.0, f64::max)?)) });
}

fn place(vector: &Vector, index: &Dynamic) -> Result<usize> {
    convert::asset(vector.universe.as_deref(), vector.values().len(), index)
}

/// The place of the lowest `sign·value`, passing over NaN.
fn lowest(vector: &Vector, sign: f64) -> Result<usize> {
    let known = vector.values().iter().enumerate().filter(|(_, x)| !x.is_nan());
    match known.min_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1))) {
        Some((place, _)) => Ok(place),
        None => bail!("the vector has no value that is not NaN"),
    }
}

fn chosen(mask: &Mask) -> impl Iterator<Item = usize> {
    mask.0.values().iter().enumerate().filter(|(_, x)| **x != 0.0).map(|(i, _)| i)
}

#[export_module]
pub(super) mod api {
    pub type Vector = super::Vector;
    pub type Mask = super::Mask;

    #[rhai_fn(index_get, pure, return_raw)]
    pub fn get(vector: &mut Vector, index: Dynamic) -> Outcome<f64> {
        Ok(vector.values()[place(vector, &index)?])
    }

    #[rhai_fn(index_set, return_raw)]
    pub fn set(vector: &mut Vector, index: Dynamic, value: Dynamic) -> Outcome<()> {
        let place = place(vector, &index)?;
        Arc::make_mut(&mut vector.values)[place] = convert::number("an element", &value)?;
        Ok(())
    }

    #[rhai_fn(index_get, pure, return_raw)]
    pub fn get_flag(mask: &mut Mask, index: Dynamic) -> Outcome<bool> {
        Ok(get(&mut mask.0, index)? != 0.0)
    }

    /// The number of elements.
    #[rhai_fn(name = "len", get = "len", pure)]
    pub fn len(vector: &mut Vector) -> i64 {
        vector.values().len() as i64
    }

    /// The number of elements that are not 0.
    #[rhai_fn(get = "names", pure)]
    pub fn names(vector: &mut Vector) -> i64 {
        vector.values().iter().filter(|x| **x != 0.0).count() as i64
    }

    /// A vector from an array of numbers.
    ///
    /// ```rhai
    /// let spread = [0.01, -0.02, 0.04].to_vector().std();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn to_vector(numbers: Array) -> Outcome<Vector> {
        Ok(convert::vector("the array", &numbers.into())?)
    }

    /// The elements as an array.
    ///
    /// ```rhai
    /// let heavy = w.to_array().filter(|x| x > 0.02);
    /// ```
    pub fn to_array(vector: Vector) -> Array {
        vector.values().iter().map(|&x| x.into()).collect()
    }

    /// The elements that are not 0, by identifier.
    ///
    /// ```rhai
    /// let held = w.to_map().keys();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn to_map(vector: Vector) -> Outcome<Map> {
        let Some(universe) = &vector.universe else { bail!("this vector belongs to no assets; use `to_array`") };
        Ok(convert::map(
            universe
                .assets
                .iter()
                .zip(vector.values())
                .filter(|(_, x)| **x != 0.0)
                .map(|(asset, &x)| (&asset[..], x.into())),
        ))
    }

    /// A function applied to each element.
    ///
    /// ```rhai
    /// let squashed = problem.alpha.map(|x| x.tanh());
    /// ```
    #[rhai_fn(return_raw)]
    pub fn map(context: NativeCallContext, vector: Vector, function: FnPtr) -> Outcome<Vector> {
        let apply =
            |&x: &f64| Ok(convert::number("the function's result", &function.call_raw(&context, None, [x.into()])?)?);
        Ok(vector.with(vector.values().iter().map(apply).collect::<Outcome<_>>()?))
    }

    /// The sum; NaN if any element is.
    pub fn sum(vector: Vector) -> f64 {
        vector.values().iter().fold(0.0, |sum, x| sum + x)
    }

    /// The mean of the elements that are not NaN.
    pub fn mean(vector: Vector) -> f64 {
        stats::mean(&stats::known(vector.values()))
    }

    /// The sample standard deviation of the elements that are not NaN.
    pub fn std(vector: Vector) -> f64 {
        stats::deviation(&stats::known(vector.values()))
    }

    /// The quantile at `level`, from 0 to 1, of the elements that are not NaN.
    ///
    /// ```rhai
    /// let top_fifth = problem.alpha >= problem.alpha.quantile(0.8);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn quantile(vector: Vector, level: f64) -> Outcome<f64> {
        if !(0.0..=1.0).contains(&level) {
            bail!("a quantile's level lies from 0 to 1, not {level}");
        }
        Ok(stats::quantile(vector.values(), level))
    }

    /// The smallest element; or, given a number or a vector too, the smaller of each pair.
    #[rhai_fn(return_raw)]
    pub fn min(vector: Vector) -> Outcome<f64> {
        Ok(vector.values()[lowest(&vector, 1.0)?])
    }

    #[rhai_fn(name = "min", return_raw)]
    pub fn lesser(vector: Vector, other: Dynamic) -> Outcome<Vector> {
        Ok(combine(&vector, &other, |a, b| if b < a || b.is_nan() { b } else { a })?)
    }

    /// The largest element; or, given a number or a vector too, the larger of each pair.
    ///
    /// ```rhai
    /// let overweights = (w - problem.benchmark).max(0);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn max(vector: Vector) -> Outcome<f64> {
        Ok(vector.values()[lowest(&vector, -1.0)?])
    }

    #[rhai_fn(name = "max", return_raw)]
    pub fn greater(vector: Vector, other: Dynamic) -> Outcome<Vector> {
        Ok(combine(&vector, &other, |a, b| if b > a || b.is_nan() { b } else { a })?)
    }

    /// The place of the smallest element.
    #[rhai_fn(return_raw)]
    pub fn arg_min(vector: Vector) -> Outcome<i64> {
        Ok(lowest(&vector, 1.0)? as i64)
    }

    /// The place of the largest element.
    #[rhai_fn(return_raw)]
    pub fn arg_max(vector: Vector) -> Outcome<i64> {
        Ok(lowest(&vector, -1.0)? as i64)
    }

    /// `Σ a_i·b_i`
    #[rhai_fn(return_raw)]
    pub fn dot(a: Vector, b: Dynamic) -> Outcome<f64> {
        let b = convert::vector("the other operand", &b)?;
        a.require_fit(b.universe.as_ref(), b.values().len())?;
        Ok(kernels::dot(a.values(), b.values()))
    }

    /// Each element's absolute value.
    pub fn abs(vector: Vector) -> Vector {
        vector.map(f64::abs)
    }

    /// Each element's square root.
    pub fn sqrt(vector: Vector) -> Vector {
        vector.map(f64::sqrt)
    }

    /// `e` to the power of each element.
    pub fn exp(vector: Vector) -> Vector {
        vector.map(f64::exp)
    }

    /// Each element's natural logarithm.
    pub fn ln(vector: Vector) -> Vector {
        vector.map(f64::ln)
    }

    /// Each element brought between `low` and `high`.
    ///
    /// ```rhai
    /// let winsorised = problem.alpha.z_scores().clip(-3, 3);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn clip(vector: Vector, low: Dynamic, high: Dynamic) -> Outcome<Vector> {
        lesser(greater(vector, low)?, high)
    }

    /// The vector divided by its sum.
    ///
    /// ```rhai
    /// let inverse_variance = (1 / problem.variances).normalized();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn normalized(vector: Vector) -> Outcome<Vector> {
        match sum(vector.clone()) {
            total if total.is_normal() => Ok(vector.map(|x| x / total)),
            total => bail!("a vector that sums to {total} cannot be scaled to 1"),
        }
    }

    /// Ranks from 1 for the smallest. Ties share their mean rank, and NaN stays NaN.
    pub fn ranks(vector: Vector) -> Vector {
        vector.with(stats::ranks(vector.values()))
    }

    /// `(x − mean)/std`. NaN stays NaN, and a vector without spread gives zeros.
    pub fn z_scores(vector: Vector) -> Vector {
        vector.with(stats::z_scores(vector.values()))
    }

    /// The vector with NaN replaced by a number, or by the elements of another vector.
    #[rhai_fn(return_raw)]
    pub fn fill_missing(vector: Vector, value: Dynamic) -> Outcome<Vector> {
        Ok(combine(&vector, &value, |x, value| if x.is_nan() { value } else { x })?)
    }

    /// The mask of the elements that are NaN.
    pub fn missing(vector: Vector) -> Mask {
        Mask(vector.map(|x| x.is_nan().into()))
    }

    /// The mask of the `count` largest elements.
    ///
    /// ```rhai
    /// let equal = (1 * problem.alpha.top(60)).normalized();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn top(vector: Vector, count: Dynamic) -> Outcome<Mask> {
        let mut mask = vec![0.0; vector.values().len()];
        let order = stats::ascending(vector.map(|x| -x).values()).into_iter().filter(|&i| !vector.values()[i].is_nan());
        order.take(convert::count("`count`", &count)?).for_each(|i| mask[i] = 1.0);
        Ok(Mask(vector.with(mask)))
    }

    /// `yes` where the mask holds and `no` elsewhere; each is a number or a vector.
    ///
    /// ```rhai
    /// let chance = (w > 0).choose(1, 0.2);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn choose(mask: Mask, yes: Dynamic, no: Dynamic) -> Outcome<Vector> {
        let kept = combine(&mask.0, &yes, |holds, x| if holds != 0.0 { x } else { 0.0 })?;
        Ok(kept.zip(&combine(&mask.0, &no, |holds, x| if holds != 0.0 { 0.0 } else { x })?, |a, b| a + b)?)
    }

    /// The number of elements where the mask holds.
    pub fn count(mask: Mask) -> i64 {
        chosen(&mask).count() as i64
    }

    /// Whether the mask holds anywhere.
    pub fn any(mask: Mask) -> bool {
        chosen(&mask).next().is_some()
    }

    /// Whether the mask holds everywhere.
    pub fn all(mask: Mask) -> bool {
        !mask.0.values().contains(&0.0)
    }

    /// The places where the mask holds.
    ///
    /// ```rhai
    /// for i in (w > 0.04).indices() { print(problem.assets[i]); }
    /// ```
    pub fn indices(mask: Mask) -> Array {
        convert::indices(chosen(&mask))
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(vector: &mut Vector) -> String {
        vector.to_string()
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show_mask(mask: &mut Mask) -> String {
        format!("mask: {} of {}", chosen(mask).count(), mask.0.values().len())
    }
}
