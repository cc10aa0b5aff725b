//! Functions of sequences and settings.

use koda_values::Value;

use super::{Arguments, Function, Run, function, pure};
use crate::Type::{BigInt, Boolean, Text};
use crate::settings::SERVER_VERSION;
use crate::state::Env;
use crate::syntax::{Name, qualified, written_in_text};
use crate::{Error, Position, Result};

/// PostgreSQL's take a sequence as a `regclass`. These take its name, which the binder sees to.
#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    function("nextval", &[Text], BigInt, Run::Writing(nextval)),
    function("setval", &[Text, BigInt, Boolean], BigInt, Run::Writing(setval)).optional(1),
    function("currval", &[Text], BigInt, Run::Volatile(currval)),
    function("lastval", &[], BigInt, Run::Volatile(|_, env| taken(env.session.numbers.1, "lastval"))),
    function("pg_get_serial_sequence", &[Text, Text], Text, Run::Stable(serial_sequence)),
    function("set_config", &[Text, Text, Boolean], Text, Run::Volatile(set_config)),
    function("current_setting", &[Text, Boolean], Text, Run::Stable(current_setting)).optional(1),
    function("current_schema", &[], crate::Type::Name, Run::Stable(|_, env| {
        Ok(env.catalog().schemas_in_path()?.into_iter().next().into())
    })),
    function("current_user", &[], crate::Type::Name, Run::Stable(|_, env| Ok(env.session.user.clone()))),
    function("current_database", &[], crate::Type::Name, Run::Stable(|_, env| Ok(env.session.database.clone()))),
    pure("version", &[], Text, |_| Ok(format!("PostgreSQL {SERVER_VERSION}").into())),
];

fn nextval(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let relation = env.catalog().resolve(&written_in_text(a.text(0)?))?;
    let name = &relation.name;
    let value = env.catalog().next_value(&relation)?;
    env.session.numbers.1 = Some(value);
    remember(env, name, value);
    Ok(value.into())
}

fn setval(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let relation = env.catalog().resolve(&written_in_text(a.text(0)?))?;
    let name = &relation.name;
    let value = a.get(1)?;
    let is_taken = a.or(2, true)?;
    env.catalog().set_value(&relation, value, is_taken)?;
    if is_taken {
        remember(env, name, value);
    }
    Ok(value.into())
}

fn remember(env: &mut Env<'_, '_>, name: &str, value: i64) {
    let each = &mut env.session.numbers.0;
    match each.get_mut(name) {
        Some(known) => *known = value,
        None => drop(each.insert(name.into(), value)),
    }
}

fn currval(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let relation = env.catalog().resolve(&written_in_text(a.text(0)?))?;
    let name = &relation.name;
    taken(env.session.numbers.0.get(name).copied(), &format!("currval of sequence \"{name}\""))
}

fn taken(number: Option<i64>, what: &str) -> Result<Value> {
    let error = || error!(NOT_IN_PREREQUISITE_STATE, "{what} is not yet defined in this session");
    number.map(Value::from).ok_or_else(error)
}

fn serial_sequence(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let relation = env.catalog().resolve(&written_in_text(a.text(0)?))?;
    let crate::catalog::Definition::Table(table) = &relation.definition else {
        return Err(relation.is_not(crate::Kind::Table));
    };
    let id = table.column(&Name { text: a.get(1)?, at: Position::START });
    let sequences = &table.columns[id.map_err(Error::without_position)?].sequences;
    Ok(sequences.first().map(|name| qualified(name)).into())
}

fn set_config(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    env.session.settings.set(a.text(0)?, Some(a.text(1)?), a.get(2)?)?;
    Ok(env.session.settings.show(a.text(0)?)?.into())
}

fn current_setting(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    match env.session.show(a.text(0)?, env.transaction) {
        Err(_) if a.or(1, false)? => Ok(Value::Null),
        shown => Ok(shown?.into()),
    }
}
