-- Schemas, and the search path.
CREATE SCHEMA shop;
CREATE SCHEMA shop;
CREATE SCHEMA IF NOT EXISTS shop;
CREATE SCHEMA pg_mine;
CREATE TABLE nowhere.t (n int);
CREATE TABLE item (id serial PRIMARY KEY, name text UNIQUE);
CREATE TABLE shop.item (id serial PRIMARY KEY, name text UNIQUE, twin int REFERENCES item);
INSERT INTO item (name) VALUES ('outer');
INSERT INTO shop.item (name, twin) VALUES ('inner', 1), ('other', NULL);
SELECT shop.item.name FROM shop.item ORDER BY id;
SELECT public.item.name FROM shop.item;

-- A plan that is kept must notice a table that comes to hide its own.
CREATE SCHEMA "a:b.c";
SET search_path = "a:b.c", public;
SELECT name FROM item;
SELECT name FROM item;
SELECT name FROM item;
CREATE TABLE item AS SELECT 'hiding' AS name;
SELECT name FROM item;
SELECT current_schema(), 'public.item'::regclass, 'item'::regclass;
SET search_path = shop, public;
CREATE SEQUENCE numbers;
CREATE VIEW both_items AS SELECT a.name, b.name AS twin FROM item a JOIN public.item b ON b.id = a.twin;
ALTER TABLE public.item ADD number bigint DEFAULT nextval('numbers');
RESET search_path;
SELECT table_schema, table_name FROM information_schema.tables ORDER BY 1, 2;

-- What is stored follows whatever is renamed.
ALTER SCHEMA shop RENAME TO store;
ALTER SEQUENCE store.numbers RENAME TO counts;
ALTER TABLE item SET SCHEMA store;
ALTER TABLE item RENAME TO thing;
ALTER TABLE thing SET SCHEMA "a:b.c";
INSERT INTO "a:b.c".thing (name) VALUES ('new') RETURNING *;
INSERT INTO store.item (name) VALUES ('third') RETURNING id;
SELECT * FROM store.both_items;
SELECT schemaname, indexname FROM pg_indexes ORDER BY 1, 2;
ALTER TABLE IF EXISTS shop.item RENAME TO other;

DROP SCHEMA store;
DROP SCHEMA store CASCADE;
DROP SCHEMA public;
CREATE TABLE t (n int);
CREATE SCHEMA public;
CREATE TABLE t (n int);
SELECT nspname FROM pg_namespace ORDER BY 1;
