-- pg_catalog and information_schema.
CREATE TABLE maker (a integer, b varchar(20), UNIQUE (b, a), id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
CREATE TABLE "Item" (gone integer, price numeric(8,2) NOT NULL DEFAULT 1 CHECK (price > 0), a integer, b text,
    FOREIGN KEY (a, b) REFERENCES maker (a, b) ON DELETE CASCADE);
ALTER TABLE "Item" DROP COLUMN gone;
CREATE INDEX by_price ON "Item" (price DESC);
CREATE VIEW dear AS SELECT price FROM "Item" WHERE price > 9;
SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1;
--| table_name|table_type
--| Item|BASE TABLE
--| dear|VIEW
--| maker|BASE TABLE
SELECT table_name, column_name, ordinal_position, data_type, is_nullable, column_default,
    character_maximum_length, numeric_precision, numeric_scale, identity_generation
    FROM information_schema.columns ORDER BY 1, 3;
--| table_name|column_name|ordinal_position|data_type|is_nullable|column_default|character_maximum_length|numeric_precision|numeric_scale|identity_generation
--| Item|price|2|numeric|NO|1|NULL|8|2|NULL
--| Item|a|3|integer|YES|NULL|NULL|32|0|NULL
--| Item|b|4|text|YES|NULL|NULL|NULL|NULL|NULL
--| dear|price|1|numeric|YES|NULL|NULL|8|2|NULL
--| maker|a|1|integer|YES|NULL|NULL|32|0|NULL
--| maker|b|2|character varying|YES|NULL|20|NULL|NULL|NULL
--| maker|id|3|bigint|NO|NULL|NULL|64|0|ALWAYS
SELECT table_name, constraint_name, constraint_type FROM information_schema.table_constraints ORDER BY 1, 2;
--| table_name|constraint_name|constraint_type
--| Item|Item_a_b_fkey|FOREIGN KEY
--| Item|Item_price_check|CHECK
--| maker|maker_b_a_key|UNIQUE
--| maker|maker_pkey|PRIMARY KEY
SELECT constraint_name, column_name, ordinal_position, position_in_unique_constraint
    FROM information_schema.key_column_usage ORDER BY 1, 3;
--| constraint_name|column_name|ordinal_position|position_in_unique_constraint
--| Item_a_b_fkey|a|1|2
--| Item_a_b_fkey|b|2|1
--| maker_b_a_key|b|1|NULL
--| maker_b_a_key|a|2|NULL
--| maker_pkey|id|1|NULL
SELECT constraint_name, table_name, column_name FROM information_schema.constraint_column_usage ORDER BY 1, 3;
--| constraint_name|table_name|column_name
--| Item_a_b_fkey|maker|a
--| Item_a_b_fkey|maker|b
--| Item_price_check|Item|price
--| maker_b_a_key|maker|a
--| maker_b_a_key|maker|b
--| maker_pkey|maker|id
SELECT constraint_name, unique_constraint_name, update_rule, delete_rule FROM information_schema.referential_constraints;
--| constraint_name|unique_constraint_name|update_rule|delete_rule
--| Item_a_b_fkey|maker_b_a_key|NO ACTION|CASCADE
SELECT sequence_name, start_value, increment FROM information_schema.sequences;
--| sequence_name|start_value|increment
SELECT table_name, view_definition FROM information_schema.views;
--| table_name|view_definition
--| dear| SELECT price FROM "Item" WHERE price > 9;
SELECT schema_name FROM information_schema.schemata ORDER BY 1;
--| schema_name
--| information_schema
--| pg_catalog
--| public
SELECT indexdef FROM pg_indexes ORDER BY indexname;
--| indexdef
--| CREATE INDEX by_price ON public."Item" USING btree (price DESC)
--| CREATE UNIQUE INDEX maker_b_a_key ON public.maker USING btree (b, a)
--| CREATE UNIQUE INDEX maker_pkey ON public.maker USING btree (id)
SELECT tablename, hasindexes FROM pg_tables ORDER BY 1;
--| tablename|hasindexes
--| Item|t
--| maker|t
SELECT attname, format_type(atttypid, atttypmod), attrelid::regclass FROM pg_attribute
    WHERE attrelid = '"Item"'::regclass ORDER BY attnum;
--| attname|format_type|attrelid
--| ........pg.dropped.1........|-|"Item"
--| price|numeric(8,2)|"Item"
--| a|integer|"Item"
--| b|text|"Item"
SELECT typname, oid::regtype FROM pg_type WHERE oid = to_regtype('integer') OR oid = 'date'::regtype ORDER BY 1;
--| typname|oid
--| date|date
--| int4|integer
SELECT to_regclass('public.maker'), to_regclass('none'), current_user, current_database();
--| to_regclass|to_regclass|current_user|current_database
--| maker|NULL|koda|koda
SELECT 'none'::regclass::oid;
--| ERROR 42P01 at 1:1: relation "none" does not exist
SELECT * FROM pg_catalog.pg_none;
--| ERROR 42P01 at 1:15: relation "pg_catalog.pg_none" does not exist
-- What is never computed need not be supported. What is, must be.
SELECT ROW(polname) FROM pg_policy;
--| ?column?
SELECT count(*) FROM pg_policy;
--| count
--| 0
SELECT count(ROW(polname)) FROM pg_policy;
--| ERROR 0A000 at 1:14: a row as a value is not supported
SELECT ROW(nspname) FROM pg_policy RIGHT JOIN pg_namespace ON true;
--| ERROR 0A000 at 1:8: a row as a value is not supported
SELECT misspelt FROM pg_policy;
--| ERROR 42703 at 1:8: column "misspelt" does not exist
