//! Each type's names and values, and the strings that particular functions want.
//!
//! A list here is one string, with `¦` between its items.

use std::sync::LazyLock;

use koda_sql::Type;

#[derive(Clone, Copy)]
pub struct Kind {
    pub ty: Type,
    /// What a form's hole calls it.
    pub hole: &'static str,
    pub names: &'static str,
    /// Its names with limits.
    pub limited: &'static str,
    /// In these, `#` is any digit, and `@` any from 1 to 9.
    pub usual: &'static str,
    /// Values at the edges, and other ways to write them.
    pub odd: &'static str,
}

const STRINGS: &str =
    "a¦b¦ab¦abc¦ABC¦Abc¦a b¦ a ¦ab  ¦¦hello world¦foo,bar,,baz¦x#¦@¦@#¦é¦Straße¦ÉCOLE";
const ODD_STRINGS: &str = " ¦it's¦50%¦a_b¦a\\b¦\\¦日本語¦ǅ ǆx¦İıſ¦ΟΔΟΣ σς¦😀¦a\tb¦a\nb¦a.b*c¦aaa¦abab¦\
    t¦no¦-1¦ 12 ¦1.50¦1e2¦NaN¦2024-02-29¦12:30¦1 day¦select¦\"q\"¦o'neil mc-x 1st¦--¦/*¦$1¦;";

pub static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(|| {
    let arrays = [
        (
            Type::Integer,
            "ints",
            "int[]¦integer ARRAY¦_int4",
            "int[]",
            "{#,#,#}¦{1,2}¦{#}¦{}¦{1,NULL,#}¦{3,2,1,2}",
            "{NULL}¦[0:1]={#,#}¦ { 1 , \"2\" } ¦[-2:0]={1,null,3}¦{2147483647}¦[2]={1,2}",
        ),
        (
            Type::Text,
            "texts",
            "text[]",
            "varchar(2)[]¦char(3)[]¦text[]",
            "{a,b}¦{a}¦{}¦{b,0}¦{#}¦{-1}¦{a,NULL}¦{a,b,c,#}¦{b,a,#}",
            "{\"a b\",\"\"}¦{\"NULL\",null}¦{a\\,b, c d }¦{\"q\\\"\\\\\"}¦[0:0]={é}¦{\"{}\"}¦{a\\ }",
        ),
    ];
    let arrays = arrays.map(|(ty, hole, names, limited, usual, odd)| Kind {
        ty: ty.array().unwrap(),
        hole,
        names,
        limited,
        usual,
        odd,
    });
    SCALARS.iter().copied().chain(arrays).collect()
});

const JSON: &str = r##"{"a": #, "b": "x"}¦{"a": {"b": [1, #, null]}}¦[1, 2, #]¦["a", "b"]¦{"b": [{"a": #}], "ab": null}¦{}¦[]¦#¦"a"¦{"a": 1}¦[[1], {"a": 1}]"##;
const ODD_JSON: &str = r##"null¦true¦ { "b" : 1.50 , "a":1e2, "b":[ ] } ¦"\u00e9\n\"\/"¦-0.0¦123456789012345678901234567890.1234567890¦{"é":"\ud83d\ude00","":{}}¦[null,[[]],false]¦1E-3¦"""##;

