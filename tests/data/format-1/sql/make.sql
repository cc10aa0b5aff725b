-- What format version 1 stored. `record.sh` gives this to the koda command of that version.

CREATE TABLE t (
    id int PRIMARY KEY, b boolean, s smallint, i int, l bigint, n numeric, m numeric(8,2), r real, f float8,
    x text, v varchar(6), c char(4), p bpchar, y bytea, d date, ts timestamp);
INSERT INTO t VALUES
    (1, true, 3, 7, 2, 0.1, 2.50, 0.1, 0.1, 'ab ', 'ab ', 'ab', 'ab ', 'ab', '2020-01-31', '2020-01-31 13:05:09.25'),
    (2, false, -32768, -3, 5000000000, -2.5, 7, 2.5, -2.5, 'Éß', 'ab', 'abcd', 'Z', '\x00ff', '0001-01-01', '1969-12-31 23:59:59.5');
INSERT INTO t (id) VALUES (3);

-- Every type as a key, in both directions.
CREATE TABLE keyed (
    b boolean, s smallint, i int, l bigint, n numeric, m numeric(8,2), r real, f float8,
    x text, v varchar(6), c char(4), p bpchar, y bytea, d date, t timestamp, gone int,
    PRIMARY KEY (n, c, t));
INSERT INTO keyed VALUES
    (false, -32768, -2147483648, -9223372036854775808, -79228162514264337593543950335, -999999.99, '-inf', '-inf',
        '', '', '', '', '', '0001-01-01', '0001-01-01', 1),
    (true, 32767, 2147483647, 9223372036854775807, 79228162514264337593543950335, 999999.99, 'nan', 'nan',
        'é', 'éééééé', 'éééé', 'é', '\xffff', '9999-12-31', '9999-12-31 23:59:59.999999', 2),
    (false, 0, 0, 0, 0.00, 0, '-0', '-0', 'a', 'a', 'a', 'a', '\x00', '1970-01-01', '1970-01-01', 3),
    (true, -1, -256, -257, -1e-28, -0.01, -1e-40, -5e-324, 'a ', 'a ', E'a\x01', E'a\x01', '\x0001', '1969-12-31',
        '1969-12-31 23:59:59.999999', 4),
    (true, 255, 256, 65536, 1e-28, 0.10, 'inf', 'inf', E'a\x01', 'a  b', 'a b ', 'a b ', '\x01', '2000-02-29', '2000-01-01', 5),
    (null, null, null, null, 100.50, null, null, null, null, null, 'b', null, null, null, '2020-01-01', 6);
ALTER TABLE keyed DROP COLUMN gone;
ALTER TABLE keyed ADD COLUMN added numeric(5,2) DEFAULT 1.5;
CREATE INDEX b_up ON keyed (b); CREATE INDEX b_down ON keyed (b DESC NULLS LAST);
CREATE UNIQUE INDEX s_up ON keyed (s); CREATE INDEX s_down ON keyed (s DESC NULLS LAST);
CREATE UNIQUE INDEX i_up ON keyed (i); CREATE INDEX i_down ON keyed (i DESC NULLS LAST);
CREATE UNIQUE INDEX l_up ON keyed (l); CREATE INDEX l_down ON keyed (l DESC NULLS LAST);
CREATE UNIQUE INDEX n_up ON keyed (n); CREATE INDEX n_down ON keyed (n DESC NULLS LAST);
CREATE UNIQUE INDEX m_up ON keyed (m); CREATE INDEX m_down ON keyed (m DESC NULLS LAST);
CREATE UNIQUE INDEX r_up ON keyed (r); CREATE INDEX r_down ON keyed (r DESC NULLS LAST);
CREATE UNIQUE INDEX f_up ON keyed (f); CREATE INDEX f_down ON keyed (f DESC NULLS LAST);
CREATE UNIQUE INDEX x_up ON keyed (x); CREATE INDEX x_down ON keyed (x DESC NULLS LAST);
CREATE UNIQUE INDEX v_up ON keyed (v); CREATE INDEX v_down ON keyed (v DESC NULLS LAST);
CREATE UNIQUE INDEX c_up ON keyed (c); CREATE INDEX c_down ON keyed (c DESC NULLS LAST);
CREATE UNIQUE INDEX p_up ON keyed (p); CREATE INDEX p_down ON keyed (p DESC NULLS LAST);
CREATE UNIQUE INDEX y_up ON keyed (y); CREATE INDEX y_down ON keyed (y DESC NULLS LAST);
CREATE UNIQUE INDEX d_up ON keyed (d); CREATE INDEX d_down ON keyed (d DESC NULLS LAST);
CREATE UNIQUE INDEX t_up ON keyed (t); CREATE INDEX t_down ON keyed (t DESC NULLS LAST);
CREATE TABLE children (
    n numeric, c char(4), t timestamp, FOREIGN KEY (n, c, t) REFERENCES keyed ON DELETE CASCADE);
