-- information_schema.schemata 13382
SELECT current_database()::name AS catalog_name, nspname AS schema_name, pg_get_userbyid(nspowner) AS schema_owner,
    NULL::name AS default_character_set_catalog, NULL::name AS default_character_set_schema,
    NULL::name AS default_character_set_name, NULL::varchar AS sql_path
FROM pg_catalog.pg_namespace;

-- information_schema.tables 13425
SELECT current_database()::name AS table_catalog, nspname AS table_schema, name AS table_name,
    (CASE WHEN persistence = 't' THEN 'LOCAL TEMPORARY' WHEN kind = 'r' THEN 'BASE TABLE' ELSE 'VIEW' END)::varchar
        AS table_type,
    NULL::name AS self_referencing_column_name, NULL::varchar AS reference_generation,
    NULL::name AS user_defined_type_catalog, NULL::name AS user_defined_type_schema,
    NULL::name AS user_defined_type_name, (CASE kind WHEN 'r' THEN 'YES' ELSE 'NO' END)::varchar AS is_insertable_into,
    'NO'::varchar AS is_typed, NULL::varchar AS commit_action
FROM pg_catalog.koda_relation WHERE kind IN ('r', 'v');

-- information_schema.views 13483
SELECT current_database()::name AS table_catalog, schemaname AS table_schema, viewname AS table_name,
    definition::varchar AS view_definition, 'NONE'::varchar AS check_option, 'NO'::varchar AS is_updatable,
    'NO'::varchar AS is_insertable_into, 'NO'::varchar AS is_trigger_updatable,
    'NO'::varchar AS is_trigger_deletable, 'NO'::varchar AS is_trigger_insertable_into
FROM pg_catalog.pg_views;

-- information_schema.columns 13295
SELECT current_database()::name AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, c.number::integer AS ordinal_position,
    (CASE c.generated WHEN '' THEN d.expression END)::varchar AS column_default,
    (CASE WHEN c.not_null THEN 'NO' ELSE 'YES' END)::varchar AS is_nullable,
    (CASE t.category WHEN 'A' THEN 'ARRAY' WHEN 'E' THEN 'USER-DEFINED' ELSE format_type(c.type, NULL) END)::varchar
        AS data_type,
    CASE WHEN t.category = 'S' AND c.modifier > 0 THEN c.modifier - 4 END AS character_maximum_length,
    CASE WHEN t.name NOT IN ('text', 'varchar', 'bpchar') THEN NULL WHEN c.modifier > 0 THEN 4 * (c.modifier - 4)
        ELSE 1073741824 END AS character_octet_length,
    CASE WHEN t.name IN ('int2', 'int4', 'int8') THEN 8 * t.length WHEN t.name = 'float4' THEN 24
        WHEN t.name = 'float8' THEN 53
        WHEN t.name = 'numeric' AND c.modifier > 0 THEN (c.modifier - 4) / 65536 END AS numeric_precision,
    CASE WHEN t.name IN ('int2', 'int4', 'int8', 'float4', 'float8') THEN 2 WHEN t.name = 'numeric' THEN 10 END
        AS numeric_precision_radix,
    CASE WHEN t.name IN ('int2', 'int4', 'int8') THEN 0
        WHEN t.name = 'numeric' AND c.modifier > 0 THEN (c.modifier - 4) % 65536 END AS numeric_scale,
    CASE WHEN t.name = 'date' THEN 0 WHEN t.category NOT IN ('D', 'T') THEN NULL
        WHEN c.modifier < 0 THEN 6 ELSE c.modifier % 65536 END AS datetime_precision,
    NULL::varchar AS interval_type, NULL::integer AS interval_precision, NULL::name AS character_set_catalog,
    NULL::name AS character_set_schema, NULL::name AS character_set_name,
    CASE WHEN c.collated > 100 THEN current_database()::name END AS collation_catalog,
    CASE WHEN c.collated > 100 THEN 'pg_catalog'::name END AS collation_schema,
    (SELECT collname FROM pg_catalog.pg_collation o WHERE o.oid = c.collated AND o.oid > 100) AS collation_name,
    NULL::name AS domain_catalog, NULL::name AS domain_schema, NULL::name AS domain_name,
    current_database()::name AS udt_catalog, t.nspname AS udt_schema, t.name AS udt_name, NULL::name AS scope_catalog,
    NULL::name AS scope_schema, NULL::name AS scope_name, NULL::integer AS maximum_cardinality,
    c.number::name AS dtd_identifier, 'NO'::varchar AS is_self_referencing,
    (CASE c.identity WHEN '' THEN 'NO' ELSE 'YES' END)::varchar AS is_identity,
    (CASE c.identity WHEN 'a' THEN 'ALWAYS' WHEN 'd' THEN 'BY DEFAULT' END)::varchar AS identity_generation,
    s.first::varchar AS identity_start, s.step::varchar AS identity_increment, s.highest::varchar AS identity_maximum,
    s.lowest::varchar AS identity_minimum, (CASE WHEN s.cycles THEN 'YES' ELSE 'NO' END)::varchar AS identity_cycle,
    (CASE c.generated WHEN '' THEN 'NEVER' ELSE 'ALWAYS' END)::varchar AS is_generated,
    (CASE c.generated WHEN 's' THEN d.expression END)::varchar AS generation_expression,
    (CASE r.kind WHEN 'r' THEN 'YES' ELSE 'NO' END)::varchar AS is_updatable
FROM pg_catalog.koda_relation r JOIN pg_catalog.koda_column c ON c.relation = r.oid
    JOIN pg_catalog.koda_type t ON t.oid = c.type
    LEFT JOIN pg_catalog.koda_default d ON d.relation = c.relation AND d.number = c.number
    LEFT JOIN pg_catalog.koda_sequence s ON s.oid = c.counter
