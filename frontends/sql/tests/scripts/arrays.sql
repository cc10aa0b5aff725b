-- Text, in and out
SELECT '{1, 2,NULL}'::int[], '{"a b","",NULL,"NULL",c\,d, e }'::text[], '[0:1]={t,f}'::bool[], '{}'::date[];
SELECT '{1,2'::int[];
SELECT '{1,,2}'::int[];
SELECT '{{1},{2}}'::int[];
SELECT '{abc}'::varchar(2)[], '{a}'::char(2)[], '{1.25}'::numeric(3,1)[], ARRAY[1, 2.5], ARRAY[]::text[];
SELECT ARRAY[];
SELECT '1 2'::int2vector, ('1 2'::int2vector)[0], '1 2'::int2vector::int2[], 2 = ANY ('1 2'::oidvector), '{pg_class}'::regclass[];
-- Subscripts and operators
SELECT a[1], a[9], a[2:], a[:1], a[3:2], a || 4, 0 || a, a || a, a || NULL FROM (VALUES (ARRAY[1, 2, 3])) v (a);
SELECT a @> '{1}', a <@ '{1}', a && '{3,4}', a @> '{NULL}', a < '{1,2,3,0}', a < '{1,NULL}' FROM (VALUES (ARRAY[1, 2, 3])) v (a);
SELECT 1 = ANY ('{2,NULL}'), 1 = ANY ('{1,NULL}'), NULL = ANY ('{}'::int[]), 1 <> ALL ('{2,3}'), 'ab' LIKE ANY ('{x,a%}');
SELECT array_position('{a,NULL}'::text[], NULL), array_remove('{1,2,1}'::int[], 1), array_length('{}'::int[], 1), array_to_string('{1,NULL,2}'::int[], '-', '*'), string_to_array('a,,b', ',', '');
-- In tables
CREATE TABLE post (id int PRIMARY KEY, tags varchar(5)[] NOT NULL DEFAULT '{}');
CREATE INDEX ON post (tags DESC);
COPY post FROM stdin;
1	{a,b}
2	{a}
3	{}
4	{a,NULL}
\.
INSERT INTO post VALUES (5, ARRAY['too long']);
UPDATE post SET tags[3] = 'c' WHERE id = 2 RETURNING tags;
SELECT * FROM post ORDER BY tags DESC;
SELECT id FROM post WHERE tags = '{a,b}';
EXPLAIN SELECT tags FROM post WHERE id = ANY ('{3,1}');
SELECT id FROM post WHERE id = ANY ('{3,1,3,NULL}') ORDER BY id;
SELECT array_agg(id ORDER BY id DESC), array_agg(DISTINCT tags[2]), array_agg(id) FILTER (WHERE false) FROM post;
SELECT ARRAY(SELECT id FROM post ORDER BY id DESC LIMIT 2), ARRAY(SELECT id FROM post WHERE false);
-- Sets
SELECT * FROM unnest('{1,2}'::int[], '{a}'::text[]) WITH ORDINALITY;
SELECT unnest(tags) AS tag, count(*) FROM post GROUP BY tag ORDER BY tag;
SELECT id, generate_subscripts(tags, 1), unnest(tags) FROM post WHERE id IN (1, 3) ORDER BY 1, 2;
SELECT generate_series(1, generate_series(1, 2));
SELECT d FROM generate_series(timestamp '2024-01-31', '2024-03-31', '1 month') d;
SELECT * FROM upper('a') WITH ORDINALITY u (letter, n);
SELECT 1 WHERE unnest('{t}'::bool[]);
SELECT CASE WHEN true THEN unnest('{1}'::int[]) END;
