CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TABLE maker (id serial PRIMARY KEY, name varchar(20) NOT NULL UNIQUE);
CREATE TABLE item (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    maker integer NOT NULL REFERENCES maker,
    flag boolean, small smallint CHECK (small > 0), ratio real, weight double precision, price numeric(8,2),
    note text, data bytea, day date, hour time, plain timestamp, zoned timestamptz, span interval, tag uuid,
    body jsonb, sizes integer[], words text[]
);
