//! Functions and operators of arrays.

use koda_values::{Array, Value};

use super::generic::{ARRAY, ELEMENT, LIKE_ARRAY, LIKE_ELEMENT};
use super::text::check_length;
use super::{Arguments, Function, Run, function, lenient, pure};
use crate::Type::{self, Boolean, Integer, Text};
use crate::{Error, Result, strings};

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    pure("@>", &[ARRAY, ARRAY], Boolean, |a| contains(a.get(0)?, a.get(1)?)),
    pure("<@", &[ARRAY, ARRAY], Boolean, |a| contains(a.get(1)?, a.get(0)?)),
    pure("&&", &[ARRAY, ARRAY], Boolean, |a| {
        let other: &Array = a.get(1)?;
        Ok(a.items(0)?.iter().any(|item| other.has(item) == Some(true)).into())
    }),
    lenient("||", &[LIKE_ARRAY, LIKE_ARRAY], LIKE_ARRAY, concatenate),
    lenient("||", &[LIKE_ARRAY, LIKE_ELEMENT], LIKE_ARRAY, append),
    lenient("||", &[LIKE_ELEMENT, LIKE_ARRAY], LIKE_ARRAY, prepend),
    lenient("array_cat", &[LIKE_ARRAY, LIKE_ARRAY], LIKE_ARRAY, concatenate),
    lenient("array_append", &[LIKE_ARRAY, LIKE_ELEMENT], LIKE_ARRAY, append),
    lenient("array_prepend", &[LIKE_ELEMENT, LIKE_ARRAY], LIKE_ARRAY, prepend),
    lenient("array_remove", &[LIKE_ARRAY, LIKE_ELEMENT], LIKE_ARRAY, |a| {
        changed(a, |item| (*item != a.values[1]).then_some(item))
    }),
    lenient("array_replace", &[LIKE_ARRAY, LIKE_ELEMENT, LIKE_ELEMENT], LIKE_ARRAY, |a| {
        changed(a, |item| Some(if *item == a.values[1] { &a.values[2] } else { item }))
    }),
    lenient("array_position", &[LIKE_ARRAY, LIKE_ELEMENT, Integer], Integer, position).optional(1),
    lenient("array_positions", &[LIKE_ARRAY, LIKE_ELEMENT], Type::INTEGERS, |a| {
        let Some(array) = a.get(0)? else { return Ok(Value::Null) };
        Ok(Array::new(places(array, &a.values[1]).map(Value::from).collect())?.into())
    }),
    pure("cardinality", &[ARRAY], Integer, |a| Ok((a.items(0)?.len() as i64).into())),
    pure("array_ndims", &[ARRAY], Integer, |a| Ok(bounds(a.get(0)?, 1).map(|_| 1).into())),
    pure("array_length", &[ARRAY, Integer], Integer, |a| {
        Ok(bounds(a.get(0)?, a.get(1)?).map(|(first, last)| last - first + 1).into())
    }),
    pure("array_lower", &[ARRAY, Integer], Integer, |a| {
        Ok(bounds(a.get(0)?, a.get(1)?).map(|(first, _)| first).into())
    }),
    pure("array_upper", &[ARRAY, Integer], Integer, |a| {
        Ok(bounds(a.get(0)?, a.get(1)?).map(|(_, last)| last).into())
    }),
    pure("array_dims", &[ARRAY], Text, |a| {
        Ok(bounds(a.get(0)?, 1).map(|(first, last)| format!("[{first}:{last}]")).into())
    }),
    pure("trim_array", &[ARRAY, Integer], ARRAY, trim),
    lenient("array_fill", &[ELEMENT, Type::INTEGERS], ARRAY, fill),
    function("array_to_string", &[ARRAY, Text, Text], Text, Run::WithNulls(join)).optional(1),
    lenient("string_to_array", &[Text, Text, Text], Type::TEXTS, split).optional(1),
    pure("regexp_split_to_array", &[Text, Text, Text], Type::TEXTS, |a| {
        of(strings::split(a.text(0)?, a.text(1)?, a.or(2, "")?, a.letters)?)
    }).optional(1),
    pure("regexp_match", &[Text, Text, Text], Type::TEXTS, |a| {
        let flags = a.or(2, "")?;
        if flags.contains('g') {
            bail!(INVALID_PARAMETER_VALUE, "regexp_match() does not support the \"global\" option");
        }
        strings::matches(a.text(0)?, a.text(1)?, flags, a.letters)?.pop().map_or(Ok(Value::Null), of)
    }).optional(1),
];

