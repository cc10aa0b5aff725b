//! The functions with which tools ask about roles, privileges, sizes and sessions.

use std::time::{Duration, Instant};

use koda_kernel::Estimate;
use koda_values::{Array, Value};

use super::sets::{Cells, all, set, table};
use super::{Arguments, Function, Run, function, procedures, pure};
use crate::Type::{self, BigInt, Boolean, Integer, Letter, Name, RegClass, Text};
use crate::catalog::{
    DatabaseId, Definition, Oid, SCHEMA_OIDS, SCHEMAS, databases, schemas, sequences,
};
use crate::peers::{DATABASE_OWNER, OWNER};
use crate::settings::Severity;
use crate::state::Env;
use crate::syntax::{self, quoted, written_in_text};
use crate::{Error, Result};

const OID: Type = Type::Oid;

/// Each asks of a thing by its name or its number, and perhaps for a user, who must be the session's.
macro_rules! with_privileges {
    ($($name:literal)*; $($others:expr,)*) => {&[
        $(
            function($name, &[Text, Text], Boolean, Run::Stable(has_privilege)),
            function($name, &[OID, Text], Boolean, Run::Stable(has_privilege)),
            function($name, &[Name, Text, Text], Boolean, Run::Stable(has_privilege)),
            function($name, &[Name, OID, Text], Boolean, Run::Stable(has_privilege)),
            function($name, &[OID, OID, Text], Boolean, Run::Stable(has_privilege)),
        )*
        $($others,)*
    ]};
}

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = with_privileges![
    "has_table_privilege" "has_any_column_privilege" "has_sequence_privilege" "has_schema_privilege"
    "has_database_privilege" "has_tablespace_privilege" "has_type_privilege" "has_function_privilege"
    "pg_has_role";
    function("has_column_privilege", &[OID, Type::SmallInt, Text], Boolean, Run::Stable(has_privilege_alone)),
    function("has_column_privilege", &[Text, Text, Text], Boolean, Run::Stable(has_privilege_alone)),
    function("acldefault", &[Letter, OID], Type::TEXTS, Run::Stable(default_privileges)),
    function("current_schemas", &[Boolean], Type::NAMES, Run::Stable(current_schemas)),
    function("pg_my_temp_schema", &[], OID, Run::Stable(|_, env| {
        Ok(env.catalog().temporary_schema().map_or(Oid(0), |own| Oid::hashed(own.bytes())).into())
    })),
    // No other session's is listed.
    pure("pg_is_other_temp_schema", &[OID], Boolean, |_| Ok(false.into())),
    // These are all in `pg_catalog`.
    pure("pg_function_is_visible", &[OID], Boolean, |_| Ok(true.into())),
    pure("pg_collation_is_visible", &[OID], Boolean, |_| Ok(true.into())),
    pure("pg_opclass_is_visible", &[OID], Boolean, |_| Ok(true.into())),
    // Of these there are none.
    pure("pg_opfamily_is_visible", &[OID], Boolean, nothing),
    pure("pg_operator_is_visible", &[OID], Boolean, nothing),
    pure("pg_statistics_obj_is_visible", &[OID], Boolean, nothing),
    pure("pg_get_function_sqlbody", &[OID], Text, nothing),
    pure("pg_get_partkeydef", &[OID], Text, nothing),
    pure("pg_get_ruledef", &[OID, Boolean], Text, nothing).optional(1),
    pure("shobj_description", &[OID, Name], Text, nothing),
    pure("pg_get_function_result", &[OID], Text, |a| Ok(procedures::with_oid(a.get(0)?).map(|own| {
        format!("{}{}", if own.set().is_some() { "SETOF " } else { "" }, procedures::declared(own.returns).1)
    }).into())),
    pure("pg_get_function_arguments", &[OID], Text, parameters),
    pure("pg_get_function_identity_arguments", &[OID], Text, parameters),
    pure("getdatabaseencoding", &[], Name, |_| Ok("UTF8".into())),
    pure("pg_client_encoding", &[], Name, |_| Ok("UTF8".into())),
    pure("pg_char_to_encoding", &[Name], Integer, |a| Ok(if a.text(0)? == "UTF8" { 6 } else { -1 }.into())),
    pure("pg_tablespace_location", &[OID], Text, |_| Ok("".into())),
    function("koda_tablespace", &[OID], OID, Run::Stable(tablespace)),
    function("koda_rows", &[OID], Type::Real, Run::Stable(|a, env| {
        Ok(estimate(a, env, true, false)?.map_or(-1.0, |own| own.1 as f32).into())
    })),
    function("pg_relation_size", &[RegClass], BigInt, Run::Stable(size::<true, false>)),
    // There is no fork but the main one.
    function("pg_relation_size", &[RegClass, Text], BigInt, Run::Stable(|a, env| match a.text(1)? {
        "main" => size::<true, false>(a, env),
        _ => size::<false, false>(a, env),
    })),
    function("pg_table_size", &[RegClass], BigInt, Run::Stable(size::<true, false>)),
    function("pg_indexes_size", &[RegClass], BigInt, Run::Stable(size::<false, true>)),
    function("pg_total_relation_size", &[RegClass], BigInt, Run::Stable(size::<true, true>)),
    function("pg_database_size", &[Name], BigInt, Run::Stable(database_size)),
    function("pg_database_size", &[OID], BigInt, Run::Stable(database_size)),
    function("pg_tablespace_size", &[OID], BigInt, Run::Stable(|a, env| {
        let (oid, areas) = (Oid(a.get(0)?), env.session.db.areas());
        Ok(areas.iter().find(|own| Oid::of_area(&own.name) == oid).map(|own| own.len_bytes.cast_signed()).into())
    })),
    function("pg_sequence_last_value", &[RegClass], BigInt, Run::Stable(|a, env| {
        Ok(sequence_state(a, env)?.and_then(|(value, is_taken)| is_taken.then_some(value)).into())
    })),
    // These two give the columns of a sequence.
    function("sequence value", &[OID], BigInt, Run::Stable(|a, env| Ok(sequence_state(a, env)?.map(|own| own.0).into()))),
    function("sequence is called", &[OID], Boolean, Run::Stable(|a, env| Ok(sequence_state(a, env)?.map(|own| own.1).into()))),
    function("pg_cancel_backend", &[Integer], Boolean, Run::Volatile(stop::<false>)),
    function("pg_terminate_backend", &[Integer], Boolean, Run::Volatile(stop::<true>)),
    function("pg_sleep", &[Type::Double], Type::Void, Run::Volatile(sleep)),
    // These carry out casts.
    function("regnamespacein", &[Text], Type::RegNamespace, Run::Stable(|a, env| {
        schema_oid(a.text(0)?, env)?.map(Value::from).ok_or_else(|| schemas::no_schema(&written_in_text(a.text(0).unwrap_or_default())))
    })),
    function("to_regnamespace", &[Text], Type::RegNamespace, Run::Stable(|a, env| Ok(schema_oid(a.text(0)?, env)?.into()))),
    function("regnamespaceout", &[Type::RegNamespace], Text, Run::Stable(schema_name)),
    function("regrolein", &[Text], Type::RegRole, Run::Stable(role_oid)),
    function("regroleout", &[Type::RegRole], Text, Run::Stable(|a, env| {
        let oid = a.get(0)?;
        Ok(shown(oid, role_name(Oid(oid), env)?.map(|name| quoted(&name).into())))
    })),
    pure("regprocin", &[Text], Type::RegProc, procedure_oid),
    pure("regprocout", &[Type::RegProc], Text, |a| {
        let oid = a.get(0)?;
        Ok(shown(oid, procedures::names().find(|own| own.0 == oid).map(|own| own.1.into())))
    }),
    table("pg_get_keywords", &[], &[("word", Text), ("catcode", Letter)], |_| {
        all(syntax::keywords().flat_map(|(word, class)| [word, class]).map(|own| Ok(own.into())))
    }),
    table("pg_options_to_table", &[Type::TEXTS], &[("option_name", Text), ("option_value", Text)], options),
    // JDBC reads the columns of an index through this, and the two fields of its result.
    set("_pg_expandarray", &[Type::Int2Vector], Type::Record, |a| {
        let items: Array = a.get(0)?;
        all((1..).zip(items.items()).map(|(place, item): (i32, _)| Ok(format!("({item},{place})").into())))
    }),
    pure("letter of", &[Name, Integer], Letter, |a| {
        let letter = usize::try_from(a.get::<i32>(1)?).ok().and_then(|place| a.text(0).ok()?.chars().nth(place));
        Ok(letter.map(String::from).into())
    }),
    pure("field x", &[Type::Record], Type::SmallInt, |a| field(a, 0)),
    pure("field n", &[Type::Record], Integer, |a| field(a, 1)),
];

