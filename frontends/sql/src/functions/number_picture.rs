//! `to_char` of a number. The locale's symbols are those of `C`.

use koda_values::{Rounding, Value};

use super::{Arguments, Function, pure};
use crate::Type::{BigInt, Double, Integer, Numeric, Real, Text};
use crate::{Error, Result};

pub static FUNCTIONS: &[Function] = &[
    pure("to_char", &[Numeric, Text], Text, to_char),
    pure("to_char", &[Integer, Text], Text, to_char),
    pure("to_char", &[BigInt, Text], Text, to_char),
    pure("to_char", &[Real, Text], Text, to_char),
    pure("to_char", &[Double, Text], Text, to_char),
];

/// The longest picture.
const MAX_BYTES: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Digit,
    Point,
    Group,
    /// `MI`, `PL` or `SG`: what it shows for a negative number, and for any other.
    Sign([char; 2]),
    Literal(char),
}

#[derive(Default)]
struct Picture {
    parts: Vec<Part>,
    /// How many digits come before the point, and after it.
    whole: usize,
    fraction: usize,
    /// The places of the first and the last `0` among the digits.
    zeros: Option<(usize, usize)>,
    has_point: bool,
    /// `FM`: nothing is padded.
    is_tight: bool,
    /// `S`, and whether it follows the digits.
    anchored_sign: Option<bool>,
    /// Whether `MI` or `SG` takes the place of the usual sign.
    has_own_minus: bool,
}

impl Picture {
    fn read(text: &str) -> Result<Self> {
        let refusal = |what| Error::unsupported(format_args!("{what} in the picture of a number"));
        let mut own = Self::default();
        let mut rest = text;
        while let Some(first) = rest.chars().next() {
            let starts =
                |word: &str| rest.starts_with(word) || rest.starts_with(&word.to_ascii_lowercase());
            if let Some(word) =
                ["PR", "PL", "RN", "TH", "EEEE", "V", "B", "C"].iter().find(|own| starts(own))
            {
                return Err(refusal(*word));
            }
            let digits = own.whole + own.fraction;
            let mut length = first.len_utf8();
            match first.to_ascii_uppercase() {
                _ if starts("FM") => (own.is_tight, length) = (true, 2),
                _ if starts("MI") || starts("SG") => {
                    let other = if starts("MI") { ' ' } else { '+' };
                    own.parts.push(Part::Sign(['-', other]));
                    (own.has_own_minus, length) = (true, 2);
                }
                'S' if own.anchored_sign.is_none() => {
                    own.anchored_sign = Some(digits > 0 || own.has_point)
                }
                '9' | '0' if own.anchored_sign == Some(true) => {
                    return Err(refusal("S among the digits"));
                }
                '9' | '0' => {
                    if first == '0' {
                        own.zeros = Some((own.zeros.map_or(digits, |(first, _)| first), digits));
                    }
                    *(if own.has_point { &mut own.fraction } else { &mut own.whole }) += 1;
                    own.parts.push(Part::Digit);
                }
                '.' | 'D' if own.has_point => bail!(SYNTAX_ERROR, "multiple decimal points"),
                '.' | 'D' => {
                    own.has_point = true;
                    own.parts.push(Part::Point);
                }
                'S' => bail!(SYNTAX_ERROR, "cannot use \"S\" twice"),
                ',' | 'G' => own.parts.push(Part::Group),
                'L' => own.parts.push(Part::Literal(' ')),
                '\\' => return Err(refusal("a backslash")),
                '"' => {
                    let inside = rest[1..].split('"').next().unwrap_or_default();
                    if inside.contains('\\') {
                        return Err(refusal("a backslash"));
                    }
                    own.parts.extend(inside.chars().map(Part::Literal));
                    length = (inside.len() + 2).min(rest.len());
                }
                _ => own.parts.push(Part::Literal(first)),
            }
            rest = &rest[length..];
        }
        if own.has_own_minus && own.anchored_sign.is_some() {
            bail!(SYNTAX_ERROR, "cannot use \"S\" and \"MI\" or \"SG\" together");
        } else if own.has_point && own.fraction == 0 {
            return Err(refusal("a point with no digit after it"));
        }
        Ok(own)
    }