/// These have a syntax of their own, and so no name that can be called.
pub static CONSTRUCT: Function =
    lenient("array", &[], ARRAY, |a| Ok(Array::new(a.values.to_vec())?.into()));
pub static ITEM: Function = pure("subscript", &[], ELEMENT, item);
pub static SLICE: Function = pure("slice", &[], ARRAY, slice);
pub static WITH_ITEM: Function = lenient("with_item", &[], ARRAY, with_item);

impl<'a> Arguments<'a> {
    /// A null array has none.
    pub(super) fn items(self, place: usize) -> Result<&'a [Value]> {
        Ok(self.get::<Option<&Array>>(place)?.map_or(&[], Array::items))
    }

    fn first_subscript(self, place: usize) -> Result<i32> {
        Ok(self.get::<Option<&Array>>(place)?.map_or(1, Array::first))
    }
}

pub(super) fn of<T: Into<Value>>(items: Vec<T>) -> Result<Value> {
    Ok(Array::new(items.into_iter().map(Into::into).collect())?.into())
}

/// Its first and last subscripts. An empty array has no dimension.
pub(super) fn bounds(array: &Array, dimension: i64) -> Option<(i64, i64)> {
    let first = i64::from(array.first());
    let length = array.items().len() as i64;
    (dimension == 1 && length > 0).then_some((first, first + length - 1))
}

fn contains(outer: &Array, inner: &Array) -> Result<Value> {
    Ok(inner.items().iter().all(|item| outer.has(item) == Some(true)).into())
}

fn joined(first: i32, front: &[Value], back: &[Value]) -> Result<Value> {
    Array::check_length(front.len() + back.len())?;
    Ok(Array::starting_at(first, [front, back].concat())?.into())
}

fn concatenate(a: Arguments<'_>) -> Result<Value> {
    let front = a.items(0)?;
    match a.values.iter().all(Value::is_null) {
        true => Ok(Value::Null),
        false => joined(a.first_subscript(front.is_empty().into())?, front, a.items(1)?),
    }
}

fn append(a: Arguments<'_>) -> Result<Value> {
    joined(a.first_subscript(0)?, a.items(0)?, &a.values[1..])
}

fn prepend(a: Arguments<'_>) -> Result<Value> {
    joined(a.first_subscript(1)?, &a.values[..1], a.items(1)?)
}

fn changed<'a>(a: Arguments<'a>, change: impl Fn(&'a Value) -> Option<&'a Value>) -> Result<Value> {
    let Some(array) = a.get::<Option<&Array>>(0)? else { return Ok(Value::Null) };
    let items = array.items().iter().filter_map(change).cloned().collect();
    Ok(Array::starting_at(array.first(), items)?.into())
}

fn places<'a>(array: &'a Array, wanted: &'a Value) -> impl Iterator<Item = i64> + 'a {
    let numbered = (i64::from(array.first())..).zip(array.items());
    numbered.filter(move |(_, item)| *item == wanted).map(|(place, _)| place)
}

fn position(a: Arguments<'_>) -> Result<Value> {
    let Some(array) = a.get::<Option<&Array>>(0)? else { return Ok(Value::Null) };
    let wanted = &a.values[1];
    if array.items().is_empty() || (wanted.is_null() && !array.items().contains(wanted)) {
        return Ok(Value::Null);
    }
    let Some(start) = a.or(2, Some(i64::MIN))? else {
        bail!(NULL_NOT_ALLOWED, "initial position must not be null")
    };
    Ok(places(array, wanted).find(|place| *place >= start).into())
}

