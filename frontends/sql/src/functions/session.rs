//! Functions of sequences and settings.

use std::borrow::Cow;

use koda_values::Type::{self, BigInt, Boolean, Text};
use koda_values::Value;

use super::{Arguments, Function, Run};
use crate::Result;
use crate::context::Context;
use crate::expr::Expr;
use crate::syntax::{Name, quoted, relation_in_text};

pub(super) const fn function(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: Run,
) -> Function {
    Function { name, parameters, returns, run }
}

pub static FUNCTIONS: &[Function] = &[
    function("nextval", &[Text], BigInt, Run::Writing(nextval)),
    function("setval", &[Text, BigInt], BigInt, Run::Writing(setval)),
    function("setval", &[Text, BigInt, Boolean], BigInt, Run::Writing(setval)),
    function("currval", &[Text], BigInt, Run::Volatile(currval)),
    function("lastval", &[], BigInt, Run::Volatile(|_, cx| taken(cx.state.numbers.1, "lastval"))),
    function("pg_get_serial_sequence", &[Text, Text], Text, Run::Stable(serial_sequence)),
    function("set_config", &[Text, Text, Boolean], Text, Run::Volatile(set_config)),
    function(
        "current_setting",
        &[Text],
        Text,
        Run::Stable(|a, cx| Ok(cx.state.settings.show(a.text(0)?)?.into())),
    ),
    function("current_schema", &[], Text, Run::Pure(|_| Ok("public".into()))),
    function(
        "version",
        &[],
        Text,
        Run::Pure(|_| Ok(format!("PostgreSQL {}", crate::settings::SERVER_VERSION).into())),
    ),
];

/// The sequence that a call will use, if it is one that does and that can be told beforehand.
pub fn sequence_for<'a>(function: &Function, arguments: &'a [Expr]) -> Option<Cow<'a, str>> {
    match (function.name, arguments) {
        ("nextval" | "setval" | "currval", [Expr::Constant(Value::Text(name)), ..]) => {
            Some(relation_in_text(name))
        }
        _ => None,
    }
}

fn nextval(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let relation = cx.relation(&relation_in_text(a.text(0)?))?;
    let (sequence, numbers) = relation.sequence()?;
    let name = &relation.name;
    let steps =
        i128::from(cx.access.transaction()?.next_value(numbers)?) - i128::from(sequence.origin);
    let value = i64::try_from(i128::from(sequence.base) + steps * i128::from(sequence.increment));
    let Some(value) = value.ok().filter(|value| (sequence.min..=sequence.max).contains(value))
    else {
        let end = if sequence.increment > 0 { sequence.max } else { sequence.min };
        bail!(SEQUENCE_LIMIT_EXCEEDED, "nextval: reached the end of sequence \"{name}\" ({end})");
    };
    remember(cx, name, value);
    Ok(value.into())
}

fn setval(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let name = relation_in_text(a.text(0)?);
    let value = a.get(1)?;
    let is_taken = a.or(2, true)?;
    cx.restart_sequence(&name, Some(value), is_taken)?;
    if is_taken {
        remember(cx, &name, value);
    }
    Ok(value.into())
}

fn remember(cx: &mut Context<'_>, name: &str, value: i64) {
    let (each, last) = &mut cx.state.numbers;
    *last = Some(value);
    match each.get_mut(name) {
        Some(known) => *known = value,
        None => drop(each.insert(name.into(), value)),
    }
}

fn currval(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let name = relation_in_text(a.text(0)?);
    taken(cx.state.numbers.0.get(&*name).copied(), &format!("currval of sequence \"{name}\""))
}

fn taken(number: Option<i64>, what: &str) -> Result<Value> {
    let error = || error!(NOT_IN_PREREQUISITE_STATE, "{what} is not yet defined in this session");
    number.map(Value::from).ok_or_else(error)
}

fn serial_sequence(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let table = cx.table(&relation_in_text(a.text(0)?))?;
    let id = table.column(&Name { text: a.get(1)?, at: crate::Position::START });
    let sequences = &table.columns[id.map_err(crate::Error::without_position)?].sequences;
    Ok(sequences.first().map(|name| format!("public.{}", quoted(name))).into())
}

fn set_config(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    cx.state.settings.set(a.text(0)?, Some(a.text(1)?), a.get(2)?)?;

    a.get(1)
}
