-- pg_catalog.pg_namespace 2615
SELECT oid, name AS nspname, (CASE oid WHEN 2200 THEN 6171 ELSE 10 END)::oid AS nspowner,
    CASE oid WHEN 2200 THEN '{pg_database_owner=UC/pg_database_owner,=U/pg_database_owner}'::text[] END AS nspacl
FROM pg_catalog.koda_schema;

-- pg_catalog.pg_class 1259
SELECT oid, name AS relname, namespace AS relnamespace, 0::oid AS reltype, 0::oid AS reloftype, 10::oid AS relowner,
    (CASE kind WHEN 'r' THEN 2 WHEN 'i' THEN 403 ELSE 0 END)::oid AS relam,
    CASE kind WHEN 'v' THEN 0::oid ELSE oid END AS relfilenode, koda_tablespace(oid) AS reltablespace,
    ((pg_relation_size(oid) + 8191) / 8192)::integer AS relpages, koda_rows(oid) AS reltuples, 0 AS relallvisible,
    0::oid AS reltoastrelid, has_index AS relhasindex, false AS relisshared, persistence AS relpersistence,
    kind AS relkind, width AS relnatts, checks AS relchecks, kind = 'v' AS relhasrules,
    has_references AS relhastriggers, false AS relhassubclass, false AS relrowsecurity,
    false AS relforcerowsecurity, true AS relispopulated,
    (CASE kind WHEN 'r' THEN 'd' ELSE 'n' END)::"char" AS relreplident, false AS relispartition,
    0::oid AS relrewrite, 0::oid AS relfrozenxid, 0::oid AS relminmxid, NULL::text[] AS relacl,
    NULL::text[] AS reloptions, NULL::text AS relpartbound
FROM pg_catalog.koda_relation;

-- pg_catalog.pg_attribute 1249
SELECT relation AS attrelid, name AS attname, type AS atttypid, -1 AS attstattarget, length AS attlen,
    number AS attnum, is_array::integer AS attndims, -1 AS attcacheoff, modifier AS atttypmod,
    length IN (1, 2, 4, 8) AS attbyval, alignment AS attalign, storage AS attstorage, ''::"char" AS attcompression,
    not_null AS attnotnull, has_default AS atthasdef, false AS atthasmissing, identity AS attidentity,
    generated AS attgenerated, type = 0 AS attisdropped, true AS attislocal, 0 AS attinhcount,
    collated AS attcollation, NULL::text[] AS attacl, NULL::text[] AS attoptions, NULL::text[] AS attfdwoptions,
    NULL::text AS attmissingval
FROM pg_catalog.koda_column;

-- pg_catalog.pg_attrdef 2604
SELECT oid, relation AS adrelid, number AS adnum, expression AS adbin FROM pg_catalog.koda_default;

-- pg_catalog.pg_index 2610
SELECT oid AS indexrelid, relation AS indrelid, cardinality(columns)::smallint AS indnatts,
    cardinality(options)::smallint AS indnkeyatts, is_unique AS indisunique, nulls_collide AS indnullsnotdistinct,
    is_primary AS indisprimary, false AS indisexclusion, is_immediate AS indimmediate, false AS indisclustered,
    is_ready AS indisvalid, false AS indcheckxmin, true AS indisready, true AS indislive, false AS indisreplident,
    columns AS indkey, collations AS indcollation, classes AS indclass, options AS indoption,
    expressions AS indexprs, condition AS indpred
FROM pg_catalog.koda_index;

-- pg_catalog.pg_constraint 2606
SELECT oid, name AS conname, namespace AS connamespace, kind AS contype, is_deferrable AS condeferrable,
    is_deferred AS condeferred, is_valid AS convalidated, relation AS conrelid, 0::oid AS contypid,
    enforcer AS conindid, 0::oid AS conparentid, parent AS confrelid, on_update AS confupdtype,
    on_delete AS confdeltype, (CASE kind WHEN 'f' THEN 's' ELSE ' ' END)::"char" AS confmatchtype,
    true AS conislocal, 0 AS coninhcount, kind <> 'c' AS connoinherit, columns AS conkey, parent_columns AS confkey,
    NULL::oid[] AS conpfeqop, NULL::oid[] AS conppeqop, NULL::oid[] AS conffeqop, NULL::smallint[] AS confdelsetcols,
    NULL::oid[] AS conexclop,
    CASE kind WHEN 'c' THEN substring(pg_get_constraintdef(oid) FROM '^CHECK (.*\))') END AS conbin
FROM pg_catalog.koda_constraint;

-- pg_catalog.pg_sequence 2224
SELECT oid AS seqrelid, type AS seqtypid, first AS seqstart, step AS seqincrement, highest AS seqmax,
    lowest AS seqmin, cache AS seqcache, cycles AS seqcycle
