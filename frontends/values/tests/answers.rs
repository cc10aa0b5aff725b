//! Each line of the files in `answers/` is a call and what PostgreSQL 15 gives for it.
//!
//! A line is `NAME | ARGUMENT | ... => ANSWER`. An argument is a type and its text. The answer is
//! a value's text or an error's SQLSTATE. A line `set ZONE | DATE ORDER | INTERVAL STYLE` holds for
//! those that follow.

use koda_values::{
    DateOrder, Field, Interval, IntervalStyle, Locale, Numeric, Result, Rounding, Type, Value,
    Zone, calendar,
};

fn type_named(name: &str) -> Type {
    if let Some(limits) = name.strip_prefix("numeric(") {
        let (precision, scale) = limits.trim_end_matches(')').split_once(',').unwrap();
        return Type::Decimal {
            precision: precision.parse().unwrap(),
            scale: scale.parse().unwrap(),
        };
    }
    match name {
        "int2" => Type::SmallInt,
        "int4" => Type::Integer,
        "int8" => Type::BigInt,
        "numeric" => Type::Numeric,
        "float4" => Type::Real,
        "float8" => Type::Double,
        "text" => Type::Text,
        "bpchar" => Type::Char(None),
        "bytea" => Type::Bytes,
        "date" => Type::Date,
        "time" => Type::Time,
        "timestamp" => Type::Timestamp,
        "timestamptz" => Type::TimestampTz,
        "interval" => Type::Interval,
        _ => panic!("there is no type {name}"),
    }
}

fn field_named(name: &str) -> Field {
    let fields = [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute, Field::Second];
    fields.into_iter().find(|field| format!("{field:?}").eq_ignore_ascii_case(name)).unwrap()
}

fn of_numerics(name: &str, a: &Numeric, rest: &[Value]) -> Result<Numeric> {
    match (name, rest) {
        ("+", [Value::Numeric(b)]) => a.checked_add(b),
        ("-", [Value::Numeric(b)]) => a.checked_sub(b),
        ("*", [Value::Numeric(b)]) => a.checked_mul(b),
        ("/", [Value::Numeric(b)]) => a.checked_div(b),
        ("mod", [Value::Numeric(b)]) => a.checked_rem(b),
        ("div", [Value::Numeric(b)]) => a.div_trunc(b),
        ("power", [Value::Numeric(b)]) => a.pow(b),
        ("log", [Value::Numeric(b)]) => b.log(a),
        ("round", [Value::Integer(scale)]) => a.round(*scale as i32, Rounding::Nearest),
        ("trunc", [Value::Integer(scale)]) => a.round(*scale as i32, Rounding::Truncate),
        ("floor", []) => a.round(0, Rounding::Floor),
        ("ceil", []) => a.round(0, Rounding::Ceiling),
        ("-", []) => Ok(-a),
        ("abs", []) => Ok(a.abs()),
        ("sign", []) => Ok(a.signum()),
        ("trim_scale", []) => Ok(a.trim_scale()),
        ("sqrt", []) => a.sqrt(),
        ("exp", []) => a.exp(),
        ("ln", []) => a.ln(),
        ("log10", []) => a.log10(),
        _ => panic!("there is no function {name}"),
    }
}

fn of_times(name: &str, arguments: &[Value], zone: &Zone) -> Result<Value> {
    let function = match name {
        "+" => calendar::add,
        "-" if arguments.len() == 1 => calendar::negate,
        "-" => calendar::subtract,
        "*" => calendar::multiply,
        "/" => calendar::divide,
        "extract" => calendar::extract,
        "date_part" => calendar::date_part,
        "date_trunc" => calendar::date_trunc,
        "timezone" => calendar::timezone,
        "age" => calendar::age,
        "justify_days" => calendar::justify_days,
        "justify_hours" => calendar::justify_hours,
        "justify_interval" => calendar::justify_interval,
        "isfinite" => calendar::isfinite,
        "make_date" => calendar::make_date,
        "make_time" => calendar::make_time,
        "make_timestamp" => calendar::make_timestamp,
        "make_timestamptz" => calendar::make_timestamptz,
        "make_interval" => calendar::make_interval,
        "to_timestamp" => calendar::to_timestamp,
        "to_char" => calendar::to_char,
        _ => panic!("there is no function {name}"),
    };
    function(arguments, zone)
}

fn compute(call: &str, locale: &Locale) -> Result<Value> {
    let mut parts = call.split(" | ");
    let name = Vec::from_iter(parts.next().unwrap().split(' '));
    let read = |argument: &str| {
        let (ty, text) = argument.split_once(' ').unwrap();
        type_named(ty).parse_in(text, locale)
    };
    let arguments = parts.map(read).collect::<Result<Vec<_>>>()?;
    match (&name[..], &arguments[..]) {
        (["read"], [value]) => Ok(value.clone()),
        (["cast", ty], [value]) => type_named(ty).cast_in(value.clone(), locale),
        (["precision", digits], [value]) => value.clone().rounded_to(digits.parse().unwrap()),
        (["fields", first, last], [Value::Text(text)]) => {
            Interval::parse_fields(text, field_named(first), field_named(last)).map(Value::from)
        }
        (["limit", last], [Value::Interval(all)]) => Ok(all.limited_to(field_named(last)).into()),
        (["zone"], [Value::Text(text)]) => Ok(Zone::for_setting(text)?.name().into()),
        (["compare"], [a, b]) => Ok((a.cmp(b) as i64).into()),
        ([name], [Value::Numeric(a), rest @ ..]) => of_numerics(name, a, rest).map(Value::from),
        _ => of_times(name[0], &arguments, &locale.zone),
    }
}

fn locale_of(settings: &str) -> Locale {
    let [zone, order, style] = Vec::from_iter(settings.split(" | "))[..] else {
        panic!("{settings}")
    };
    Locale {
        zone: Zone::for_setting(zone).unwrap(),
        date_order: match order {
            "DMY" => DateOrder::Dmy,
            "YMD" => DateOrder::Ymd,
            _ => DateOrder::Mdy,
        },
        interval_style: match style {
            "iso_8601" => IntervalStyle::Iso8601,
            _ => IntervalStyle::Postgres,
        },
    }
}

fn check(script: &str) {
    let mut locale = Locale::default();
    let mut wrong = Vec::new();
    for line in script.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(settings) = line.strip_prefix("set ") {
            locale = locale_of(settings);
            continue;
        }
        let (call, expected) = line.split_once(" => ").unwrap();
        let answer = match compute(call, &locale) {
            Ok(value) => value.display_in(&locale).to_string(),
            Err(error) => format!("error {}", error.kind().sqlstate()),
        };
        if answer != expected {
            wrong.push(format!("{line}, but here {answer}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn numbers_are_as_in_postgresql() {
    check(include_str!("answers/numbers.txt"));
}

#[test]
fn times_are_read_as_in_postgresql() {
    check(include_str!("answers/reading.txt"));
}

#[test]
fn the_calendar_is_as_in_postgresql() {
    check(include_str!("answers/calendar.txt"));
}
