//! The shapes of expressions that are not plain calls, and the calls that need care.
//!
//! A form is SQL with holes. `{int}` is an expression of a [type](super::samples::KINDS), `{zone}` is
//! from a pool, and `{a|b}` is one of those words. `{T}` is of one type throughout the form, which
//! is the form's own if it can have any. `{U}` is of a type akin to that, and `{any}` of any.

use koda_sql::Type::{self, *};

/// Those of the unknown type can have any.
pub const FORMS: &[(Type, &str)] = &[
    (Unknown, "CASE WHEN {bool} THEN {T} ELSE {U} END"),
    (Unknown, "CASE WHEN {bool} THEN {U} WHEN {bool} THEN {T} END"),
    (Unknown, "CASE {int} WHEN {int} THEN {T} WHEN {numeric} THEN {T} ELSE {T} END"),
    (Unknown, "CASE {char} WHEN {text} THEN {T} ELSE {T} END"),
    (Unknown, "coalesce({T}, {U})"),
    (Unknown, "coalesce({U}, NULL, {T})"),
    (Unknown, "nullif({T}, {U})"),
    (Unknown, "{greatest|least}({T}, {U})"),
    (Unknown, "{greatest|least}({U}, {T}, {T})"),
    (Unknown, "{scalar}"),
    (Boolean, "{T} {compare} {U}"),
    (Boolean, "{T} {compare} {T}"),
    (Boolean, "{bool} AND {bool}"),
    (Boolean, "{bool} OR {bool}"),
    (Boolean, "{bool} OR {bool} AND {|NOT} {bool}"),
    (Boolean, "NOT {bool}"),
    (Boolean, "{any} {IS NULL|IS NOT NULL|ISNULL|NOTNULL}"),
    (Boolean, "{bool} IS {|NOT} {TRUE|FALSE|UNKNOWN}"),
    (Boolean, "{T} IS {|NOT} DISTINCT FROM {U}"),
    (Boolean, "{T} {|NOT} BETWEEN {||SYMMETRIC} {U} AND {T}"),
    (Boolean, "{T} {|NOT} IN ({U})"),
    (Boolean, "{T} {|NOT} IN ({T}, {U}, {T})"),
    (Boolean, "{T} {compare} {ANY|ALL|SOME} (ARRAY[{T}, {U}])"),
    (Boolean, "{|ROW}({T}, {int}) {compare} ({U}, {int})"),
    (Boolean, "({T}, {text}) {|NOT} IN (({T}, {text}), ({U}, {text}))"),
    (Boolean, "({T}, {bool}) IS {|NOT} DISTINCT FROM ({U}, {bool})"),
    (Boolean, "({any}, {any}) IS {|NOT} NULL"),
    (Boolean, "{text} {|NOT} {LIKE|ILIKE} {like}"),
    (Boolean, "{char} {|NOT} {LIKE|ILIKE} {like} ESCAPE {escape}"),
    (Boolean, "{text} {|NOT} SIMILAR TO {similar}"),
    (Boolean, "{text} SIMILAR TO {similar} ESCAPE {escape}"),
    (Boolean, "{|NOT} EXISTS {rows}"),
    (Boolean, "{T} {|NOT} IN {column}"),
    (Boolean, "{T} {compare} {ANY|ALL} {column}"),
    (Boolean, "({T}, {int}) {IN|NOT IN|< ANY|<> ALL} {pairs}"),
    (Integer, "{int} {+|-|*|/|%} {int} {+|-|*|/|%} {int}"),
    (Integer, "{-|+|~|@} {int} {+|*|&|<<|#} {-|} {int}"),
    (Integer, "{int} OPERATOR(pg_catalog.+) {int} * {int}"),
    (Integer, "position({text} IN {text})"),
    (Unknown, "(ARRAY[{T}, {U}])[{count}]"),
    (Boolean, "{int} {compare} {ANY|ALL} ({ints})"),
    (Boolean, "{numeric} = ANY ({ints})"),
    (Boolean, "{varchar} {=|<>|LIKE} {ANY|ALL} ({texts})"),
    (Boolean, "{T} {compare} {ANY|ALL} (ARRAY[{T}] || {U})"),
    (Boolean, "ARRAY[{T}, {T}] {compare} ARRAY[{T}]"),
    (Integer, "({ints})[{small}]"),
    (Integer, "(SELECT sum(n * u)::int FROM unnest({ints}, {texts}) WITH ORDINALITY s (u, t, n))"),
    (Text, "({texts})[{small}]"),
    (Text, "({ints})[{small}:{|2|3}]::text"),
    (Text, "ARRAY[{any}]::text"),
    (Text, "ARRAY(SELECT generate_series(1, {count}) || unnest({texts}))::text"),
    (Text, "(SELECT json_agg(e) FROM jsonb_each({jsonb}) e)::text"),
    (
        Text,
        "(SELECT json_agg(r) FROM jsonb_to_recordset(jsonb_build_array(jsonb_build_object('a', {int}, 'b', {any}, \
         'c', {ints}))) r (a int, b {text|jsonb|varchar(9)}, c bigint[], d date))::text",
    ),
    (Text, "(SELECT a FROM json_to_record({json}) AS (a text))"),
    (Json, "row_to_json(ROW({any}, {any}))"),
    (Jsonb, "({jsonb})[{key}]{|[0]|['b']}"),
    (Jsonb, "jsonb_build_object({key}, {any}, {key}, {any})"),
    (Numeric, "{numeric} {+|-|*|/|%} {int} {+|-|*|/} {numeric}"),
    (Numeric, "{-|} {numeric} ^ {small} {*|+} {int}"),
    (Numeric, "extract({year|MONTH|day|epoch|dow|'week'|century} FROM {date})"),
    (Numeric, "extract({hour|second|epoch|doy|timezone|milliseconds} FROM {timestamptz})"),
    (Text, "substring({text} FROM {small} FOR {small})"),
    (Text, "substring({text} {FROM|FOR} {small})"),
    (Text, "substring({text} FROM {regex})"),
    (Text, "substring({text} SIMILAR {similar} ESCAPE {escape})"),
    (Text, "overlay({text} PLACING {text} FROM {small} {|FOR 2|FOR 0})"),
    (Text, "trim({|BOTH|LEADING|TRAILING} {text} FROM {text})"),
    (Text, "trim({|BOTH|LEADING FROM|TRAILING} {text})"),
    (Text, "{text} || {any} || {text}"),
    (Text, "{text} COLLATE {\"C\"|\"POSIX\"|\"default\"}"),
    (Text, "{type}::regtype::text"),
    (Timestamp, "{timestamptz} AT TIME ZONE {zone}"),
    (TimestampTz, "{timestamp} AT TIME ZONE {zone}"),
    (Interval, "make_interval({years|weeks|days} => {small}, {hours|mins|secs} := {small})"),
    (Interval, "INTERVAL {'1'|'-2'|'1.5'|'100'} {YEAR|MONTH|DAY|HOUR|MINUTE|SECOND|SECOND(0)}"),
    (Interval, "INTERVAL {'1 2:03:04.5'|'1:30'|'3'} {DAY TO HOUR|HOUR TO MINUTE|MINUTE TO SECOND}"),
];

