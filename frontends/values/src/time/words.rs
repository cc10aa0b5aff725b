//! The words of dates and intervals, in lower case.

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const WEEKDAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// Something that time is counted in, or a part of a time that can be asked for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    Offset,
    OffsetHour,
    OffsetMinute,
    Weekday,
    IsoWeekday,
    DayOfYear,
    IsoYear,
    Julian,
    Epoch,
}

/// The unit that a word of an interval stands for. Only its first ten letters count.
pub fn unit(word: &str) -> Option<Unit> {
    Some(match word.get(..10).unwrap_or(word) {
        "us" | "usec" | "usecs" | "usecond" | "useconds" | "microsecon" => Unit::Microsecond,
        "ms" | "msec" | "msecs" | "msecond" | "mseconds" | "millisecon" => Unit::Millisecond,
        "s" | "sec" | "secs" | "second" | "seconds" => Unit::Second,
        "m" | "min" | "mins" | "minute" | "minutes" => Unit::Minute,
        "h" | "hr" | "hrs" | "hour" | "hours" => Unit::Hour,
        "d" | "day" | "days" => Unit::Day,
        "w" | "week" | "weeks" => Unit::Week,
        "mon" | "mons" | "month" | "months" => Unit::Month,
        "qtr" | "quarter" => Unit::Quarter,
        "y" | "yr" | "yrs" | "year" | "years" => Unit::Year,
        "dec" | "decs" | "decade" | "decades" => Unit::Decade,
        "c" | "cent" | "century" | "centuries" => Unit::Century,
        "mil" | "mils" | "millennium" | "millennia" => Unit::Millennium,
        "timezone" => Unit::Offset,
        "timezone_h" => Unit::OffsetHour,
        "timezone_m" => Unit::OffsetMinute,
        _ => return None,
    })
}

/// What a word means in a date or a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Word {
    Month(i64),
    Weekday,
    /// `AM` or `PM`, with the hour at which it starts.
    Half(i64),
    Era {
        is_bc: bool,
    },
    /// The `T` of ISO 8601.
    TimeFollows,
    /// It means nothing.
    Filler,
    /// It says what the next number is, as in `J2451187`.
    Label(Unit),
    /// It stands for a whole day or time, such as `epoch` or `today`.
    Special,
    /// `DST`.
    Summer,
}

pub fn word(word: &str) -> Option<Word> {
    let is_named = |name: &&str| [name, &name[..3]].iter().any(|n| n.eq_ignore_ascii_case(word));
    Some(match word {
        "t" => Word::TimeFollows,
        "am" => Word::Half(0),
        "pm" => Word::Half(12),
        "ad" | "bc" => Word::Era { is_bc: word == "bc" },
        "at" | "on" => Word::Filler,
        "dst" => Word::Summer,
        "epoch" | "infinity" | "-infinity" | "allballs" => Word::Special,
        "now" | "today" | "tomorrow" | "yesterday" => Word::Special,
        "y" => Word::Label(Unit::Year),
        "m" => Word::Label(Unit::Month),
        "d" => Word::Label(Unit::Day),
        "h" => Word::Label(Unit::Hour),
        "mm" => Word::Label(Unit::Minute),
        "s" => Word::Label(Unit::Second),
        "dow" => Word::Label(Unit::Weekday),
        "isodow" => Word::Label(Unit::IsoWeekday),
        "doy" => Word::Label(Unit::DayOfYear),
        "isoyear" => Word::Label(Unit::IsoYear),
        "j" | "jd" | "julian" => Word::Label(Unit::Julian),
        "sept" => Word::Month(9),
        "tues" | "weds" | "thur" | "thurs" => Word::Weekday,
        _ if WEEKDAYS.iter().any(is_named) => Word::Weekday,
        _ => Word::Month(MONTHS.iter().position(is_named)? as i64 + 1),
    })
}