INSERT INTO children VALUES (100.5, 'b ', '2020-01-01');

CREATE SEQUENCE tickets INCREMENT -5 START 500 MAXVALUE 500;
CREATE TABLE defaults (
    id serial PRIMARY KEY,
    own bigint GENERATED ALWAYS AS IDENTITY (START 10),
    ticket int DEFAULT nextval('tickets'::regclass),
    stamp timestamp DEFAULT now(),
    stamp_text text DEFAULT current_timestamp,
    today date DEFAULT current_date,
    grouped int DEFAULT 1_000,
    flipped int DEFAULT ~1 + 1,
    halved text DEFAULT '7' / '2',
    rooted numeric DEFAULT sqrt(2.0),
    ninth numeric DEFAULT (1 / 3.0) * (1 / 3.0),
    huge text DEFAULT 1e30,
    nothing int DEFAULT coalesce(null, null),
    bare bpchar DEFAULT 'ab  ',
    national text DEFAULT N'ab ',
    initial text DEFAULT char 'abc',
    shouted text DEFAULT upper('ß'),
    named text DEFAULT 'missing'::regclass,
    due timestamp DEFAULT '2020-01-31' + interval '1 day 2 days' + interval '1.9' hour,
    hours int DEFAULT extract(hour FROM date '2020-01-31'));
SELECT setval('tickets', 400), setval('defaults_id_seq', 41, false);
INSERT INTO defaults DEFAULT VALUES;
CREATE VIEW fresh AS
    SELECT id, stamp = now() AS stamp, stamp_text = stamp::text AS stamp_text, today = stamp::date AS today FROM defaults;

CREATE TABLE checked (
    id int,
    amount int CONSTRAINT signs CHECK (amount % 2==0 AND ~amount + 1 < 1_0),
    verbose int CONSTRAINT words CHECK (verbose < isnull AND isnull BETWEEN symmetric AND 9),
    isnull int,
    symmetric int,
    word text CONSTRAINT pattern CHECK (checked.word ~ '^\w+\b' || '$' = true),
    street text CONSTRAINT cased CHECK (upper(street) = 'STRASSE'),
    code char(4) CONSTRAINT blanks CHECK (code LIKE '%b' AND octet_length(code) = 2),
    side numeric CONSTRAINT root CHECK (side = sqrt(2.0)),
    share numeric CONSTRAINT digits CHECK (share = (1 / 3.0) * (1 / 3.0)),
    decay float8 CONSTRAINT tiny CHECK (exp(-decay) < 1 AND decay % 2 = 0),
    kind int CONSTRAINT listed CHECK (kind = ANY (ARRAY['1', '2'])),
    ratio real CONSTRAINT single CHECK (ratio IN (0.1)),
    seen timestamp CONSTRAINT past CHECK (seen <= now() AND to_char(seen, 'Yyyy-Mm') <> '2020-01'));
INSERT INTO checked VALUES
    (1, 2, 1, 5, 3, 'ab', 'straße', 'ab', sqrt(2.0), (1 / 3.0) * (1 / 3.0), 1000, 2, 0.1, '2020-02-01');

