-- pg_catalog.pg_namespace 2615
SELECT oid, nspname, 10 AS nspowner
FROM (VALUES (11, 'pg_catalog'), (13000, 'information_schema')
    UNION ALL SELECT oid::integer, name FROM pg_catalog.koda_schema) AS n (oid, nspname);

-- pg_catalog.pg_am 2601
SELECT * FROM (VALUES (2, 'heap', 't'), (403, 'btree', 'i')) AS a (oid, amname, amtype);

-- pg_catalog.pg_database 1262
SELECT oid, name AS datname, 10 AS datdba, 6 AS encoding, 'c' AS datlocprovider,
    false AS datistemplate, true AS datallowconn, 'C' AS datcollate, -1 AS datconnlimit,
    'C.UTF-8' AS datctype,
    NULL::text AS daticulocale, NULL::text[] AS datacl
FROM pg_catalog.koda_database;

-- pg_catalog.pg_type 1247
SELECT oid, typname, CASE WHEN oid < 16384 THEN 11
    ELSE (SELECT n.oid FROM pg_catalog.pg_namespace n WHERE n.nspname = t.schema) END AS typnamespace, 10 AS typowner,
    typlen::smallint, CASE typcategory WHEN 'E' THEN 'e' ELSE 'b' END AS typtype, typcategory,
    ',' AS typdelim, 0 AS typrelid, typelem, typarray, false AS typnotnull, 0 AS typbasetype,
    -1 AS typtypmod, 0 AS typcollation, NULL::text AS typdefault
FROM pg_catalog.koda_type t;

-- pg_catalog.pg_class 1259
SELECT oid, name AS relname, namespace::integer AS relnamespace, 0 AS reloftype, 10 AS relowner,
    CASE kind WHEN 'r' THEN 2 WHEN 'i' THEN 403 ELSE 0 END AS relam, 0 AS reltablespace,
    (-1)::real AS reltuples, 0 AS reltoastrelid, has_index AS relhasindex,
    CASE WHEN nspname LIKE 'pg\_temp\_%' THEN 't' ELSE 'p' END AS relpersistence,
    kind AS relkind, checks AS relchecks, false AS relhasrules, has_references AS relhastriggers,
    false AS relhassubclass, false AS relrowsecurity, false AS relforcerowsecurity, 'd' AS relreplident,
    false AS relispartition, NULL::text[] AS reloptions, NULL::text AS relpartbound
FROM pg_catalog.koda_relation;

-- pg_catalog.pg_attribute 1249
SELECT relation AS attrelid, name AS attname, type AS atttypid, number AS attnum, modifier AS atttypmod,
    not_null AS attnotnull, coalesce(expression, generation) IS NOT NULL AS atthasdef, identity AS attidentity,
    CASE WHEN generation IS NULL THEN '' ELSE 's' END AS attgenerated, false AS attisdropped, 0 AS attcollation
FROM pg_catalog.koda_column;

-- pg_catalog.pg_attrdef 2604
SELECT expression_oid AS oid, relation AS adrelid, number AS adnum, coalesce(expression, generation) AS adbin
FROM pg_catalog.koda_column WHERE coalesce(expression, generation) IS NOT NULL;

-- pg_catalog.pg_index 2610
SELECT oid AS indexrelid, relation AS indrelid, parts + included AS indnatts, parts AS indnkeyatts,
    is_unique AS indisunique, false AS indnullsnotdistinct, is_primary AS indisprimary,
    is_immediate AS indimmediate, false AS indisclustered, is_ready AS indisvalid, false AS indisreplident,
    expressions AS indexprs, condition AS indpred
FROM pg_catalog.koda_index;

-- pg_catalog.pg_constraint 2606
SELECT oid, name AS conname, namespace::integer AS connamespace, kind AS contype, is_deferrable AS condeferrable,
    is_deferred AS condeferred, is_valid AS convalidated, relation AS conrelid, enforcer AS conindid,
    0 AS conparentid, parent AS confrelid
FROM pg_catalog.koda_constraint;

-- pg_catalog.pg_sequence 2224
SELECT oid AS seqrelid,
    CASE highest WHEN 32767 THEN 21 WHEN 2147483647 THEN 23 ELSE 20 END AS seqtypid, first AS seqstart,
    step AS seqincrement, highest AS seqmax, lowest AS seqmin, 1::bigint AS seqcache, false AS seqcycle
FROM pg_catalog.koda_sequence;