FROM pg_catalog.koda_sequence;

-- pg_catalog.pg_rewrite 2618
SELECT oid, '_RETURN'::name AS rulename, view AS ev_class, '1'::"char" AS ev_type, 'O'::"char" AS ev_enabled,
    true AS is_instead, NULL::text AS ev_qual, pg_get_viewdef(view) AS ev_action
FROM pg_catalog.koda_rule;

-- pg_catalog.pg_depend 2608
SELECT * FROM pg_catalog.koda_dependency;

-- pg_catalog.pg_extension 3079
SELECT oid, name AS extname, 10::oid AS extowner, namespace AS extnamespace, false AS extrelocatable,
    '1.0'::text AS extversion, NULL::oid[] AS extconfig, NULL::text[] AS extcondition
FROM pg_catalog.koda_extension;

-- pg_catalog.pg_description 2609
SELECT * FROM pg_catalog.koda_comment;

-- pg_catalog.pg_type 1247
SELECT oid, name AS typname, namespace AS typnamespace, 10::oid AS typowner, length AS typlen,
    length IN (1, 2, 4, 8) AS typbyval, kind AS typtype, category AS typcategory, is_preferred AS typispreferred,
    true AS typisdefined, ','::"char" AS typdelim, 0::oid AS typrelid, 0::regproc AS typsubscript, element AS typelem,
    array_type AS typarray, input AS typinput, output AS typoutput, receive AS typreceive, send AS typsend,
    0::regproc AS typmodin, 0::regproc AS typmodout, 0::regproc AS typanalyze, alignment AS typalign,
    storage AS typstorage, false AS typnotnull, 0::oid AS typbasetype, -1 AS typtypmod, 0 AS typndims,
    collated AS typcollation, NULL::text AS typdefaultbin, NULL::text AS typdefault, NULL::text[] AS typacl
FROM pg_catalog.koda_type;

-- pg_catalog.pg_enum 3501
SELECT oid, type AS enumtypid, place::real AS enumsortorder, text AS enumlabel FROM pg_catalog.koda_label;

-- pg_catalog.pg_proc 1255
SELECT oid, name AS proname, 11::oid AS pronamespace, 10::oid AS proowner, 12::oid AS prolang, 1::real AS procost,
    0::real AS prorows, 0::oid AS provariadic, 0::regproc AS prosupport, kind AS prokind, false AS prosecdef,
    false AS proleakproof, is_strict AS proisstrict, is_set AS proretset, volatility AS provolatile,
    'u'::"char" AS proparallel, cardinality(parameters)::smallint AS pronargs, optional AS pronargdefaults,
    returns AS prorettype, parameters AS proargtypes, NULL::oid[] AS proallargtypes, NULL::"char"[] AS proargmodes,
    NULL::text[] AS proargnames, NULL::text AS proargdefaults, NULL::oid[] AS protrftypes, name::text AS prosrc,
    NULL::text AS probin, NULL::text AS prosqlbody, NULL::text[] AS proconfig, NULL::text[] AS proacl
FROM pg_catalog.koda_function;

-- pg_catalog.pg_language 2612
SELECT 12::oid AS oid, 'internal'::name AS lanname, 10::oid AS lanowner, false AS lanispl, false AS lanpltrusted,
    0::oid AS lanplcallfoid, 0::oid AS laninline, 0::oid AS lanvalidator, NULL::text[] AS lanacl;

-- pg_catalog.pg_am 2601
SELECT oid::oid, amname::name, 0::regproc AS amhandler, amtype::"char"
FROM (VALUES (2, 'heap', 't'), (403, 'btree', 'i')) AS a (oid, amname, amtype);

-- pg_catalog.pg_opclass 2616
SELECT oid, 403::oid AS opcmethod, name AS opcname, 11::oid AS opcnamespace, 10::oid AS opcowner,
    0::oid AS opcfamily, type AS opcintype, is_default AS opcdefault, 0::oid AS opckeytype
FROM pg_catalog.koda_class;

-- pg_catalog.pg_collation 3456
SELECT oid::oid, name::name AS collname, 11::oid AS collnamespace, 10::oid AS collowner,
    provider::"char" AS collprovider, true AS collisdeterministic, -1 AS collencoding, locale AS collcollate,
    locale AS collctype, NULL::text AS colliculocale, NULL::text AS collversion
FROM (VALUES (100, 'default', 'd', NULL), (950, 'C', 'c', 'C'), (951, 'POSIX', 'c', 'POSIX'),
    (962, 'ucs_basic', 'c', 'C'), (963, 'C.utf8', 'c', 'C.utf8')) AS c (oid, name, provider, locale);

