CREATE TABLE p (a int, b text, c char(3), d date, PRIMARY KEY (b, a));
CREATE TABLE k (x int, y varchar(5), FOREIGN KEY (x, y) REFERENCES p (a, b) ON UPDATE CASCADE ON DELETE RESTRICT);
CREATE INDEX ON p (c);
INSERT INTO p VALUES (1, 'a', 'x', '2024-01-01'), (2, 'a', 'y ', NULL), (1, 'ab', NULL, '2024-06-01'), (-1, '', 'x', '2023-12-31');
--| INSERT 0 4
INSERT INTO k VALUES (1, 'a'), (NULL, 'zz'), (2, 'a');
--| INSERT 0 3
UPDATE p SET b = 'q' WHERE a = 2;
--| UPDATE 1
UPDATE p SET b = 'toolong' WHERE b = 'q';
--| ERROR 22001 at 1:1: value too long for type character varying(5)
DELETE FROM p WHERE b = 'a';
--| ERROR 23503 at 1:1: update or delete on table "p" violates foreign key constraint "k_x_y_fkey" on table "k": Key (a, b)=(1, a) is still referenced from table "k".
SELECT * FROM k ORDER BY 1;
--| x|y
--| 1|a
--| 2|q
--| NULL|zz
SELECT a, b FROM p WHERE b >= '' AND b < 'ab' ORDER BY b DESC, a DESC;
--| a|b
--| 1|a
--| -1|
SELECT a, c || '.', length(c) FROM p WHERE c IN ('y  ', 'z');
--| a|?column?|length
--| 2|y.|1
SELECT a FROM p WHERE a = 1.5 OR a > 1.5 OR d > TIMESTAMP '2024-05-31 23:00' ORDER BY 1;
--| a
--| 1
--| 2
SELECT a FROM p WHERE b = 'a' AND a < 5000000000 AND a <> -5000000000;
--| a
--| 1
-- Outer queries, seen from inner ones
SELECT x, (SELECT max(s.v) FROM (SELECT k.x + a AS v FROM p) s) FROM k ORDER BY 1;
--| x|max
--| 1|3
--| 2|4
--| NULL|NULL
SELECT x, (SELECT count(o) FROM p LEFT JOIN (SELECT k.x AS o, a AS n FROM p WHERE a = 2) s ON n = a) FROM k ORDER BY 1;
--| x|count
--| 1|1
--| 2|1
--| NULL|0
SELECT x, x > ANY (SELECT a FROM p WHERE b <> y), x NOT IN (SELECT a FROM p WHERE b = y) FROM k ORDER BY 1;
--| x|?column?|?column?
--| 1|t|f
--| 2|t|f
--| NULL|NULL|t
SELECT x, (SELECT a FROM p ORDER BY a, b LIMIT 1 OFFSET x) FROM k ORDER BY 1;
--| x|a
--| 1|1
--| 2|1
--| NULL|-1
SELECT a, count(*) FROM p GROUP BY a HAVING EXISTS (SELECT 1 FROM k WHERE x = a) ORDER BY 1;
--| a|count
--| 1|2
--| 2|1
SELECT a FROM p GROUP BY a HAVING EXISTS (SELECT 1 FROM k WHERE y = b);
--| ERROR 42803 at 1:69: column "p.b" must appear in the GROUP BY clause or be used in an aggregate function
SELECT x, (SELECT sum(a + x) FROM p) FROM k ORDER BY 1;
--| x|sum
--| 1|7
--| 2|11
--| NULL|NULL
SELECT x, (WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < x) SELECT sum(i) FROM n) FROM k ORDER BY 1;
--| x|sum
--| 1|1
--| 2|3
--| NULL|1
-- Nests of outer joins
SELECT p.a, k.x, q.b FROM p LEFT JOIN (k JOIN p q ON q.a = k.x AND q.b = k.y) ON k.x = p.a ORDER BY 1, p.b;
--| a|x|b
--| -1|NULL|NULL
--| 1|1|a
--| 1|1|a
--| 2|2|q
SELECT p.a, k.x FROM p FULL JOIN k ON k.x = p.a AND k.y = p.b WHERE p.a IS NULL OR k.x IS NULL ORDER BY 1, 2;
--| a|x
--| -1|NULL
--| 1|NULL
--| NULL|NULL
SELECT count(*), count(k.x) FROM p LEFT JOIN k ON false;
--| count|count
--| 4|0
SELECT count(*), count(k.x) FROM p LEFT JOIN k ON p.a = 2;
--| count|count
--| 6|2
SELECT x FROM (SELECT 1::bigint AS x UNION SELECT 7) s RIGHT JOIN k USING (x) ORDER BY 1;
--| x
--| 1
--| 2
--| NULL
-- What a condition may not be pushed past
SELECT * FROM (SELECT a FROM p ORDER BY a LIMIT 2) s WHERE a > 0;
--| a
--| 1
SELECT * FROM (SELECT DISTINCT ON (a) a, b FROM p ORDER BY a, b) s WHERE b = 'ab';
--| a|b
SELECT * FROM (SELECT count(*) AS n FROM p) s WHERE false;
--| n
SELECT 1 FROM p HAVING 1 = 1;
--| ?column?
--| 1
-- Keys that are computed
SELECT a + 1, (a + 1) * 2, count(*) FROM p GROUP BY a + 1 ORDER BY 1;
--| ?column?|?column?|count
--| 0|0|1
--| 2|4|2
--| 3|6|1
SELECT CASE a * 2 WHEN 2 THEN 'one' ELSE 'other' END AS kind, count(*) FROM p GROUP BY 1 ORDER BY kind;
--| kind|count
--| one|2
--| other|2
SELECT extract(year FROM d), max(b) FROM p GROUP BY extract(year FROM d) ORDER BY 1;
--| extract|max
--| 2023|
--| 2024|ab
--| NULL|q
SELECT a, a, count(DISTINCT c) FROM p GROUP BY a, a ORDER BY 1;
--| a|a|count
--| -1|-1|1
--| 1|1|1
--| 2|2|1
SELECT DISTINCT 1.0 * a FROM p UNION SELECT 1.00 ORDER BY 1;
--| ?column?
--| -1.0
--| 1.0
--| 2.0
(SELECT a FROM p ORDER BY a LIMIT 1) UNION ALL (SELECT NULL) UNION ALL SELECT '3' ORDER BY 1 DESC;
--| a
--| NULL
--| 3
--| -1
SELECT nullif(a + 1, nullif(a + a, 4)) BETWEEN a - 1 AND a + 1 FROM p ORDER BY a, b;
--| ?column?
--| t
--| NULL
--| NULL
--| t
WITH RECURSIVE plain AS (SELECT 1 AS n UNION ALL SELECT 2) SELECT sum(n) FROM plain;
--| sum
--| 3
WITH p AS (SELECT max(a) AS a FROM p) SELECT * FROM p;
--| a
--| 2