-- Each of these means something else by today's grammar, or nothing.
CREATE VIEW v1 AS SELECT 1_000 + 1_0.5 AS z;
CREATE VIEW v2 AS SELECT 1e30 AS z;
CREATE VIEW v3 AS SELECT 1e-30 AS z;
CREATE VIEW v4 AS SELECT 1.000000000000000000000000000000000 AS z;
CREATE VIEW v5 AS SELECT 0e-40 AS z;
CREATE VIEW v6 AS SELECT -(2147483648) - 1 AS z;
CREATE VIEW v7 AS SELECT N'ab ' || '|' AS z;
CREATE VIEW v8 AS SELECT id, i!=-3 AS z FROM t;
CREATE VIEW v9 AS SELECT id, i==7 AS z FROM t;
CREATE VIEW v10 AS SELECT 2^-1 AS z;
CREATE VIEW v11 AS SELECT id, ~i + 1 AS z FROM t;
CREATE VIEW v12 AS SELECT id, 2 * ~i + 1 AS z FROM t;
CREATE VIEW v13 AS SELECT id, +x AS z FROM t;
CREATE VIEW v14 AS SELECT id, +d AS z FROM t;
CREATE VIEW v15 AS SELECT id, +b AS z FROM t;
CREATE VIEW v16 AS SELECT -'5' AS z;
CREATE VIEW v17 AS SELECT ~'5' AS z;
CREATE VIEW v18 AS SELECT -null AS z;
CREATE VIEW v19 AS SELECT id, -f COLLATE "C" AS z FROM t;
CREATE VIEW v20 AS SELECT id, x ~ 'a' || 'b' AS z FROM t;
CREATE VIEW v21 AS SELECT id, x ~~ 'a' || '%' AS z FROM t;
CREATE VIEW v22 AS SELECT id, x OPERATOR(pg_catalog.~) 'a' || 'b' AS z FROM t;
CREATE VIEW v23 AS SELECT id, i OPERATOR(=) 3 | 4 AS z FROM t;
CREATE VIEW v24 AS SELECT id, i = 7 = true AS z FROM t;
CREATE VIEW v25 AS SELECT 1 < 2 < true AS z;
CREATE VIEW v26 AS SELECT id, i NOT NULL AS z FROM t;
CREATE VIEW v27 AS SELECT id, b IS DISTINCT FROM true IS NULL AS z FROM t;
CREATE VIEW v28 AS SELECT id, b IS DISTINCT FROM b IS DISTINCT FROM true AS z FROM t;
CREATE VIEW v29 AS SELECT id, i BETWEEN 1 AND 9 BETWEEN false AND true AS z FROM t;
CREATE VIEW v30 AS SELECT id, b BETWEEN NOT b AND true AS z FROM t;
CREATE VIEW v31 AS SELECT id, x BETWEEN 'a' COLLATE "C" AND 'z' AS z FROM t;
CREATE VIEW v32 AS SELECT id, x LIKE 'a%' IN (true) AS z FROM t;
CREATE VIEW v33 AS SELECT 'İ' ILIKE 'i' AS z;
CREATE VIEW v34 AS SELECT id, c LIKE 'ab' AS z FROM t;
CREATE VIEW v35 AS SELECT id, c ~ 'b$' AS z FROM t;
CREATE VIEW v36 AS SELECT id, c ILIKE 'AB' AS z FROM t;
CREATE VIEW v37 AS SELECT id, x ~ '\bab\b' AS z FROM t;
CREATE VIEW v38 AS SELECT id, x ~ '^\w+$' AS z FROM t;
CREATE VIEW v39 AS SELECT id, x ~* 'é' AS z FROM t;
CREATE VIEW v40 AS SELECT id, x ~ '\Aab \z' AS z FROM t;
CREATE VIEW v41 AS SELECT id, x ~ '(?P<n>a)b' AS z FROM t;
CREATE VIEW v42 AS SELECT id, upper(x) || lower('İΣ ΑΣ') || initcap('ßa ǆb éÉ') AS z FROM t;
CREATE VIEW v43 AS SELECT id, upper(x COLLATE "C") AS z FROM t;
CREATE VIEW v44 AS SELECT id, lower(x COLLATE "C") = lower(x COLLATE "default") AS z FROM t;
CREATE VIEW v45 AS SELECT id, i COLLATE "C" AS z FROM t;
CREATE VIEW v46 AS SELECT integer 5 AS z;
CREATE VIEW v47 AS SELECT numeric 1.50 AS z;
CREATE VIEW v48 AS SELECT text 5 AS z;
CREATE VIEW v49 AS SELECT boolean true AS z;
CREATE VIEW v50 AS SELECT date null AS z;
CREATE VIEW v51 AS SELECT char 'abc' AS z;
CREATE VIEW v52 AS SELECT character 'abc' AS z;
CREATE VIEW v53 AS SELECT bpchar 'abc ' AS z;
CREATE VIEW v54 AS SELECT id, x::bpchar AS z FROM t;
CREATE VIEW v55 AS SELECT 'ab  '::bpchar AS z;
CREATE VIEW v56 AS SELECT concat('ab  '::bpchar, '|') AS z;
CREATE VIEW v57 AS SELECT octet_length('ab  '::bpchar) AS z;
CREATE VIEW v58 AS SELECT id, octet_length(x::bpchar) AS z FROM t;
CREATE VIEW v59 AS SELECT length('children'::regclass) AS z;
CREATE VIEW v60 AS SELECT 'Children'::regclass AS z;
CREATE VIEW v61 AS SELECT 'missing'::regclass AS z;
CREATE VIEW v62 AS SELECT 'public.children'::regclass AS z;
CREATE VIEW v63 AS SELECT 'children'::regclass = 'children' AS z;
CREATE VIEW v64 AS SELECT id, x::regclass AS z FROM t;
CREATE VIEW v65 AS SELECT '123'::regclass + 1 AS z;
CREATE VIEW v66 AS SELECT 'int4'::regtype AS z;
CREATE VIEW v67 AS SELECT id, i::oid AS z FROM t;
CREATE VIEW v68 AS SELECT id, i::oid + 1 AS z FROM t;
CREATE VIEW v69 AS SELECT id, i::oid < 0 AS z FROM t;
CREATE VIEW v70 AS SELECT '5'::oid * 2 AS z;
CREATE VIEW v71 AS SELECT to_regclass('children') = 'children' AS z;
CREATE VIEW v72 AS SELECT length(to_regclass('children')) AS z;
CREATE VIEW v73 AS SELECT coalesce(to_regclass('zz'), 'none') AS z;
CREATE VIEW v74 AS SELECT to_regtype('int') AS z;
CREATE VIEW v75 AS SELECT to_regtype('int') + 1 AS z;
CREATE VIEW v76 AS SELECT to_regtype('int')::text AS z;
CREATE VIEW v77 AS SELECT current_date() = current_date AS z;
CREATE VIEW v78 AS SELECT current_timestamp() = now() AS z;
CREATE VIEW v79 AS SELECT localtimestamp() = now() AS z;
CREATE VIEW v80 AS SELECT length(now()::text) BETWEEN 19 AND 26 AND now()::text !~ '\+' AS z;
CREATE VIEW v81 AS SELECT clock_timestamp()::text !~ '\+' AS z;
CREATE VIEW v82 AS SELECT id, substr(x FROM 2) AS z FROM t;
CREATE VIEW v83 AS SELECT id, substr(x FROM 1 FOR 1) AS z FROM t;
CREATE VIEW v84 AS SELECT id, substr(x FOR 1) AS z FROM t;
CREATE VIEW v85 AS SELECT id, substring(x, 1 FOR 1) AS z FROM t;
CREATE VIEW v86 AS SELECT id, substring(x FROM 1, 1) AS z FROM t;
CREATE VIEW v87 AS SELECT id, substring(x) AS z FROM t;
CREATE VIEW v88 AS SELECT id, substr(x) AS z FROM t;
CREATE VIEW v89 AS SELECT id, substring(x FROM '2') AS z FROM t;
CREATE VIEW v90 AS SELECT id, substring(x FROM '2' FOR '1') AS z FROM t;
CREATE VIEW v91 AS SELECT id, substring(x, '2', '1') AS z FROM t;
CREATE VIEW v92 AS SELECT id, position('b' IN x COLLATE "C") AS z FROM t;
CREATE VIEW v93 AS SELECT id, position('b' COLLATE "C" IN x) AS z FROM t;
CREATE VIEW v94 AS SELECT id, extract(hour FROM d) AS z FROM t;
CREATE VIEW v95 AS SELECT id, extract(second FROM d) AS z FROM t;
CREATE VIEW v96 AS SELECT id, extract(milliseconds FROM d) AS z FROM t;
CREATE VIEW v97 AS SELECT extract(year FROM '2020-01-02') AS z;
CREATE VIEW v98 AS SELECT extract(hour FROM '2020-01-02 10:00') AS z;
CREATE VIEW v99 AS SELECT extract(second FROM '2020-01-02 10:00') AS z;
CREATE VIEW v100 AS SELECT extract(year FROM null) AS z;
CREATE VIEW v101 AS SELECT date_part('hour', '2020-01-02 10:00') AS z;
CREATE VIEW v102 AS SELECT id, date_trunc('MONTH', d) AS z FROM t;
CREATE VIEW v103 AS SELECT date_trunc('day', '2020-01-02 10:00') AS z;
CREATE VIEW v104 AS SELECT id, to_char(ts, 'Yyyy-Mm-Dd Hh24:Mi:Ss') AS z FROM t;
CREATE VIEW v105 AS SELECT id, to_char(ts, 'mOnth Am Pm dAY MOn') AS z FROM t;
CREATE VIEW v106 AS SELECT id, to_char(ts, 'yyyy"T\"mm \ é "x') AS z FROM t;
CREATE VIEW v107 AS SELECT id, to_char(ts, 'DD\"MM"') AS z FROM t;
CREATE VIEW v108 AS SELECT id, to_char(ts, '') AS z FROM t;
CREATE VIEW v109 AS SELECT to_char('2020-01-02', 'YYYY') AS z;
CREATE VIEW v110 AS SELECT '2020-01-01' + interval '1 day' AS z;
CREATE VIEW v111 AS SELECT interval '1 day' + '2020-01-01 10:00' AS z;
CREATE VIEW v112 AS SELECT '2020-01-01 10:00' - interval '1 day' AS z;
CREATE VIEW v113 AS SELECT id, ts + interval '1 day 2 days' AS z FROM t;
CREATE VIEW v114 AS SELECT id, ts + interval '1 hour 1:30' AS z FROM t;
CREATE VIEW v115 AS SELECT id, ts + interval '1.5 s 500 ms' AS z FROM t;
CREATE VIEW v116 AS SELECT id, ts + interval '1:90' AS z FROM t;
CREATE VIEW v117 AS SELECT id, ts + interval '1:2:90' AS z FROM t;
CREATE VIEW v118 AS SELECT id, ts + interval '1.5:00:00' AS z FROM t;
CREATE VIEW v119 AS SELECT id, ts + interval '1:30.5' AS z FROM t;
CREATE VIEW v120 AS SELECT id, ts + interval '1:-30' AS z FROM t;
CREATE VIEW v121 AS SELECT id, ts + interval '1 mss' AS z FROM t;
CREATE VIEW v122 AS SELECT id, ts + interval '0.0000005 s' AS z FROM t;
CREATE VIEW v123 AS SELECT id, ts + interval '2.5 us' AS z FROM t;
CREATE VIEW v124 AS SELECT id, ts + interval '1 hour 2' day AS z FROM t;
CREATE VIEW v125 AS SELECT id, ts + interval '1 day 2.5' hour AS z FROM t;
CREATE VIEW v126 AS SELECT id, ts + interval '1e1' day AS z FROM t;
CREATE VIEW v127 AS SELECT id, d + '1' AS z FROM t;
CREATE VIEW v128 AS SELECT id, null + d AS z FROM t;
CREATE VIEW v129 AS SELECT (1/3.0) * (1/3.0) AS z;
CREATE VIEW v130 AS SELECT (2/3.0) * (2/3.0) * 1000 AS z;
CREATE VIEW v131 AS SELECT 1e-20 / 3 AS z;
CREATE VIEW v132 AS SELECT 1e20 / 3.00000000000000 AS z;
CREATE VIEW v133 AS SELECT 1e20 + 1e-20 AS z;
CREATE VIEW v134 AS SELECT 1e20 - 1e-20 AS z;
CREATE VIEW v135 AS SELECT 0.00000000000005 * 0.000000000000005 AS z;
CREATE VIEW v136 AS SELECT 0.00000000000003 * 0.000000000000005 AS z;
CREATE VIEW v137 AS SELECT 1e-20 * 1e-20 AS z;
CREATE VIEW v138 AS SELECT id, round(n, 40) AS z FROM t;
CREATE VIEW v139 AS SELECT id, trunc(n, 40) AS z FROM t;
CREATE VIEW v140 AS SELECT round(1e20, 20) AS z;
CREATE VIEW v141 AS SELECT round(1e28, -40) AS z;
CREATE VIEW v142 AS SELECT sqrt(2.0) + exp(1.0) + ln(2.0) + log(2.0) + log10(2.0) AS z;
CREATE VIEW v143 AS SELECT 2.0 ^ 0.5 AS z;
CREATE VIEW v144 AS SELECT 2.0 ^ 10 AS z;
CREATE VIEW v145 AS SELECT pow(2.5, 2) AS z;
CREATE VIEW v146 AS SELECT exp(-1000) AS z;
CREATE VIEW v147 AS SELECT exp(-1000.0) AS z;
CREATE VIEW v148 AS SELECT power(1e-200::float8, 2) AS z;
CREATE VIEW v149 AS SELECT power(0.1, 400) AS z;
CREATE VIEW v150 AS SELECT id, f % 2 AS z FROM t;
CREATE VIEW v151 AS SELECT id, r % r AS z FROM t;
CREATE VIEW v152 AS SELECT '7' / '2' AS z;
CREATE VIEW v153 AS SELECT '7' % '2' AS z;
CREATE VIEW v154 AS SELECT '7' * '2' AS z;
CREATE VIEW v155 AS SELECT '7' - '2' AS z;
CREATE VIEW v156 AS SELECT '7' + '2' AS z;
CREATE VIEW v157 AS SELECT '7' & '2' AS z;
CREATE VIEW v158 AS SELECT null / null AS z;
CREATE VIEW v159 AS SELECT coalesce(null, null) + 1 AS z;
CREATE VIEW v160 AS SELECT id, CASE WHEN b THEN null END + 1 AS z FROM t;
CREATE VIEW v161 AS SELECT id, CASE WHEN b THEN null END = d AS z FROM t;
CREATE VIEW v162 AS SELECT nullif(null, null) + 1 AS z;
CREATE VIEW v163 AS SELECT greatest(null, null) + 1 AS z;
CREATE VIEW v164 AS SELECT CASE '7' WHEN 7 THEN 1 END AS z;
CREATE VIEW v165 AS SELECT CASE null WHEN 7 THEN 1 ELSE 2 END AS z;
CREATE VIEW v166 AS SELECT id, i = ANY (ARRAY['7', '8']) AS z FROM t;
CREATE VIEW v167 AS SELECT id, d = ANY (ARRAY['2020-01-31']) AS z FROM t;
CREATE VIEW v168 AS SELECT id, i <> ALL (ARRAY['7', null]) AS z FROM t;
CREATE VIEW v169 AS SELECT id, i > ALL (ARRAY['1', '2']) AS z FROM t;
CREATE VIEW v170 AS SELECT id, i = ANY (ARRAY[null]) AS z FROM t;
CREATE VIEW v171 AS SELECT id, i = ANY (ARRAY[]) AS z FROM t;
CREATE VIEW v172 AS SELECT id, i = ALL (ARRAY[]) AS z FROM t;
CREATE VIEW v173 AS SELECT id, c = ANY (ARRAY['ab  ']) AS z FROM t;
CREATE VIEW v174 AS SELECT id, r = ANY (ARRAY[0.1]) AS z FROM t;
CREATE VIEW v175 AS SELECT id, r = ANY (ARRAY[0.1, 2.5]) AS z FROM t;
CREATE VIEW v176 AS SELECT id, r IN (0.1) AS z FROM t;
CREATE VIEW v177 AS SELECT id, r IN (n, 5) AS z FROM t;
CREATE VIEW v178 AS SELECT id, i IN (SELECT '7') AS z FROM t;
CREATE VIEW v179 AS SELECT id, i IN (SELECT null) AS z FROM t;
CREATE VIEW v180 AS SELECT id, i > ANY (SELECT '1') AS z FROM t;
CREATE VIEW v181 AS SELECT (SELECT sum('1')) + (SELECT avg('1')) AS z;
CREATE VIEW v182 AS SELECT (SELECT min(b)::text || max(y)::text FROM t) AS z;
CREATE VIEW v183 AS SELECT (SELECT string_agg(DISTINCT x, ',' ORDER BY id DESC) FROM t) AS z;
CREATE VIEW v184 AS SELECT (SELECT count(DISTINCT i ORDER BY id) FROM t) AS z;
CREATE VIEW v185 AS SELECT (SELECT count(ALL *) FROM t) AS z;
CREATE VIEW v186 AS SELECT (SELECT count(DISTINCT *) FROM t) AS z;
CREATE VIEW v187 AS SELECT (SELECT avg(i) * avg(n) FROM t) AS z;
CREATE VIEW v188 AS SELECT id, concat(c, b, y, d, ts, r, null, p) AS z FROM t;
CREATE VIEW v189 AS SELECT id, concat_ws(c, c, c) AS z FROM t;
CREATE VIEW v190 AS SELECT id, s << 20 AS z FROM t;
CREATE VIEW v191 AS SELECT id, n % r AS z FROM t;
CREATE VIEW v192 AS SELECT id, r % i AS z FROM t;
CREATE VIEW v193 AS SELECT id, 0.1 IN (r, r) AS z FROM t;
CREATE VIEW v194 AS SELECT id, char_length(y) AS z FROM t;
CREATE VIEW v195 AS SELECT id, c::bytea AS z FROM t;
CREATE VIEW v196 AS SELECT i isnull FROM t;
CREATE VIEW v197 AS SELECT 1a;
CREATE VIEW v198 AS SELECT 1 day, 2 year, 3 over, 4 precision, 5 char, 6 to, 7 without, 8 varying, 9 filter, 10 within, 11 array;
CREATE VIEW v199 AS SELECT 1 grant, 2 create;
CREATE VIEW v200 AS SELECT 1 on;
CREATE VIEW v201 AS SELECT 1 for;
CREATE VIEW v202 AS SELECT 1 window;
CREATE VIEW v203 AS SELECT count(*) filter FROM t;
CREATE VIEW v204 AS SELECT i, CASE WHEN b THEN 0 ELSE i END FROM t ORDER BY i;
CREATE VIEW v205 AS SELECT CASE WHEN b THEN -9 ELSE i END FROM t ORDER BY i;
CREATE VIEW v206 AS SELECT "case" FROM (SELECT CASE WHEN b THEN 0 ELSE i END FROM t) z;
CREATE VIEW v207 AS SELECT i FROM (SELECT i, CASE WHEN b THEN 0 ELSE i END FROM t) z;
CREATE VIEW v208 AS SELECT int8 FROM (SELECT CASE WHEN b THEN 0 ELSE i END::bigint FROM t) z;
CREATE VIEW v209 AS SELECT x FROM (SELECT x, x COLLATE "C" FROM t) z;
CREATE VIEW v210 AS SELECT text FROM (SELECT (SELECT 1)::text) z;
CREATE VIEW v211 AS SELECT text FROM (SELECT 'a'::name) z;
CREATE VIEW v212 AS SELECT "?column?" FROM (SELECT (SELECT i FROM t UNION SELECT 1 LIMIT 1)) z;
CREATE VIEW v213 AS SELECT "?column?" FROM (SELECT (SELECT * FROM (SELECT 1 a) y)) z;
CREATE VIEW v214 AS SELECT "?column?" FROM (SELECT 1::oid) z;
CREATE VIEW v215 AS SELECT "?column?" FROM (SELECT N'a') z;
CREATE VIEW v216 AS SELECT i FROM t ORDER BY - -1, id DESC;
CREATE VIEW v217 AS SELECT i FROM t ORDER BY -(1), id DESC;
CREATE VIEW v218 AS SELECT i FROM t ORDER BY 1 COLLATE "C", id DESC;
CREATE VIEW v219 AS SELECT i FROM t ORDER BY id FETCH FIRST 2 ROWS;
CREATE VIEW v220 AS SELECT i FROM t ORDER BY id FETCH FIRST 2;
CREATE VIEW v221 AS SELECT i FROM t ORDER BY id FETCH FIRST 2 ONLY;
CREATE VIEW v222 AS SELECT i FROM t ORDER BY id FETCH 2;
CREATE VIEW v223 AS SELECT i FROM t ORDER BY id FETCH ROW;
CREATE VIEW v224 AS SELECT i FROM t ORDER BY id FETCH NEXT ROW;
CREATE VIEW v225 AS SELECT i FROM t ORDER BY id LIMIT ALL FETCH NEXT ROW ONLY;
CREATE VIEW v226 AS (SELECT i FROM t ORDER BY id LIMIT 2) ORDER BY i;
CREATE VIEW v227 AS (SELECT i FROM t ORDER BY id LIMIT 2) LIMIT 1;
CREATE VIEW v228 AS (SELECT i FROM t LIMIT 2) OFFSET 1;
CREATE VIEW v229 AS WITH a AS (SELECT 1 k) (WITH b AS (SELECT 2 j) SELECT * FROM a, b);
CREATE VIEW v230 AS SELECT i FROM t FOR SHARE OF public.t NOWAIT;
CREATE VIEW v231 AS SELECT k FROM (((SELECT 1 k) a JOIN (SELECT 1 j) b ON true) z);
CREATE VIEW v232 AS SELECT k FROM (SELECT 1 k) a JOIN (SELECT 1.00 k) b USING (k);
CREATE VIEW v233 AS SELECT k FROM (SELECT 1.0::numeric(3,1) k) a JOIN (SELECT 1.00 k) b USING (k);
CREATE VIEW v234 AS SELECT null UNION SELECT null UNION SELECT 1;
CREATE VIEW v235 AS SELECT '1' UNION SELECT '01' UNION SELECT 2;
CREATE VIEW v236 AS SELECT '1' UNION ALL SELECT '01' UNION SELECT 2;
CREATE VIEW v237 AS SELECT c FROM t UNION SELECT v FROM t ORDER BY 1;
CREATE VIEW v238 AS SELECT c FROM t UNION ALL SELECT 'x  ';
CREATE VIEW v239 AS SELECT c FROM t UNION ALL SELECT 'x'::char(2);
CREATE VIEW v240 AS SELECT c FROM t INTERSECT SELECT x FROM t;
CREATE VIEW v241 AS SELECT DISTINCT null UNION SELECT 1;
CREATE VIEW v242 AS SELECT null FROM t GROUP BY 1 UNION SELECT 1;
CREATE VIEW v243 AS VALUES (null) UNION SELECT 1;
CREATE VIEW v244 AS VALUES (null), (null) UNION ALL VALUES (1);
CREATE VIEW v245 AS (SELECT '1' ORDER BY 1) UNION SELECT 1;
CREATE VIEW v246 AS SELECT i + (1 + 1) FROM t GROUP BY i + 2 ORDER BY 1;
CREATE VIEW v247 AS SELECT DISTINCT i + 2 FROM t ORDER BY i + (1 + 1);
CREATE VIEW v248 AS SELECT substr(x, 1) FROM t GROUP BY substring(x, 1) ORDER BY 1;
CREATE VIEW v249 AS SELECT char_length(x) FROM t GROUP BY length(x) ORDER BY 1;
CREATE VIEW v250 AS SELECT i ^ 2 FROM t GROUP BY power(i, 2) ORDER BY 1;
CREATE VIEW v251 AS SELECT strpos(x, 'b') FROM t GROUP BY position('b' in x) ORDER BY 1;
CREATE VIEW v252 AS SELECT x NOT LIKE 'a%' FROM t GROUP BY x LIKE 'a%' ORDER BY 1;
CREATE VIEW v253 AS SELECT i <> 7 FROM t GROUP BY NOT i = 7 ORDER BY 1;
CREATE VIEW v254 AS SELECT oid + 0 > 0, relname FROM pg_class WHERE relname = 'children';
CREATE VIEW v255 AS SELECT max(oid) - min(oid) >= 0 FROM pg_class;
CREATE VIEW v256 AS SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid::regclass = 'defaults';
CREATE VIEW v257 AS SELECT relname FROM pg_class WHERE oid::regclass LIKE 'children';
CREATE VIEW v258 AS SELECT i FROM t WHERE b BETWEEN NOT b AND true;
CREATE VIEW v259 AS SELECT count(DISTINCT *) FROM t;
CREATE VIEW v260 AS SELECT grant, abs(variadic) AS k, case FROM (SELECT 1 "grant", -2 "variadic", 3 "case") z;
CREATE VIEW v261 AS SELECT grant.i FROM t grant;
CREATE VIEW v262 AS SELECT 6 BETWEEN symmetric AND 7 AS k FROM (SELECT 5 AS symmetric) z;
CREATE VIEW v263 AS SELECT verbose + binary + freeze + analyse + placing + current_role + current_schema + isnull AS k FROM (SELECT 1 verbose, 2 binary, 3 freeze, 4 AS analyse, 5 placing, 6 current_role, 7 current_schema, 8 isnull) similar;
CREATE VIEW v264 AS SELECT datname, datacl FROM (SELECT * FROM pg_database) z (a, datname, c, d, e, f, g, h, i, j, datacl) WHERE datname = 'koda';
