SELECT * FROM every WHERE id = -1 --> -1|f|-32768|-9223372036854775808|-0.000012|-999999.99|-Infinity|-1.5e-300|||    |\x|0001-01-01|1969-12-31 23:59:59.999999
SELECT * FROM every WHERE id = 2 --> 2|t|32767|9223372036854775807|1234567890123456789012345678|0.50|1.25|NaN|é 日本|abcde|ab  |\x0001ff|9999-12-31|2026-12-25 14:03:07
SELECT * FROM every WHERE id > 2 --> 300|null|null|null|null|null|null|null|null|null|null|null|null|null
SELECT id FROM every ORDER BY flag DESC NULLS LAST --> 2; -1; 300
SELECT id FROM every WHERE flag = true AND small = 32767 AND big > 0 --> 2
SELECT * FROM parent --> 1|ada|7; 2|bob|7
SELECT * FROM child --> 1|1|bob; 2|1|ada; 3|2|ada
SELECT * FROM heap --> 1|missing; 2|given
SELECT * FROM totals ORDER BY added --> given|2; missing|1

-- The types' limits and the constraints still hold.
INSERT INTO every (id) VALUES (2) --> 23505
INSERT INTO every (id, small) VALUES (4, 32768) --> 22003
INSERT INTO every (id, money) VALUES (4, 1000000) --> 22003
INSERT INTO every (id, short) VALUES (4, 'abcdef') --> 22001
INSERT INTO parent (name) VALUES ('ada') --> 23505
INSERT INTO parent (name) VALUES (NULL) --> 23502
INSERT INTO parent (name, rank) VALUES ('cy', 0) --> 23514
INSERT INTO child (owner) VALUES (99) --> 23503
INSERT INTO child (id) VALUES (9) --> 428C9
UPDATE parent SET id = 9 WHERE id = 1 --> 23503
DROP TABLE heap --> 2BP01

-- A sequence may skip numbers at an open, but never goes back.
SELECT n < 100 AND n % 5 = 0 FROM (SELECT nextval('counter') AS n) AS drawn --> t
INSERT INTO parent (name) VALUES ('cy') RETURNING id > 2, rank --> t|7
INSERT INTO child (owner) VALUES (2) RETURNING id > 3 --> t
UPDATE parent SET name = 'ava' WHERE name = 'ada'
SELECT friend FROM child --> bob; ava; ava; null
DELETE FROM parent WHERE id = 1
SELECT owner, friend FROM child --> 2|null; 2|null
UPDATE every SET words = 'changed', twice = 0 WHERE id = 2
DELETE FROM every WHERE id = -1
INSERT INTO heap (renamed) VALUES (3)
SELECT total FROM totals WHERE added = 'missing' --> 4
