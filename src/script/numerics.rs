//! Replaces the parts of Rhai that mislead numerical code, and guards those that can exhaust the machine.

use std::any::TypeId;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use rhai::{Array, Blob, Dynamic, Engine, EvalContext, FnPtr, ImmutableString, NativeCallContext};

use super::Outcome;
use super::convert::{count, describe, number};
use super::guard::{require_time_left, reserve};
use crate::error::bail;

pub(super) fn register(engine: &mut Engine) {
    // Rhai's own operators compare floats within an epsilon, and can only be replaced with this off.
    engine.set_fast_operators(false);
    macro_rules! exact {
        ($($op:tt)*) => {$(
            engine.register_fn(stringify!($op), |a: f64, b: f64| a $op b);
            engine.register_fn(stringify!($op), |a: i64, b: f64| (a as f64) $op b);
            engine.register_fn(stringify!($op), |a: f64, b: i64| a $op (b as f64));
        )*};
    }
    exact!(< <= > >= == !=);
    macro_rules! unordered {
        ($op:ident: $($a:ty, $b:ty;)*) => {$(
            engine.register_fn($op, move |a: $a, b: $b| -> Outcome<bool> {
                bail!("`{}` cannot order {} and {}; give two numbers", $op, describe(&a.into()), describe(&b.into()))
            });
        )*};
    }
    for op in ["<", "<=", ">", ">="] {
        unordered!(op: (), f64; f64, (); (), i64; i64, (););
        unordered!(op: ImmutableString, f64; f64, ImmutableString; ImmutableString, i64; i64, ImmutableString;);
    }
    engine.register_fn("/", divide);
    engine.register_fn("/=", |a: &mut i64, b: i64| -> Outcome<()> {
        match divide(*a, b)?.as_int() {
            Ok(whole) => *a = whole,
            Err(_) => bail!("{a} /= {b} is not a whole number; write `x = x / {b}`, or `x = x.div({b})` to round down"),
        }
        Ok(())
    });
    engine.register_fn("**", power).register_fn("<<", shift);
    engine.register_fn("<<=", |a: &mut i64, bits: i64| shift(*a, bits).map(|shifted| *a = shifted));
    engine.register_fn("to_json", |map: &mut rhai::Map| -> Outcome<String> {
        // Rhai's own would follow a map that holds itself for ever.
        super::convert::unshare(&mut map.clone().into())?;
        Ok(rhai::format_map_as_json(map))
    });
    for name in ["sort", "sort_by"] {
        engine.register_fn(name, |context: NativeCallContext, array: &mut Array, compare: FnPtr| -> Outcome<()> {
            *array = sorted_by(&context, array, &compare)?;
            Ok(())
        });
    }
    for name in ["order", "order_by"] {
        engine.register_fn(name, |context: NativeCallContext, array: Array, compare: FnPtr| {
            sorted_by(&context, &array, &compare)
        });
    }
    for (suffix, descending) in [("", false), ("_desc", true)] {
        engine.register_fn(format!("sort{suffix}"), move |array: &mut Array| {
            sorted(array, descending).map(|sorted| *array = sorted)
        });
        engine.register_fn(format!("order{suffix}"), move |array: Array| sorted(&array, descending));
    }
    guard_allocations(engine);
    #[allow(deprecated)] // Rhai marks it as volatile in this way.
    engine.on_missing_function({
        let signatures = OnceLock::new();
        move |name, arguments, _, context| {
            let signatures =
                signatures.get_or_init(|| crate::numeric::meter::chore(|| signatures_of(context.engine())));
            if has_been_called(signatures, name, arguments) {
                Ok(None)
            } else {
                retry_with_floats(name, arguments, context)
            }
        }
    });
}

/// `2 ** -1` is 0.5, but a whole power that overflows would lose its last digits as a float.
fn power(base: i64, power: i64) -> Outcome<Dynamic> {
    if power < 0 {
        return Ok((base as f64).powf(power as f64).into());
    }
    match u32::try_from(power).ok().and_then(|power| base.checked_pow(power)) {
        Some(whole) => Ok(whole.into()),
        None => bail!("{base} ** {power} overflows a whole number; write {base}.0 ** {power} for a float"),
    }
}

