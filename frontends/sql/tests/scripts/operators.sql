SELECT -2 ^ 2 AS a, -(2 ^ 2) AS b, - -2 ^ 3 AS c, -2 ^ 3 ^ 2 AS d, 2 ^ -1 AS e, 1 - 2 ^ 2 AS f, ~5 AS g;
--| a|b|c|d|e|f|g
--| 4|-4|8|64|0.5|-3|-6
SELECT 2 ^ -2 ^ 2;
--| ?column?
--| 0.0625
SELECT 'ab' ~ '^a', 'ab' !~ 'b$', 'AB' ~* 'a', 'AB' OPERATOR(pg_catalog.~) 'a' COLLATE "C", NULL ~ 'a';
--| ?column?|?column?|?column?|?column?|?column?
--| t|f|t|f|NULL
SELECT 'a' ~ '(';
--| ERROR 2201B at 1:1: invalid regular expression: parentheses () not balanced, near its character 1
CREATE TABLE t (id int PRIMARY KEY, c char(3), v varchar(5), n numeric(4,2));
INSERT INTO t VALUES (1, 'b', 'b ', 1.5), (2, 'a', 'a', 2), (3, 'b', 'c', NULL);
--| INSERT 0 3
SELECT + v FROM t WHERE + id = 2;
--| ERROR 42883 at 1:8: operator does not exist: + character varying
SELECT id FROM t WHERE c = v ORDER BY id;
--| id
--| 1
--| 2
SELECT id FROM t WHERE v IN (SELECT c FROM t) ORDER BY id;
--| id
--| 1
--| 2
SELECT nullif(1, 2.5) / 2 AS a, nullif(1, 2::bigint) / 2 AS b, nullif('1', 1) AS c;
--| a|b|c
--| 0.50000000000000000000|0|NULL
SELECT sum(n * 1.0) AS a, sum(n * 1.00) AS b, string_agg(DISTINCT c, ',') AS c FROM t;
--| a|b|c
--| 3.500|3.5000|a,b
SELECT id FROM t ORDER BY 'n';
--| ERROR 42601 at 1:27: non-integer constant in ORDER BY
SELECT id FROM t ORDER BY -1;
--| ERROR 42P10 at 1:27: ORDER BY position -1 is not in select list
CREATE SEQUENCE s;
SELECT nextval('s') * 10 + id AS a FROM t ORDER BY v DESC LIMIT 2;
--| a
--| 13
--| 21
SELECT nextval('s');
--| nextval
--| 3
SELECT id FROM t WHERE id = 1 FOR NO KEY UPDATE;
--| id
--| 1
SELECT id FROM t WHERE id = 1 FOR KEY SHARE NOWAIT;
--| id
--| 1
SELECT date '2024-01-31' + id * interval '1 month' AS a, date '2024-01-31' - interval '1d 2h' * id AS b FROM t WHERE id = 2;
--| a|b
--| 2024-03-31 00:00:00|2024-01-28 20:00:00
SELECT date '2024-01-01' + interval '1.5' day AS a, date '2024-01-01' + interval '1.5' second AS b, date '2024-01-01' + interval '5 ms' AS c;
--| a|b|c
--| 2024-01-02 00:00:00|2024-01-01 00:00:01.5|2024-01-01 00:00:00.005
SELECT date '2024-01-01' + 1.5 * interval '1 day';
--| ?column?
--| 2024-01-02 12:00:00
SELECT to_char(timestamp '2024-02-03 14:05:06', 'SSSS DDD Dy DAY mon Month HH:MI am');
--| to_char
--| 50706 034 Sat SATURDAY  feb February  02:05 pm
SELECT translate('abcb', 'ab', 'x');
--| translate
--| xc
SELECT id / 0 + NULL AS a, NULL <> 1 / (id - 1) AS b FROM t WHERE id = 1;
--| a|b
--| NULL|NULL
CREATE INDEX ON t (v);
EXPLAIN SELECT nextval('s') FROM t ORDER BY v LIMIT 1;
--| QUERY PLAN
--| Limit 1
--|   Compute nextval('public.s')
--|     Scan t by t_v_idx

-- A word that would bind to the last operand is no label
SELECT 1 + 1 like, true and;
--| like|and
--| 2|t
SELECT 1 = 1 like;
--| ERROR 42601 at 1:18: syntax error: expected an operand, found the end
SELECT 'a' LIKE 'b' like;
--| ERROR 42601 at 1:21: syntax error: expected brackets around one of these tests, found like
SELECT bpchar(true);
--| ERROR 42883 at 1:8: function bpchar(boolean) does not exist
SELECT 'a'::char(2)::bytea;
--| bytea
--| \x6120

-- An oid has the bits of an integer
SELECT oid '4294967295'::integer, (-1)::oid;
--| int4|oid
--| -1|4294967295
SELECT (-1)::bigint::oid;
--| ERROR 22003 at 1:1: OID out of range
SELECT 'a' COLLATE "C" UNION ALL SELECT 'b' COLLATE "default";
--| ERROR 42P21 at 1:34: collation mismatch between explicit collations
