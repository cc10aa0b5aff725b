//! What the crate promises besides PostgreSQL's answers.

use std::hash::{BuildHasher, RandomState};

use koda_values::{
    Date, ErrorKind, FromValue, Interval, Locale, Numeric, Timestamp, Type, Value, Zone, key,
};

#[test]
fn a_value_is_three_words() {
    assert_eq!(size_of::<Value>(), 24);
}

#[test]
fn equal_values_have_one_key_and_one_hash() {
    let state = RandomState::new();
    let long = format!("1.5{}", "0".repeat(60));
    for pair in [["1.5", &long], ["0", "-0.00"], ["1e50", "100e48"], ["NaN", "nan"]] {
        let [a, b] = pair.map(|text| text.parse::<Numeric>().unwrap());
        assert!(a == b && state.hash_one(&a) == state.hash_one(&b), "{pair:?}");
        assert_eq!(key::of([&a.into()]), key::of([&b.into()]));
    }
    for pair in [["1 mon", "30 days"], ["1 day -1:00", "23:00"]] {
        let [a, b] = pair.map(|text| text.parse::<Interval>().unwrap());
        assert!(a == b && state.hash_one(a) == state.hash_one(b), "{pair:?}");
        assert_eq!(key::of([&a.into()]), key::of([&b.into()]));
    }
}

#[test]
fn the_blanks_of_a_character_value_are_shown_and_not_compared() {
    let padded = Type::Char(None).parse("a  ").unwrap();
    assert_eq!((&*padded.to_string(), <&str>::from_value(&padded).unwrap()), ("a  ", "a  "));
    assert!(padded == "a".into() && padded < "a\t".into() && padded < "a ".into());
    assert_eq!(Type::Char(None).assign(padded.clone()).unwrap().to_string(), "a  ");
    for ty in [Type::Text, Type::VarChar(None), Type::VarChar(Some(2)), Type::Char(Some(5))] {
        assert!(
            matches!(ty.assign(padded.clone()), Ok(Value::Text(text)) if &*text == "a"),
            "{ty}"
        );
    }
    assert!(matches!(Type::Char(None).parse("a"), Ok(Value::Text(_))));
}

#[test]
fn without_a_locale_a_date_in_doubt_is_refused() {
    for text in ["01/02/2025", "13/02/2025", "25-01-02", "250102", "2 Jan 25", "2025.002"] {
        assert_eq!(text.parse::<Date>().unwrap_err().kind(), ErrorKind::InvalidTime, "{text}");
    }
    for text in ["2025-01-02", "2025/1/2", "2025.01.02", "20250102", "2 Jan 2025", "Jan 2, 2025"] {
        assert_eq!(text.parse::<Date>().unwrap().parts(), (2025, 1, 2), "{text}");
    }
}

#[test]
fn what_only_postgresql_takes_is_refused_by_name() {
    let refusal = |text| Type::TimestampTz.parse_in(text, &Locale::default()).unwrap_err();
    for (text, name) in [("now", "now"), ("today 10:00", "today"), ("2024-01-01 MSK", "msk")] {
        assert_eq!(refusal(text).kind(), ErrorKind::Unsupported);
        assert!(refusal(text).to_string().contains(name));
    }
    for text in ["10000-01-01", "0001-01-01 BC", "9999-12-31 23:00-02"] {
        assert_eq!(refusal(text).kind(), ErrorKind::TimeOutOfRange);
    }
}

#[test]
fn each_day_has_the_next_date() {
    let mut expected = (1599, 12, 31);
    for days in -135_141..20_000 {
        let date = Date::from_days(days).unwrap();
        assert_eq!(date.parts(), expected);
        let (year, month, day) = expected;
        let next = [(year, month, day + 1), (year, month + 1, 1), (year + 1, 1, 1)];
        expected = next.into_iter().find(|(y, m, d)| Date::new(*y, *m, *d).is_ok()).unwrap();
    }
}

#[test]
fn an_instant_is_read_as_its_time_in_utc() {
    let instant = Type::TimestampTz.parse("2024-03-01 12:00+02").unwrap();
    assert_eq!(Timestamp::from_value(&instant).unwrap().to_string(), "2024-03-01 10:00:00");
    assert_eq!(Zone::fixed("-3:30".parse().unwrap()).unwrap().name(), "<-03:30>+03:30");
}