WHERE r.kind IN ('r', 'v');

-- information_schema.sequences 13386
SELECT current_database()::name AS sequence_catalog, nspname AS sequence_schema, name AS sequence_name,
    format_type(type, NULL)::varchar AS data_type, CASE type WHEN 21 THEN 16 WHEN 23 THEN 32 ELSE 64 END AS numeric_precision,
    2 AS numeric_precision_radix, 0 AS numeric_scale, first::varchar AS start_value, lowest::varchar AS minimum_value,
    highest::varchar AS maximum_value, step::varchar AS increment,
    (CASE WHEN cycles THEN 'YES' ELSE 'NO' END)::varchar AS cycle_option
FROM pg_catalog.koda_sequence JOIN pg_catalog.koda_relation r USING (oid)
WHERE NOT EXISTS (SELECT FROM pg_catalog.koda_column WHERE counter = r.oid);

-- information_schema.table_constraints 13411
SELECT current_database()::name AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    current_database()::name AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    (CASE k.kind WHEN 'p' THEN 'PRIMARY KEY' WHEN 'u' THEN 'UNIQUE' WHEN 'f' THEN 'FOREIGN KEY' ELSE 'CHECK' END)::varchar
        AS constraint_type,
    (CASE WHEN k.is_deferrable THEN 'YES' ELSE 'NO' END)::varchar AS is_deferrable,
    (CASE WHEN k.is_deferred THEN 'YES' ELSE 'NO' END)::varchar AS initially_deferred, 'YES'::varchar AS enforced,
    (SELECT CASE WHEN nulls_collide THEN 'NO' ELSE 'YES' END FROM pg_catalog.koda_index
        WHERE oid = k.enforcer AND k.kind = 'u')::varchar AS nulls_distinct
FROM pg_catalog.koda_constraint k JOIN pg_catalog.koda_relation r ON r.oid = k.relation;

-- information_schema.check_constraints 13260
SELECT current_database()::name AS constraint_catalog, nspname AS constraint_schema, name AS constraint_name,
    substring(pg_get_constraintdef(oid) FROM 7)::varchar AS check_clause
FROM pg_catalog.koda_constraint WHERE kind = 'c';

-- information_schema.key_column_usage 13314
SELECT current_database()::name AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    current_database()::name AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, p.place::integer AS ordinal_position,
    array_position(i.columns::smallint[], p.theirs) + 1 AS position_in_unique_constraint
FROM pg_catalog.koda_constraint k JOIN pg_catalog.koda_relation r ON r.oid = k.relation
    JOIN pg_catalog.koda_index i ON i.oid = k.enforcer
    CROSS JOIN unnest(k.columns, k.parent_columns) WITH ORDINALITY AS p (own, theirs, place)
    JOIN pg_catalog.koda_column c ON c.relation = k.relation AND c.number = p.own;

-- information_schema.constraint_column_usage 13300
SELECT current_database()::name AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, current_database()::name AS constraint_catalog, k.nspname AS constraint_schema,
    k.name AS constraint_name
FROM pg_catalog.koda_constraint k
    JOIN pg_catalog.koda_relation r ON r.oid = coalesce(nullif(k.parent, 0), k.relation)
    JOIN pg_catalog.koda_column c ON c.relation = r.oid AND c.number = ANY (coalesce(k.parent_columns, k.columns));

-- information_schema.constraint_table_usage 13305
SELECT current_database()::name AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    current_database()::name AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name
FROM pg_catalog.koda_constraint k
    JOIN pg_catalog.koda_relation r ON r.oid = coalesce(nullif(k.parent, 0), k.relation)
WHERE k.kind <> 'c';

-- information_schema.referential_constraints 13333
SELECT current_database()::name AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    CASE WHEN u.oid IS NOT NULL THEN current_database()::name END AS unique_constraint_catalog,
    u.nspname AS unique_constraint_schema, u.name AS unique_constraint_name, 'NONE'::varchar AS match_option,
    a.words::varchar AS update_rule, b.words::varchar AS delete_rule
FROM pg_catalog.koda_constraint k
    LEFT JOIN pg_catalog.koda_constraint u ON u.enforcer = k.enforcer AND u.kind <> 'f'
    JOIN pg_catalog.koda_action a ON a.letter = k.on_update JOIN pg_catalog.koda_action b ON b.letter = k.on_delete;

-- information_schema.view_table_usage 13478
SELECT DISTINCT current_database()::name AS view_catalog, v.nspname AS view_schema, v.name AS view_name,
    current_database()::name AS table_catalog, t.nspname AS table_schema, t.name AS table_name
FROM pg_catalog.koda_rule u JOIN pg_catalog.koda_relation v ON v.oid = u.view
    JOIN pg_catalog.koda_dependency d ON d.objid = u.oid AND d.deptype = 'n'
    JOIN pg_catalog.koda_relation t ON t.oid = d.refobjid AND t.kind IN ('r', 'v');

-- information_schema.routines 13377
SELECT current_database()::name AS specific_catalog, 'pg_catalog'::name AS specific_schema,
    (name || '_' || oid)::name AS specific_name, current_database()::name AS routine_catalog,
    'pg_catalog'::name AS routine_schema, name AS routine_name,
    (CASE kind WHEN 'f' THEN 'FUNCTION' END)::varchar AS routine_type, format_type(returns, NULL)::varchar AS data_type,
    'EXTERNAL'::varchar AS routine_body, name::varchar AS routine_definition, 'INTERNAL'::varchar AS external_language
FROM pg_catalog.koda_function;
