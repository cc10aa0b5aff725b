CREATE TABLE every (
    id integer PRIMARY KEY, flag boolean, small smallint, big bigint, exact numeric, money numeric(8,2), single real,
    twice double precision, words text, short varchar(5), padded char(4), bytes bytea, day date, moment timestamp);
CREATE INDEX every_by_value
    ON every (flag DESC NULLS LAST, small NULLS FIRST, big DESC, exact, money, single, twice DESC, words, short, padded, bytes, day, moment);
INSERT INTO every VALUES
    (-1, false, -32768, -9223372036854775808, -0.000012, -999999.99, '-Infinity', -1.5e-300, '', '', '', '\x', '0001-01-01', '1969-12-31 23:59:59.999999'),
    (2, true, 32767, 9223372036854775807, 1234567890123456789012345678, 0.5, 1.25, 'NaN', 'é 日本', 'abcde', 'ab', '\x0001ff', '9999-12-31', '2026-12-25 14:03:07');
INSERT INTO every (id) VALUES (300);

CREATE TABLE parent (id serial PRIMARY KEY, name text NOT NULL UNIQUE, rank integer DEFAULT 7 CHECK (rank > 0));
CREATE TABLE child (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    owner integer REFERENCES parent ON DELETE CASCADE ON UPDATE RESTRICT,
    friend text REFERENCES parent (name) ON DELETE SET NULL ON UPDATE CASCADE);
INSERT INTO parent (name) VALUES ('ada'), ('bob');
INSERT INTO child (owner, friend) VALUES (1, 'bob'), (1, 'ada'), (2, 'ada');

-- It has no key, a dropped column, and a row from before its last column.
CREATE TABLE heap (dropped text, old integer) TABLESPACE side;
INSERT INTO heap VALUES ('gone', 1);
ALTER TABLE heap DROP COLUMN dropped;
ALTER TABLE heap ADD COLUMN added text DEFAULT 'missing';
INSERT INTO heap VALUES (2, 'given');

CREATE VIEW totals AS SELECT added, sum(old) AS total FROM heap GROUP BY added;
ALTER TABLE heap RENAME COLUMN old TO renamed;

CREATE SEQUENCE counter START 100 INCREMENT -5 MINVALUE -1000000 MAXVALUE 100;
SELECT nextval('counter');
