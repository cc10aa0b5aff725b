CREATE TABLE a (id int PRIMARY KEY, x int, y text, z int);
CREATE TABLE b (id int PRIMARY KEY, a int, w int);
CREATE INDEX a_xy ON a (x, y DESC);
CREATE INDEX b_a ON b (a);
CREATE VIEW v AS SELECT id, z + 1 AS next FROM a;
EXPLAIN SELECT y FROM a WHERE id = 1;
--| QUERY PLAN
--| Scan a by a_pkey (id) where (a.id = 1)
EXPLAIN SELECT y FROM a WHERE x IN (1, 2) AND y > 'm';
--| QUERY PLAN
--| Scan a by a_xy (x, y) where (a.x IN (1, 2)) AND (a.y > 'm')
EXPLAIN SELECT y FROM a WHERE id < 3 OR x = 4;
--| QUERY PLAN
--| Scan a by a_pkey (id) or a_xy (x) where ((a.id < 3) OR (a.x = 4))
EXPLAIN SELECT y FROM a WHERE id IN (SELECT w FROM b);
--| QUERY PLAN
--| Inner join by nested loop
--|   Distinct b.w
--|     Scan b
--|   Scan a by a_pkey (id) where (a.id = b.w)
EXPLAIN SELECT y FROM a WHERE x = 1 ORDER BY y LIMIT 1;
--| QUERY PLAN
--| Limit 1
--|   Scan a by a_xy (x) backward where (a.x = 1)
EXPLAIN SELECT y FROM a ORDER BY z LIMIT 1;
--| QUERY PLAN
--| Limit 1
--|   Sort by a.z
--|     Scan a
EXPLAIN SELECT max(id) FROM a;
--| QUERY PLAN
--| Aggregate max(a.id)
--|   Limit 1
--|     Scan a by a_pkey backward where (NOT (a.id IS NULL))
EXPLAIN SELECT next FROM v WHERE id = 1;
--| QUERY PLAN
--| Compute (a.z + 1)
--|   Scan a by a_pkey (id) where (a.id = 1)
EXPLAIN SELECT y FROM b, a WHERE b.a = a.id AND a.x = 1;
--| QUERY PLAN
--| Inner join by nested loop
--|   Scan a by a_xy (x) where (a.x = 1)
--|   Scan b by b_a (a) where (b.a = a.id)
EXPLAIN SELECT y, count(*) FROM a LEFT JOIN b ON b.w = a.z GROUP BY y;
--| QUERY PLAN
--| Aggregate count(*) by a.y
--|   Left join by hash on (a.z = b.w)
--|     Scan a
--|     Scan b
EXPLAIN SELECT y FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.a = a.id);
--| QUERY PLAN
--| Inner join by nested loop
--|   Distinct b.a in order
--|     Scan b by b_a
--|   Scan a by a_pkey (id) where (b.a = a.id)
EXPLAIN UPDATE a SET z = z + 1 WHERE id = 1;
--| QUERY PLAN
--| UPDATE a
--|   Compute (a.z + 1)
--|     Lock rows of a
--|       Scan a by a_pkey (id) where (a.id = 1)
