-- json keeps its text, and jsonb has a normal form with exact numbers
SELECT j::json, j::jsonb FROM (VALUES ('{"bb":1e2, "a":0.10, "a" : 12345678901234567890.123456789}')) v (j);
SELECT '{"a":}'::jsonb;
SELECT '"\u0000"'::jsonb;
SELECT (repeat('[', 201) || repeat(']', 201))::jsonb;
SELECT length((repeat('[', 200) || repeat(']', 200))::jsonb::text);
SELECT '1'::json = '1'::json;
SELECT DISTINCT '1'::json;
CREATE TABLE doc (id int PRIMARY KEY, body jsonb UNIQUE, raw json);
CREATE INDEX ON doc (raw);
INSERT INTO doc VALUES (1, '{"a": {"b": [1, "x", null]}, "n": 1.0}', '{"k": [1,  2]}'), (2, '[]', NULL), (3, 'null', NULL), (4, '"s"', NULL), (5, '[1]', NULL), (6, '2', NULL);
INSERT INTO doc VALUES (7, '2.00', NULL);
SELECT body FROM doc ORDER BY body;
-- Reading
SELECT body -> 'a' -> 'b' ->> -2, body #> '{a,b,2}', body #>> '{a,b,2}', body['a']['b'][0], raw -> 'k', (body -> 'n')::int FROM doc WHERE id = 1;
SELECT body @> '{"a": {"b": ["x"]}}', body @> '{"n": 2}', body ? 'n', body ?| '{x,n}', body ?& '{x,n}', jsonb_typeof(body -> 'n') FROM doc WHERE id = 1;
SELECT e, e.value ->> 0 FROM jsonb_array_elements('[[1], "a"]') e;
SELECT * FROM json_each_text('{"a": "x", "b": null, "a": [1]}');
-- Changing
SELECT body || '{"n": 2}', body - 'a', body #- '{a,b,0}', jsonb_set(body, '{a,c}', 'true'), jsonb_insert(body, '{a,b,-1}', '0') FROM doc WHERE id = 1;
SELECT jsonb_set('[1]', '{x}', '2');
-- Making
SELECT json_build_object('a', 1, 2, ARRAY['x', NULL]), jsonb_build_array(1.50, 'NaN'::float8, true, timestamptz '2024-01-02 03:04Z'), to_json('a"b'::text);
SELECT json_build_object('a');
SELECT json_agg(id ORDER BY id), jsonb_object_agg(id, raw) FROM doc WHERE id < 3;
SELECT row_to_json(d), to_jsonb(d.*), row_to_json(ROW(1, ROW('a'))) FROM (SELECT id, raw FROM doc WHERE id = 1) d;
SELECT json_agg(d ORDER BY n) FROM generate_series(5, 7) n LEFT JOIN doc d ON d.id = n;
-- Other types, and small functions
SELECT '{A0EEBC99-9C0B4EF8-BB6D6BB9-BD380A11}'::uuid, substr(gen_random_uuid()::text, 15, 1), gen_random_uuid() = gen_random_uuid();
SELECT 'a0eebc99'::uuid;
SELECT a, a::text, host(a), a << '10.0.0.0/8', a::cidr FROM unnest('{::1,10.0.0.2,10.0.0.9/8,9.1.1.1}'::inet[]) a ORDER BY a;
SELECT '10.0.0.1/8'::cidr;
SELECT md5('a'), encode('\x00ff', 'base64'), decode('AP8=', 'base64'), substring('\x010203'::bytea FROM 2), format('%I = %L', 'a b', 'it''s');
SELECT to_char(1234.5, '9,999.00'), to_char(-0.5, 'FM990.09'), to_char(7, 'FM000'), to_char(100, '99');
SELECT to_char(7, 'RN');