/// Rhai's own shift drops the bits that leave the number.
fn shift(a: i64, bits: i64) -> Outcome<i64> {
    if bits < 0 {
        return Ok(a >> bits.unsigned_abs().min(63));
    }
    match a << bits.min(63) {
        shifted if a == 0 || (bits < 64 && shifted >> bits == a) => Ok(shifted),
        _ => bail!("{a} << {bits} overflows a whole number"),
    }
}

/// The types that each native function takes, by its name.
type Signatures = BTreeMap<String, Vec<Vec<TypeId>>>;

fn signatures_of(engine: &Engine) -> Signatures {
    let describe = |info: rhai::FuncInfo| Some((info.metadata.name.to_string(), info.metadata.param_types.to_vec()));
    let mut signatures = Signatures::new();
    for (name, types) in engine.collect_fn_metadata(None, describe, true) {
        signatures.entry(name).or_default().push(types);
    }
    signatures
}

/// Rhai reports a native function that failed as a missing one. Trying it again with floats would turn an overflow, or
/// a remainder by 0, into a wrong number.
fn has_been_called(signatures: &Signatures, name: &str, arguments: &[&mut Dynamic]) -> bool {
    let takes = |types: &Vec<TypeId>| {
        let fits = |(wanted, given): (&TypeId, &&mut Dynamic)| {
            [TypeId::of::<Dynamic>(), Dynamic::type_id(given)].contains(wanted)
        };
        types.len() == arguments.len() && types.iter().zip(arguments).all(fits)
    };
    // Operators on plain numbers are built in, and so are in no module.
    let is_plain_operator = !name.starts_with(char::is_alphabetic) && arguments.iter().all(|given| given.is_int());
    is_plain_operator || signatures.get(name).is_some_and(|forms| forms.iter().any(takes))
}

/// `1/2` is 0.5. A quotient that is whole stays an integer.
fn divide(a: i64, b: i64) -> Outcome<Dynamic> {
    match a.checked_rem(b) {
        None => bail!("{a} / {b} is undefined; test the divisor first"),
        Some(0) => Ok((a / b).into()),
        Some(_) => Ok((a as f64 / b as f64).into()),
    }
}

/// Lets `f(1)` find `f(f64)`, for every native function.
fn retry_with_floats(name: &str, arguments: &mut [&mut Dynamic], mut context: EvalContext) -> Outcome<Option<Dynamic>> {
    let whole: Vec<usize> = (0..arguments.len()).filter(|&i| arguments[i].is_int()).take(5).collect();
    for choice in 1..1_u32 << whole.len() {
        let mut floats: Vec<(usize, Dynamic)> = (whole.iter().enumerate())
            .filter(|(bit, _)| choice >> bit & 1 == 1)
            .map(|(_, &i)| (i, (arguments[i].as_int().unwrap_or_default() as f64).into()))
            .collect();
        floats.iter_mut().for_each(|(i, float)| std::mem::swap(arguments[*i], float));
        let outcome = context.call_native_fn_raw(name, true, arguments);
        floats.iter_mut().for_each(|(i, whole)| std::mem::swap(arguments[*i], whole));
        if !outcome.as_ref().is_err_and(|error| matches!(**error, rhai::EvalAltResult::ErrorFunctionNotFound(..))) {
            return outcome.map(Some);
        }
    }
    Ok(None)
}

fn sorted(array: &[Dynamic], descending: bool) -> Outcome<Array> {
    merge_sort(array, &mut |a, b| {
        let order = match (number("", a), number("", b)) {
            _ if a.is_int() && b.is_int() => a.as_int().cmp(&b.as_int()),
            (Ok(a), Ok(b)) if a.is_nan() || b.is_nan() => return Ok(a.is_nan() && !b.is_nan()),
            (Ok(a), Ok(b)) => a.partial_cmp(&b).unwrap_or(Ordering::Equal),
            _ if a.type_id() == b.type_id() && (a.is_string() || a.is_char() || a.is_bool()) => {
                a.to_string().cmp(&b.to_string())
            }
            _ => bail!("cannot order {} and {}; give `sort` a function that compares them", describe(a), describe(b)),
        };
        Ok(order == if descending { Ordering::Less } else { Ordering::Greater })
    })
}