fn nothing(_: Arguments<'_>) -> Result<Value> {
    Ok(Value::Null)
}

fn field(a: Arguments<'_>, place: usize) -> Result<Value> {
    Integer.parse(a.text(0)?.trim_matches(['(', ')']).split(',').nth(place).unwrap_or_default())
}

fn options(a: Arguments<'_>) -> Result<Cells> {
    let options: Array = a.get(0)?;
    let cells =
        options.items().iter().flat_map(|option| match option.to_string().split_once('=') {
            Some((name, value)) => [name.into(), value.into()],
            None => [option.clone(), Value::Null],
        });
    all(cells.map(Ok))
}

fn parameters(a: Arguments<'_>) -> Result<Value> {
    let list = |own: &Function| {
        Vec::from_iter(own.parameters.iter().map(|ty| procedures::declared(*ty).1)).join(", ")
    };
    Ok(procedures::with_oid(a.get(0)?).map(list).into())
}

/// A number that has no name shows as itself.
fn shown(oid: u32, name: Option<String>) -> Value {
    name.unwrap_or_else(|| if oid == 0 { "-".into() } else { oid.to_string() }).into()
}

fn procedure_oid(a: Arguments<'_>) -> Result<Value> {
    let written = written_in_text(a.text(0)?);
    let found = procedures::names().find(|own| own.1 == syntax::bare(&written)).map(|own| own.0);
    let oid = written.parse::<u32>().ok().or(found).or((written == "-").then_some(0));
    oid.map(Value::from)
        .ok_or_else(|| error!(UNDEFINED_FUNCTION, "function \"{written}\" does not exist"))
}