/// The words of a form that let a plan leave some of it uncomputed. `regexp_match` mostly gives null,
/// and then the other operand is not needed.
pub const LAZY_WORDS: &[&str] = &[
    "CASE",
    "coalesce",
    "AND",
    " OR ",
    " IN ",
    "ANY",
    "DISTINCT",
    "}, {int})",
    "}) IS",
    "regexp_match",
];

/// For some functions, the holes that take the place of their arguments, if any of that type
/// would be too slow or would seldom make sense. An empty one is left as it is.
pub const ARGUMENTS: &[(&str, &[&str])] = &[
    ("repeat", &["", "small"]),
    ("lpad rpad left right round trunc", &["", "small"]),
    ("split_part", &["", "", "small"]),
    ("overlay", &["", "", "small"]),
    ("power pow ^", &["", "exponent"]),
    ("exp", &["exponent"]),
    ("~~ !~~ ~~* !~~*", &["", "like"]),
    ("~ !~ ~* !~* substring", &["", "regex", "escape"]),
    ("regexp_replace", &["", "regex", "replacement", "flags"]),
    (
        "regexp_match regexp_matches regexp_split_to_array regexp_split_to_table",
        &["", "regex", "flags"],
    ),
    (
        "-> ->> ? jsonb_exists json_extract_path jsonb_extract_path json_extract_path_text jsonb_extract_path_text",
        &["", "key", "key"],
    ),
    (
        "array_length array_lower array_upper generate_subscripts trim_array get_byte set_byte set_masklen",
        &["", "count"],
    ),
    ("encode decode", &["", "encoding"]),
    ("format", &["template"]),
    ("like_escape", &["like", "escape"]),
    ("date_trunc", &["unit", "", "zone"]),
    ("extract date_part", &["part"]),
    ("timezone", &["zone"]),
    ("to_char", &["", "format"]),
    (
        "make_date make_timestamp make_timestamptz",
        &["year", "count", "count", "count", "count", "", "zone"],
    ),
    ("make_time", &["count", "count"]),
    // PostgreSQL 15 lets large ones wrap round, and koda refuses them.
    ("make_interval", &["small", "small", "small", "small", "small", "small", "exponent"]),
];

