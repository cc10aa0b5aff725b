CREATE TABLE dept (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE emp (id int PRIMARY KEY, name text, dept int, pay numeric(8,2), boss int);
INSERT INTO dept VALUES (1, 'ops'), (2, 'dev'), (3, 'law');
--| INSERT 0 3
INSERT INTO emp VALUES (1, 'a', 1, 100, NULL), (2, 'b', 2, 80.5, 1), (3, 'c', 2, 80.5, 2), (4, 'd', NULL, NULL, 2), (5, 'e', 9, 20, 1);
--| INSERT 0 5
-- Order and limits
SELECT name, pay FROM emp ORDER BY pay DESC, 1 DESC;
--| name|pay
--| d|NULL
--| a|100.00
--| c|80.50
--| b|80.50
--| e|20.00
SELECT id FROM emp ORDER BY pay NULLS FIRST, -id LIMIT 2 OFFSET 1;
--| id
--| 5
--| 3
SELECT id AS pay FROM emp ORDER BY pay DESC FETCH FIRST 2 ROWS ONLY;
--| pay
--| 5
--| 4
SELECT id FROM emp WHERE (pay, id) > (80.5, 2) ORDER BY id;
--| id
--| 1
--| 3
SELECT DISTINCT pay FROM emp ORDER BY pay;
--| pay
--| 20.00
--| 80.50
--| 100.00
--| NULL
SELECT DISTINCT ON (boss) boss, name FROM emp ORDER BY boss, name DESC;
--| boss|name
--| 1|e
--| 2|d
--| NULL|a
SELECT DISTINCT pay FROM emp ORDER BY id;
--| ERROR 42P10 at 1:1: for SELECT DISTINCT, ORDER BY expressions must appear in select list
SELECT id FROM emp LIMIT -1;
--| ERROR 2201W at 1:1: LIMIT must not be negative
-- Joins
SELECT e.name, d.name FROM emp e JOIN dept d ON d.id = e.dept ORDER BY 1;
--| name|name
--| a|ops
--| b|dev
--| c|dev
SELECT e.name, d.name FROM emp e LEFT JOIN dept d ON d.id = e.dept AND e.id > 1 ORDER BY 1;
--| name|name
--| a|NULL
--| b|dev
--| c|dev
--| d|NULL
--| e|NULL
SELECT d.name FROM emp e RIGHT JOIN dept d ON d.id = e.dept WHERE e.id IS NULL;
--| name
--| law
SELECT e.id, d.id FROM emp e FULL JOIN dept d ON d.id = e.dept ORDER BY 1, 2;
--| id|id
--| 1|1
--| 2|2
--| 3|2
--| 4|NULL
--| 5|NULL
--| NULL|3
SELECT * FROM (VALUES (1, 'x'), (2, 'y')) a (k, v) FULL JOIN (VALUES (2, 'p'), (3, 'q')) b (k, w) USING (k) ORDER BY k;
--| k|v|w
--| 1|x|NULL
--| 2|y|p
--| 3|NULL|q
SELECT * FROM dept NATURAL JOIN (SELECT dept AS id, pay FROM emp) s ORDER BY id;
--| id|name|pay
--| 1|ops|100.00
--| 2|dev|80.50
--| 2|dev|80.50
SELECT d.id, s.one FROM dept d LEFT JOIN (SELECT dept, 1 AS one FROM emp WHERE id < 3) s ON s.dept = d.id ORDER BY 1;
--| id|one
--| 1|1
--| 2|1
--| 3|NULL
SELECT count(*) FROM emp a, emp b CROSS JOIN dept WHERE a.id < b.id;
--| count
--| 30
SELECT name FROM emp, dept;
--| ERROR 42702 at 1:8: column reference "name" is ambiguous
SELECT emp.id FROM emp e;
--| ERROR 42P01 at 1:8: missing FROM-clause entry for table "emp"
SELECT 1 FROM emp, emp;
--| ERROR 42712 at 1:1: table name "emp" specified more than once
SELECT nope FROM emp;
--| ERROR 42703 at 1:8: column "nope" does not exist
SELECT * FROM nope;
--| ERROR 42P01 at 1:15: relation "nope" does not exist
-- Groups
SELECT count(*), count(pay), count(DISTINCT pay), sum(pay), avg(pay), avg(id), min(name), max(pay) FROM emp;
--| count|count|count|sum|avg|avg|min|max
--| 5|4|3|281.00|70.2500000000000000|3.0000000000000000|a|100.00
SELECT count(*), sum(id), max(id) FROM emp WHERE false;
--| count|sum|max
--| 0|NULL|NULL
SELECT boss, count(*) FILTER (WHERE pay > 50), string_agg(name, ',' ORDER BY id DESC), bool_and(pay > 50) FROM emp GROUP BY boss ORDER BY boss;
--| boss|count|string_agg|bool_and
--| 1|1|e,b|f
--| 2|1|d,c|t
--| NULL|1|a|t
SELECT id % 2 AS odd, sum(id) FROM emp GROUP BY odd HAVING sum(id) > 6;
--| odd|sum
--| 1|9
SELECT d.name, count(e.id) FROM dept d LEFT JOIN emp e ON e.dept = d.id GROUP BY d.id ORDER BY count(e.id) DESC;
--| name|count
--| dev|2
--| ops|1
--| law|0
SELECT * FROM (SELECT boss, count(*) AS n FROM emp GROUP BY boss) s WHERE boss = 1 AND n = 2;
--| boss|n
--| 1|2
SELECT name FROM emp GROUP BY dept;
--| ERROR 42803 at 1:8: column "emp.name" must appear in the GROUP BY clause or be used in an aggregate function
SELECT id FROM emp WHERE count(*) > 1;
--| ERROR 42803 at 1:26: aggregate functions are not allowed in WHERE
SELECT sum(count(*)) FROM emp;
--| ERROR 42803 at 1:12: aggregate functions are not allowed in the arguments of another
-- Subqueries
SELECT name, (SELECT count(*) FROM emp WHERE dept = d.id) FROM dept d ORDER BY id;
--| name|count
--| ops|1
--| dev|2
--| law|0
SELECT name FROM dept d WHERE NOT EXISTS (SELECT 1 FROM emp WHERE dept = d.id);
--| name
--| law
SELECT name FROM dept WHERE id IN (SELECT dept FROM emp) ORDER BY id;
--| name
--| ops
--| dev
SELECT name FROM dept WHERE id NOT IN (SELECT dept FROM emp);
--| name
SELECT name FROM emp WHERE pay >= ALL (SELECT pay FROM emp WHERE pay IS NOT NULL);
--| name
--| a
SELECT name FROM emp WHERE (dept, pay) IN (SELECT dept, max(pay) FROM emp GROUP BY dept) ORDER BY id;
--| name
--| a
--| b
--| c
--| e
SELECT dept, (SELECT name FROM dept WHERE id = dept) FROM emp GROUP BY dept ORDER BY dept;
--| dept|name
--| 1|ops
--| 2|dev
--| 9|NULL
--| NULL|NULL
SELECT (SELECT id FROM emp);
--| ERROR 21000 at 1:1: more than one row returned by a subquery used as an expression
-- Set operations
SELECT dept FROM emp UNION SELECT id FROM dept UNION ALL SELECT 1.5 ORDER BY 1;
--| dept
--| 1
--| 1.5
--| 2
--| 3
--| 9
--| NULL
SELECT dept FROM emp INTERSECT SELECT id FROM dept ORDER BY 1;
--| dept
--| 1
--| 2
SELECT dept FROM emp EXCEPT ALL SELECT id FROM dept ORDER BY 1;
--| dept
--| 2
--| 9
--| NULL
SELECT boss FROM emp INTERSECT ALL SELECT dept FROM emp ORDER BY 1;
--| boss
--| 1
--| 2
--| 2
--| NULL
SELECT 1 UNION SELECT 1, 2;
--| ERROR 42601 at 1:16: each UNION query must have the same number of columns
-- WITH
WITH rich AS (SELECT * FROM emp WHERE pay > 50) SELECT a.id, b.id FROM rich a JOIN rich b ON a.boss = b.id ORDER BY 1;
--| id|id
--| 2|1
--| 3|2
WITH RECURSIVE chain (id, path) AS (
    SELECT id, name FROM emp WHERE boss IS NULL
    UNION ALL
    SELECT e.id, path || '/' || e.name FROM emp e JOIN chain ON e.boss = chain.id
) SELECT path FROM chain ORDER BY path;
--| path
--| a
--| a/b
--| a/b/c
--| a/b/d
--| a/e
WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n LIMIT 2;
--| i
--| 1
--| 2
WITH RECURSIVE n (i) AS (SELECT 0 UNION SELECT (i + 1) % 3 FROM n) SELECT count(*) FROM n;
--| count
--| 3
SELECT id, (WITH own AS (SELECT pay FROM emp WHERE dept = d.id) SELECT sum(pay) FROM own) FROM dept d ORDER BY id;
--| id|sum
--| 1|100.00
--| 2|161.00
--| 3|NULL
SELECT sum(i) FROM generate_series(10, 1, -3) i;
--| sum
--| 22

-- A subquery that is written twice is one key
CREATE TABLE twice (id int PRIMARY KEY, a int);
INSERT INTO twice VALUES (1, 5), (2, 5), (3, 6);
--| INSERT 0 3
SELECT (SELECT count(*) FROM twice u WHERE u.a = t.a) AS n, count(*) FROM twice t GROUP BY (select count(*) from twice u where u.a = t.a) ORDER BY 1;
--| n|count
--| 1|1
--| 2|2
SELECT DISTINCT ON ((SELECT t.a)) id FROM twice t ORDER BY (SELECT t.a), id DESC;
--| id
--| 2
--| 3
