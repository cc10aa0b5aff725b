//! The encodings are pinned, and keep the promises that they make.

use fastrand::Rng;
use koda_values::key::{self, Order};
use koda_values::{Date, Interval, Numeric, Time, Timestamp, TimestampTz, Type, Value, row};

#[test]
fn keys_and_rows_are_pinned() {
    let version_1: &[(Type, &str, &[u8], &[u8])] = &[
        (Type::Boolean, "f", b"\x80", b"\x01"),
        (Type::Boolean, "t", b"\x81\x01", b"\x02"),
        (Type::Integer, "300", b"\x82\x01\x2c", b"\x03\xd8\x04"),
        (Type::Integer, "-2", b"\x7e\xfe", b"\x03\x03"),
        (Type::Numeric, "1.50", b"\xc1\x10\x00", b"\x04\xac\x02\x02"),
        (Type::Numeric, "-0.05", b"\x40\xcc\xff", b"\x04\x09\x02"),
        (Type::Numeric, "0", b"\x80", b"\x04\x00\x00"),
        (Type::Numeric, "0.000", b"\x80", b"\x04\x00\x03"),
        (Type::Numeric, "0.0000000000000000000000000001", b"\xa5\x0b\x00", b"\x04\x02\x1c"),
        (
            Type::Numeric,
            "79228162514264337593543950335",
            b"\xdd\x50\x17\x52\x3f\x34\x2b\x41\x22\x4c\x5e\x37\x28\x33\x22\x33\x00",
            b"\x04\xfe\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x3f\x00",
        ),
        (Type::Real, "1", b"\x80\xbf\xf0\0\0\0\0\0\0", b"\x05\0\0\x80\x3f"),
        (Type::Double, "-2", b"\x80\x3f\xff\xff\xff\xff\xff\xff\xff", b"\x06\0\0\0\0\0\0\0\xc0"),
        (Type::Text, "ab", b"\x80ab\x00", b"\x07\x04ab"),
        (Type::Bytes, "\\x000102", b"\x80\x01\x01\x01\x02\x02\x00", b"\x08\x06\x00\x01\x02"),
        (Type::Date, "1970-01-03", b"\x81\x02", b"\x09\x04"),
        (Type::Timestamp, "1969-12-31 23:59:59.999999", b"\x7f", b"\x0a\x01"),
    ];
    let tiny = format!("-0.{}1", "0".repeat(299));
    let huge = format!("1{}", "0".repeat(59));
    let later: &[(Type, &str, &[u8], &[u8])] = &[
        (Type::Numeric, &tiny, b"\x7e\x82\x01\x2a\xf4\xff", b"\x0b\x02\xff\xd8\x04"),
        (Type::Numeric, &huge, b"\xfc\x81\x3c\x0b\x00", b"\x0b\x32\x00\x00\x00\x00\x00\x00\x00\xe8\x48\x5b\x3d\x75\x04\x6d\x23\x2f\x80\xa0\x36\x5c\x02\xb7\x50\xee\x0f\x00"),
        (Type::Numeric, "-Infinity", b"\x02", b"\x0c"),
        (Type::Numeric, "Infinity", b"\xfd", b"\x0d"),
        (Type::Numeric, "NaN", b"\xfe", b"\x0e"),
        (Type::Date, "infinity", b"\x84\x7f\xff\xff\xff", b"\x09\xfe\xff\xff\xff\x0f"),
        (
            Type::Timestamp,
            "-infinity",
            b"\x77\x80\0\0\0\0\0\0\0",
            b"\x0a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
        ),
        (Type::TimestampTz, "1970-01-01 00:00:00.000002+00", b"\x81\x02", b"\x0f\x04"),
        (Type::Time, "00:00:00.000003", b"\x81\x03", b"\x10\x06"),
        (Type::Interval, "1 mon -2 days +00:00:00.000005", b"\x81\x1c\x81\x05", b"\x11\x02\x03\x0a"),
        (Type::Char(None), "a ", b"\x80a\x00", b"\x12\x04a "),
    ];
    for &(ty, text, key, field) in version_1.iter().chain(later) {
        let value = ty.parse(text).unwrap();
        assert_eq!((&*value.to_string(), &*key::of([&value])), (text, key));
        assert_eq!(row::decode(&[b"\x01", field].concat()).unwrap()[0].to_string(), text);
        assert_eq!(
            row::encode([&value, &Value::Null]),
            [b"\x01", field, b"\x00"].concat(),
            "{text}"
        );
    }
    assert_eq!(key::of([&Value::Null]), [0xff]);
    assert_eq!(
        row::decode(b"\x02").unwrap_err().to_string(),
        "a row has version 2, and only 1 is known"
    );
}