-- pg_catalog.pg_database 1262
SELECT oid, name AS datname, 10::oid AS datdba, 6 AS encoding, 'c'::"char" AS datlocprovider,
    false AS datistemplate, true AS datallowconn, -1 AS datconnlimit, 0::oid AS datfrozenxid, 0::oid AS datminmxid,
    1663::oid AS dattablespace, 'C'::text AS datcollate, 'C.UTF-8'::text AS datctype, NULL::text AS daticulocale,
    NULL::text AS datcollversion, NULL::text[] AS datacl
FROM pg_catalog.koda_database;

-- pg_catalog.pg_db_role_setting 2964
SELECT DISTINCT oid AS setdatabase, 0::oid AS setrole, settings AS setconfig
FROM pg_catalog.koda_database WHERE settings IS NOT NULL;

-- pg_catalog.pg_tablespace 1213
SELECT oid, name AS spcname, 10::oid AS spcowner, NULL::text[] AS spcacl, NULL::text[] AS spcoptions
FROM pg_catalog.koda_tablespace;

-- pg_catalog.pg_roles 12000
SELECT name AS rolname, writes AS rolsuper, true AS rolinherit, false AS rolcreaterole, writes AS rolcreatedb,
    oid <> 6171 AS rolcanlogin, false AS rolreplication, -1 AS rolconnlimit, '********'::text AS rolpassword,
    NULL::timestamptz AS rolvaliduntil, false AS rolbypassrls, NULL::text[] AS rolconfig, oid
FROM pg_catalog.koda_role;

-- pg_catalog.pg_user 12014
SELECT rolname AS usename, oid AS usesysid, rolcreatedb AS usecreatedb, rolsuper AS usesuper, false AS userepl,
    false AS usebypassrls, rolpassword AS passwd, rolvaliduntil AS valuntil, rolconfig AS useconfig
FROM pg_catalog.pg_roles WHERE rolcanlogin;

-- pg_catalog.pg_settings 12104
SELECT name, setting, unit, NULL::text AS category, NULL::text AS short_desc, NULL::text AS extra_desc,
    context, NULL::text AS vartype, CASE setting WHEN first THEN 'default' ELSE 'session' END AS source,
    NULL::text AS min_val, NULL::text AS max_val, NULL::text[] AS enumvals, first AS boot_val, reset AS reset_val,
    NULL::text AS sourcefile, NULL::integer AS sourceline, false AS pending_restart
FROM pg_catalog.koda_setting;

-- pg_catalog.pg_stat_activity 12222
SELECT database AS datid, datname, pid, NULL::integer AS leader_pid, role AS usesysid, usename, application_name,
    client_addr, NULL::text AS client_hostname, client_port, backend_start, NULL::timestamptz AS xact_start,
    CASE state WHEN 'active' THEN state_change END AS query_start, state_change, NULL::text AS wait_event_type,
    NULL::text AS wait_event, state, NULL::oid AS backend_xid, NULL::oid AS backend_xmin, NULL::bigint AS query_id,
    query, 'client backend'::text AS backend_type
FROM pg_catalog.koda_session;

-- pg_catalog.pg_tables 12033
SELECT nspname AS schemaname, name AS tablename, current_user::name AS tableowner,
    (SELECT s.name FROM pg_catalog.koda_tablespace s WHERE s.oid = koda_tablespace(r.oid)) AS tablespace,
    has_index AS hasindexes, false AS hasrules, has_references AS hastriggers, false AS rowsecurity
FROM pg_catalog.koda_relation r WHERE kind = 'r';

-- pg_catalog.pg_views 12028
SELECT nspname AS schemaname, name AS viewname, current_user::name AS viewowner, pg_get_viewdef(oid) AS definition
FROM pg_catalog.koda_relation WHERE kind = 'v';

-- pg_catalog.pg_indexes 12043
SELECT t.nspname AS schemaname, t.name AS tablename, r.name AS indexname,
    (SELECT s.name FROM pg_catalog.koda_tablespace s WHERE s.oid = koda_tablespace(r.oid)) AS tablespace,
    pg_get_indexdef(i.oid) AS indexdef
FROM pg_catalog.koda_index i JOIN pg_catalog.koda_relation r ON r.oid = i.oid
    JOIN pg_catalog.koda_relation t ON t.oid = i.relation;

-- pg_catalog.pg_sequences 12048
SELECT nspname AS schemaname, name AS sequencename, current_user::name AS sequenceowner, type::regtype AS data_type,
    first AS start_value, lowest AS min_value, highest AS max_value, step AS increment_by, cycles AS cycle,
    cache AS cache_size, pg_sequence_last_value(oid) AS last_value
FROM pg_catalog.koda_sequence JOIN pg_catalog.koda_relation USING (oid);
