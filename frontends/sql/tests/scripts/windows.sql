CREATE TABLE s (id int PRIMARY KEY, g text, n int, d date);
INSERT INTO s VALUES (1, 'a', 10, '2024-01-01'), (2, 'a', 10, '2024-01-02'), (3, 'a', 30, '2024-01-05'), (4, 'b', NULL, NULL), (5, 'b', 5, '2024-02-01');
--| INSERT 0 5
SELECT id, row_number() OVER (ORDER BY n, id), rank() OVER w, dense_rank() OVER w, percent_rank() OVER w, cume_dist() OVER w, ntile(2) OVER (ORDER BY id) FROM s WINDOW w AS (ORDER BY n) ORDER BY id;
--| id|row_number|rank|dense_rank|percent_rank|cume_dist|ntile
--| 1|2|2|2|0.25|0.6|1
--| 2|3|2|2|0.25|0.6|1
--| 3|4|4|3|0.75|0.8|1
--| 4|5|5|4|1|1|2
--| 5|1|1|1|0|0.2|2
SELECT id, lag(n) OVER w, lead(n, 2, -1) OVER w, first_value(id) OVER w, last_value(id) OVER w, nth_value(id, 2) OVER w FROM s WINDOW w AS (PARTITION BY g ORDER BY id) ORDER BY id;
--| id|lag|lead|first_value|last_value|nth_value
--| 1|NULL|30|1|1|NULL
--| 2|10|-1|1|2|2
--| 3|10|-1|1|3|2
--| 4|NULL|-1|4|4|NULL
--| 5|NULL|-1|4|5|5
SELECT id, sum(n) OVER (), sum(n) OVER (ORDER BY n), max(n) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING EXCLUDE CURRENT ROW), count(*) FILTER (WHERE n > 5) OVER (ORDER BY n GROUPS 1 PRECEDING), string_agg(g, '') OVER (ORDER BY id) FROM s ORDER BY id;
--| id|sum|sum|max|count|string_agg
--| 1|55|25|10|2|a
--| 2|55|25|30|2|aa
--| 3|55|55|10|3|aaa
--| 4|55|55|30|1|aaab
--| 5|55|5|NULL|0|aaabb
SELECT id, count(*) OVER (ORDER BY d RANGE '3 days' PRECEDING), count(*) OVER (ORDER BY n DESC RANGE BETWEEN 9223372036854775807 PRECEDING AND 5 FOLLOWING) FROM s ORDER BY id;
--| id|count|count
--| 1|1|4
--| 2|2|4
--| 3|2|1
--| 4|1|1
--| 5|1|4
SELECT g, sum(n), sum(sum(n)) OVER (ORDER BY g) FROM s GROUP BY g ORDER BY rank() OVER (ORDER BY sum(n));
--| g|sum|sum
--| b|5|55
--| a|50|50
SELECT DISTINCT count(*) OVER (PARTITION BY g) FROM s ORDER BY count(*) OVER (PARTITION BY g);
--| count
--| 2
--| 3
-- A condition from outside must not change what a window sees.
SELECT * FROM (SELECT id, g, count(*) OVER (PARTITION BY g) FROM s) q WHERE id = 1 AND g = 'a';
--| id|g|count
--| 1|a|3
SELECT id FROM s WHERE rank() OVER () = 1;
--| ERROR 42P20 at 1:24: window functions are not allowed here
SELECT rank() OVER () FROM s GROUP BY 1;
--| ERROR 42P20 at 1:39: window functions are not allowed in GROUP BY
SELECT sum(rank() OVER ()) FROM s;
--| ERROR 42803 at 1:12: aggregate function calls cannot contain window function calls
SELECT sum(n) OVER () FROM s GROUP BY g;
--| ERROR 42803 at 1:12: column "s.n" must appear in the GROUP BY clause or be used in an aggregate function
SELECT rank() FROM s;
--| ERROR 42809 at 1:8: window function rank requires an OVER clause
SELECT abs(n) OVER () FROM s;
--| ERROR 42809 at 1:8: abs is not a window function nor an aggregate function
SELECT rank() OVER w FROM s;
--| ERROR 42704 at 1:8: window "w" does not exist
SELECT count(DISTINCT n) OVER () FROM s;
--| ERROR 0A000 at 1:8: DISTINCT or ORDER BY in a call over a window is not supported
SELECT count(*) OVER (ROWS -1 PRECEDING) FROM s;
--| ERROR 22013 at 1:1: the offset of a frame must not be negative
SELECT count(*) OVER (ROWS n PRECEDING) FROM s;
--| ERROR 42P10 at 1:28: the offset of a frame must not contain variables
SELECT count(*) OVER (ORDER BY g RANGE 1 PRECEDING) FROM s;
--| ERROR 0A000 at 1:8: RANGE with an offset of type integer from a key of type text is not supported
SELECT count(*) OVER (ROWS BETWEEN CURRENT ROW AND 1 PRECEDING) FROM s;
--| ERROR 42P20 at 1:28: a frame cannot end before it starts
SELECT ntile(0) OVER () FROM s;
--| ERROR 22014 at 1:1: argument of ntile must be greater than zero
SELECT id, rank() OVER () FROM s FOR UPDATE;
--| ERROR 0A000 at 1:34: FOR UPDATE of rows that do not come straight from tables is not supported
-- LATERAL, which a function has no need to say.
SELECT s.id, i FROM s, generate_series(4, s.id) i ORDER BY 1, 2;
--| id|i
--| 4|4
--| 5|4
--| 5|5
SELECT s.id, next.id FROM s LEFT JOIN LATERAL (SELECT id FROM s t WHERE t.g = s.g AND t.id > s.id ORDER BY id LIMIT 1) next ON true ORDER BY 1;
--| id|id
--| 1|2
--| 2|3
--| 3|NULL
--| 4|5
--| 5|NULL
SELECT s.id, c.* FROM s, LATERAL (WITH w AS (SELECT n FROM s t WHERE t.id < s.id) SELECT count(*) FROM w, w v) c ORDER BY 1;
--| id|count
--| 1|0
--| 2|1
--| 3|4
--| 4|9
--| 5|16
SELECT s.id, u.* FROM s LEFT JOIN unnest(array_remove(ARRAY[n, id], 10)) WITH ORDINALITY u ON u > 2 ORDER BY 1, 3;
--| id|u|ordinality
--| 1|NULL|NULL
--| 2|NULL|NULL
--| 3|30|1
--| 3|3|2
--| 4|4|2
--| 5|5|1
--| 5|5|2
SELECT id, array_agg(n) OVER (ORDER BY id ROWS 1 PRECEDING), generate_series(4, rank() OVER (ORDER BY id)) FROM s ORDER BY 1, 3;
--| id|array_agg|generate_series
--| 4|{30,NULL}|4
--| 5|{NULL,5}|4
--| 5|{NULL,5}|5
SELECT * FROM s, (SELECT s.id) q;
--| ERROR 42P01 at 1:26: missing FROM-clause entry for table "s"
SELECT * FROM s RIGHT JOIN LATERAL (SELECT s.id) q ON true;
--| ERROR 42P10 at 1:44: the combining JOIN type must be INNER or LEFT for a LATERAL reference
