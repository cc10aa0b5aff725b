//! The encodings are pinned, and keep the promises that they make.

use fastrand::Rng;
use koda_values::key::{self, Order};
use koda_values::{Date, Numeric, Timestamp, Type, Value, row};

#[test]
fn keys_and_rows_are_pinned() {
    let pinned: [(Type, &str, &[u8], &[u8]); 13] = [
        (Type::Boolean, "f", b"\x80", b"\x01"),
        (Type::Boolean, "t", b"\x81\x01", b"\x02"),
        (Type::Integer, "300", b"\x82\x01\x2c", b"\x03\xd8\x04"),
        (Type::Integer, "-2", b"\x7e\xfe", b"\x03\x03"),
        (Type::Numeric, "1.50", b"\xc1\x10\x00", b"\x04\xac\x02\x02"),
        (Type::Numeric, "-0.05", b"\x40\xcc\xff", b"\x04\x09\x02"),
        (Type::Numeric, "0", b"\x80", b"\x04\x00\x00"),
        (Type::Real, "1", b"\x80\xbf\xf0\0\0\0\0\0\0", b"\x05\0\0\x80\x3f"),
        (Type::Double, "-2", b"\x80\x3f\xff\xff\xff\xff\xff\xff\xff", b"\x06\0\0\0\0\0\0\0\xc0"),
        (Type::Text, "ab", b"\x80ab\x00", b"\x07\x04ab"),
        (Type::Bytes, "\\x000102", b"\x80\x01\x01\x01\x02\x02\x00", b"\x08\x06\x00\x01\x02"),
        (Type::Date, "1970-01-03", b"\x81\x02", b"\x09\x04"),
        (Type::Timestamp, "1969-12-31 23:59:59.999999", b"\x7f", b"\x0a\x01"),
    ];
    for (ty, text, key, field) in pinned {
        let value = ty.parse(text).unwrap();
        assert_eq!((&*value.to_string(), &*key::of([&value])), (text, key));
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
        1 => Numeric::new(integer(96), (integer(64).unsigned_abs() % 29) as u8).unwrap().into(),
        2 => f64::from_bits(integer(64) as u64).into(),
        3 => f32::from_bits(integer(32) as u32).into(),
        4 => Date::from_days(integer(20) as i64).unwrap().into(),
        5 => Timestamp::from_micros(integer(56) as i64).unwrap().into(),
        6 => Vec::from_iter((0..random.u8(..4)).map(|_| random.u8(..4).wrapping_sub(1))).into(),
        _ => String::from_iter((0..random.u8(..4)).map(|_| ['\0', 'a', 'é'][random.usize(..3)]))
            .into(),
    }
}

#[test]
fn keys_sort_as_values_do_and_rows_and_text_read_back() {
    let mut random = Rng::with_seed(1);
    for round in 0..16_000u32 {
        let [a, b] = [(); 2].map(|()| any_value(&mut random, (round % 8) as u8));
        for order in [Order::default(), Order::default().reversed()] {
            let [mut first, mut second] = [Vec::new(), Vec::new()];
            key::push(&mut first, &a, order);
            key::push(&mut second, &b, order);
            assert_eq!(
                first.cmp(&second),
                if order.descending { b.cmp(&a) } else { a.cmp(&b) },
                "{a} {b}"
            );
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
