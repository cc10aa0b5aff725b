//! The ways to read a field as something other than text. None takes a field that it would change.

use koda_sql::{Date, Numeric, Type, Value};

use super::numbers::Mark;

/// What the user says of how the file writes numbers and dates.
#[derive(clap::Args, Clone, Copy)]
pub struct Notation {
    /// The mark before the fraction of a number
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Mark>,
    /// The order of day and month in dates that end with the year
    #[arg(long, value_name = "ORDER")]
    pub dates: Option<Order>,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Order {
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Boolean,
    Integer,
    Decimal(Mark),
    /// A date. `None` means that the year comes first.
    Date(Option<Order>),
    Timestamp(Option<Order>),
}

impl Notation {
    /// Those that it allows, narrowest first.
    pub fn readings(self) -> Vec<Reading> {
        let marks = self.decimal.map_or(vec![Mark::Point, Mark::Comma], |mark| vec![mark]);
        let orders = self.dates.map_or(vec![Order::Dmy, Order::Mdy], |order| vec![order]);
        let orders = std::iter::once(None).chain(orders.into_iter().map(Some));
        [Reading::Boolean, Reading::Integer]
            .into_iter()
            .chain(marks.into_iter().map(Reading::Decimal))
            .chain(orders.clone().map(Reading::Date))
            .chain(orders.map(Reading::Timestamp))
            .collect()
    }
}

impl Reading {
    pub fn ty(self) -> Type {
        match self {
            Self::Boolean => Type::Boolean,
            Self::Integer => Type::BigInt,
            Self::Decimal(_) => Type::Numeric,
            Self::Date(_) => Type::Date,
            Self::Timestamp(_) => Type::Timestamp,
        }
    }

    /// But for its marks, a number must print back as it was written, so `00123`, `+1` and `1e5`
    /// are none.
    pub fn read(self, text: &str) -> Option<Value> {
        let exact = |text: &str, number: Value| (number.to_string() == text).then_some(number);
        let decimal = |text: &str| {
            let number = text.parse::<Numeric>().ok().filter(Numeric::is_finite)?.into();
            if is_scientific(text, &number) { Some(number) } else { exact(text, number) }
        };
        let text = text.trim_ascii();
        match self {
            Self::Boolean => text.to_ascii_lowercase().parse::<bool>().ok().map(Value::from),
            Self::Integer => exact(text, text.parse::<i64>().ok()?.into()),
            Self::Decimal(mark) => decimal(&mark.plain(text)?),
            Self::Date(order) => date(text, order).map(Value::from),
            Self::Timestamp(order) => {
                let parts = text.rsplit_once([' ', 'T']).filter(|(_, time)| time.contains(':'));
                let (day, time) = parts.unwrap_or((text, "0:00"));
                let day = date(day, order).filter(|_| is_plain_time(time))?;
                Type::Timestamp.parse(&format!("{day} {time}")).ok()
            }
        }
    }
}

/// Whether `text` is `number` as programs write it, such as `1.5E+03`. With no sign, `1e5` may be a
/// code.
fn is_scientific(text: &str, number: &Value) -> bool {
    let significant = |text: &str| text.replace(['-', '.'], "").trim_matches('0').to_owned();
    text.split_once(['e', 'E']).is_some_and(|(mantissa, exponent)| {
        exponent.starts_with(['+', '-'])
            && mantissa
                .trim_start_matches('-')
                .split('.')
                .next()
                .is_some_and(|whole| whole.len() == 1)
            && significant(mantissa) == significant(&number.to_string())
    })
}

/// Such as `13 Feb 2024` or `February 13, 2024`.
fn named_month_date(text: &str) -> Option<Date> {
    let forms = ["%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"];
    let date = forms.iter().find_map(|form| jiff::civil::Date::strptime(form, text).ok())?;
    // A short year leaves the century in doubt.
    let year = Some(date.year()).filter(|year| *year >= 1000)?;
    Date::new(year.into(), date.month().into(), date.day().into()).ok()
}

fn date(text: &str, order: Option<Order>) -> Option<Date> {
    if text.contains(char::is_alphabetic) {
        return named_month_date(text);
    }
    let mark = text.chars().find(|c| "-/.".contains(*c))?;
    let [a, b, c] = text.splitn(4, mark).collect::<Vec<_>>()[..] else { return None };
    let (year, month, day) = match order {
        None => (a, b, c),
        Some(Order::Dmy) => (c, b, a),
        Some(Order::Mdy) => (c, a, b),
    };
    // With points, `2024.1.2` is as likely a version.
    let least = if mark == '.' { 2 } else { 1 };
    Date::new(digits(year, 4..=4)?, digits(month, least..=2)?, digits(day, least..=2)?).ok()
}

/// Whether a timestamp would keep all of it: it has no zone, leap second or part of a microsecond.
fn is_plain_time(text: &str) -> bool {
    let (clock, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let mut limits = [(24, 1), (60, 2), (60, 2)].into_iter();
    let fits = |part| {
        limits.next().is_some_and(|(end, least)| digits(part, least..=2).is_some_and(|n| n < end))
    };
    clock.split(':').all(fits) && digits(fraction.trim_end_matches('0'), 0..=6).is_some()
}

fn digits(text: &str, count: std::ops::RangeInclusive<usize>) -> Option<i32> {
    let add = |sum: i32, c: char| Some(sum * 10 + c.to_digit(10)? as i32);
    count.contains(&text.len()).then(|| text.chars().try_fold(0, add))?
}