    /// `whole` and `fraction` are the digits on each side of the point. A float may have fewer
    /// after it than the picture has room for.
    fn write(&self, is_negative: bool, whole: &str, fraction: &str) -> String {
        let overflows = whole.len() > self.whole;
        let (whole, fraction) = match overflows {
            true => ("#".repeat(self.whole), "#".repeat(fraction.len())),
            false => (whole.into(), String::from(fraction)),
        };
        let (first_zero, last_zero) = self.zeros.unwrap_or((usize::MAX, 0));
        // A lone zero before the point is shown only if the picture asks for it.
        let whole = if whole == "0" && self.has_point { "" } else { &whole };
        let first_shown = self.whole.saturating_sub(whole.len()).min(first_zero);
        let kept = match self.is_tight {
            true => fraction.trim_end_matches('0').len().max(
                (last_zero + 1).saturating_sub(self.whole.max(usize::from(self.zeros.is_none()))),
            ),
            false => fraction.len(),
        };
        let is_bare_zero = self.is_tight && self.has_point && whole.is_empty() && kept == 0;
        let first_shown =
            if is_bare_zero { first_shown.min(self.whole.saturating_sub(1)) } else { first_shown };
        let digits = format!("{whole:0>width$}", width = self.whole);
        let digits =
            Vec::from_iter(digits.chars().take(self.whole).chain(fraction.chars().take(kept)));
        let sign = if is_negative { '-' } else { '+' };
        let mut before = match self.anchored_sign {
            Some(is_after) => (!is_after).then_some(sign),
            None if self.has_own_minus => None,
            None if is_negative => Some('-'),
            None => (!self.is_tight).then_some(' '),
        };
        let blank = (!self.is_tight).then_some(' ');
        let mut out = String::new();
        let mut place = 0;
        let mut end = None;
        for part in &self.parts {
            match *part {
                Part::Digit if place < first_shown => out.extend(blank),
                Part::Digit | Part::Point => {
                    out.extend(before.take());
                    out.extend(if *part == Part::Point { Some(&'.') } else { digits.get(place) });
                    end = Some(out.len());
                }
                Part::Group if end.is_some() => out.push(','),
                Part::Group => out.extend(blank),
                Part::Sign([minus, _]) if is_negative => out.push(minus),
                Part::Sign([_, ' ']) => out.extend(blank),
                Part::Sign([_, other]) | Part::Literal(other) => out.push(other),
            }
            place += usize::from(*part == Part::Digit);
        }
        if let Some(end) = end.filter(|_| self.anchored_sign == Some(true)) {
            out.insert(end, sign);
        }
        out
    }
}

fn to_char(a: Arguments<'_>) -> Result<Value> {
    if a.text(1)?.len() > MAX_BYTES {
        bail!(PROGRAM_LIMIT_EXCEEDED, "the picture of a number can have at most {MAX_BYTES} bytes");
    }
    let picture = Picture::read(a.text(1)?)?;
    // A float shows no more digits than it can be trusted for.
    let float = |number: f64, trusted: usize| {
        let room = trusted.saturating_sub(format!("{:.0}", number.abs()).len());
        format!("{number:.*}", picture.fraction.min(room))
    };
    let text = match &a.values[0] {
        Value::Real(real) => float((*real).into(), 6),
        Value::Double(double) => float(*double, 15),
        exact => {
            let exact: koda_values::Numeric =
                koda_values::FromValue::from_value(&Numeric.assign(exact.clone())?)?;
            exact.round(picture.fraction as i32, Rounding::Nearest)?.to_string()
        }
    };
    let size = text.trim_start_matches('-');
    let (whole, fraction) = size.split_once('.').unwrap_or((size, ""));
    if !size.starts_with(|first: char| first.is_ascii_digit()) {
        return Err(Error::unsupported("to_char of a number that is not finite"));
    } else if picture.fraction > 0 && fraction.is_empty() {
        return Err(Error::unsupported("to_char of a float with no fraction to trust"));
    }
    Ok(picture.write(text.starts_with('-'), whole, fraction).into())
}