-- pg_catalog.pg_depend 2608
SELECT 1259::oid AS classid, oid AS objid, 1259::oid AS refclassid,
    relation AS refobjid, number AS refobjsubid, CASE WHEN is_identity THEN 'i' ELSE 'a' END AS deptype
FROM pg_catalog.koda_owned;

-- pg_catalog.pg_tables 12012
SELECT nspname AS schemaname, name AS tablename, 'koda' AS tableowner, has_index AS hasindexes
FROM pg_catalog.koda_relation WHERE kind = 'r';

-- pg_catalog.pg_views 12013
SELECT nspname AS schemaname, name AS viewname, 'koda' AS viewowner, pg_get_viewdef(oid) AS definition
FROM pg_catalog.koda_relation WHERE kind = 'v';

-- pg_catalog.pg_indexes 12014
SELECT t.nspname AS schemaname, t.name AS tablename, r.name AS indexname, pg_get_indexdef(i.oid) AS indexdef
FROM pg_catalog.koda_index i JOIN pg_catalog.koda_relation r ON r.oid = i.oid
    JOIN pg_catalog.koda_relation t ON t.oid = i.relation;

-- pg_catalog.pg_collation 3456
SELECT 0 AS oid, '' AS collname, 0 AS collnamespace WHERE false;

-- pg_catalog.pg_description 2609
SELECT * FROM pg_catalog.koda_comment;

-- pg_catalog.pg_enum 3501
SELECT oid, type AS enumtypid, place::real AS enumsortorder, text AS enumlabel FROM pg_catalog.koda_label;

-- pg_catalog.pg_extension 3079
SELECT 0 AS oid, '' AS extname, 0 AS extnamespace, '' AS extversion WHERE false;

-- pg_catalog.pg_inherits 2611
SELECT 0 AS inhrelid, 0 AS inhparent, 0 AS inhseqno, false AS inhdetachpending WHERE false;

-- pg_catalog.pg_policy 3256
SELECT 0 AS oid, '' AS polname, 0 AS polrelid, '' AS polcmd, false AS polpermissive, NULL::oid[] AS polroles,
    '' AS polqual, '' AS polwithcheck WHERE false;

-- pg_catalog.pg_publication 6104
SELECT 0 AS oid, '' AS pubname, false AS puballtables WHERE false;

-- pg_catalog.pg_publication_namespace 6237
SELECT 0 AS oid, 0 AS pnpubid, 0 AS pnnspid WHERE false;

-- pg_catalog.pg_publication_rel 6106
SELECT 0 AS oid, 0 AS prpubid, 0 AS prrelid, '' AS prqual, NULL::int2vector AS prattrs WHERE false;

-- pg_catalog.pg_statistic_ext 3381
SELECT 0 AS oid, 0 AS stxrelid, '' AS stxname, 0 AS stxnamespace, 0 AS stxstattarget, NULL::"char"[] AS stxkind
WHERE false;

-- pg_catalog.pg_trigger 2620
SELECT 0 AS oid, 0 AS tgrelid, 0 AS tgparentid, '' AS tgname, '' AS tgenabled, false AS tgisinternal
WHERE false;

-- information_schema.schemata 12026
SELECT current_database() AS catalog_name, nspname AS schema_name, 'koda' AS schema_owner
FROM pg_catalog.pg_namespace;

-- information_schema.tables 12027
SELECT current_database() AS table_catalog, nspname AS table_schema, name AS table_name,
    CASE WHEN nspname LIKE 'pg\_temp\_%' THEN 'LOCAL TEMPORARY' WHEN kind = 'r' THEN 'BASE TABLE'
        ELSE 'VIEW' END AS table_type
FROM pg_catalog.koda_relation WHERE kind IN ('r', 'v');

-- information_schema.views 12028
SELECT current_database() AS table_catalog, schemaname AS table_schema, viewname AS table_name,
    definition AS view_definition
FROM pg_catalog.pg_views;

