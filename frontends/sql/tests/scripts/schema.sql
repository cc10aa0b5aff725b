CREATE TABLE t (a int, b text CHECK (length(t.b) < 5), c int);
INSERT INTO t VALUES (2, 'two', 1), (1, 'one', 1);
--| INSERT 0 2
CREATE VIEW v AS SELECT * FROM t WHERE a > 0;
CREATE VIEW w (n) AS SELECT count(*) FROM v;
CREATE TABLE t (a int);
--| ERROR 42P07 at 1:14: relation "t" already exists
CREATE TABLE IF NOT EXISTS t (a int);
--| NOTICE relation "t" already exists, skipping
CREATE TABLE u (a int, a int);
--| ERROR 42701 at 1:24: column "a" of relation "u" already exists
CREATE TABLE u (a int DEFAULT 'x');
--| ERROR 22P02 at 1:31: invalid input syntax for type integer: "x"
CREATE TABLE u (a int PRIMARY KEY, b int PRIMARY KEY);
--| ERROR 42P16 at 1:42: multiple primary keys for table "u" are not allowed
CREATE TABLE u (a int REFERENCES t (a));
--| ERROR 42830 at 1:23: there is no unique constraint matching given keys for referenced table "t"
-- Columns come and go, and views and checks follow.
ALTER TABLE t ADD COLUMN d int NOT NULL DEFAULT 7, ADD e serial;
ALTER TABLE t ADD f int NOT NULL;
--| ERROR 23502 at 1:1: null value in column "f" of relation "t" violates not-null constraint: Failing row contains (2, two, 1, 7, 1, null).
ALTER TABLE t ALTER d SET DEFAULT 8;
ALTER TABLE t RENAME b TO "order";
ALTER TABLE t RENAME TO things;
INSERT INTO things (a, "order") VALUES (3, 'three');
--| ERROR 23514 at 1:1: new row for relation "things" violates check constraint "t_b_check": Failing row contains (3, three, null, 8, 3).
INSERT INTO things (a, "order") VALUES (3, 'six');
--| INSERT 0 1
SELECT * FROM things ORDER BY a;
--| a|order|c|d|e
--| 1|one|1|7|2
--| 2|two|1|7|1
--| 3|six|NULL|8|4
SELECT * FROM v ORDER BY a;
--| a|b|c
--| 1|one|1
--| 2|two|1
--| 3|six|NULL
ALTER TABLE things DROP d;
ALTER TABLE things ADD d text;
ALTER TABLE things DROP c;
--| ERROR 2BP01 at 1:1: cannot drop column "c" of table "things" because other objects depend on it: view "v" depends on it. Use CASCADE to drop that too.
DROP VIEW v;
--| ERROR 2BP01 at 1:1: cannot drop view "v" because other objects depend on it: view "w" depends on it. Use CASCADE to drop that too.
CREATE OR REPLACE VIEW w (n) AS SELECT 'x'::text;
--| ERROR 42P16 at 1:24: a view that is replaced must keep its columns and their types
DROP VIEW v, w;
-- Keys and constraints on a loaded table
CREATE INDEX ON things (c DESC, a);
ALTER TABLE things ADD UNIQUE (c);
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "things_c_key": Key (c)=(1) already exists.
ALTER TABLE things ADD PRIMARY KEY (c);
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "things_pkey": Key (c)=(1) already exists.
ALTER TABLE things ADD CHECK (a > 1);
--| ERROR 23514 at 1:1: new row for relation "things" violates check constraint "things_a_check": Failing row contains (1, one, 1, 2, null).
UPDATE things SET e = 1;
--| UPDATE 3
ALTER TABLE things ALTER c SET NOT NULL;
--| ERROR 23502 at 1:26: null value in column "c" of relation "things" violates not-null constraint: Failing row contains (3, six, null, 1, null).
ALTER TABLE things ADD PRIMARY KEY (a);
ALTER TABLE things ADD FOREIGN KEY (e) REFERENCES things, ADD CONSTRAINT small CHECK (c < 5);
ALTER TABLE things DROP CONSTRAINT things_pkey;
--| ERROR 2BP01 at 1:1: cannot drop index "things_pkey" because other objects depend on it: constraint "things_e_fkey" on table "things" depends on it. Use CASCADE to drop that too.
DROP INDEX things_pkey;
--| ERROR 2BP01 at 1:1: cannot drop index "things_pkey" because a constraint on table "things" requires it
ALTER TABLE things ALTER c TYPE numeric(4,1) USING c / 2.0;
SELECT * FROM things WHERE c = 0.5 ORDER BY a;
--| a|order|c|e|d
--| 1|one|0.5|1|NULL
--| 2|two|0.5|1|NULL
ALTER TABLE things DROP CONSTRAINT things_pkey CASCADE, DROP c;
--| NOTICE drop cascades to constraint "things_e_fkey" on table "things"
CREATE UNIQUE INDEX CONCURRENTLY by_name ON things ("order");
ALTER INDEX by_name RENAME TO by_order;
REINDEX TABLE things;
INSERT INTO things VALUES (1, 'one');
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "by_order": Key ("order")=(one) already exists.
CREATE TABLE copied AS SELECT a * 2 AS twice FROM things;
SELECT sum(twice) FROM copied;
--| sum
--| 12
DROP SEQUENCE t_e_seq;
--| ERROR 2BP01 at 1:1: cannot drop sequence "t_e_seq" because other objects depend on it: the default of column "e" of table "things" depends on it. Use CASCADE to drop that too.
DROP TABLE things;
DROP TABLE IF EXISTS things;
--| NOTICE relation "things" does not exist, skipping
SELECT nextval('t_e_seq');
--| ERROR 42P01 at 1:8: relation "t_e_seq" does not exist
-- Transactions
BEGIN;
CREATE TABLE gone (a int PRIMARY KEY);
INSERT INTO gone VALUES (1);
--| INSERT 0 1
DROP TABLE copied;
ROLLBACK;
SELECT * FROM gone;
--| ERROR 42P01 at 1:15: relation "gone" does not exist
BEGIN ISOLATION LEVEL READ COMMITTED;
SHOW transaction_isolation;
--| transaction_isolation
--| read committed
DELETE FROM copied WHERE twice = 2;
--| DELETE 1
SAVEPOINT here;
TRUNCATE copied;
SELECT 1 / count(*) FROM copied;
--| ERROR 22012 at 1:1: division by zero
SELECT 1;
--| ERROR 25P02 at 1:1: current transaction is aborted, commands ignored until end of transaction block
ROLLBACK TO here;
RELEASE here;
COMMIT;
BEGIN;
DELETE FROM copied;
--| DELETE 2
ROLLBACK TO nowhere;
--| ERROR 3B001 at 1:1: savepoint "nowhere" does not exist
COMMIT;
BEGIN READ ONLY;
SELECT count(*) FROM copied;
--| count
--| 2
DELETE FROM copied;
--| ERROR 25006 at 1:1: cannot write in a read-only transaction
ROLLBACK;
SAVEPOINT outside;
--| ERROR 25P01 at 1:1: SAVEPOINT can only be used in transaction blocks
SET lock_timeout = '2s';
BEGIN;
SET lock_timeout = '3s';
ROLLBACK;
SHOW lock_timeout;
--| lock_timeout
--| 2s
SET lock_timeout = 'soon';
--| ERROR 22023 at 1:5: invalid value for lock_timeout: "soon"
