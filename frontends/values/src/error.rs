//! Why a value cannot be parsed, converted or decoded.

use std::fmt::{self, Display};

/// The result of reading, converting or computing a value.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What was wrong with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not a value of the type.
    InvalidText,
    /// The text is not a date, a time or an interval.
    InvalidTime,
    /// The number does not fit the type.
    OutOfRange,
    /// There is no such day or time.
    TimeOutOfRange,
    /// The string is longer than the type allows.
    TooLong,
    /// The divisor is zero.
    DivisionByZero,
    /// The value is of a kind that does not convert to the type.
    WrongType,
    /// Stored bytes are not a row.
    Damaged,
    /// A field in the text of an interval is too large.
    IntervalOutOfRange,
    /// An offset from UTC is too large.
    OffsetOutOfRange,
    /// There is no such zone or unit, or another argument has no meaning.
    InvalidParameter,
    /// The power or the root is no real number.
    InvalidPower,
    /// The logarithm is no real number.
    InvalidLogarithm,
    /// It is not supported, though PostgreSQL may take it.
    Unsupported,
    /// The array or the JSON value is past the limit on its size.
    TooLarge,
    /// The JSON value nests too deep.
    TooDeep,
    /// The JSON string has a zero, which text cannot hold.
    Untranslatable,
}

impl ErrorKind {
    /// Its code in SQL.
    #[doc(hidden)]
    pub fn sqlstate(self) -> &'static str {
        match self {
            Self::Unsupported => "0A000",
            Self::TooLong => "22001",
            Self::OutOfRange => "22003",
            Self::InvalidTime => "22007",
            Self::TimeOutOfRange => "22008",
            Self::OffsetOutOfRange => "22009",
            Self::DivisionByZero => "22012",
            Self::IntervalOutOfRange => "22015",
            Self::InvalidLogarithm => "2201E",
            Self::InvalidPower => "2201F",
            Self::InvalidParameter => "22023",
            Self::InvalidText => "22P02",
            Self::Untranslatable => "22P05",
            Self::WrongType => "42804",
            Self::TooLarge => "54000",
            Self::TooDeep => "54001",
            Self::Damaged => "XX001",
        }
    }
}

/// A value that could not be read, converted or computed.
#[derive(Clone, Debug)]
pub struct Error(Box<(ErrorKind, String)>);

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Box::new((kind, message.to_string())))
    }

    #[cold]
    pub(crate) fn out_of_range(what: impl Display) -> Self {
        Self::new(ErrorKind::OutOfRange, format_args!("{what} out of range"))
    }

    #[cold]
    pub(crate) fn division_by_zero() -> Self {
        Self::new(ErrorKind::DivisionByZero, "division by zero")
    }

    #[cold]
    pub(crate) fn unsupported(what: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, format_args!("{what} is not supported"))
    }

    #[cold]
    pub(crate) fn invalid(kind: ErrorKind, ty: impl Display, text: &str) -> Self {
        Self::new(kind, format_args!("invalid input syntax for type {ty}: \"{}\"", Excerpt(text)))
    }

    /// What was wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.0
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.1)
    }
}

impl std::error::Error for Error {}

/// As much of a text as suits a message.
pub(crate) struct Excerpt<'a>(pub &'a str);

impl Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(100) {
            Some((end, _)) => write!(f, "{}...", &self.0[..end]),
            None => f.write_str(self.0),
        }
    }
}
