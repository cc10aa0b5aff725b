CREATE TABLE item (
    id serial PRIMARY KEY,
    code varchar(4) UNIQUE,
    price numeric(5,2) DEFAULT 1 NOT NULL CHECK (price > 0),
    count int DEFAULT 0
);
INSERT INTO item (code) VALUES ('a'), ('b') RETURNING *;
--| id|code|price|count
--| 1|a|1.00|0
--| 2|b|1.00|0
--| INSERT 0 2
INSERT INTO item VALUES (DEFAULT, NULL, 2.555), (DEFAULT, NULL, DEFAULT) RETURNING id, price;
--| id|price
--| 3|2.56
--| 4|1.00
--| INSERT 0 2
-- A statement that fails leaves nothing behind.
INSERT INTO item (code) VALUES ('c'), ('a');
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "item_code_key": Key (code)=(a) already exists.
INSERT INTO item (price) VALUES (NULL);
--| ERROR 23502 at 1:1: null value in column "price" of relation "item" violates not-null constraint: Failing row contains (7, null, null, 0).
INSERT INTO item (code) VALUES ('toolong');
--| ERROR 22001 at 1:33: value too long for type character varying(4)
INSERT INTO item (count) VALUES (true);
--| ERROR 42804 at 1:34: column "count" is of type integer but expression is of type boolean
INSERT INTO item (code, code) VALUES ('x', 'y');
--| ERROR 42701 at 1:25: column "code" is given more than once
UPDATE item SET price = 3 - id;
--| ERROR 23514 at 1:1: new row for relation "item" violates check constraint "item_price_check": Failing row contains (3, null, 0.00, 0).
SELECT * FROM item ORDER BY id;
--| id|code|price|count
--| 1|a|1.00|0
--| 2|b|1.00|0
--| 3|NULL|2.56|0
--| 4|NULL|1.00|0
-- A statement never meets its own work.
UPDATE item SET id = id + 10, count = (SELECT max(id) FROM item) RETURNING id, count;
--| id|count
--| 11|4
--| 12|4
--| 13|4
--| 14|4
--| UPDATE 4
INSERT INTO item (id) SELECT id + 10 FROM item;
--| INSERT 0 4
DELETE FROM item WHERE id > (SELECT avg(id) FROM item) RETURNING id;
--| id
--| 21
--| 22
--| 23
--| 24
--| DELETE 4
UPDATE item SET (price, count) = (count, price) FROM (VALUES (11, 'x'), (11, 'x')) v (id, why) WHERE item.id = v.id RETURNING price, count, why;
--| price|count|why
--| 4.00|1|x
--| UPDATE 1
WITH gone AS (SELECT 14 AS id) DELETE FROM item USING gone WHERE item.id = gone.id;
--| DELETE 1
-- ON CONFLICT
INSERT INTO item (id, code) VALUES (11, 'n'), (30, 'b'), (31, 'n'), (32, 'n') ON CONFLICT DO NOTHING RETURNING id;
--| id
--| 31
--| INSERT 0 1
INSERT INTO item (id, code, count) VALUES (40, 'a', 5), (41, 'z', 5) ON CONFLICT (code) DO UPDATE SET count = item.count + excluded.count RETURNING id, count;
--| id|count
--| 11|6
--| 41|5
--| INSERT 0 2
INSERT INTO item (id) VALUES (11) ON CONFLICT ON CONSTRAINT item_pkey DO UPDATE SET count = 0 WHERE item.count > 100;
--| INSERT 0 0
INSERT INTO item (id) VALUES (50), (50) ON CONFLICT (id) DO UPDATE SET count = 1;
--| ERROR 21000 at 1:1: ON CONFLICT DO UPDATE command cannot affect row a second time
INSERT INTO item (id, code) VALUES (60, 'a') ON CONFLICT (id) DO NOTHING;
--| ERROR 23505 at 1:1: duplicate key value violates unique constraint "item_code_key": Key (code)=(a) already exists.
INSERT INTO item (id) VALUES (11) ON CONFLICT (count) DO NOTHING;
--| ERROR 42P10 at 1:1: there is no unique constraint matching the ON CONFLICT specification
-- Identity and sequences
CREATE TABLE log (id bigint GENERATED ALWAYS AS IDENTITY (START WITH 10 INCREMENT BY 5), note text);
INSERT INTO log DEFAULT VALUES RETURNING id;
--| id
--| 10
--| INSERT 0 1
INSERT INTO log VALUES (1, 'x');
--| ERROR 428C9 at 1:1: cannot insert a non-DEFAULT value into column "id": It is GENERATED ALWAYS. Use OVERRIDING SYSTEM VALUE.
INSERT INTO log OVERRIDING SYSTEM VALUE VALUES (1, 'x');
--| INSERT 0 1
UPDATE log SET id = 2;
--| ERROR 428C9 at 1:16: column "id" can only be updated to DEFAULT
SELECT nextval('log_id_seq'), currval('log_id_seq'), setval(pg_get_serial_sequence('log', 'id'), 3), nextval('log_id_seq'), lastval();
--| nextval|currval|setval|nextval|lastval
--| 15|15|3|8|8
TRUNCATE log RESTART IDENTITY;
INSERT INTO log (note) VALUES ('y') RETURNING id;
--| id
--| 10
--| INSERT 0 1
CREATE SEQUENCE down INCREMENT -2 MINVALUE -3;
SELECT nextval('down'), nextval('down');
--| nextval|nextval
--| -1|-3
SELECT nextval('down');
--| ERROR 2200H at 1:1: nextval: reached the end of sequence "down" (-3)
-- Foreign keys
CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE leaf (strict int REFERENCES tree, loose int DEFAULT 1 REFERENCES tree ON DELETE SET NULL ON UPDATE SET DEFAULT);
INSERT INTO tree VALUES (3, 2), (2, 1), (1, NULL), (4, 3), (5, 1);
--| INSERT 0 5
INSERT INTO tree VALUES (6, 7);
--| ERROR 23503 at 1:1: insert or update on table "tree" violates foreign key constraint "tree_up_fkey": Key (up)=(7) is not present in table "tree".
INSERT INTO leaf VALUES (4, 3), (NULL, 5);
--| INSERT 0 2
DELETE FROM tree WHERE id = 2;
--| ERROR 23503 at 1:1: update or delete on table "tree" violates foreign key constraint "leaf_strict_fkey" on table "leaf": Key (id)=(4) is still referenced from table "leaf".
UPDATE tree SET id = 9 WHERE id = 4;
--| ERROR 23503 at 1:1: update or delete on table "tree" violates foreign key constraint "leaf_strict_fkey" on table "leaf": Key (id)=(4) is still referenced from table "leaf".
UPDATE leaf SET strict = 8;
--| ERROR 23503 at 1:1: insert or update on table "leaf" violates foreign key constraint "leaf_strict_fkey": Key (strict)=(8) is not present in table "tree".
UPDATE leaf SET strict = NULL;
--| UPDATE 2
UPDATE tree SET id = id + 10 WHERE id IN (2, 5);
--| UPDATE 2
SELECT * FROM tree ORDER BY id;
--| id|up
--| 1|NULL
--| 3|12
--| 4|3
--| 12|1
--| 15|1
DELETE FROM tree WHERE id = 12;
--| DELETE 1
SELECT * FROM tree ORDER BY id;
--| id|up
--| 1|NULL
--| 15|1
SELECT * FROM leaf ORDER BY loose;
--| strict|loose
--| NULL|1
--| NULL|NULL
TRUNCATE tree;
--| ERROR 0A000 at 1:1: cannot truncate a table referenced in a foreign key constraint: Table "leaf" references "tree".
TRUNCATE tree CASCADE;
--| NOTICE truncate cascades to table "leaf"