const SCALARS: &[Kind] = &[
    Kind {
        ty: Type::Boolean,
        hole: "bool",
        names: "boolean¦bool",
        limited: "boolean",
        usual: "true¦false",
        odd: "t¦f¦yes¦N¦on¦of¦1¦0¦ TRUE ¦tr",
    },
    Kind {
        ty: Type::SmallInt,
        hole: "int2",
        names: "smallint¦int2",
        limited: "smallint",
        usual: "#¦@¦-@¦@#",
        odd: "32767¦-32768¦0¦+5¦ 7 ¦255¦-1¦@###",
    },
    Kind {
        ty: Type::Integer,
        hole: "int",
        names: "integer¦int¦int4¦pg_catalog.int4",
        limited: "int",
        usual: "#¦1¦2¦3¦@¦-@¦@#¦@##",
        odd: "2147483647¦-2147483648¦0¦-1¦32768¦65536¦007¦31¦32¦@######¦-@####",
    },
    Kind {
        ty: Type::BigInt,
        hole: "int8",
        names: "bigint¦int8",
        limited: "bigint",
        usual: "#¦@¦-@¦@#¦@####",
        odd: "9223372036854775807¦-9223372036854775808¦2147483648¦4294967296¦-1¦9007199254740993¦@###########",
    },
    Kind {
        ty: Type::Numeric,
        hole: "numeric",
        names: "numeric¦decimal¦dec",
        limited: "numeric(8,2)¦numeric(5)¦decimal(30, 10)¦numeric(4,-1)¦numeric(3,3)",
        usual: "#.#¦#.5¦-#.5¦@.0¦@#.##¦-@.###¦0.0##¦@##.#0¦@",
        odd: "NaN¦Infinity¦-Infinity¦0¦0.000¦-0.0¦1e3¦1.5e-7¦.5¦5.¦1e20¦9999.9999¦10000¦2147483647.5¦\
            @#################.##########¦0.0000000000##########¦-@##############################¦0.99999999999999999999",
    },
    Kind {
        ty: Type::Real,
        hole: "real",
        names: "real¦float4¦float(24)",
        limited: "real",
        usual: "#¦#.5¦-#.25¦#.#¦@#.##",
        odd: "NaN¦Infinity¦-inf¦-0¦0¦3.4e38¦1e-38¦1e-45¦16777217¦1e6¦@######¦0.0000@¦2147483648",
    },
    Kind {
        ty: Type::Double,
        hole: "double",
        names: "double precision¦float8¦float",
        limited: "float8",
        usual: "#¦#.5¦-#.5¦#.#¦@#.###",
        odd: "NaN¦Infinity¦-Infinity¦-0¦0¦1e308¦1e-308¦5e-324¦1e15¦1e14¦0.0001¦0.00001¦@.###############¦\
            @.###e##¦@.#e-##¦9223372036854775808¦@#########.######",
    },
    Kind {
        ty: Type::Text,
        hole: "text",
        names: "text",
        limited: "text",
        usual: STRINGS,
        odd: ODD_STRINGS,
    },
    Kind {
        ty: Type::VarChar(None),
        hole: "varchar",
        names: "varchar¦character varying",
        limited: "varchar(3)¦varchar(20)¦char varying(1)",
        usual: STRINGS,
        odd: ODD_STRINGS,
    },
    Kind {
        ty: Type::Char(None),
        hole: "char",
        names: "char(5)¦bpchar¦character(12)",
        limited: "char¦char(3)¦nchar(4)",
        usual: STRINGS,
        odd: ODD_STRINGS,
    },
    Kind {
        ty: Type::Bytes,
        hole: "bytea",
        names: "bytea",
        limited: "bytea",
        usual: "\\x##¦\\x##ff##¦abc¦a¦",
        odd: "\\x¦\\x00¦\\000a¦a\\\\b¦é¦\\xDE AD¦\\x0000¦%",
    },
    Kind {
        ty: Type::Date,
        hole: "date",
        names: "date",
        limited: "date",
        usual: "202#-0@-1#¦2024-02-29¦2024-03-10¦2024-11-03¦2023-12-31¦2021-01-0@¦19##-0@-2@¦2024-01-31",
        odd: "infinity¦-infinity¦epoch¦0001-01-01¦0044-03-15 BC¦9999-12-31¦12345-06-07¦1582-10-10¦\
            Jan 8, 1999¦20240229¦01/02/03¦2000-01-01¦1900-02-28¦2024-3-1¦1###-0@-0@",
    },
    Kind {
        ty: Type::Time,
        hole: "time",
        names: "time¦time without time zone",
        limited: "time(0)¦time(2)",
        usual: "0#:4#:00¦1#:3#:1#¦12:00¦23:59:59¦0#:0#:0#.###",
        odd: "00:00¦24:00:00¦23:59:59.999999¦4:05 PM¦12:00 am¦040506¦allballs¦01:02:03.5¦10:00+02",
    },
    Kind {
        ty: Type::Timestamp,
        hole: "timestamp",
        names: "timestamp¦timestamp without time zone",
        limited: "timestamp(0)¦timestamp(3)",
        usual: "202#-0@-1# 1#:2#:3#¦2024-03-10 0#:30¦2024-11-03 01:30¦2024-01-31¦2024-03-31 0#:00¦\
            19##-12-31 23:59:59.###¦2024-02-29 12:00",
        odd: "infinity¦-infinity¦epoch¦0001-01-01 00:00¦0100-06-01 12:00 BC¦9999-12-31 23:59:59.999999¦\
            2024-06-01T08:09:10Z¦1999-12-31 24:00¦1883-11-18 12:00¦2000-01-01 00:00:00.5¦2###-0@-0@ 0#:00¦20000-01-01",
    },
    Kind {
        ty: Type::TimestampTz,
        hole: "timestamptz",
        names: "timestamptz¦timestamp with time zone",
        limited: "timestamptz(0)¦timestamp(1) with time zone",
        usual: "202#-0@-1# 1#:2#:3#+0#¦2024-03-10 0#:30Z¦2024-11-03 0#:30+00¦2024-11-03 01:30¦2024-01-31¦\
            2024-10-27 0#:15 UTC¦19##-0@-0@ 00:00:00.###-0#",
        odd: "infinity¦-infinity¦epoch¦0001-01-01 00:00Z¦0100-06-01 12:00 BC¦9999-12-31 23:59:59.999999¦\
            2024-06-01T08:09:10+05:30¦2024-07-01 12:00 America/New_York¦2024-01-01 12:00 PST¦1850-01-01¦2###-0@-0@ 0#:00",
    },
    Kind {
        ty: Type::Interval,
        hole: "interval",
        names: "interval",
        limited: "interval(0)¦interval(2)¦interval day¦interval hour to minute¦interval year to month",
        usual: "@ day¦@ days¦@# hours¦@ mon¦@ year @ months¦-@ days¦@# minutes¦@ days 0#:1#:2#¦#.# seconds¦@ weeks",
        odd: "0¦24:00¦30 days¦1 mon -1 day¦-1 year +2 days -03:00¦1.5 months¦P1Y2M3DT4H5M6S¦1-2¦3 4:05:06¦\
            1 day ago¦0.000001 s¦100000 hours¦178000000 years¦#.## years¦-0#:3#:00.5¦@##",
    },
    Kind {
        ty: Type::Oid,
        hole: "oid",
        names: "oid",
        limited: "oid",
        usual: "#¦@#¦23",
        odd: "4294967295¦-1¦0¦2147483648",
    },
    Kind {
        ty: Type::Uuid,
        hole: "uuid",
        names: "uuid",
        limited: "uuid",
        usual: "#0000000-0000-4000-8000-00000000000#¦a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1#",
        odd: "A0EEBC999C0B4EF8BB6D6BB9BD380A11¦{a0eebc99-9c0b4ef8-bb6d6bb9-bd380a11}¦ffff-ffff-ffff-ffff-ffff-ffff-ffff-ffff",
    },
    Kind {
        ty: Type::Inet,
        hole: "inet",
        names: "inet",
        limited: "inet",
        usual: "10.0.#.#¦10.#.0.1/8¦192.168.1.#/24¦::#¦2001:db8::#/32",
        odd: "0.0.0.0/0¦255.255.255.255¦::ffff:1.2.3.4¦::1.2.3.4¦10.1/16¦1:0:0:2:0:0:0:3/127¦010.0.0.1¦1:0:2:3:4:5:6:7",
    },
    Kind {
        ty: Type::Cidr,
        hole: "cidr",
        names: "cidr",
        limited: "cidr",
        usual: "10.#.0.0/16¦10.0.0.0/8¦192.168.1.0/24¦2001:db8::/32",
        odd: "10¦128.1¦192.168.1¦10.1.2.3¦::/0¦10/9¦224",
    },
    Kind {
        ty: Type::Json,
        hole: "json",
        names: "json",
        limited: "json",
        usual: JSON,
        odd: ODD_JSON,
    },
    Kind {
        ty: Type::Jsonb,
        hole: "jsonb",
        names: "jsonb",
        limited: "jsonb",
        usual: JSON,
        odd: ODD_JSON,
    },
];