/// Functions whose plain results belong to one server or one moment, and a query that uses them to
/// give something that does not.
pub const GUARDED: &[(&str, &str)] = &[
    (
        "pg_advisory_lock pg_advisory_lock_shared pg_advisory_xact_lock pg_advisory_xact_lock_shared \
         pg_try_advisory_lock pg_try_advisory_lock_shared pg_try_advisory_xact_lock \
         pg_try_advisory_xact_lock_shared pg_advisory_unlock pg_advisory_unlock_shared \
         pg_advisory_unlock_all",
        "pg_advisory_lock{|_shared}(1), pg_try_advisory_{|xact_}lock{|_shared}(1{|, 2}), \
         pg_advisory_xact_lock{|_shared}(1)::text, pg_advisory_unlock{|_shared}(1{|, 2}), \
         pg_advisory_unlock_all()",
    ),
    ("pg_notify pg_backend_pid", "pg_notify('news', {unit}), pg_backend_pid() > 0"),
    (
        "to_date to_timestamp/2",
        "{to_date|to_timestamp}(to_char({timestamp}, p), p) FROM (VALUES ({'YYYY-MM-DD'|'DD/MM/YYYY HH24:MI:SS.US'|\
         'yyyymmddhh24miss'|'Mon DD, YYYY HH12:MI AM'|'DD.MM.YYYY \"at\" HH24:MI:SS.MS'|'YYYY MON'|'DD Month YYYY'})) v (p)",
    ),
    ("random", "random() BETWEEN 0 AND 1, random() = random(), random() * 0"),
    (
        "now current_timestamp transaction_timestamp statement_timestamp clock_timestamp",
        "now() - current_timestamp, transaction_timestamp() <= statement_timestamp(), \
         clock_timestamp() >= now(), nullif(now(), now())",
    ),
    (
        "current_date localtime localtimestamp",
        "current_date - now()::date, localtime - now()::time, localtimestamp(0) - now()::timestamp(0)",
    ),
    (
        "age/1",
        "age(d) = age(current_date, d), age(t) = age(current_date::timestamp, t) \
        FROM (VALUES (timestamptz '2001-02-03', timestamp '1999-12-31 12:00')) v (d, t)",
    ),
    (
        "nextval setval currval lastval",
        "setval('counter', {count} + 1 {|, true|, false}), nextval('counter'), currval('counter'), lastval()",
    ),
    (
        "set_config current_setting",
        "set_config('application_name', {unit}, false), current_setting('TimeZone'), \
         current_setting('no.such', true)",
    ),
    (
        "current_user current_role session_user user current_database current_catalog current_schema version",
        "user = current_user, current_role = session_user, current_catalog = current_database(), \
         current_schema::text, left(version(), 13)",
    ),
    (
        "gen_random_uuid",
        "gen_random_uuid() = gen_random_uuid(), substr(gen_random_uuid()::text, 15, 1)",
    ),
    ("convert_to convert_from", "convert_from(convert_to({text}, {utf8}), {utf8})"),
    ("array_fill", "array_fill({int}, ARRAY[{count}])"),
    (
        "generate_series",
        "generate_series({small}, {count}{|::bigint|.5} {|, 2|, -3}), \
         generate_series(t, t + interval '3 days', interval {'1 day'|'30 hours'|'-1 day'}) \
         FROM (VALUES ({timestamp|timestamptz} '2024-03-09 02:30')) v (t)",
    ),
    (
        "json_each jsonb_each json_each_text jsonb_each_text",
        "* FROM {json_each|json_each_text}(json_build_object({key}, {json}, {key}, 1)) a, \
         {jsonb_each|jsonb_each_text}(jsonb_build_object({key}, {jsonb}, {key}, 1)) b",
    ),
    (
        "json_build_object jsonb_build_object",
        "{json|jsonb}_build_object({key}, {any}, {int}, {any}), json_build_object()",
    ),
    ("similar_to_escape", "{text} ~ similar_to_escape({similar} {|, '!'})"),
    (
        "format_type to_regtype regtypein regtypeout",
        "format_type({type}::regtype, {NULL|-1}), format_type(1043, 14), to_regtype({type})::oid",
    ),
    (
        "to_regclass regclassin regclassout pg_get_serial_sequence",
        "to_regclass({'item'|'public.ITEM'|'none'})::text, 'item'::regclass::text, pg_get_serial_sequence('item', 'id')",
    ),
    (
        "pg_get_indexdef pg_get_constraintdef pg_get_viewdef pg_get_triggerdef pg_get_expr",
        "pg_get_indexdef('item_pkey'::regclass {|, 1, true}), pg_get_constraintdef(oid), \
         pg_get_viewdef('recent'::regclass) > '', pg_get_triggerdef(0, true), pg_get_expr(NULL, 0) \
         FROM pg_constraint WHERE conname = 'item_pkey'",
    ),
    (
        "pg_is_in_recovery pg_table_is_visible pg_type_is_visible pg_get_userbyid pg_encoding_to_char obj_description \
         col_description pg_get_statisticsobjdef_columns",
        "pg_is_in_recovery(), pg_table_is_visible('item'::regclass), pg_type_is_visible(23), pg_get_userbyid(10)::text, \
         pg_encoding_to_char(6)::text, obj_description('item'::regclass, 'pg_class'), \
         col_description('item'::regclass, 1), pg_get_statisticsobjdef_columns(0)",
    ),
    // These serve only psql's queries, in which they meet no rows.
    (
        "pg_relation_is_publishable pg_partition_ancestors",
        "pg_relation_is_publishable(polrelid), pg_partition_ancestors(polrelid)::text, \
         array_to_string(polroles, ',') FROM pg_policy",
    ),
];

/// The guarded query for a function. Its name may be listed with a count of arguments.
pub fn guarded(name: &str, arguments: usize) -> Option<&'static str> {
    let counted = format!("{name}/{arguments}");
    let lists = |names: &str| names.split(' ').any(|own| own == name || own == counted);
    GUARDED.iter().find(|(names, _)| lists(names)).map(|(_, query)| *query)
}