fn schema_oid(text: &str, env: &mut Env<'_, '_>) -> Result<Option<u32>> {
    let name = written_in_text(text);
    let own = SCHEMAS.iter().position(|own| *own == name).map(|place| SCHEMA_OIDS[place]);
    match text.parse().ok().or(own) {
        None => Ok(env.catalog().snapshot()?.schemas.get(&*name).map(|own| own.0.0)),
        oid => Ok(oid),
    }
}

fn schema_name(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let (oid, catalog) = (a.get(0)?, env.catalog().snapshot()?);
    let users = catalog.schemas.iter().map(|(name, own)| (own.0.0, &**name));
    let found = SCHEMA_OIDS.into_iter().zip(SCHEMAS).chain(users).find(|own| own.0 == oid);
    Ok(shown(oid, found.map(|own| quoted(own.1).into())))
}

fn current_schemas(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let (path, found) =
        (env.session.settings.search_path.clone(), env.catalog().schemas_in_path()?);
    let mut all = Vec::from_iter(found.iter().map(|own| Value::from(&**own)));
    match path.iter().position(|own| own == SCHEMAS[0]) {
        Some(place) => {
            let before = found.iter().filter(|own| !path[place..].contains(own)).count();
            all.insert(before, SCHEMAS[0].into());
        }
        None if a.get(0)? => all.insert(0, SCHEMAS[0].into()),
        None => {}
    }
    if let (true, Some(own)) = (a.get(0)?, env.catalog().temporary_schema()) {
        all.insert(0, own.into());
    }
    Ok(Array::new(all)?.into())
}

