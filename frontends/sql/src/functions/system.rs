//! The functions with which clients read the catalogue.

use koda_values::Type::{self, BigInt, Boolean, Integer, Text};
use koda_values::Value;

use super::session::function;
use super::{Arguments, Function, Run, pure};
use crate::catalog::{Definition, undefined};
use crate::context::Context;
use crate::syntax::{self, quoted, relation_in_text};
use crate::{Error, Result, describe};

/// A number in the catalogue is an integer, but is taken in any width.
const OID: Type = BigInt;

pub static FUNCTIONS: &[Function] = &[
    function("current_user", &[], Text, Run::Stable(|_, cx| Ok(cx.state.user.clone()))),
    function("current_database", &[], Text, Run::Stable(|_, cx| Ok(cx.state.database.clone()))),
    pure("quote_ident", &[Text], Text, |a| Ok((&*quoted(a.text(0)?)).into())),
    function("format_type", &[OID, Integer], Text, Run::WithNulls(format_type)),
    function("pg_get_indexdef", &[OID], Text, Run::Stable(index_definition)),
    function("pg_get_indexdef", &[OID, Integer, Boolean], Text, Run::Stable(index_definition)),
    function("pg_get_constraintdef", &[OID], Text, Run::Stable(constraint_definition)),
    function("pg_get_constraintdef", &[OID, Boolean], Text, Run::Stable(constraint_definition)),
    function("pg_get_viewdef", &[OID], Text, Run::Stable(view_definition)),
    function("pg_get_viewdef", &[OID, Boolean], Text, Run::Stable(view_definition)),
    function("to_regclass", &[Text], Text, Run::Stable(to_regclass)),
    pure("to_regtype", &[Text], Integer, |a| Ok(type_named(a.text(0)?).map(Type::oid).into())),
    // These two carry out casts, and cannot be called by name.
    function("oid as regclass", &[OID], Text, Run::Stable(relation_name)),
    function("regclass as oid", &[Text], Integer, Run::Stable(relation_oid)),
    // An expression is kept as its text.
    pure("pg_get_expr", &[Text, OID], Text, |a| a.get(0)),
    pure("pg_get_expr", &[Text, OID, Boolean], Text, |a| a.get(0)),
    // There is one schema, one owner and one encoding.
    pure("pg_table_is_visible", &[OID], Boolean, |_| Ok(true.into())),
    pure("pg_type_is_visible", &[OID], Boolean, |_| Ok(true.into())),
    pure("pg_get_userbyid", &[OID], Text, |_| Ok("koda".into())),
    pure("pg_encoding_to_char", &[Integer], Text, |_| Ok("UTF8".into())),
    // There are no partitions, publications, standbys that answer, comments, triggers or
    // statistics.
    pure("pg_relation_is_publishable", &[OID], Boolean, |_| Ok(false.into())),
    pure("pg_is_in_recovery", &[], Boolean, |_| Ok(false.into())),
    pure("pg_partition_ancestors", &[OID], Integer, nothing),
    pure("obj_description", &[OID, Text], Text, nothing),
    pure("col_description", &[OID, Integer], Text, nothing),
    pure("pg_get_triggerdef", &[OID, Boolean], Text, nothing),
    pure("pg_get_statisticsobjdef_columns", &[OID], Text, nothing),
    // The catalogue's arrays are all null.
    pure("array_to_string", &[Text, Text], Text, |_| Err(Error::unsupported("an array"))),
];

fn nothing(_: Arguments<'_>) -> Result<Value> {
    Ok(Value::Null)
}

fn type_named(text: &str) -> Option<Type> {
    syntax::column_type(syntax::data_type(text).ok()?.tree()).ok()
}

fn format_type(a: Arguments<'_>) -> Result<Value> {
    let Some(oid) = a.get::<Option<i64>>(0)? else { return Ok(Value::Null) };
    let modifier = a.get::<Option<i32>>(1)?;
    let ty = u32::try_from(oid).ok().and_then(|oid| Type::from_oid(oid, modifier.unwrap_or(-1)));
    Ok(match ty {
        Some(Type::Char(None)) if modifier.is_none() => "character".into(),
        Some(ty) => ty.to_string().into(),
        None if oid == 0 => "-".into(),
        None => "???".into(),
    })
}

/// The definition of an index, or of one of its columns if given a number above 0.
fn index_definition(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let catalog = cx.catalog_snapshot()?;
    let part = a.or::<i32>(1, 0)?;
    let Some((table, index)) = catalog.name(a.get(0)?).and_then(|name| catalog.index(name)) else {
        return Ok(Value::Null);
    };
    if part > 0 {
        return Ok(table.column_list(index.columns().nth(part as usize - 1)).into());
    }
    let name = quoted(&index.name);
    let on = quoted(&table.name);
    let parts = describe::key_list(table, index);
    let unique = if index.is_unique() { "UNIQUE " } else { "" };
    Ok(format!("CREATE {unique}INDEX {name} ON public.{on} USING btree ({parts})").into())
}

fn constraint_definition(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    Ok(cx.catalog_snapshot()?.constraints.get(&a.get(0)?).map(|own| &*own.definition).into())
}

fn view_definition(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let catalog = cx.catalog_snapshot()?;
    Ok(match catalog.name(a.get(0)?).and_then(|name| catalog.definition(name)) {
        Some(Definition::View(view)) => (&*view.query).into(),
        _ => Value::Null,
    })
}

fn to_regclass(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let relation = cx.find(&relation_in_text(a.text(0)?))?;
    Ok(relation.map(|own| quoted(&own.name).into_owned()).into())
}

fn relation_name(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let oid: i64 = a.get(0)?;
    Ok(cx
        .catalog_snapshot()?
        .name(oid)
        .map_or_else(|| oid.to_string(), |name| quoted(name).into())
        .into())
}

fn relation_oid(a: Arguments<'_>, cx: &mut Context<'_>) -> Result<Value> {
    let name = relation_in_text(a.text(0)?);
    match cx.catalog_snapshot()?.oid(&name) {
        0 => Err(undefined(&name)),
        oid => Ok(oid.into()),
    }
}
