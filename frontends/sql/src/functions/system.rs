//! The functions with which clients read the catalogue.

use koda_values::Value;

use super::{Arguments, Function, Run, function, pure};
use crate::Type::{self, Boolean, Integer, RegClass, RegType, Text};
use crate::catalog::spelling::{enclosed, lean};
use crate::catalog::{
    Definition, Oid, SCHEMAS, SYSTEM_VIEWS, StoredText, SystemView, describe, undefined,
};
use crate::state::Env;
use crate::syntax::{self, Grammar, bare, qualified, quoted, relation_in_text, written_in_text};
use crate::types::Enumeration;
use crate::{Error, Result};

const OID: Type = Type::Oid;

pub static FUNCTIONS: &[Function] = &[
    pure("quote_ident", &[Text], Text, |a| Ok((&*quoted(a.text(0)?)).into())),
    function(
        "pg_is_in_recovery",
        &[],
        Boolean,
        Run::Stable(|_, env| Ok(env.session.follows.into())),
    ),
    function("format_type", &[OID, Integer], Text, Run::StableWithNulls(format_type)),
    function("pg_get_indexdef", &[OID], Text, Run::Stable(index_definition)),
    function("pg_get_indexdef", &[OID, Integer, Boolean], Text, Run::Stable(index_definition)),
    function("pg_get_constraintdef", &[OID, Boolean], Text, Run::Stable(constraint_definition))
        .optional(1),
    function("pg_get_viewdef", &[OID, Boolean], Text, Run::Stable(view_definition)).optional(1),
    function("pg_get_viewdef", &[OID, Integer], Text, Run::Stable(view_definition)),
    function("pg_get_viewdef", &[Text, Boolean], Text, Run::Stable(view_definition)).optional(1),
    function(
        "to_regclass",
        &[Text],
        RegClass,
        Run::Stable(|a, env| Ok(relation_oid(a.text(0)?, env)?.into())),
    ),
    function(
        "to_regtype",
        &[Text],
        RegType,
        Run::Stable(|a, env| Ok(any_type_named(a.text(0)?, env).ok().map(Type::oid).into())),
    ),
    function("obj_description", &[OID, Text], Text, Run::Stable(comment)).optional(1),
    function("col_description", &[OID, Integer], Text, Run::Stable(comment)),
    // These four carry out casts.
    function("regclassin", &[Text], RegClass, Run::Stable(relation_in)),
    function("regclassout", &[RegClass], Text, Run::Stable(relation_name)),
    function(
        "regtypein",
        &[Text],
        RegType,
        Run::Stable(|a, env| match a.text(0)?.parse::<u32>() {
            Ok(oid) => Ok(oid.into()),
            Err(_) => Ok(any_type_named(a.text(0)?, env)?.oid().into()),
        }),
    ),
    function("regtypeout", &[RegType], Text, Run::Stable(format_type)),
    // The catalogue gives an expression as its text.
    pure("pg_get_expr", &[Text, OID, Boolean], Text, |a| match a.or(2, false)? {
        true => Ok(lean(a.text(0)?, Grammar::Current)?.into()),
        false => a.get(0),
    })
    .optional(1),
    function("pg_table_is_visible", &[OID], Boolean, Run::Stable(is_visible)),
    function(
        "pg_type_is_visible",
        &[OID],
        Boolean,
        Run::Stable(|a, env| match type_with_oid(a.get(0)?, -1, env)?.map(Type::innermost) {
            Some(Type::Enum(own)) => is_found_bare(&own.definition().name, env).map(Value::from),
            _ => Ok(true.into()),
        }),
    ),
    function("pg_get_userbyid", &[OID], Type::Name, Run::Stable(user_name)),
    // There is one encoding.
    pure("pg_encoding_to_char", &[Integer], Text, |_| Ok("UTF8".into())),
    // There are no partitions, publications, triggers or statistics.
    pure("pg_relation_is_publishable", &[OID], Boolean, |_| Ok(false.into())),
    pure("pg_partition_ancestors", &[RegClass], RegClass, nothing),
    pure("pg_get_triggerdef", &[OID, Boolean], Text, nothing).optional(1),
    pure("pg_get_statisticsobjdef_columns", &[OID], Text, nothing),
];

fn nothing(_: Arguments<'_>) -> Result<Value> {
    Ok(Value::Null)
}

fn user_name(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let oid = a.get(0)?;
    let name = super::administration::role_name(Oid(oid), env)?;
    Ok(name.unwrap_or_else(|| format!("unknown (OID={oid})")).into())
}

/// The second argument is the number of a column, or the name of one of the system's tables.
fn comment(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let class = a.or::<&str>(1, "").ok().filter(|name| !name.is_empty());
    let class = class.map(|name| SystemView::named(SCHEMAS[0], name).map(|view| view.oid.0));
    let column = a.or::<i64>(1, 0).unwrap_or(0).try_into().unwrap_or(usize::MAX);
    let catalog = env.catalog().snapshot()?;
    let found = catalog.comments.get(&(Oid(a.get(0)?), column));
    Ok(found.filter(|own| class.is_none_or(|it| it == Some(own.0))).map(|own| &*own.1).into())
}

pub(super) fn type_named(text: &str) -> Result<Type> {
    syntax::type_name(text).and_then(|name| name.resolve()).map_err(Error::without_position)
}