pub fn role_name(oid: Oid, env: &Env<'_, '_>) -> Result<Option<String>> {
    Ok(match oid {
        OWNER => Some(env.session.user.to_string()),
        _ if oid == DATABASE_OWNER.0 => Some(DATABASE_OWNER.1.into()),
        _ => env
            .session
            .users()?
            .into_iter()
            .map(|own| own.0)
            .find(|name| env.session.role_of(name) == oid),
    })
}

fn no_role(role: impl std::fmt::Display) -> Error {
    error!(UNDEFINED_OBJECT, "role \"{role}\" does not exist")
}

fn role_oid(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let name = written_in_text(a.text(0)?);
    if let Ok(number) = name.parse::<u32>() {
        return Ok(number.into());
    }
    let oid = env.session.role_of(&name);
    role_name(oid, env)?.map(|_| oid.into()).ok_or_else(|| no_role(name))
}

/// The last argument lists privileges, of which one is enough. A user has them all, or only reads.
fn is_allowed(a: Arguments<'_>, only_reads: bool) -> Result<Value> {
    let reads = |own: &str| {
        ["select", "usage", "connect", "execute", "member"]
            .iter()
            .any(|it| own.trim().eq_ignore_ascii_case(it))
    };
    Ok((!only_reads || a.text(a.values.len() - 1)?.split(',').any(reads)).into())
}

fn has_privilege_alone(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    is_allowed(a, env.session.settings.forbids_writes)
}

fn has_privilege(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let role = match (a.values.len(), a.text(0)) {
        (2, _) => OWNER,
        (_, Ok(name)) => env.session.role_of(name),
        _ => Oid(a.get(0)?),
    };
    if role == OWNER {
        return has_privilege_alone(a, env);
    }
    let user = env.session.users()?.into_iter().find(|own| env.session.role_of(&own.0) == role);
    is_allowed(a, user.ok_or_else(|| no_role(&a.values[0]))?.1)
}

/// What PostgreSQL grants on a kind of thing, to all and to its owner, until it is told otherwise.
fn default_privileges(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let (to_all, to_owner) = match a.text(0)? {
        "r" => ("", "arwdDxt"),
        "s" => ("", "rwU"),
        "d" => ("Tc", "CTc"),
        "f" => ("X", "X"),
        "l" | "T" => ("U", "U"),
        "n" => ("", "UC"),
        "t" => ("", "C"),
        "L" => ("", "rw"),
        "F" | "S" => ("", "U"),
        "c" => ("", ""),
        other => bail!(INVALID_PARAMETER_VALUE, "unrecognized object type abbreviation: {other}"),
    };
    let name = role_name(Oid(a.get(1)?), env)?.unwrap_or_else(|| a.values[1].to_string());
    let owner = quoted(&name);
    let grants = [("", to_all), (&*owner, to_owner)].into_iter().filter(|own| !own.1.is_empty());
    Ok(Array::new(grants.map(|(to, what)| format!("{to}={what}/{owner}").into()).collect())?.into())
}

/// The kernel's names for a relation, and for its indexes. A primary key has nothing of its own.
fn storage(oid: Oid, env: &mut Env<'_, '_>) -> Result<Option<(String, Vec<String>)>> {
    let (catalog, database) = (env.catalog().snapshot()?, env.session.cache.database);
    Ok(catalog.name(oid).map(|name| {
        let indexes = catalog.table(name).into_iter().flat_map(|table| &table.indexes);
        (database.kernel_name(name), indexes.map(|own| database.kernel_name(&own.name)).collect())
    }))
}