fn trim(a: Arguments<'_>) -> Result<Value> {
    let items = a.items(0)?;
    match usize::try_from(a.get::<i64>(1)?).ok().and_then(|count| items.len().checked_sub(count)) {
        Some(kept) => of(items[..kept].to_vec()),
        None => bail!(
            ARRAY_SUBSCRIPT_ERROR,
            "number of elements to trim must be between 0 and {}",
            items.len()
        ),
    }
}

fn fill(a: Arguments<'_>) -> Result<Value> {
    let sizes = a.items(1)?;
    if a.values[1].is_null() || sizes.iter().any(Value::is_null) {
        bail!(NULL_NOT_ALLOWED, "dimension values cannot be null");
    }
    let length = match sizes {
        [] => 0,
        [Value::Integer(length)] => usize::try_from(*length).unwrap_or(usize::MAX),
        _ => return Err(Error::unsupported("an array of several dimensions")),
    };
    Array::check_length(length)?;
    of(vec![a.values[0].clone(); length])
}

fn join(a: Arguments<'_>) -> Result<Value> {
    let (Some(array), Some(separator)) = (a.get::<Option<&Array>>(0)?, a.get::<Option<&str>>(1)?)
    else {
        return Ok(Value::Null);
    };
    let for_null = a.values.get(2).unwrap_or(&Value::Null);
    let items = array.items().iter().map(|item| if item.is_null() { for_null } else { item });
    let items = Vec::from_iter(items.cloned());
    check_length(items.len().saturating_mul(separator.len()))?;
    super::text::join(Arguments { values: &items, ..a }, separator)
}

/// With no separator, each character is an item.
pub(super) fn split(a: Arguments<'_>) -> Result<Value> {
    let Some(text) = a.get::<Option<&str>>(0)? else { return Ok(Value::Null) };
    let for_null: Option<&str> = a.or(2, None)?;
    let most = Array::MAX_ITEMS + 1;
    let parts: Vec<&str> = match a.get::<Option<&str>>(1)? {
        _ if text.is_empty() => Vec::new(),
        None => text.split_inclusive(|_| true).take(most).collect(),
        Some("") => vec![text],
        Some(separator) => text.split(separator).take(most).collect(),
    };
    of(parts.into_iter().map(|part| (Some(part) != for_null).then_some(part)).collect())
}

fn item(a: Arguments<'_>) -> Result<Value> {
    let place = usize::try_from(a.get::<i64>(1)? - i64::from(a.first_subscript(0)?));
    let items = a.items(0)?;
    Ok(place.ok().and_then(|place| items.get(place)).cloned().into())
}

fn slice(a: Arguments<'_>) -> Result<Value> {
    let items = a.items(0)?;
    let first = i64::from(a.first_subscript(0)?);
    let place = |subscript: i64| (subscript - first).clamp(0, items.len() as i64) as usize;
    of(items.get(place(a.get(1)?)..place(a.get::<i64>(2)? + 1)).unwrap_or_default().to_vec())
}

/// `SET array[subscript] = value`. The array grows to reach it, with nulls.
fn with_item(a: Arguments<'_>) -> Result<Value> {
    let Some(subscript) = a.get::<Option<i32>>(1)? else {
        bail!(NULL_NOT_ALLOWED, "array subscript in assignment must not be null")
    };
    let old = a.items(0)?;
    let old_first = if old.is_empty() { subscript } else { a.first_subscript(0)? };
    let first = old_first.min(subscript);
    let [before, place] = [old_first, subscript].map(|own| own.abs_diff(first) as usize);
    let length = (before + old.len()).max(place + 1);
    Array::check_length(length)?;
    let mut items = vec![Value::Null; length];
    items[before..][..old.len()].clone_from_slice(old);
    items[place] = a.values[2].clone();
    Ok(Array::starting_at(first, items)?.into())
}
