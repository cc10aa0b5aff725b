CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE TYPE mood AS ENUM ();
--| ERROR 42710 at 1:13: type "mood" already exists
CREATE TYPE twice AS ENUM ('a', 'a');
--| ERROR 42710 at 1:1: enum label "a" already exists
CREATE TYPE pair AS (a int, b int);
--| ERROR 0A000 at 1:18: CREATE TYPE of anything but an ENUM is not supported
CREATE TABLE person (id int PRIMARY KEY, now mood DEFAULT 'ok'::mood, past public.mood[]);
CREATE INDEX ON person (now);
INSERT INTO person VALUES (1, 'happy', '{sad,ok}'), (2, 'sad', NULL), (3, DEFAULT, ARRAY['ok']::mood[]);
--| INSERT 0 3
INSERT INTO person VALUES (4, 'cross');
--| ERROR 22P02 at 1:31: invalid input value for enum mood: "cross"
SELECT now = 'ok'::text FROM person;
--| ERROR 42883 at 1:8: operator does not exist: mood = text
SELECT * FROM person WHERE now > 'sad' ORDER BY now;
--| id|now|past
--| 3|ok|{ok}
--| 1|happy|{sad,ok}
SELECT min(now), max(now), enum_range(NULL::mood), pg_typeof(min(now)), 'mood[]'::regtype FROM person;
--| min|max|enum_range|pg_typeof|regtype
--| sad|happy|{sad,ok,happy}|mood|mood[]
-- A new label takes its place among the stored ones
ALTER TYPE mood ADD VALUE 'fine' AFTER 'ok';
ALTER TYPE mood ADD VALUE 'fine';
--| ERROR 42710 at 1:1: enum label "fine" already exists
ALTER TYPE mood ADD VALUE IF NOT EXISTS 'fine';
--| NOTICE enum label "fine" already exists, skipping
ALTER TYPE mood ADD VALUE 'x' BEFORE 'none';
--| ERROR 22023 at 1:1: "none" is not an existing enum label
INSERT INTO person VALUES (4, 'fine');
--| INSERT 0 1
SELECT id, now FROM person ORDER BY now;
--| id|now
--| 2|sad
--| 3|ok
--| 4|fine
--| 1|happy
BEGIN;
ALTER TYPE mood ADD VALUE 'undone';
ROLLBACK;
SELECT 'undone'::mood;
--| ERROR 22P02 at 1:8: invalid input value for enum mood: "undone"
-- Rows and defaults follow a label's new name, and texts a type's
ALTER TYPE mood RENAME VALUE 'ok' TO 'so-so';
CREATE VIEW glad AS SELECT id, CAST('happy' AS mood) AS mood FROM person WHERE now = 'happy'::mood;
ALTER TYPE mood RENAME VALUE 'happy' TO 'glad';
--| ERROR 0A000 at 1:1: renaming a label that view "glad" spells out is not supported
ALTER TYPE mood RENAME TO "Feeling";
INSERT INTO person (id) VALUES (5);
--| INSERT 0 1
SELECT * FROM person ORDER BY id;
--| id|now|past
--| 1|happy|{sad,so-so}
--| 2|sad|NULL
--| 3|so-so|{so-so}
--| 4|fine|NULL
--| 5|so-so|NULL
SELECT *, pg_get_viewdef('glad') FROM glad;
--| id|mood|pg_get_viewdef
--| 1|happy| SELECT id, CAST('happy' AS "Feeling") AS mood FROM person WHERE now = 'happy'::"Feeling";
SELECT column_name, data_type, udt_name, column_default FROM information_schema.columns WHERE table_name = 'person';
--| column_name|data_type|udt_name|column_default
--| id|integer|int4|NULL
--| now|USER-DEFINED|Feeling|'so-so'::"Feeling"
--| past|ARRAY|_Feeling|NULL
SELECT enumlabel FROM pg_enum e JOIN pg_type t ON t.oid = e.enumtypid WHERE typname = 'Feeling' ORDER BY enumsortorder;
--| enumlabel
--| sad
--| so-so
--| fine
--| happy
-- How migrations take a label away
CREATE TYPE mood AS ENUM ('sad', 'so-so', 'happy');
CREATE TABLE visit (m "Feeling");
INSERT INTO visit VALUES ('sad');
--| INSERT 0 1
ALTER TABLE visit ALTER m TYPE mood;
--| ERROR 42804 at 1:25: column "m" is of type mood but expression is of type "Feeling"
ALTER TABLE visit ALTER m TYPE mood USING m::text::mood;
DROP TYPE "Feeling";
--| ERROR 2BP01 at 1:1: cannot drop type "Feeling" because other objects depend on it: view "glad" depends on it. Use CASCADE to drop that too.
DROP TYPE "Feeling" CASCADE;
--| NOTICE drop cascades to view "glad"
--| NOTICE drop cascades to column "now" of table "person"
--| NOTICE drop cascades to column "past" of table "person"
SELECT * FROM person, visit WHERE id = 1;
--| id|m
--| 1|sad
DROP TYPE "Feeling";
--| ERROR 42704 at 1:11: type "Feeling" does not exist
DROP TYPE IF EXISTS "Feeling";
--| NOTICE type "Feeling" does not exist, skipping
DROP TABLE mood;
--| ERROR 42809 at 1:12: "mood" is not a table
-- In a schema
CREATE SCHEMA app;
CREATE TYPE app.mood AS ENUM ('x');
CREATE TABLE app.t (a app.mood DEFAULT 'x'::app.mood, b mood DEFAULT 'sad'::mood);
ALTER SCHEMA app RENAME TO shop;
INSERT INTO shop.t DEFAULT VALUES RETURNING *, pg_typeof(a), pg_typeof(b);
--| a|b|pg_typeof|pg_typeof
--| x|sad|shop.mood|mood
--| INSERT 0 1
ALTER TYPE mood SET SCHEMA shop;
--| ERROR 42P07 at 1:28: relation "mood" already exists
DROP SCHEMA shop CASCADE;
--| NOTICE drop cascades to type "shop.mood"
--| NOTICE drop cascades to table "shop.t"
-- In indexes
CREATE TYPE state AS ENUM ('new', 'old');
CREATE TABLE job (s state, t text);
CREATE UNIQUE INDEX job_new ON job (t) WHERE s = 'new'::state;
CREATE INDEX job_either ON job (coalesce(s, 'new'));
INSERT INTO job VALUES ('new', 'a'), ('old', 'a');
--| INSERT 0 2
ALTER TYPE state RENAME VALUE 'new' TO 'fresh';
--| ERROR 0A000 at 1:1: renaming a label that table "job" spells out is not supported
ALTER TYPE state RENAME VALUE 'old' TO 'done';
ALTER TYPE state RENAME TO phase;
INSERT INTO job VALUES ('new', 'a');
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "job_new": Key (t)=(a) already exists.
SELECT * FROM job WHERE coalesce(s, 'new') = 'done';
--| s|t
--| done|a
DROP TYPE phase CASCADE;
--| NOTICE drop cascades to column "s" of table "job"
INSERT INTO job VALUES ('a');
--| INSERT 0 1