/// About how many bytes and rows a relation has, with or without its own and its indexes'.
fn estimate(
    a: Arguments<'_>,
    env: &mut Env<'_, '_>,
    own: bool,
    indexes: bool,
) -> Result<Option<(u64, u64)>> {
    let Some((first, others)) = storage(Oid(a.get(0)?), env)? else { return Ok(None) };
    let names = own.then_some(first).into_iter().chain(others.into_iter().filter(|_| indexes));
    env.access.freely(|reader| {
        let mut total = (0, 0);
        for name in names {
            let found =
                reader.table(&name)?.map(|table| reader.estimate(&table, ..)).transpose()?;
            let Estimate { bytes, rows, .. } = found.unwrap_or_default();
            total = (total.0 + bytes, total.1 + rows);
        }
        Ok(Some(total))
    })
}

fn size<const OWN: bool, const INDEXES: bool>(
    a: Arguments<'_>,
    env: &mut Env<'_, '_>,
) -> Result<Value> {
    Ok(estimate(a, env, OWN, INDEXES)?.map(|own| own.0.cast_signed()).into())
}

fn database_size(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let latest = env.session.db.snapshot()?;
    let id = match a.text(0) {
        Ok(name) => {
            let found = databases::find(&latest, name, Some(&env.session.user.to_string()))?;
            found.ok_or_else(|| databases::undefined(name))?.id
        }
        Err(_) => DatabaseId(Oid(a.get(0)?)),
    };
    let mut bytes = 0;
    for table in latest.tables()?.iter().filter(|own| DatabaseId::owning(&own.name()) == Some(id)) {
        bytes += latest.estimate(table, ..)?.bytes.cast_signed();
    }
    Ok(bytes.into())
}

/// It is 0 for the main area.
fn tablespace(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let name = storage(Oid(a.get(0)?), env)?.map(|own| own.0).unwrap_or_default();
    let table = env.access.freely(|reader| Ok(reader.table(&name)?))?;
    let table = table.filter(|own| own.area() != koda_kernel::MAIN_AREA);
    Ok(table.map_or(Oid(0), |own| Oid::of_area(own.area())).into())
}

fn sequence_state(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Option<(i64, bool)>> {
    let catalog = env.catalog().snapshot()?;
    let is_sequence =
        |name: &&str| matches!(catalog.definition(name), Some(Definition::Sequence(_)));
    let Some(name) = catalog.name(Oid(a.get(0)?)).filter(is_sequence) else { return Ok(None) };
    let relation = env.catalog().relation(name)?;
    let (sequence, counter) = (env.catalog().positioned(&relation)?, relation.sequence()?.1);
    let count = env.access.freely(|reader| sequences::next_count(reader, &counter.name()))?;
    Ok(Some(sequence.last_value(count)))
}

fn stop<const ENDS: bool>(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    if env.session.settings.forbids_writes {
        return Err(crate::settings::only_reads());
    }
    let id = a.get::<i32>(0)?;
    let all = env.session.peers().map(|peers| peers.sessions()).unwrap_or_default();
    let find = |id: u32| all.iter().find(|peer| peer.id == id);
    if find(env.session.id).zip(find(id.cast_unsigned())).is_some_and(|(own, it)| !own.oversees(it))
    {
        bail!(INSUFFICIENT_PRIVILEGE, "PID {id} is another user's session");
    }
    let is_there = env.session.peers().is_some_and(|peers| peers.stop(id.cast_unsigned(), ENDS));
    if !is_there {
        env.session
            .tell(Severity::Warning, format_args!("PID {id} is not a session of this server"));
    }
    Ok(is_there.into())
}

fn sleep(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    /// So long may a cancel go unnoticed.
    const NAP: Duration = Duration::from_millis(10);
    let whole = Duration::try_from_secs_f64(a.get::<f64>(0)?.max(0.0)).unwrap_or(Duration::MAX);
    let began = Instant::now();
    while let Some(left) = whole.checked_sub(began.elapsed()) {
        env.session.interrupts.check()?;
        std::thread::sleep(left.min(NAP));
    }
    Ok("".into())
}
