-- pg_catalog and information_schema.
CREATE TABLE maker (a integer, b varchar(20), UNIQUE (b, a), id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
CREATE TABLE "Item" (gone integer, price numeric(8,2) NOT NULL DEFAULT 1 CHECK (price > 0), a integer, b text,
    FOREIGN KEY (a, b) REFERENCES maker (a, b) ON DELETE CASCADE);
ALTER TABLE "Item" DROP COLUMN gone;
CREATE INDEX by_price ON "Item" (price DESC);
CREATE VIEW dear AS SELECT price FROM "Item" WHERE price > 9;
SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1;
SELECT table_name, column_name, ordinal_position, data_type, is_nullable, column_default,
    character_maximum_length, numeric_precision, numeric_scale, identity_generation
    FROM information_schema.columns ORDER BY 1, 3;
SELECT table_name, constraint_name, constraint_type FROM information_schema.table_constraints ORDER BY 1, 2;
SELECT constraint_name, column_name, ordinal_position, position_in_unique_constraint
    FROM information_schema.key_column_usage ORDER BY 1, 3;
SELECT constraint_name, table_name, column_name FROM information_schema.constraint_column_usage ORDER BY 1, 3;
SELECT constraint_name, unique_constraint_name, update_rule, delete_rule FROM information_schema.referential_constraints;
SELECT sequence_name, start_value, increment FROM information_schema.sequences;
SELECT table_name, view_definition FROM information_schema.views;
SELECT schema_name FROM information_schema.schemata ORDER BY 1;
SELECT indexdef FROM pg_indexes ORDER BY indexname;
SELECT tablename, hasindexes FROM pg_tables ORDER BY 1;
SELECT attname, format_type(atttypid, atttypmod), attrelid::regclass FROM pg_attribute
    WHERE attrelid = '"Item"'::regclass ORDER BY attnum;
SELECT typname, oid::regtype FROM pg_type WHERE oid = to_regtype('integer') OR oid = 'date'::regtype ORDER BY 1;
SELECT to_regclass('public.maker'), to_regclass('none'), current_user, current_database();
SELECT 'none'::regclass::oid;
SELECT * FROM pg_catalog.pg_none;
-- What is never computed need not be supported. What is, must be.
SELECT ARRAY[polname] FROM pg_policy;
SELECT count(*) FROM pg_policy;
SELECT count(ARRAY[polname]) FROM pg_policy;
SELECT ARRAY[nspname] FROM pg_policy RIGHT JOIN pg_namespace ON true;
SELECT misspelt FROM pg_policy;
