-- The kinds of line that pg_dump writes.
\restrict abc
DROP DATABASE IF EXISTS shop;
--| NOTICE database "shop" does not exist, skipping
CREATE DATABASE shop WITH TEMPLATE = template0;
\connect shop
SET statement_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
--| set_config
--|
SET default_tablespace = '';
CREATE TABLE public.item (
    id integer NOT NULL,
    kind character varying(8) DEFAULT 'a;b'::character varying NOT NULL, /* ; */
    data bytea,
    CONSTRAINT known CHECK (((kind)::text <> ALL ((ARRAY['x'::character varying, 'y'::character varying])::text[])))
);
ALTER TABLE public.item OWNER TO postgres;
--| NOTICE ALTER TABLE is passed over: there are no owners or privileges
COMMENT ON TABLE public.item IS 'It''s; fine';
CREATE SEQUENCE public.item_id_seq AS integer START WITH 1 INCREMENT BY 1 NO MINVALUE NO MAXVALUE CACHE 1;
ALTER SEQUENCE public.item_id_seq OWNED BY public.item.id;
ALTER TABLE ONLY public.item ALTER COLUMN id SET DEFAULT nextval('public.item_id_seq'::regclass);
COPY public.item (id, kind, data) FROM stdin;
1	a\tb\\	\\x00ff
2	\101'\x42	\N
\.
--| COPY 2
COPY public.item (id, kind) FROM stdin;
3	fine
four	not
5	fine
\.
--| ERROR 22P02 at 3:1: invalid input syntax for type integer: "four": in column "id"
SELECT pg_catalog.setval('public.item_id_seq', 2, true);
--| setval
--| 2
ALTER TABLE ONLY public.item ADD CONSTRAINT item_pkey PRIMARY KEY (id);
CREATE INDEX item_kind ON public.item USING btree (kind);
\unrestrict abc
INSERT INTO public.item DEFAULT VALUES;
--| INSERT 0 1
INSERT INTO public.item (kind) VALUES ('x');
--| ERROR 23514 at 1:1: new row for relation "item" violates check constraint "known": Failing row contains (4, x, null).
SELECT * FROM item;
--| id|kind|data
--| 1|a	b\|\x00ff
--| 2|A'B|NULL
--| 3|a;b|NULL
