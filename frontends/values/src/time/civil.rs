//! The Gregorian calendar, for any year. Days are counted from 1 January 1970, and 1 BC is year 0.
//!
//! Values keep to the years 1 to 9999. But a step of a sum may leave them, and so may the local time
//! of an instant.

/// The calendar repeats after 400 years, which have so many days.
pub const CYCLE_DAYS: i64 = 146_097;
/// Years are counted here from March, so that a leap day comes last. This is 1 March of year 0.
const FIRST_MARCH: i64 = -719_468;

/// The day with this date. The month is from 1 to 12.
pub fn days_of(year: i64, month: i64, day: i64) -> i64 {
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    FIRST_MARCH + days_before_year(year) + days_before_month(month) + day - 1
}

fn days_before_year(year: i64) -> i64 {
    365 * year + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400)
}

/// From March on, each five months have 153 days.
fn days_before_month(months_after_march: i64) -> i64 {
    (153 * months_after_march + 2) / 5
}

/// A day's year, month and day of the month.
pub fn date_of(days: i64) -> (i64, i64, i64) {
    let days = days - FIRST_MARCH;
    // The mean length of a year gives this year or the next.
    let guess = ((days + 2) * 400).div_euclid(CYCLE_DAYS);
    let year = guess - i64::from(days_before_year(guess) > days);
    let days = days - days_before_year(year);
    let month = (5 * days + 2) / 153;
    let day = days - days_before_month(month) + 1;
    if month < 10 { (year, month + 3, day) } else { (year + 1, month - 9, day) }
}

pub fn month_length(year: i64, month: i64) -> i64 {
    if month == 12 { 31 } else { days_of(year, month + 1, 1) - days_of(year, month, 1) }
}

/// The day with this date, if there is one.
pub fn checked_days_of(year: i64, month: i64, day: i64) -> Option<i64> {
    let exists = (1..=12).contains(&month) && (1..=month_length(year, month)).contains(&day);
    exists.then(|| days_of(year, month, day))
}

/// The same day so many months later, or that month's last day if it is shorter.
pub fn add_months(days: i64, months: i64) -> i64 {
    let (year, month, day) = date_of(days);
    let months = year * 12 + month - 1 + months;
    let (year, month) = (months.div_euclid(12), months.rem_euclid(12) + 1);
    days_of(year, month, day.min(month_length(year, month)))
}

/// A day's place in its year, from 1.
pub fn day_of_year(days: i64) -> i64 {
    days - days_of(date_of(days).0, 1, 1) + 1
}

/// A day's year, week and day of the week in ISO 8601. A week belongs to the year of its Thursday.
pub fn week_of(days: i64) -> (i64, i64, i64) {
    let weekday = (days + 3).rem_euclid(7) + 1;
    let thursday = days + 4 - weekday;
    (date_of(thursday).0, (day_of_year(thursday) + 6) / 7, weekday)
}

/// A day's number as astronomers count.
pub fn julian(days: i64) -> i64 {
    days + 2_440_588
}
