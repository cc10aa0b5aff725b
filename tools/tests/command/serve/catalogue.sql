-- One of each thing that the catalogue lists.
CREATE SCHEMA "Shop";
CREATE SCHEMA empty;
COMMENT ON SCHEMA "Shop" IS 'Where it''s sold';
CREATE TYPE mood AS ENUM ('sad', 'glad');
ALTER TYPE mood ADD VALUE 'so-so' BEFORE 'glad';
COMMENT ON TYPE mood IS 'How it feels';
CREATE TYPE "Shop".size AS ENUM ('S', 'it''s L');
CREATE SEQUENCE tickets AS smallint START 5 INCREMENT -2 MINVALUE 1 MAXVALUE 9 CACHE 1 CYCLE;
CREATE SEQUENCE "Shop".unused START 7 CACHE 20;

CREATE TABLE maker (
    id serial PRIMARY KEY, gone integer, name varchar(20) NOT NULL UNIQUE, code text COLLATE "C",
    kind varchar(9) DEFAULT 'firm', mood mood NOT NULL DEFAULT 'sad', ticket smallint DEFAULT nextval('tickets'),
    CONSTRAINT positive CHECK (id > 0), UNIQUE NULLS NOT DISTINCT (code, kind));
ALTER TABLE maker DROP COLUMN gone;
CREATE UNIQUE INDEX maker_lower ON maker (lower(code));
CREATE INDEX maker_like ON maker (name varchar_pattern_ops);
INSERT INTO maker (name, code) VALUES ('one', 'a'), ('two', NULL), (E'th\tr\\ee', 'é'), ('four', 'd');
COMMENT ON TABLE maker IS 'Who makes';
COMMENT ON COLUMN maker.name IS 'As it is known';
COMMENT ON CONSTRAINT positive ON maker IS 'Never zero';
COMMENT ON INDEX maker_like IS 'For prefixes';

SET search_path = "Shop", public;
SET TimeZone = 'Asia/Tokyo';
CREATE TABLE item (
    id bigint GENERATED ALWAYS AS IDENTITY (START 10 INCREMENT 5), maker integer REFERENCES maker ON DELETE CASCADE DEFERRABLE,
    flag boolean DEFAULT true, small smallint, ratio real, weight double precision, price numeric(8,2) DEFAULT 1.5,
    letters char(3), data bytea, day date, hour time(2), plain timestamp, zoned timestamptz DEFAULT '2025-01-01 09:00',
    span interval, tag uuid DEFAULT gen_random_uuid(), written json, body jsonb DEFAULT '{"b": 1, "a": 2}', address inet,
    words text[] DEFAULT '{}', sizes size[], size size DEFAULT 'S'::size,
    twice integer GENERATED ALWAYS AS (maker * 2) STORED, PRIMARY KEY (id, maker) INCLUDE (flag));
CREATE INDEX item_recent ON item (day DESC, hour NULLS FIRST) INCLUDE (price) WHERE flag;
INSERT INTO item VALUES (DEFAULT, 1, NULL, -1, 0.1, 'NaN', 12.5, 'a', '\x005c', '1999-12-31', '23:59:01.25', '2000-01-01',
    DEFAULT, '1 mon -1 day', '00000000-0000-0000-0000-00000000feed', '{ "b":1 }', DEFAULT, '::1/64', '{"a,b",NULL}', '{S}');
CREATE VIEW labelled AS SELECT m.name, count(i.id) AS items FROM maker m LEFT JOIN item i ON i.maker = m.id
    AND i.size = 'S'::size AND i.zoned >= '2025-01-01 09:00' GROUP BY m.id;
RESET ALL;

CREATE TABLE seat (n integer PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, holder integer UNIQUE DEFERRABLE);
INSERT INTO seat VALUES (1, 99);
ALTER TABLE seat ADD FOREIGN KEY (holder) REFERENCES maker ON UPDATE SET NULL NOT VALID;
CREATE TABLE twin (extra date, LIKE maker INCLUDING ALL);
CREATE TABLE bare ();
CREATE VIEW a_last AS SELECT name FROM "Shop".labelled WHERE items > 0;
COMMENT ON VIEW a_last IS 'It needs a later one';