fn sorted_by(context: &NativeCallContext, array: &[Dynamic], compare: &FnPtr) -> Outcome<Array> {
    merge_sort(array, &mut |a, b| {
        let verdict = compare.call_raw(context, None, [a.clone(), b.clone()])?;
        Ok(verdict
            .as_bool()
            .map(|in_order| !in_order)
            .or_else(|_| number("the result of a comparison", &verdict).map(|sign| sign > 0.0))?)
    })
}

/// Stable. The standard library's sort cannot pass on an error, and may panic if a script's order is inconsistent.
fn merge_sort(items: &[Dynamic], after: &mut dyn FnMut(&Dynamic, &Dynamic) -> Outcome<bool>) -> Outcome<Array> {
    if items.len() < 2 {
        return Ok(items.to_vec());
    }
    if items.len() > 1000 {
        require_time_left()?;
    }
    let (left, right) = items.split_at(items.len() / 2);
    let (mut left, mut right) =
        (merge_sort(left, after)?.into_iter().peekable(), merge_sort(right, after)?.into_iter().peekable());
    let mut merged = Vec::with_capacity(items.len());
    while let (Some(a), Some(b)) = (left.peek(), right.peek()) {
        merged.extend(if after(a, b)? { right.next() } else { left.next() });
    }
    Ok(merged.into_iter().chain(left).chain(right).collect())
}

/// Roughly the bytes that a copy of `value` takes.
fn footprint(value: &Dynamic) -> usize {
    let mut bytes = 0_usize;
    value
        .flatten_clone()
        .deep_scan(|part| bytes += 2 * size_of::<Dynamic>() + part.as_blob_ref().map_or(0, |blob| blob.len()));
    bytes
}

/// The functions that can ask for any amount of memory, or time, in one operation.
fn guard_allocations(engine: &mut Engine) {
    let wanted = |length: i64| count("the length", &length.max(0).into());
    engine.register_fn("pad", move |array: &mut Array, length: i64, item: Dynamic| -> Outcome<()> {
        reserve(wanted(length)?.saturating_mul(footprint(&item)))?;
        array.resize(wanted(length)?.max(array.len()), item);
        Ok(())
    });
    let pad = move |text: &mut ImmutableString, length: i64, padding: &str| -> Outcome<()> {
        reserve(wanted(length)?.saturating_mul(4))?;
        let missing = wanted(length)?.saturating_sub(text.chars().count());
        let length = padding.chars().count().max(1);
        text.make_mut().push_str(&padding.repeat(missing / length));
        text.make_mut().extend(padding.chars().take(missing % length));
        Ok(())
    };
    engine.register_fn("pad", pad);
    engine.register_fn("pad", move |text: &mut ImmutableString, length: i64, padding: char| {
        pad(text, length, &padding.to_string())
    });
    engine.register_fn("split", |text: &str, delimiter: &str| -> Outcome<Array> {
        // Each piece is a shared string of its own.
        const BYTES_PER_PIECE: usize = 64;
        let pieces = if delimiter.is_empty() { text.len() } else { text.matches(delimiter).count() };
        reserve(pieces.saturating_mul(BYTES_PER_PIECE))?;
        Ok(text.split(delimiter).map(Into::into).collect())
    });
    let replace = |text: &mut ImmutableString, from: &str, to: &str| -> Outcome<()> {
        reserve(text.matches(from).count().saturating_mul(to.len()))?;
        *text = text.replace(from, to).into();
        Ok(())
    };
    engine.register_fn("replace", replace);
    engine.register_fn("replace", move |text: &mut ImmutableString, from: char, to: &str| {
        replace(text, &from.to_string(), to)
    });
    let grow = move |blob: &mut Blob, length: i64, byte: i64| -> Outcome<()> {
        reserve(wanted(length)?)?;
        blob.resize(wanted(length)?.max(blob.len()), byte as u8);
        Ok(())
    };
    let blob = move |length: i64, byte: i64| -> Outcome<Blob> {
        let mut blob = Blob::new();
        grow(&mut blob, length, byte).map(|()| blob)
    };
    engine.register_fn("pad", grow).register_fn("blob", blob).register_fn("blob", move |length: i64| blob(length, 0));
    let refuse = || -> Outcome<()> { bail!("scripts cannot sleep; remove the call") };
    engine.register_fn("sleep", move |_: i64| refuse()).register_fn("sleep", move |_: f64| refuse());
}