/// Holes that are filled with a string from a list.
pub const STRING_POOLS: &[(&str, &str)] = &[
    (
        "unit",
        "year¦month¦day¦hour¦minute¦second¦week¦quarter¦decade¦century¦millennium¦milliseconds¦\
         microseconds¦YEAR¦days¦mon",
    ),
    (
        "field",
        "epoch¦dow¦isodow¦doy¦isoyear¦julian¦timezone¦timezone_hour¦timezone_minute¦year¦second",
    ),
    (
        "zone",
        "UTC¦America/New_York¦Europe/London¦Asia/Kolkata¦Australia/Lord_Howe¦europe/berlin¦EST¦PDT¦CET¦\
         UTC+3¦-05:30¦Pacific/Apia¦America/Sao_Paulo",
    ),
    ("like", "a%¦%b%¦_¦%¦¦a_c¦A%¦%\\%¦a\\_b¦%é%¦ab¦ab %¦% ¦__%¦%#¦%!%%¦É%¦%ß_¦%a%b%"),
    ("similar", "a%¦%(b|d)%¦[a-c]+¦_*¦a{2,}¦(ab)*¦%\\d¦a.b¦%!\"b!\"%¦%\\\"_b\\\"%¦a|b¦[^a]%¦ab?c?"),
    (
        "regex",
        "a¦^a¦b$¦^$¦¦.¦a*¦a|ab|abc¦(a)(b)?¦[a-c]+¦[^a ]¦\\d+¦\\w+¦\\s¦\\W¦(.)\\1¦o.*o¦o.*?o¦\\mb¦\\y¦[[:upper:]]¦\
         [[:alpha:]]{2}¦(?i)B¦a(?=b)¦(?<!a)b¦(\\w+) (\\w+)¦é¦,¦ +$¦\\.¦(a|b)*¦x*?¦(",
    ),
    ("replacement", "¦X¦\\1¦[\\&]¦\\2\\1¦\\\\¦$1¦é"),
    ("key", "a¦b¦ab¦0¦1¦"),
    ("encoding", "hex¦base64¦escape¦HEX"),
    ("utf8", "UTF8¦utf-8"),
    ("template", "%s¦<%5s|%-5s>¦%L and %%¦%I¦%1$s%1$L¦none¦%s %s"),
    (
        "picture",
        "999¦999.99¦FM999.99¦0000¦FM0.00¦9,999,990.00¦FM9G999D00¦S999.9¦999.9S¦999MI¦SG999¦.99¦FM990.099¦9¦\
         99\" kg\"¦$9,999.99¦FM00¦90.9¦FMS9999¦FM999MI¦L999",
    ),
    ("flags", "g¦i¦gi¦¦n¦x¦c"),
    ("escape", "!¦\\¦¦a¦%"),
    (
        "format",
        "YYYY-MM-DD¦HH24:MI:SS¦HH12:MI AM¦Dy, DD Mon YY¦FMDay FMMonth FMDDth¦Month¦IYYY-IW-ID¦DDD Q WW W¦\
         SS.MS.US¦TZ OF¦YYYY\"y\" BC¦J¦CC RM¦HH24:MI:SS.FF3¦SSSS¦¦Y,YYY¦day mon tz",
    ),
    (
        "type",
        "int¦text¦varchar(3)¦double precision¦timestamptz¦bool¦numeric¦bpchar¦time¦interval¦oid",
    ),
];

/// Holes that are filled with SQL from a list.
pub const WORD_POOLS: &[(&str, &str)] = &[
    ("small", "0¦1¦2¦3¦#¦@¦-1¦-@¦1#"),
    ("count", "0¦1¦2¦3¦#"),
    ("year", "202#¦19##¦1¦-44¦2000"),
    ("exponent", "2¦3¦0¦-1¦0.5¦#.#¦-#.##¦@#¦1.0"),
    ("compare", "=¦=¦<>¦!=¦<¦<=¦>¦>="),
    ("direction", "¦¦ASC¦DESC¦NULLS FIRST¦DESC NULLS LAST¦USING >"),
    (
        "label",
        "x¦total¦\"Mixed Case\"¦value¦name¦key¦year¦day¦order¦from¦user¦end¦time¦left¦desc¦all¦and¦is¦\
         not¦null¦in¦like¦between¦at¦zone¦escape¦filter¦over¦table¦precision¦row¦collate¦é¦a$1¦_1",
    ),
];

pub fn kind(ty: Type) -> &'static Kind {
    let kind = KINDS.iter().find(|kind| kind.ty == ty.unlimited());
    kind.unwrap_or_else(|| panic!("type {ty} has no samples"))
}
