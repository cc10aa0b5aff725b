//! Binary fractions as text.

use std::fmt::{self, LowerExp};
use std::str::FromStr;

use crate::text::trim;
use crate::{Error, Result, Type};

/// A `real` or a `double precision`.
pub(crate) trait Float: Copy + FromStr + LowerExp + Into<f64> {
    const TYPE: Type;
    /// How many decimal digits it always keeps.
    const DIGITS: usize;

    /// The next one below, and the next one above.
    fn neighbours(self) -> [Self; 2];
}

impl Float for f32 {
    const TYPE: Type = Type::Real;
    const DIGITS: usize = 6;

    fn neighbours(self) -> [Self; 2] {
        [self.next_down(), self.next_up()]
    }
}

impl Float for f64 {
    const TYPE: Type = Type::Double;
    const DIGITS: usize = 15;

    fn neighbours(self) -> [Self; 2] {
        [self.next_down(), self.next_up()]
    }
}

/// It fails if the number would become zero or infinite.
pub(crate) fn parse<F: Float>(text: &str) -> Result<F> {
    let Ok(float) = trim(text).parse::<F>() else {
        let unsigned = trim(text).trim_start_matches(['+', '-']).to_ascii_lowercase();
        return Err(match unsigned.starts_with("0x") || unsigned.starts_with("nan(") {
            true => Error::unsupported("a fraction in hexadecimal, or a NaN with a payload,"),
            false => F::TYPE.invalid(text),
        });
    };
    let mut digits = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    let is_lost = float.into().is_infinite() || float.into() == 0.0;
    match is_lost && digits.any(|byte| matches!(byte, b'1'..=b'9')) {
        true => Err(F::TYPE.too_large(text)),
        false => Ok(float),
    }
}

/// `digits` times ten to the power of `exponent`.
#[derive(Clone, Copy)]
struct Decimal {
    digits: u64,
    exponent: i32,
}

impl Decimal {
    /// From text such as `-1.25e3`. The sign is left out.
    fn of(scientific: &str) -> Self {
        let (mantissa, exponent) = scientific.split_once('e').expect("it has an exponent");
        let digits = mantissa.bytes().filter(u8::is_ascii_digit);
        let places = digits.clone().count() as i32 - 1;
        Self {
            digits: digits.fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')),
            exponent: exponent.parse::<i32>().expect("that is an integer") - places,
        }
    }

    /// Whether it is exactly `bits` times two to the power of `twos`. Neither is zero.
    fn equals(self, bits: u64, twos: i32) -> bool {
        let odd = |number: u64, fives: i32| {
            5u64.checked_pow(fives.max(0) as u32)?.checked_mul(number >> number.trailing_zeros())
        };
        self.digits.trailing_zeros() as i32 + self.exponent == bits.trailing_zeros() as i32 + twos
            && odd(self.digits, self.exponent)
                .is_some_and(|own| Some(own) == odd(bits, -self.exponent))
    }

    /// Whether it is halfway from a fraction to one of its neighbours.
    fn is_on_the_edge<F: Float>(self, float: F) -> bool {
        float.neighbours().into_iter().any(|neighbour| {
            let (bits, twos) = binary(float.into());
            let (its_bits, its_twos) = binary(neighbour.into());
            let least = twos.min(its_twos);
            twos.abs_diff(its_twos) <= 1
                && self
                    .equals((bits << (twos - least)) + (its_bits << (its_twos - least)), least - 1)
        })
    }

    /// Whether the fraction is halfway from it to the next number with as many digits.
    fn is_tied(self, float: f64) -> bool {
        let (bits, twos) = binary(float);
        [self.digits * 10 - 5, self.digits * 10 + 5]
            .into_iter()
            .any(|digits| Self { digits, exponent: self.exponent - 1 }.equals(bits, twos))
    }
}

/// A fraction's size, as an integer and the power of two that it is multiplied by.
fn binary(float: f64) -> (u64, i32) {
    let fraction = float.to_bits() & ((1 << 52) - 1);
    match (float.to_bits() >> 52 & 0x7ff) as i32 {
        0 => (fraction, -1074),
        exponent => (fraction | 1 << 52, exponent - 1075),
    }
}

/// The fewest digits that read back the same, for a finite fraction that is not zero.
///
/// Rust finds them, but differs from PostgreSQL in two rare cases. It takes digits that are halfway
/// to the next fraction, as `1e23` is, and of two that are equally near it may take the odd one.
fn shortest<F: Float>(float: F) -> Decimal {
    let usual = Decimal::of(&format!("{float:e}"));
    if !usual.is_on_the_edge(float) && !usual.is_tied(float.into()) {
        return usual;
    }
    let reads_back =
        |text: &String| text.parse::<F>().is_ok_and(|read| read.into() == float.into());
    let nearest = (usual.digits.ilog10() as usize..17).map(|places| format!("{float:.places$e}"));
    let mut right = nearest.filter(reads_back).map(|text| Decimal::of(&text));
    match right.find(|decimal| !decimal.is_on_the_edge(float)) {
        // A tie is no reason for more digits.
        Some(found) if found.exponent == usual.exponent || usual.is_on_the_edge(float) => found,
        _ => usual,
    }
}

/// It has an exponent only if it is far from 1.
pub(crate) fn write<F: Float>(f: &mut fmt::Formatter<'_>, float: F) -> fmt::Result {
    let double: f64 = float.into();
    if double.is_nan() {
        return f.write_str("NaN");
    } else if double.is_sign_negative() {
        f.write_str("-")?;
    }
    if double.is_infinite() || double == 0.0 {
        return f.write_str(if double == 0.0 { "0" } else { "Infinity" });
    }
    let Decimal { digits, exponent } = shortest(float);
    let first = exponent + digits.ilog10() as i32;
    let is_plain = (-4..F::DIGITS as i32).contains(&first);
    let places = if is_plain { -exponent } else { first - exponent };
    let width = places.unsigned_abs() as usize;
    match 10u64.checked_pow(places.unsigned_abs()) {
        _ if places <= 0 => write!(f, "{digits}{:0<width$}", ""),
        Some(unit) => write!(f, "{}.{:0width$}", digits / unit, digits % unit),
        None => write!(f, "0.{digits:0width$}"),
    }?;
    if is_plain { Ok(()) } else { write!(f, "e{first:+03}") }
}
