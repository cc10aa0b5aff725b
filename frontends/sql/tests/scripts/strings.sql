-- Case changes one character at a time, and only in ASCII under COLLATE "C".
SELECT upper('straße ᾳ') AS a;
--| a
--| STRAßE ᾼ
SELECT lower('İ ΟΔΟΣ') AS a;
--| a
--| i οδοσ
SELECT initcap('éCOLE d''été_x 1ST') AS a;
--| a
--| École D'Été_X 1st
SELECT upper('école' COLLATE "C") AS a;
--| a
--| éCOLE

-- An escape at the end of LIKE is an error only if the match gets that far.
SELECT 'É' ILIKE 'é' AS a;
--| a
--| t
SELECT 'É' COLLATE "C" ILIKE 'é' AS a;
--| a
--| f
SELECT 'a%' LIKE 'a%%' ESCAPE '%' AS a;
--| a
--| t
SELECT 'a' LIKE 'a\' AS a;
--| a
--| f
SELECT 'ab' LIKE 'a\' AS a;
--| ERROR 22025 at 1:1: LIKE pattern must not end with escape character
SELECT 'a' LIKE '%_\' AS a;
--| ERROR 22025 at 1:1: LIKE pattern must not end with escape character
SELECT 'abc' SIMILAR TO '%(b|d)_' AS a;
--| a
--| t
SELECT 'abc' SIMILAR TO 'a.c' AS a;
--| a
--| f
SELECT '%' SIMILAR TO '[[:alpha:]%]' AS a;
--| a
--| t
SELECT 'a' SIMILAR TO '#"a#"#"' ESCAPE '#' AS a;
--| ERROR 2200C at 1:1: SQL regular expression may not contain more than two escape-double-quote separators

-- Classes know all scripts, but only 0 to 9 are digits.
SELECT 'café' ~ '^\w+$' AS a;
--| a
--| t
SELECT 'café' COLLATE "C" ~ '^\w+$' AS a;
--| a
--| f
SELECT '٣' ~ '\d' AS a;
--| a
--| f
SELECT '٣' ~ '[[:alpha:]]' AS a;
--| a
--| t
SELECT '€' ~ '[[:punct:]]' AS a;
--| a
--| t
SELECT 'É' ~* '[à-ÿ]' AS a;
--| a
--| t
SELECT 'a' ~* '[[:upper:]]' AS a;
--| a
--| t
SELECT 'ǅ' ~* 'ǅ' AS a;
--| a
--| f
SELECT '-' ~ '^[\W\d]$' AS a;
--| a
--| t

-- Escapes, edges and options.
SELECT 'a b' ~ 'a\b' AS a;
--| a
--| f
SELECT '<b>' ~ '\<b\>' AS a;
--| a
--| t
SELECT 'é b' ~ '\yé\y' AS a;
--| a
--| t
SELECT 'ab' ~ 'a[[:>:]]' AS a;
--| a
--| f
SELECT 'aAé' ~ '^\141\x41\u00e9$' AS a;
--| a
--| t
SELECT 'a{,2}' ~ '^a{,2}$' AS a;
--| a
--| t
SELECT E'a\nb' ~ '^a.b$' AS a;
--| a
--| t
SELECT E'a\n' ~ 'a$' AS a;
--| a
--| f
SELECT E'a\nb' ~ '(?n)^b' AS a;
--| a
--| t
SELECT 'AB' ~ '(?ix) a b # both' AS a;
--| a
--| t
SELECT 'abc' ~ '***=a.c' AS a;
--| a
--| f

-- Back-references and look-around.
SELECT 'the the' ~ '\m(\w+)\s+\1\M' AS a;
--| a
--| t
SELECT 'éÉ' ~* '(.)\1' AS a;
--| a
--| t
SELECT 'b' ~ '^(a)?b\1*$' AS a;
--| a
--| f
SELECT 'b' ~ '^(a)?b(?:\1)*$' AS a;
--| a
--| t
SELECT substring('a12 b345' FROM '(?<=b\d+)\d(?!\d)') AS a;
--| a
--| 5

-- The match is the longest or the shortest, as the first quantifier says. Then each part chooses.
SELECT substring('abc123' FROM '[0-9]+') AS a;
--| a
--| 123
SELECT substring('to bob@example' FROM '(\w+)@(\w+)') AS a;
--| a
--| bob
SELECT substring('a-b-c' FROM '^(.*?)-') AS a;
--| a
--| a
SELECT substring('foobar' FROM '(foo|bar)+') AS a;
--| a
--| bar
SELECT substring('ab' FROM 'a|ab') AS a;
--| a
--| ab
SELECT substring('b' FROM '(a)?b') AS a;
--| a
--| NULL
SELECT substring('XY1234Z' FROM 'Y*([0-9]{1,3})') AS a;
--| a
--| 123
SELECT substring('XY1234Z' FROM 'Y*?([0-9]{1,3})') AS a;
--| a
--| 1
SELECT regexp_replace('abc', '(a|ab)(bc|c)', '\1,\2') AS a;
--| a
--| ab,c
SELECT regexp_replace('aaa', '(a*)+', '<\1>') AS a;
--| a
--| <>
SELECT regexp_replace('aaa', '(a*)*', '<\1>') AS a;
--| a
--| <aaa>
SELECT regexp_replace('ab', '(?:(a)|(b))*', '<\1,\2>') AS a;
--| a
--| <,b>
SELECT regexp_replace('a  b   c', '\s+', '_', 'g') AS a;
--| a
--| a_b_c
SELECT regexp_replace('aéb', 'é*', '-', 'g') AS a;
--| a
--| -a--b-
SELECT regexp_replace('one two', '\m(\w)', '[\1\&\\\x]', 'g') AS a;
--| a
--| [oo\\x]ne [tt\\x]wo
SELECT regexp_replace('A.a.', 'a.', '-', 'giq') AS a;
--| a
--| --

-- Mistakes.
SELECT 'a' ~ '(a' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: parentheses () not balanced, near its character 2
SELECT 'a' ~ 'a{256}' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: invalid repetition count(s), near its character 6
SELECT 'a' ~ 'a**' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: quantifier operand invalid, near its character 3
SELECT 'a' ~ '\q' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: invalid escape \ sequence, near its character 2
SELECT 'a' ~ '[b-a]' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: invalid character range, near its character 4
SELECT 'a' ~ '(a)(?=\1)' AS a;
--| ERROR 2201B at 1:1: invalid regular expression: invalid backreference number, near its character 8
SELECT regexp_replace('a', 'a', 'b', 'z') AS a;
--| ERROR 22023 at 1:1: invalid regular expression option: "z"

-- PostgreSQL answers these two.
SELECT 'a' ~ '(?e)a' AS a;
--| ERROR 0A000 at 1:1: the regular expression option b or e is not supported
SELECT ' ' ~ '[[.space.]]' AS a;
--| ERROR 0A000 at 1:1: the named collating element "space" is not supported
