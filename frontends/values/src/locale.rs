//! What a session says of how times are read and written.

use crate::Zone;

/// The settings on which the text of times, and casts among them, depend.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Locale {
    /// Where instants are shown, and where a time without a zone is taken to be.
    pub zone: Zone,
    /// How a date such as `01/02/03` is read.
    pub date_order: DateOrder,
    /// How an interval is written.
    pub interval_style: IntervalStyle,
}

/// The order of the fields in a date that does not make it plain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DateOrder {
    /// Month, day, year.
    #[default]
    Mdy,
    /// Day, month, year.
    Dmy,
    /// Year, month, day.
    Ymd,
}

/// How an interval is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IntervalStyle {
    /// As `1 year 2 mons 3 days 04:05:06`.
    #[default]
    Postgres,
    /// As `P1Y2M3DT4H5M6S`.
    Iso8601,
}

/// The zone of a locale. With none it is UTC.
pub(crate) fn zone_of(locale: Option<&Locale>) -> &Zone {
    static UTC: Zone = Zone::UTC;
    locale.map_or(&UTC, |locale| &locale.zone)
}
