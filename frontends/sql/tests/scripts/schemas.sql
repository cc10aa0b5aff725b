-- Schemas, and the search path.
CREATE SCHEMA shop;
CREATE SCHEMA shop;
--| ERROR 42P06 at 1:15: schema "shop" already exists
CREATE SCHEMA IF NOT EXISTS shop;
--| NOTICE schema "shop" already exists, skipping
CREATE SCHEMA pg_mine;
--| ERROR 42939 at 1:15: the schema name "pg_mine" is the system's
CREATE TABLE nowhere.t (n int);
--| ERROR 3F000 at 1:14: schema "nowhere" does not exist
CREATE TABLE item (id serial PRIMARY KEY, name text UNIQUE);
CREATE TABLE shop.item (id serial PRIMARY KEY, name text UNIQUE, twin int REFERENCES item);
INSERT INTO item (name) VALUES ('outer');
--| INSERT 0 1
INSERT INTO shop.item (name, twin) VALUES ('inner', 1), ('other', NULL);
--| INSERT 0 2
SELECT shop.item.name FROM shop.item ORDER BY id;
--| name
--| inner
--| other
SELECT public.item.name FROM shop.item;
--| ERROR 42P01 at 1:8: missing FROM-clause entry for table "public.item"

-- A plan that is kept must notice a table that comes to hide its own.
CREATE SCHEMA "a:b.c";
SET search_path = "a:b.c", public;
SELECT name FROM item;
--| name
--| outer
SELECT name FROM item;
--| name
--| outer
SELECT name FROM item;
--| name
--| outer
CREATE TABLE item AS SELECT 'hiding' AS name;
SELECT name FROM item;
--| name
--| hiding
SELECT current_schema(), 'public.item'::regclass, 'item'::regclass;
--| current_schema|regclass|regclass
--| a:b.c|public.item|item
SET search_path = shop, public;
CREATE SEQUENCE numbers;
CREATE VIEW both_items AS SELECT a.name, b.name AS twin FROM item a JOIN public.item b ON b.id = a.twin;
ALTER TABLE public.item ADD number bigint DEFAULT nextval('numbers');
RESET search_path;
SELECT table_schema, table_name FROM information_schema.tables ORDER BY 1, 2;
--| table_schema|table_name
--| a:b.c|item
--| public|item
--| shop|both_items
--| shop|item

-- What is stored follows whatever is renamed.
ALTER SCHEMA shop RENAME TO store;
ALTER SEQUENCE store.numbers RENAME TO counts;
ALTER TABLE item SET SCHEMA store;
--| ERROR 42P07 at 1:29: relation "item" already exists
ALTER TABLE item RENAME TO thing;
ALTER TABLE thing SET SCHEMA "a:b.c";
INSERT INTO "a:b.c".thing (name) VALUES ('new') RETURNING *;
--| id|name|number
--| 2|new|2
--| INSERT 0 1
INSERT INTO store.item (name) VALUES ('third') RETURNING id;
--| id
--| 3
--| INSERT 0 1
SELECT * FROM store.both_items;
--| name|twin
--| inner|outer
SELECT schemaname, indexname FROM pg_indexes ORDER BY 1, 2;
--| schemaname|indexname
--| a:b.c|item_name_key
--| a:b.c|item_pkey
--| store|item_name_key
--| store|item_pkey
ALTER TABLE IF EXISTS shop.item RENAME TO other;
--| NOTICE schema "shop" does not exist, skipping

DROP SCHEMA store;
--| ERROR 2BP01 at 1:1: cannot drop schema "store" because other objects depend on it: view "store.both_items" depends on it. Use CASCADE to drop that too.
DROP SCHEMA store CASCADE;
--| NOTICE drop cascades to view "store.both_items"
--| NOTICE drop cascades to sequence "store.counts"
--| NOTICE drop cascades to table "store.item"
--| NOTICE drop cascades to sequence "store.item_id_seq"
--| NOTICE drop cascades to the default of column "number" of table "a:b.c.thing"
DROP SCHEMA public;
CREATE TABLE t (n int);
--| ERROR 3F000 at 1:14: no schema has been selected to create "t" in
CREATE SCHEMA public;
CREATE TABLE t (n int);
SELECT nspname FROM pg_namespace ORDER BY 1;
--| nspname
--| a:b.c
--| information_schema
--| pg_catalog
--| public
