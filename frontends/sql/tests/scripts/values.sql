-- Integers
SELECT 7 / 2, -7 / 2, -7 % 3, 2 + 3 * 4, -2147483648, 5 & 3, 1 << 4, NULL::int / 0;
--| ?column?|?column?|?column?|?column?|?column?|?column?|?column?|?column?
--| 3|-3|-1|14|-2147483648|1|16|NULL
SELECT 2147483647 + 1;
--| ERROR 22003 at 1:1: integer out of range
SELECT 32767::smallint + 1::smallint;
--| ERROR 22003 at 1:1: smallint out of range
SELECT 9223372036854775807 + 1;
--| ERROR 22003 at 1:1: bigint out of range
SELECT abs(-2147483648);
--| ERROR 22003 at 1:1: integer out of range
SELECT 1 / 0;
--| ERROR 22012 at 1:1: division by zero
SELECT CASE WHEN 1 = 2 THEN 1 / 0 ELSE 3 END;
--| case
--| 3
SELECT '12x'::int;
--| ERROR 22P02 at 1:8: invalid input syntax for type integer: "12x"
SELECT '99999999999'::int;
--| ERROR 22003 at 1:8: value "99999999999" is out of range for type integer
SELECT 2.5::int, 3.5::int, 2.5::float8::int, ' 42 '::int, true::int, 2::boolean;
--| int4|int4|int4|int4|int4|bool
--| 3|4|2|42|1|t
-- Exact numbers
SELECT 0.1 + 0.2, 1.50 * 2.0, 1 / 3.0, 10.0 / 4, 100000 / 3.0, 5.5 % 2, -0.0, 1e3, 1.5e-3;
--| ?column?|?column?|?column?|?column?|?column?|?column?|?column?|?column?|?column?
--| 0.3|3.000|0.33333333333333333333|2.5000000000000000|33333.333333333333|1.5|0.0|1000|0.0015
SELECT round(2.567, 2), round(2.5), round(1250, -2), trunc(-2.57, 1), floor(-2.5), ceil(2.1), sign(-3.2);
--| round|round|round|trunc|floor|ceil|sign
--| 2.57|3|1300|-2.5|-3|3|-1
SELECT 1.005::numeric(5,2), 7::numeric(5,2), 0.1::float8::numeric, round(power(1.05, 3), 4);
--| numeric|numeric|numeric|round
--| 1.01|7.00|0.1|1.1576
SELECT 999.995::numeric(5,2);
--| ERROR 22003 at 1:1: numeric field overflow: 999.995 does not fit numeric(5,2)
-- Binary fractions
SELECT 0.1::float8 + 0.2, 1e15::float8, 1e-5::float8, 1234567::real, 'nan'::float8, '-inf'::real, sqrt(2);
--| ?column?|float8|float8|float4|float8|float4|sqrt
--| 0.30000000000000004|1e+15|1e-05|1.234567e+06|NaN|-Infinity|1.4142135623730951
SELECT 'nan'::float8 > 'inf', 0.0::float8 = '-0', 0.1::real = 0.1;
--| ?column?|?column?|?column?
--| t|t|f
SELECT 1e308::float8 * 10;
--| ERROR 22003 at 1:1: value out of range: overflow
SELECT 1e40::float8::real;
--| ERROR 22003 at 1:1: real out of range
-- Null
SELECT NULL AND false, NULL AND true, NULL OR true, NOT NULL, NULL = NULL, NULL IS NULL, NULL::boolean IS NOT TRUE;
--| ?column?|?column?|?column?|?column?|?column?|?column?|?column?
--| f|NULL|t|NULL|NULL|t|t
SELECT 1 IN (1, NULL), 2 IN (1, NULL), 2 NOT IN (1, NULL), 1 IS DISTINCT FROM NULL AND false, 2 BETWEEN 3 AND NULL;
--| ?column?|?column?|?column?|?column?|?column?
--| t|NULL|NULL|f|f
SELECT coalesce(NULL, 2, 1 / 0), nullif(1, 1), nullif(1, 2), greatest(1, NULL, 2.5), least('b', 'a');
--| coalesce|nullif|nullif|greatest|least
--| 2|NULL|1|2.5|a
SELECT (1, 2) = (1, 2), 2 = ANY (ARRAY[1, 2]), 2 > ALL (ARRAY[1, 2]), CASE 1 + 1 WHEN 1 THEN 'a' WHEN 2 THEN 'b' END;
--| ?column?|?column?|?column?|case
--| t|t|f|b
-- Strings and bytes
SELECT 'a' || 1 || true, length('héllo'), upper('é'), substring('héllo' FROM 2 FOR 3), substr('abc', 0, 2), position('l' IN 'héllo');
--| ?column?|length|upper|substring|substr|position
--| a1true|5|É|éll|a|3
SELECT trim('  a '), trim(LEADING 'x' FROM 'xax'), lpad('7', 3, '0'), rpad('abc', 2), left('abc', -1), right('abc', 2), initcap('hi THERE');
--| btrim|ltrim|lpad|rpad|left|right|initcap
--| a|ax|007|ab|ab|bc|Hi There
SELECT replace('aXa', 'a', 'bb'), split_part('a,b,c', ',', -1), concat('a', NULL, 1), concat_ws('-', 1, NULL, 2), reverse('ab'), repeat('ab', 2);
--| replace|split_part|concat|concat_ws|reverse|repeat
--| bbXbb|c|a1|1-2|ba|abab
SELECT 'abc' LIKE 'a%', 'abc' LIKE '_b_', 'a%c' LIKE 'a\%c', 'abc' LIKE 'a!%c' ESCAPE '!', 'ABC' ILIKE '%b%', 'aab' NOT LIKE '%ab';
--| ?column?|?column?|?column?|?column?|?column?|?column?
--| t|t|t|f|t|f
SELECT 'abcd'::varchar(2), 'a'::char(3), 'a '::char(3) = 'a', 'a'::char(3) || '.', E'a\tb' = 'a' || chr(9) || 'b', $q$it's$q$;
--| varchar|bpchar|?column?|?column?|?column?|?column?
--| ab|a  |t|a.|t|it's
SELECT '\xDEad'::bytea, 'a\001\\'::bytea, length('\x0001'::bytea || '\x02'), 'yes'::boolean, ' OFF'::boolean;
--| bytea|bytea|length|bool|bool
--| \xdead|\x61015c|3|t|f
SELECT 'o'::boolean;
--| ERROR 22P02 at 1:8: invalid input syntax for type boolean: "o"
-- Days and times
SELECT '2025/12/22'::date, DATE '2024-02-28' + 2, DATE '2025-01-01' - DATE '2024-01-01', '2025-03-04T05:06:07.250'::timestamp;
--| date|?column?|?column?|timestamp
--| 2025-12-22|2024-03-01|366|2025-03-04 05:06:07.25
SELECT DATE '2024-01-31' + INTERVAL '1 month', TIMESTAMP '2024-01-01 00:00' - INTERVAL '1 day 2 hours', DATE '2024-01-01' < TIMESTAMP '2024-01-01 00:01';
--| ?column?|?column?|?column?
--| 2024-02-29 00:00:00|2023-12-30 22:00:00|t
SELECT extract(year FROM DATE '2024-05-06'), extract(dow FROM DATE '2024-05-05'), extract(second FROM TIMESTAMP '2024-05-06 07:08:09.5');
--| extract|extract|extract
--| 2024|0|9.500000
SELECT date_trunc('quarter', TIMESTAMP '2024-05-06 07:08'), to_char(TIMESTAMP '2024-05-06 17:08', 'YYYY-MM-DD HH24:MI'), now() = current_timestamp;
--| date_trunc|to_char|?column?
--| 2024-04-01 00:00:00|2024-05-06 17:08|t
SELECT '2023-02-29'::date;
--| ERROR 22008 at 1:8: date/time field value out of range: "2023-02-29"
SELECT '01/02/2023'::date;
--| date
--| 2023-01-02
-- Types that do not meet
SELECT 1 = 'a'::text;
--| ERROR 42883 at 1:8: operator does not exist: integer = text
SELECT length(1);
--| ERROR 42883 at 1:8: function length(integer) does not exist
SELECT CASE WHEN true THEN 1 ELSE true END;
--| ERROR 42804 at 1:8: CASE types boolean and integer cannot be matched
SELECT 1 WHERE 1;
--| ERROR 42804 at 1:16: argument of WHERE must be type boolean, not type integer
SELECT true::date;
--| ERROR 42846 at 1:8: cannot cast type boolean to date