-- information_schema.columns 12029
SELECT current_database() AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, c.number::integer AS ordinal_position, c.expression AS column_default,
    CASE WHEN c.not_null THEN 'NO' ELSE 'YES' END AS is_nullable,
    CASE t.typcategory WHEN 'A' THEN 'ARRAY' WHEN 'E' THEN 'USER-DEFINED' ELSE format_type(c.type, NULL) END AS data_type,
    CASE WHEN t.typcategory = 'S' AND c.modifier > 0 THEN c.modifier - 4 END AS character_maximum_length,
    CASE WHEN t.typname LIKE 'int_' THEN 8 * t.typlen WHEN t.typname = 'float4' THEN 24
        WHEN t.typname = 'float8' THEN 53
        WHEN t.typname = 'numeric' AND c.modifier > 0 THEN (c.modifier - 4) / 65536 END AS numeric_precision,
    CASE WHEN t.typname LIKE 'int_' THEN 0
        WHEN t.typname = 'numeric' AND c.modifier > 0 THEN (c.modifier - 4) % 65536 END AS numeric_scale,
    CASE WHEN t.typname = 'date' THEN 0 WHEN t.typcategory NOT IN ('D', 'T') THEN NULL
        WHEN c.modifier < 0 THEN 6 ELSE c.modifier % 65536 END AS datetime_precision,
    t.schema AS udt_schema, t.typname AS udt_name,
    CASE c.identity WHEN '' THEN 'NO' ELSE 'YES' END AS is_identity,
    CASE c.identity WHEN 'a' THEN 'ALWAYS' WHEN 'd' THEN 'BY DEFAULT' END AS identity_generation,
    CASE WHEN c.generation IS NULL THEN 'NEVER' ELSE 'ALWAYS' END AS is_generated,
    c.generation AS generation_expression
FROM pg_catalog.koda_column c JOIN pg_catalog.koda_relation r ON r.oid = c.relation
    JOIN pg_catalog.koda_type t ON t.oid = c.type
WHERE r.kind IN ('r', 'v');

-- information_schema.sequences 12030
SELECT current_database() AS sequence_catalog, nspname AS sequence_schema, name AS sequence_name,
    first::text AS start_value, lowest::text AS minimum_value, highest::text AS maximum_value,
    step::text AS increment, 'NO' AS cycle_option
FROM pg_catalog.koda_sequence JOIN pg_catalog.koda_relation USING (oid);

-- information_schema.table_constraints 12031
SELECT current_database() AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    current_database() AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    CASE k.kind WHEN 'p' THEN 'PRIMARY KEY' WHEN 'u' THEN 'UNIQUE' WHEN 'f' THEN 'FOREIGN KEY'
        ELSE 'CHECK' END AS constraint_type,
    CASE WHEN k.is_deferrable THEN 'YES' ELSE 'NO' END AS is_deferrable,
    CASE WHEN k.is_deferred THEN 'YES' ELSE 'NO' END AS initially_deferred
FROM pg_catalog.koda_constraint k JOIN pg_catalog.koda_relation r ON r.oid = k.relation;

-- information_schema.key_column_usage 12032
SELECT current_database() AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    current_database() AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, p.place AS ordinal_position, q.place AS position_in_unique_constraint
FROM pg_catalog.koda_constraint k JOIN pg_catalog.koda_relation r ON r.oid = k.relation
    JOIN pg_catalog.koda_key_column p ON p.owner = k.oid
    JOIN pg_catalog.koda_column c ON c.relation = k.relation AND c.number = p.number
    LEFT JOIN pg_catalog.koda_constraint u ON u.enforcer = k.enforcer AND u.kind <> 'f'
    LEFT JOIN pg_catalog.koda_key_column q ON q.owner = u.oid AND q.number = p.parent_number;

-- information_schema.constraint_column_usage 12033
SELECT current_database() AS table_catalog, r.nspname AS table_schema, r.name AS table_name,
    c.name AS column_name, current_database() AS constraint_catalog, k.nspname AS constraint_schema,
    k.name AS constraint_name
FROM pg_catalog.koda_constraint k JOIN pg_catalog.koda_key_column p ON p.owner = k.oid
    JOIN pg_catalog.koda_relation r ON r.oid = coalesce(nullif(k.parent, 0), k.relation)
    JOIN pg_catalog.koda_column c ON c.relation = r.oid AND c.number = coalesce(p.parent_number, p.number);

-- information_schema.referential_constraints 12034
SELECT current_database() AS constraint_catalog, k.nspname AS constraint_schema, k.name AS constraint_name,
    current_database() AS unique_constraint_catalog, i.nspname AS unique_constraint_schema,
    i.name AS unique_constraint_name, 'NONE' AS match_option, k.on_update AS update_rule,
    k.on_delete AS delete_rule
FROM pg_catalog.koda_constraint k LEFT JOIN pg_catalog.koda_relation i ON i.oid = k.enforcer
WHERE k.kind = 'f';