/// Only the name of a user's type is looked for in the catalogue.
fn any_type_named(text: &str, env: &mut Env<'_, '_>) -> Result<Type> {
    let unknown = match type_named(text) {
        Err(error) if error.sqlstate() == crate::error::state::UNDEFINED_OBJECT => error,
        own => return own,
    };
    let name = syntax::type_name(text)?;
    match env.catalog().search(&name.path().written().text)?.as_ref().map(|own| &own.definition) {
        Some(Definition::Enum(labels)) => name.around(Type::Enum(Enumeration::of(labels.clone()))),
        _ => Err(unknown),
    }
}

fn is_found_bare(full: &str, env: &mut Env<'_, '_>) -> Result<bool> {
    Ok(env.catalog().search(bare(full))?.is_some_and(|own| own.name == full))
}

fn type_with_oid(oid: u32, modifier: i32, env: &mut Env<'_, '_>) -> Result<Option<Type>> {
    if oid < Enumeration::FIRST_OID {
        return Ok(Type::from_oid(oid, modifier));
    }
    let catalog = env.catalog().snapshot()?;
    let labels = catalog.enums().find(|own| [own.oid, own.array_oid].contains(&oid));
    let ty = labels.map(|labels| Type::Enum(Enumeration::of(labels.clone())));
    ty.map(|ty| if ty.oid() == oid { Ok(ty) } else { ty.array() }).transpose()
}

fn format_type(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let Some(oid) = a.get::<Option<u32>>(0)? else { return Ok(Value::Null) };
    let modifier = a.or::<Option<i32>>(1, None)?;
    let ty = type_with_oid(oid, modifier.unwrap_or(-1), env)?;
    Ok(match ty {
        Some(Type::Char(None)) if modifier.is_none() => "character".into(),
        Some(ty) if ty.element() == Some(Type::Char(None)) && modifier.is_none() => {
            "character[]".into()
        }
        Some(ty) if let Type::Enum(_) = ty.innermost() => env.speller()?.ty(ty).into(),
        Some(ty) => ty.to_string().into(),
        None if oid == 0 => "-".into(),
        None if a.values.len() == 1 => oid.to_string().into(),
        None => "???".into(),
    })
}

/// The definition of an index, or of one of its columns if given a number above 0.
fn index_definition(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let speller = env.speller()?;
    let (part, is_pretty) = (a.or::<i32>(1, 0)?, a.or(2, false)?);
    let name = speller.catalog.name(Oid(a.get(0)?));
    let Some((table, index)) = name.and_then(|name| speller.catalog.index(name)) else {
        return Ok(Value::Null);
    };
    let table = &speller.indexed(table)?;
    if part > 0 {
        let id = index.keys().chain(index.included.clone()).nth(part as usize - 1);
        return Ok(table.column_list(id).into());
    }
    let name = quoted(bare(&index.name));
    let on = if is_pretty { speller.name(&table.name) } else { qualified(&table.name) };
    let mut parts = describe::index_keys(table, index);
    if let Some(StoredText { text, grammar, .. }) = index.condition(table) {
        let condition =
            if is_pretty { lean(text, *grammar) } else { enclosed(text.clone(), *grammar) };
        parts += &format!(" WHERE {}", condition?);
    }
    let unique = if index.role.is_unique() { "UNIQUE " } else { "" };
    Ok(format!("CREATE {unique}INDEX {name} ON {on} USING btree {parts}").into())
}

fn constraint_definition(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let speller = env.speller()?;
    let constraint = speller.catalog.constraints.get(&Oid(a.get(0)?));
    Ok(constraint.map(|own| speller.constraint(own)).transpose()?.flatten().into())
}

/// Clients count on the blank before it, and on the semicolon.
fn view_definition(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let speller = env.speller()?;
    let oid = match a.text(0) {
        Ok(name) => env.catalog().search(&written_in_text(name))?.map_or(Oid(0), |own| own.oid),
        Err(_) => Oid(a.get(0)?),
    };
    let name = speller.catalog.name(oid).unwrap_or_default();
    Ok(match speller.catalog.definition(name) {
        Some(Definition::View(view)) => format!(" {};", speller.view(name, view)?).into(),
        _ => Value::Null,
    })
}

fn relation_oid(text: &str, env: &mut Env<'_, '_>) -> Result<Option<Oid>> {
    let (schema, name) = text.split_once('.').unwrap_or((SCHEMAS[0], text));
    if let Some(view) = SystemView::named(&relation_in_text(schema), &relation_in_text(name)) {
        return Ok(Some(view.oid));
    }
    let found = env.catalog().search(&written_in_text(text))?;
    Ok(found.filter(|own| own.definition.kind() != syntax::Kind::Type).map(|relation| relation.oid))
}

fn relation_in(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let text = a.text(0)?;
    let oid =
        text.parse().map_or_else(|_| relation_oid(text, env), |number| Ok(Some(Oid(number))))?;
    oid.map(Value::from).ok_or_else(|| undefined(&written_in_text(text)))
}

fn is_visible(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let speller = env.speller()?;
    Ok(speller.catalog.name(Oid(a.get(0)?)).is_none_or(|name| speller.is_visible(name)).into())
}

/// With its schema only if the name alone would not find it.
fn relation_name(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let oid = Oid(a.get(0)?);
    let view = SYSTEM_VIEWS.iter().find(|view| view.oid == oid);
    let speller = env.speller()?;
    Ok(match (view, speller.catalog.name(oid)) {
        (Some(view), _) if view.schema == SCHEMAS[0] => view.name.into(),
        (Some(view), _) => format!("{}.{}", view.schema, view.name),
        (_, Some(name)) => speller.name(name),
        _ if oid == Oid(0) => "-".into(),
        _ => oid.0.to_string(),
    }
    .into())
}
