//! Functions that give rows.

use koda_values::json::Level;
use koda_values::{Array, Numeric, Value, Zone, calendar};

use super::generic::{ARRAY, ELEMENT};
use super::json::{as_text, like};
use super::{Arguments, Function, Run, array, function};
use crate::Type::{
    self, BigInt, Boolean, Integer, Interval, Json, Jsonb, Text, Timestamp, TimestampTz,
};
use crate::{Result, strings};

/// The values of the first row, and then those of the next.
pub type Cells = Box<dyn Iterator<Item = Result<Value>> + Send>;

#[derive(Clone, Copy)]
pub struct Set {
    /// With none, it has one column of the function's type, which is named after the call.
    pub columns: &'static [(&'static str, Type)],
    pub run: fn(Arguments<'_>) -> Result<Cells>,
    /// Whether it is called though an argument after the first is null.
    pub takes_nulls: bool,
}

pub(super) const fn set(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: fn(Arguments<'_>) -> Result<Cells>,
) -> Function {
    function(name, parameters, returns, Run::Set(Set { columns: &[], run, takes_nulls: false }))
}

pub(super) const fn table(
    name: &'static str,
    parameters: &'static [Type],
    columns: &'static [(&'static str, Type)],
    run: fn(Arguments<'_>) -> Result<Cells>,
) -> Function {
    function(name, parameters, columns[0].1, Run::Set(Set { columns, run, takes_nulls: false }))
}

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    set("generate_series", &[Integer; 3], Integer, integers).optional(1),
    set("generate_series", &[BigInt; 3], BigInt, integers).optional(1),
    set("generate_series", &[Type::Numeric; 3], Type::Numeric, numerics).optional(1),
    set("generate_series", &[Timestamp, Timestamp, Interval], Timestamp, times),
    set("generate_series", &[TimestampTz, TimestampTz, Interval], TimestampTz, times),
    set("generate_subscripts", &[ARRAY, Integer, Boolean], Integer, subscripts).optional(1),
    set("unnest", &[ARRAY], ELEMENT, |a| items(a.get(0)?)),
    function("string_to_table", &[Text; 3], Text, Run::Set(Set {
        columns: &[], run: |a| items(array::split(a)?), takes_nulls: true,
    })).optional(1),
    set("regexp_split_to_table", &[Text; 3], Text, |a| {
        items(array::of(strings::split(a.text(0)?, a.text(1)?, a.or(2, "")?, a.letters)?)?)
    }).optional(1),
    set("regexp_matches", &[Text; 3], Type::TEXTS, |a| {
        all(strings::matches(a.text(0)?, a.text(1)?, a.or(2, "")?, a.letters)?.into_iter().map(array::of))
    }).optional(1),
    table("json_array_elements", &[Json], &[("value", Json)], |a| elements(a, false)),
    table("jsonb_array_elements", &[Jsonb], &[("value", Jsonb)], |a| elements(a, false)),
    table("json_array_elements_text", &[Json], &[("value", Text)], |a| elements(a, true)),
    table("jsonb_array_elements_text", &[Jsonb], &[("value", Text)], |a| elements(a, true)),
    table("json_each", &[Json], &[("key", Text), ("value", Json)], |a| members(a, false)),
    table("jsonb_each", &[Jsonb], &[("key", Text), ("value", Jsonb)], |a| members(a, false)),
    table("json_each_text", &[Json], &[("key", Text), ("value", Text)], |a| members(a, true)),
    table("jsonb_each_text", &[Jsonb], &[("key", Text), ("value", Text)], |a| members(a, true)),
    set("json_object_keys", &[Json], Text, |a| all(members(a, false)?.step_by(2))),
    set("jsonb_object_keys", &[Jsonb], Text, |a| all(members(a, false)?.step_by(2))),
];

pub(super) fn all(cells: impl Iterator<Item = Result<Value>>) -> Result<Cells> {
    Ok(Box::new(cells.collect::<Result<Vec<_>>>()?.into_iter().map(Ok)))
}

fn items(array: Value) -> Result<Cells> {
    let array: Array = koda_values::FromValue::from_value(&array)?;
    Ok(Box::new((0..array.items().len()).map(move |place| Ok(array.items()[place].clone()))))
}

/// From the first argument to the second. `next` gives none where it would overflow.
fn series(
    a: Arguments<'_>,
    [step, zero]: [Value; 2],
    next: impl Fn(Value, Value) -> Result<Option<Value>> + Send + 'static,
) -> Result<Cells> {
    let direction = step.cmp(&zero);
    if direction.is_eq() {
        bail!(INVALID_PARAMETER_VALUE, "step size cannot equal zero");
    }
    let last = a.values[1].clone();
    let values = std::iter::successors(Some(Ok(a.values[0].clone())), move |before| {
        next(before.clone().ok()?, step.clone()).transpose()
    });
    let is_within =
        move |own: &Result<Value>| !own.as_ref().is_ok_and(|own| own.cmp(&last) == direction);
    Ok(Box::new(values.take_while(is_within)))
}

fn integers(a: Arguments<'_>) -> Result<Cells> {
    series(a, [a.or(2, 1.into())?, 0.into()], |value, step| match (value, step) {
        (Value::Integer(value), Value::Integer(step)) => {
            Ok(value.checked_add(step).map(Value::from))
        }
        _ => Ok(None),
    })
}

fn numerics(a: Arguments<'_>) -> Result<Cells> {
    if a.values.iter().any(|own| matches!(own, Value::Numeric(own) if !own.is_finite())) {
        bail!(INVALID_PARAMETER_VALUE, "the bounds and the step of a series must be finite");
    }
    let steps = [a.or(2, Numeric::from(1))?.into(), Numeric::from(0).into()];
    series(a, steps, |value, step| {
        super::Arithmetic::Add.apply(Type::Numeric, &value, &step).map(Some)
    })
}

fn times(a: Arguments<'_>) -> Result<Cells> {
    let zone: Zone = a.locale.zone.clone();
    let steps = [a.get(2)?, koda_values::Interval::new(0, 0, 0).into()];
    series(a, steps, move |time, step| Ok(Some(calendar::add(&[time, step], &zone)?)))
}

fn subscripts(a: Arguments<'_>) -> Result<Cells> {
    let (first, last) = array::bounds(a.get(0)?, a.get(1)?).unwrap_or((1, 0));
    let each = (first..=last).map(|subscript| Ok(subscript.into()));
    Ok(if a.or(2, false)? { Box::new(each.rev()) } else { Box::new(each) })
}

fn part(a: Arguments<'_>, text: &str, is_text: bool) -> Result<Value> {
    if is_text { as_text(text) } else { Ok(like(&a.values[0], text)) }
}

fn elements(a: Arguments<'_>, is_text: bool) -> Result<Cells> {
    match Level::of(a.text(0)?)? {
        Level::Array(items) => all(items.into_iter().map(|item| part(a, item, is_text))),
        Level::Object(_) => {
            bail!(INVALID_PARAMETER_VALUE, "cannot extract elements from an object")
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot extract elements from a scalar"),
    }
}

fn members(a: Arguments<'_>, is_text: bool) -> Result<Cells> {
    let Level::Object(pairs) = Level::of(a.text(0)?)? else {
        bail!(INVALID_PARAMETER_VALUE, "cannot take the members of JSON that is not an object")
    };
    all(pairs.into_iter().flat_map(|(key, value)| [Ok((&*key).into()), part(a, value, is_text)]))
}
