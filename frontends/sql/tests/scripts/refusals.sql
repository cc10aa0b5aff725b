CREATE TABLE t (a int);
SELECT a FROM t GROUP BY ROLLUP (a);
--| ERROR 0A000 at 1:26: ROLLUP is not supported
SELECT a INTO u FROM t;
--| ERROR 0A000 at 1:10: INTO is not supported
SELECT a FROM t TABLESAMPLE SYSTEM (1);
--| ERROR 0A000 at 1:17: TABLESAMPLE is not supported
SELECT 'a' COLLATE "de_DE";
--| ERROR 0A000 at 1:20: COLLATE "de_DE" is not supported
SELECT 'a' @> 'b';
--| ERROR 42725 at 1:8: operator unknown @> unknown is not unique
SELECT ARRAY[ARRAY[1]];
--| ERROR 0A000 at 1:8: an array of several dimensions is not supported
SELECT count(*) FROM t FOR UPDATE;
--| ERROR 0A000 at 1:24: FOR UPDATE of rows that do not come straight from tables is not supported
SELECT a FROM t ORDER BY a FETCH FIRST 1 ROW WITH TIES;
--| ERROR 0A000 at 1:46: WITH TIES is not supported
DELETE FROM t LIMIT 1;
--| ERROR 42601 at 1:15: syntax error: expected end of statement, found LIMIT
MERGE INTO t USING t u ON true WHEN MATCHED THEN DELETE;
--| ERROR 0A000 at 1:1: MERGE is not supported
CREATE TABLE u (a timetz);
--| ERROR 0A000 at 1:19: type timetz is not supported
CREATE TABLE u (a int UNIQUE NULLS NOT DISTINCT DEFERRABLE);
--| ERROR 0A000 at 1:23: a DEFERRABLE key with NULLS NOT DISTINCT is not supported
CREATE TABLE u (a int) PARTITION BY RANGE (a);
--| ERROR 0A000 at 1:24: PARTITION BY is not supported
CREATE EXTENSION hstore;
--| ERROR 0A000 at 1:8: CREATE EXTENSION is not supported
CREATE OR REPLACE FUNCTION f() RETURNS int AS 'SELECT 1' LANGUAGE sql;
--| ERROR 0A000 at 1:19: CREATE FUNCTION is not supported
CREATE TABLE u (a int CHECK (a > (SELECT 1)));
--| ERROR 0A000 at 1:30: a subquery in check constraints is not supported
CREATE TABLE other.u (a int);
--| ERROR 3F000 at 1:14: schema "other" does not exist
CREATE INDEX ON t (a gin_trgm_ops);
--| ERROR 0A000 at 1:22: the operator class "gin_trgm_ops" is not supported
CREATE INDEX ON t USING gin (a);
--| ERROR 0A000 at 1:25: USING GIN is not supported
CREATE TRIGGER x AFTER INSERT ON t EXECUTE FUNCTION f();
--| ERROR 0A000 at 1:8: CREATE TRIGGER is not supported
CREATE TABLESPACE far LOCATION '/mnt';
--| ERROR 0A000 at 1:23: a LOCATION outside the database's folder is not supported
COPY t TO 'rows.txt';
--| ERROR 0A000 at 1:8: COPY to a file is not supported
COPY t FROM PROGRAM 'true';
--| ERROR 0A000 at 1:8: COPY from a file is not supported
COPY t TO STDOUT (FORMAT binary);
--| ERROR 0A000 at 1:1: a binary COPY without the server is not supported
COPY t FROM '/etc/hosts';
--| ERROR 0A000 at 1:8: COPY from a file is not supported
SET client_encoding = 'LATIN1';
--| ERROR 0A000 at 1:5: client_encoding is always "UTF8", and cannot be "LATIN1"
SET nonsense = 1;
--| ERROR 42704 at 1:5: unrecognized configuration parameter "nonsense"
SELEC 1;
--| ERROR 42601 at 1:1: syntax error: expected a statement, found SELEC
SELECT a
    FROM t WHERE a = ;
--| ERROR 42601 at 2:21: syntax error: expected an expression, found the end
\i other.sql
--| ERROR 0A000 at 1:1: the command \i is not supported
SELECT to_tsvector('a');
--| ERROR 0A000 at 1:8: to_tsvector(unknown) is not supported
SELECT ctid FROM t;
--| ERROR 0A000 at 1:8: the system column ctid is not supported
SELECT * FROM pg_locks;
--| ERROR 0A000 at 1:15: the system's relation pg_locks is not supported
SELECT to_date('2024/01/02 and more', 'YYYY-MM-DD');
--| ERROR 0A000 at 1:1: reading a date by this picture, or from a string that does not fit it exactly, is not supported
