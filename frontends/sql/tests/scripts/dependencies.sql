BEGIN;
CREATE TABLE again (a int);
INSERT INTO again VALUES (1);
--| INSERT 0 1
ROLLBACK;
CREATE TABLE again (a int);
INSERT INTO again VALUES (2) RETURNING a;
--| a
--| 2
--| INSERT 0 1
CREATE TABLE t (id int PRIMARY KEY, b text);
CREATE VIEW grouped AS SELECT id, b FROM t GROUP BY id;
CREATE VIEW plain AS SELECT id, b FROM t;
ALTER TABLE t DROP CONSTRAINT t_pkey;
--| ERROR 2BP01 at 1:1: cannot drop constraint "t_pkey" because other objects depend on it: view "grouped" depends on it. Use CASCADE to drop that too.
SELECT * FROM grouped;
--| id|b
ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE;
--| NOTICE drop cascades to view "grouped"
SELECT * FROM grouped;
--| ERROR 42P01 at 1:15: relation "grouped" does not exist
SELECT * FROM plain;
--| id|b
CREATE TABLE n (id smallint GENERATED ALWAYS AS IDENTITY, s smallserial);
ALTER TABLE n ALTER id RESTART WITH 32767;
ALTER SEQUENCE n_s_seq RESTART WITH 32767;
INSERT INTO n DEFAULT VALUES RETURNING *;
--| id|s
--| 32767|32767
--| INSERT 0 1
ALTER TABLE n ALTER id TYPE text;
--| ERROR 22023 at 1:21: a sequence or an identity must be smallint, integer or bigint
ALTER TABLE n ALTER s RESTART;
--| ERROR 55000 at 1:21: column "s" is not an identity column
ALTER TABLE n ALTER id TYPE bigint, ALTER s TYPE int;
ALTER SEQUENCE n_s_seq AS int;
INSERT INTO n DEFAULT VALUES RETURNING *;
--| id|s
--| 32768|32768
--| INSERT 0 1
CREATE TABLE torn (a int NULL NOT NULL);
--| ERROR 42601 at 1:20: column "a" is both NULL and NOT NULL
WITH RECURSIVE again AS (SELECT * FROM again) SELECT * FROM again;
--| ERROR 0A000 at 1:40: reading "again" before it, or before the last UNION of its own query, is not supported
WITH RECURSIVE early AS (SELECT * FROM again), again AS (SELECT 7) SELECT * FROM early;
--| ERROR 0A000 at 1:40: reading "again" before it, or before the last UNION of its own query, is not supported
WITH again AS (SELECT a + 1 AS a FROM again) SELECT * FROM again;
--| a
--| 3
