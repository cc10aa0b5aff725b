-- Cursors.
CREATE TABLE n AS SELECT i FROM generate_series(1, 5) AS g (i);
DECLARE lone CURSOR FOR SELECT 1;
--| ERROR 25P01 at 1:1: DECLARE CURSOR can only be used in transaction blocks
BEGIN;
DECLARE plain NO SCROLL CURSOR FOR SELECT i FROM n;
DECLARE back SCROLL CURSOR FOR SELECT i FROM n ORDER BY i;
DECLARE held CURSOR WITH HOLD FOR SELECT i FROM n ORDER BY i;
FETCH 2 FROM plain;
--| i
--| 1
--| 2
DELETE FROM n WHERE i = 5;
--| DELETE 1
MOVE plain;
FETCH ALL plain;
--| i
--| 4
--| 5
FETCH LAST back;
--| i
--| 5
FETCH BACKWARD 2 back;
--| i
--| 4
--| 3
FETCH RELATIVE 0 back;
--| i
--| 3
FETCH ABSOLUTE 9 back;
--| i
FETCH PRIOR back;
--| i
--| 5
SAVEPOINT s;
DECLARE late CURSOR WITH HOLD FOR SELECT 1;
FETCH PRIOR plain;
--| ERROR 55000 at 1:1: cursor can only scan forward
ROLLBACK TO s;
COMMIT;
FETCH late;
--| ERROR 34000 at 1:7: cursor "late" does not exist
FETCH back;
--| ERROR 34000 at 1:7: cursor "back" does not exist
FETCH ABSOLUTE 5 held;
--| i
--| 5
CLOSE held;
CLOSE held;
--| ERROR 34000 at 1:7: cursor "held" does not exist

-- Prepared statements.
PREPARE above (int) AS SELECT count(*) FROM n WHERE i > $1;
PREPARE above AS SELECT 1;
--| ERROR 42P05 at 1:1: prepared statement "above" already exists
PREPARE put AS INSERT INTO n VALUES ($1) RETURNING i;
EXECUTE put (6.5);
--| i
--| 7
--| INSERT 0 1
EXECUTE above (1 + 2);
--| count
--| 2
EXECUTE above;
--| ERROR 42601 at 1:1: wrong number of parameters for prepared statement "above"
DEALLOCATE above;
EXECUTE above (1);
--| ERROR 26000 at 1:9: prepared statement "above" does not exist

-- Temporary relations.
CREATE TEMP TABLE n (i serial PRIMARY KEY);
CREATE VIEW over_it AS SELECT * FROM n;
--| NOTICE view "over_it" will be a temporary view
CREATE TABLE lasting (i int REFERENCES n);
--| ERROR 42P16 at 1:29: a foreign key cannot join a temporary table and a permanent one
CREATE TEMP TABLE emptied (i int) ON COMMIT DELETE ROWS;
BEGIN;
CREATE TEMP TABLE brief ON COMMIT DROP AS SELECT * FROM public.n;
INSERT INTO emptied SELECT * FROM brief;
--| INSERT 0 5
SELECT count(*) FROM emptied;
--| count
--| 5
COMMIT;
SELECT (SELECT count(*) FROM emptied) AS emptied, (SELECT count(*) FROM n) AS n, to_regclass('brief') IS NULL AS gone;
--| emptied|n|gone
--| 0|0|t
DISCARD TEMP;
SELECT count(*), to_regclass('over_it') IS NULL AS gone FROM n;
--| count|gone
--| 5|t

-- Advisory locks count.
SELECT pg_try_advisory_lock(1), pg_try_advisory_lock(1), pg_try_advisory_lock_shared(0, 1);
--| pg_try_advisory_lock|pg_try_advisory_lock|pg_try_advisory_lock_shared
--| t|t|t
SELECT pg_advisory_unlock(1), pg_advisory_unlock(1), pg_advisory_unlock(1), pg_advisory_unlock(0, 1);
--| pg_advisory_unlock|pg_advisory_unlock|pg_advisory_unlock|pg_advisory_unlock
--| t|t|f|f
--| NOTICE you don't own a lock of type ExclusiveLock
--| NOTICE you don't own a lock of type ExclusiveLock
DISCARD ALL;
SELECT pg_advisory_unlock_shared(0, 1);
--| pg_advisory_unlock_shared
--| f
--| NOTICE you don't own a lock of type ShareLock
