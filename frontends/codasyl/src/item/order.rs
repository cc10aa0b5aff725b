//! How values compare, and their encoding as keys that compare in the same way.
//!
//! O1. An encoding depends on the value alone, and not on its item's width or scale.
//! O2. No encoding is the start of another of its class.

use std::cmp::Ordering;

use koda_values::{Type, Value, key};

use super::{Class, Exact};

impl Class {
    /// A value of another class, which only damage brings, has some place in the order too.
    pub fn compare(self, a: &Value, b: &Value) -> Ordering {
        match (self, a, b) {
            (Self::Text, Value::Text(a), Value::Text(b)) => {
                let width = a.len().max(b.len());
                padded(a, width).cmp(padded(b, width))
            }
            (_, Value::Integer(a), Value::Integer(b)) => a.cmp(b),
            (Self::Exact, ..) => Exact::of(a).ok().cmp(&Exact::of(b).ok()),
            (Self::Float, ..) => double(a).cmp(&double(b)),
            _ => a.cmp(b),
        }
    }

    pub fn push_key(self, out: &mut Vec<u8>, value: &Value, is_descending: bool) {
        let start = out.len();
        match (self, value) {
            (Self::Text, Value::Text(text)) => push_text(out, text),
            (Self::Exact, _) => push_exact(out, Exact::of(value).unwrap_or(Exact::ZERO)),
            _ => key::push(out, value, key::Order::default()),
        }
        if is_descending {
            invert(&mut out[start..]);
        }
    }
}

fn padded(text: &str, width: usize) -> impl Iterator<Item = u8> {
    text.bytes().chain(std::iter::repeat(b' ')).take(width)
}

fn double(value: &Value) -> Option<Value> {
    Type::Double.assign(value.clone()).ok()
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// Text sorts as if blanks followed it without end. So each blank is followed by a byte that tells
/// how the rest compares with such padding: 0 below, 1 the same, 2 above.
fn push_text(out: &mut Vec<u8>, text: &str) {
    let mut blanks = 0;
    for byte in text.bytes() {
        if byte == b' ' {
            blanks += 1;
            continue;
        }
        let blank = [b' ', if byte < b' ' { 0 } else { 2 }];
        (0..std::mem::take(&mut blanks)).for_each(|_| out.extend(blank));
        out.push(byte);
    }
    out.extend([b' ', 1]);
}

/// The sign, the magnitude, pairs of digits, and a zero.
fn push_exact(out: &mut Vec<u8>, number: Exact) {
    let Some(magnitude) = number.magnitude() else { return out.push(0x80) };
    let start = out.len();
    out.push(0x81);
    key::push(out, &magnitude.into(), key::Order::default());
    for pair in number.digits.to_string().as_bytes().chunks(2) {
        out.push(1 + (pair[0] - b'0') * 10 + pair.get(1).map_or(0, |digit| digit - b'0'));
    }
    out.push(0);
    if number.is_negative {
        invert(&mut out[start..]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(class: Class, value: &Value, is_descending: bool) -> Vec<u8> {
        let mut key = Vec::new();
        class.push_key(&mut key, value, is_descending);
        key
    }

    #[test]
    fn keys_sort_as_their_values_do_and_none_starts_another() {
        let texts = ["\t", " \t", "  \t", "", "  a", " a", "a\n", "a \n", "a", "a b", "ab", "é"];
        let numbers = [
            "-170141183460469231731687303715884105728",
            "-100",
            "-99.5",
            "-0.001",
            "0",
            "0.1",
            "0.101",
            "1",
            "10",
            "340282366920938463463374607431768211455",
            "9e38",
        ];
        for (class, sorted) in [(Class::Text, &texts[..]), (Class::Exact, &numbers)] {
            let values = Vec::from_iter(sorted.iter().map(|text| Value::from(*text)).enumerate());
            for ((i, a), (j, b)) in values.iter().flat_map(|a| values.iter().map(move |b| (a, b))) {
                assert_eq!(class.compare(a, b), i.cmp(j), "{a:?} {b:?}");
                assert_eq!(key(class, a, false).cmp(&key(class, b, false)), i.cmp(j));
                assert_eq!(key(class, a, true).cmp(&key(class, b, true)), j.cmp(i));
                assert_eq!(key(class, a, false).starts_with(&key(class, b, false)), i == j);
            }
        }
        assert_eq!(key(Class::Text, &"a  ".into(), false), b"a \x01");
        assert_eq!(key(Class::Exact, &1230.into(), false), [0x81, 0x81, 4, 13, 31, 0]);
    }
}
