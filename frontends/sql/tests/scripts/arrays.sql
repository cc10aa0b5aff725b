-- Text, in and out
SELECT '{1, 2,NULL}'::int[], '{"a b","",NULL,"NULL",c\,d, e }'::text[], '[0:1]={t,f}'::bool[], '{}'::date[];
--| int4|text|bool|date
--| {1,2,NULL}|{"a b","",NULL,"NULL","c,d",e}|[0:1]={t,f}|{}
SELECT '{1,2'::int[];
--| ERROR 22P02 at 1:8: malformed array literal: "{1,2"
SELECT '{1,,2}'::int[];
--| ERROR 22P02 at 1:8: malformed array literal: "{1,,2}"
SELECT '{{1},{2}}'::int[];
--| ERROR 0A000 at 1:8: an array of several dimensions is not supported
SELECT '{abc}'::varchar(2)[], '{a}'::char(2)[], '{1.25}'::numeric(3,1)[], ARRAY[1, 2.5], ARRAY[]::text[];
--| varchar|bpchar|numeric|array|array
--| {ab}|{"a "}|{1.3}|{1,2.5}|{}
SELECT '{1}'::int[] = ANY (ARRAY['{1}'::int[]]);
--| ERROR 0A000 at 1:8: an array of several dimensions is not supported
SELECT ARRAY[];
--| ERROR 42P18 at 1:8: cannot determine type of empty array
SELECT '1 2'::int2vector, ('1 2'::int2vector)[0], '1 2'::int2vector::int2[], 2 = ANY ('1 2'::oidvector), '{pg_class}'::regclass[];
--| int2vector|int2vector|int2|?column?|regclass
--| 1 2|1|[0:1]={1,2}|t|{pg_class}
-- Subscripts and operators
SELECT a[1], a[9], a[2:], a[:1], a[3:2], a || 4, 0 || a, a || a, a || NULL FROM (VALUES (ARRAY[1, 2, 3])) v (a);
--| a|a|a|a|a|?column?|?column?|?column?|?column?
--| 1|NULL|{2,3}|{1}|{}|{1,2,3,4}|{0,1,2,3}|{1,2,3,1,2,3}|{1,2,3}
SELECT a @> '{1}', a <@ '{1}', a && '{3,4}', a @> '{NULL}', a < '{1,2,3,0}', a < '{1,NULL}' FROM (VALUES (ARRAY[1, 2, 3])) v (a);
--| ?column?|?column?|?column?|?column?|?column?|?column?
--| t|f|t|f|t|t
SELECT 1 = ANY ('{2,NULL}'), 1 = ANY ('{1,NULL}'), NULL = ANY ('{}'::int[]), 1 <> ALL ('{2,3}'), 'ab' LIKE ANY ('{x,a%}');
--| ?column?|?column?|?column?|?column?|?column?
--| NULL|t|f|t|t
SELECT array_position('{a,NULL}'::text[], NULL), array_remove('{1,2,1}'::int[], 1), array_length('{}'::int[], 1), array_to_string('{1,NULL,2}'::int[], '-', '*'), string_to_array('a,,b', ',', '');
--| array_position|array_remove|array_length|array_to_string|string_to_array
--| 2|{2}|NULL|1-*-2|{a,NULL,b}
-- In tables
CREATE TABLE post (id int PRIMARY KEY, tags varchar(5)[] NOT NULL DEFAULT '{}');
CREATE INDEX ON post (tags DESC);
COPY post FROM stdin;
1	{a,b}
2	{a}
3	{}
4	{a,NULL}
\.
--| COPY 4
INSERT INTO post VALUES (5, ARRAY['too long']);
--| ERROR 22001 at 1:1: value too long for type character varying(5)
UPDATE post SET tags[3] = 'c' WHERE id = 2 RETURNING tags;
--| tags
--| {a,NULL,c}
--| UPDATE 1
SELECT * FROM post ORDER BY tags DESC;
--| id|tags
--| 2|{a,NULL,c}
--| 4|{a,NULL}
--| 1|{a,b}
--| 3|{}
SELECT id FROM post WHERE tags = '{a,b}';
--| id
--| 1
EXPLAIN SELECT tags FROM post WHERE id = ANY ('{3,1}');
--| QUERY PLAN
--| Scan post by post_pkey (id) where (post.id = ANY ('{3,1}'))
SELECT id FROM post WHERE id = ANY ('{3,1,3,NULL}') ORDER BY id;
--| id
--| 1
--| 3
SELECT array_agg(id ORDER BY id DESC), array_agg(DISTINCT tags[2]), array_agg(id) FILTER (WHERE false) FROM post;
--| array_agg|array_agg|array_agg
--| {4,3,2,1}|{b,NULL}|NULL
SELECT ARRAY(SELECT id FROM post ORDER BY id DESC LIMIT 2), ARRAY(SELECT id FROM post WHERE false);
--| array|array
--| {4,3}|{}
-- Sets
SELECT * FROM unnest('{1,2}'::int[], '{a}'::text[]) WITH ORDINALITY;
--| unnest|unnest|ordinality
--| 1|a|1
--| 2|NULL|2
SELECT unnest(tags) AS tag, count(*) FROM post GROUP BY tag ORDER BY tag;
--| tag|count
--| a|3
--| b|1
--| c|1
--| NULL|2
SELECT id, generate_subscripts(tags, 1), unnest(tags) FROM post WHERE id IN (1, 3) ORDER BY 1, 2;
--| id|generate_subscripts|unnest
--| 1|1|a
--| 1|2|b
SELECT generate_series(1, generate_series(1, 2));
--| generate_series
--| 1
--| 1
--| 2
SELECT d FROM generate_series(timestamp '2024-01-31', '2024-03-31', '1 month') d;
--| d
--| 2024-01-31 00:00:00
--| 2024-02-29 00:00:00
--| 2024-03-29 00:00:00
SELECT * FROM upper('a') WITH ORDINALITY u (letter, n);
--| letter|n
--| A|1
SELECT 1 WHERE unnest('{t}'::bool[]);
--| ERROR 0A000 at 1:16: a set-returning function in WHERE is not supported
SELECT CASE WHEN true THEN unnest('{1}'::int[]) END;
--| ERROR 0A000 at 1:1: a set-returning function in CASE, COALESCE or a list of tests is not supported
