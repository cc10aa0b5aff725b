-- json keeps its text, and jsonb has a normal form with exact numbers
SELECT j::json, j::jsonb FROM (VALUES ('{"bb":1e2, "a":0.10, "a" : 12345678901234567890.123456789}')) v (j);
--| j|j
--| {"bb":1e2, "a":0.10, "a" : 12345678901234567890.123456789}|{"a": 12345678901234567890.123456789, "bb": 100}
SELECT '{"a":}'::jsonb;
--| ERROR 22P02 at 1:8: invalid input syntax for type json: expected value at line 1 column 6
SELECT '"\u0000"'::jsonb;
--| ERROR 22P05 at 1:8: unsupported Unicode escape sequence: \u0000 cannot be converted to text
SELECT (repeat('[', 201) || repeat(']', 201))::jsonb;
--| ERROR 54001 at 1:1: JSON can nest at most 200 deep
SELECT length((repeat('[', 200) || repeat(']', 200))::jsonb::text);
--| length
--| 400
SELECT '1'::json = '1'::json;
--| ERROR 42883 at 1:8: operator does not exist: json = json
SELECT DISTINCT '1'::json;
--| ERROR 42883 at 1:1: could not identify an equality operator for type json
CREATE TABLE doc (id int PRIMARY KEY, body jsonb UNIQUE, raw json);
CREATE INDEX ON doc (raw);
--| ERROR 42704 at 1:1: data type json has no default operator class for access method "btree"
INSERT INTO doc VALUES (1, '{"a": {"b": [1, "x", null]}, "n": 1.0}', '{"k": [1,  2]}'), (2, '[]', NULL), (3, 'null', NULL), (4, '"s"', NULL), (5, '[1]', NULL), (6, '2', NULL);
--| INSERT 0 6
INSERT INTO doc VALUES (7, '2.00', NULL);
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "doc_body_key": Key (body)=(2.00) already exists.
SELECT body FROM doc ORDER BY body;
--| body
--| []
--| null
--| "s"
--| 2
--| [1]
--| {"a": {"b": [1, "x", null]}, "n": 1.0}
-- Reading
SELECT body -> 'a' -> 'b' ->> -2, body #> '{a,b,2}', body #>> '{a,b,2}', body['a']['b'][0], raw -> 'k', (body -> 'n')::int FROM doc WHERE id = 1;
--| ?column?|?column?|?column?|body|?column?|int4
--| x|null|NULL|1|[1,  2]|1
SELECT body @> '{"a": {"b": ["x"]}}', body @> '{"n": 2}', body ? 'n', body ?| '{x,n}', body ?& '{x,n}', jsonb_typeof(body -> 'n') FROM doc WHERE id = 1;
--| ?column?|?column?|?column?|?column?|?column?|jsonb_typeof
--| t|f|t|t|f|number
SELECT e, e.value ->> 0 FROM jsonb_array_elements('[[1], "a"]') e;
--| e|?column?
--| [1]|1
--| "a"|a
SELECT * FROM json_each_text('{"a": "x", "b": null, "a": [1]}');
--| key|value
--| a|x
--| b|NULL
--| a|[1]
-- Changing
SELECT body || '{"n": 2}', body - 'a', body #- '{a,b,0}', jsonb_set(body, '{a,c}', 'true'), jsonb_insert(body, '{a,b,-1}', '0') FROM doc WHERE id = 1;
--| ?column?|?column?|?column?|jsonb_set|jsonb_insert
--| {"a": {"b": [1, "x", null]}, "n": 2}|{"n": 1.0}|{"a": {"b": ["x", null]}, "n": 1.0}|{"a": {"b": [1, "x", null], "c": true}, "n": 1.0}|{"a": {"b": [1, "x", 0, null]}, "n": 1.0}
SELECT jsonb_set('[1]', '{x}', '2');
--| ERROR 22P02 at 1:1: path element at position 1 is not an integer: "x"
-- Making
SELECT json_build_object('a', 1, 2, ARRAY['x', NULL]), jsonb_build_array(1.50, 'NaN'::float8, true, timestamptz '2024-01-02 03:04Z'), to_json('a"b'::text);
--| json_build_object|jsonb_build_array|to_json
--| {"a" : 1, "2" : ["x",null]}|[1.50, "NaN", true, "2024-01-02T03:04:00+00:00"]|"a\"b"
SELECT json_build_object('a');
--| ERROR 22023 at 1:1: argument list must have even number of elements
SELECT json_agg(id ORDER BY id), jsonb_object_agg(id, raw) FROM doc WHERE id < 3;
--| json_agg|jsonb_object_agg
--| [1, 2]|{"1": {"k": [1, 2]}, "2": null}
SELECT row_to_json(d), to_jsonb(d.*), row_to_json(ROW(1, ROW('a'))) FROM (SELECT id, raw FROM doc WHERE id = 1) d;
--| row_to_json|to_jsonb|row_to_json
--| {"id":1,"raw":{"k": [1,  2]}}|{"id": 1, "raw": {"k": [1, 2]}}|{"f1":1,"f2":{"f1":"a"}}
SELECT json_agg(d ORDER BY n) FROM generate_series(5, 7) n LEFT JOIN doc d ON d.id = n;
--| json_agg
--| [{"id":5,"body":[1],"raw":null}, \n {"id":6,"body":2,"raw":null}, null]
-- Other types, and small functions
SELECT '{A0EEBC99-9C0B4EF8-BB6D6BB9-BD380A11}'::uuid, substr(gen_random_uuid()::text, 15, 1), gen_random_uuid() = gen_random_uuid();
--| uuid|substr|?column?
--| a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|4|f
SELECT 'a0eebc99'::uuid;
--| ERROR 22P02 at 1:8: invalid input syntax for type uuid: "a0eebc99"
SELECT a, a::text AS text, host(a), a << '10.0.0.0/8', a::cidr AS net FROM unnest('{::1,10.0.0.2,10.0.0.9/8,9.1.1.1}'::inet[]) a ORDER BY a;
--| a|text|host|?column?|net
--| 9.1.1.1|9.1.1.1/32|9.1.1.1|f|9.1.1.1/32
--| 10.0.0.9/8|10.0.0.9/8|10.0.0.9|f|10.0.0.0/8
--| 10.0.0.2|10.0.0.2/32|10.0.0.2|t|10.0.0.2/32
--| ::1|::1/128|::1|f|::1/128
SELECT '10.0.0.1/8'::cidr;
--| ERROR 22P02 at 1:8: invalid cidr value: "10.0.0.1/8"
SELECT md5('a'), encode('\x00ff', 'base64'), decode('AP8=', 'base64'), substring('\x010203'::bytea FROM 2), format('%I = %L', 'a b', 'it''s');
--| md5|encode|decode|substring|format
--| 0cc175b9c0f1b6a831c399e269772661|AP8=|\x00ff|\x0203|"a b" = 'it''s'
SELECT to_char(1234.5, '9,999.00'), to_char(-0.5, 'FM990.09'), to_char(7, 'FM000'), to_char(100, '99');
--| to_char|to_char|to_char|to_char
--|  1,234.50|-0.5|007| ##
SELECT to_char(0.5, '.99');
--| to_char
--|  .##
SELECT to_char(7, 'RN');
--| ERROR 0A000 at 1:1: RN in the picture of a number is not supported