fn any_value(random: &mut Rng, kind: u8) -> Value {
    let mut integer = |bits: u32| random.i128(..) >> random.u32(128 - bits..128);
    match kind {
        _ if integer(64) % 16 == 1 => Value::Null,
        0 => (integer(64) as i64).into(),
        1 => Numeric::new(integer(96), (integer(64).unsigned_abs() % 29) as u16).unwrap().into(),
        2 => f64::from_bits(integer(64) as u64).into(),
        3 => f32::from_bits(integer(32) as u32).into(),
        4 => Date::from_days(integer(20) as i64).unwrap().into(),
        5 => Timestamp::from_micros(integer(56) as i64).unwrap().into(),
        6 => match integer(64).rem_euclid(20) {
            0 => Numeric::NAN.into(),
            1 => Numeric::INFINITY.into(),
            2 => Numeric::NEG_INFINITY.into(),
            _ => {
                let more = integer(100).unsigned_abs();
                Type::Numeric.parse(&format!("{}.{more}e{}", integer(100), integer(10))).unwrap()
            }
        },
        7 => Interval::new(integer(4) as i32, integer(8) as i32, integer(44) as i64).into(),
        8 => TimestampTz::from_micros(integer(56) as i64).unwrap().into(),
        9 => Time::from_micros(integer(36).abs() as i64).unwrap().into(),
        10 => Vec::from_iter((0..random.u8(..4)).map(|_| random.u8(..4).wrapping_sub(1))).into(),
        _ => String::from_iter((0..random.u8(..4)).map(|_| ['\0', 'a', 'é'][random.usize(..3)]))
            .into(),
    }
}

#[test]
fn keys_sort_as_values_do_and_rows_and_text_read_back() {
    let mut random = Rng::with_seed(1);
    for round in 0..16_000u32 {
        let [a, b] = [(); 2].map(|()| any_value(&mut random, (round % 12) as u8));
        for order in [Order::default(), Order::default().reversed()] {
            let [mut first, mut second] = [Vec::new(), Vec::new()];
            key::push(&mut first, &a, order);
            key::push(&mut second, &b, order);
            assert_eq!(
                first.cmp(&second),
                if order.descending { b.cmp(&a) } else { a.cmp(&b) },
                "{a} {b}"
            );
            assert_eq!(a.is_null(), matches!(first[0], 0 | 255), "{a}");
            assert!(a == b || !first.starts_with(&second), "{a} {b}");
        }
        let mut record = row::encode([&a, &b]);
        assert_eq!(row::decode(&record).unwrap(), [a.clone(), b.clone()]);
        let mut fields = row::Fields::of(&record).unwrap();
        let mut place = b.clone();
        assert!(row::Fields::of(&record).unwrap().read_into(&mut place).unwrap() && place == a);
        assert_eq!(fields.skip(1).and_then(|()| fields.read()).unwrap(), Some(b));
        assert!(a.is_null() || a.ty().parse(&a.to_string()).unwrap() == a, "{a}");
        record.pop();
        assert!(!row::decode(&record).is_ok_and(|values| values.len() == 2));
    }
}
