-- Cursors.
CREATE TABLE n AS SELECT i FROM generate_series(1, 5) AS g (i);
DECLARE lone CURSOR FOR SELECT 1;
BEGIN;
DECLARE plain NO SCROLL CURSOR FOR SELECT i FROM n;
DECLARE back SCROLL CURSOR FOR SELECT i FROM n ORDER BY i;
DECLARE held CURSOR WITH HOLD FOR SELECT i FROM n ORDER BY i;
FETCH 2 FROM plain;
DELETE FROM n WHERE i = 5;
MOVE plain;
FETCH ALL plain;
FETCH LAST back;
FETCH BACKWARD 2 back;
FETCH RELATIVE 0 back;
FETCH ABSOLUTE 9 back;
FETCH PRIOR back;
SAVEPOINT s;
DECLARE late CURSOR WITH HOLD FOR SELECT 1;
FETCH PRIOR plain;
ROLLBACK TO s;
COMMIT;
FETCH late;
FETCH back;
FETCH ABSOLUTE 5 held;
CLOSE held;
CLOSE held;

-- Prepared statements.
PREPARE above (int) AS SELECT count(*) FROM n WHERE i > $1;
PREPARE above AS SELECT 1;
PREPARE put AS INSERT INTO n VALUES ($1) RETURNING i;
EXECUTE put (6.5);
EXECUTE above (1 + 2);
EXECUTE above;
DEALLOCATE above;
EXECUTE above (1);

-- Temporary relations.
CREATE TEMP TABLE n (i serial PRIMARY KEY);
CREATE VIEW over_it AS SELECT * FROM n;
CREATE TABLE lasting (i int REFERENCES n);
CREATE TEMP TABLE emptied (i int) ON COMMIT DELETE ROWS;
BEGIN;
CREATE TEMP TABLE brief ON COMMIT DROP AS SELECT * FROM public.n;
INSERT INTO emptied SELECT * FROM brief;
SELECT count(*) FROM emptied;
COMMIT;
SELECT (SELECT count(*) FROM emptied) AS emptied, (SELECT count(*) FROM n) AS n, to_regclass('brief') IS NULL AS gone;
DISCARD TEMP;
SELECT count(*), to_regclass('over_it') IS NULL AS gone FROM n;

-- Advisory locks count.
SELECT pg_try_advisory_lock(1), pg_try_advisory_lock(1), pg_try_advisory_lock_shared(0, 1);
SELECT pg_advisory_unlock(1), pg_advisory_unlock(1), pg_advisory_unlock(1), pg_advisory_unlock(0, 1);
DISCARD ALL;
SELECT pg_advisory_unlock_shared(0, 1);
