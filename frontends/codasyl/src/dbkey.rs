//! Database keys, which identify stored records.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::error::excerpt;
use crate::schema::{AreaNo, RecordNo};
use crate::{Error, Result};

const SERIAL_BITS: u32 = 40;
const NUMBER_BITS: u32 = 12;

/// A database key, which names one record until that is erased, and never another.
///
/// It is written `area:page:line`, but is logical: the page is the number of the record's type, and
/// the line counts the records of that type that have been stored in the area.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DbKey(u64);

impl DbKey {
    /// Stands for the owner of a set that `SYSTEM` owns. No record has it.
    pub const SYSTEM: Self = Self(0);

    #[inline]
    pub(crate) fn new(area: u64, record: u64, serial: u64) -> Option<Self> {
        let fits = (area | record) >> NUMBER_BITS == 0 && serial >> SERIAL_BITS == 0;
        fits.then_some(Self((area << NUMBER_BITS | record) << SERIAL_BITS | serial))
    }

    /// What comes before every record of this type in this area.
    pub(crate) fn start_of(area: AreaNo, record: RecordNo) -> Self {
        Self((u64::from(area.0) << NUMBER_BITS | u64::from(record.0)) << SERIAL_BITS)
    }

    pub(crate) fn with_serial(self, serial: u64) -> Option<Self> {
        Self::new(self.area().0.into(), self.record().0.into(), serial)
    }

    #[inline]
    pub(crate) fn area(self) -> AreaNo {
        AreaNo((self.0 >> (SERIAL_BITS + NUMBER_BITS)) as u16)
    }

    #[inline]
    pub(crate) fn record(self) -> RecordNo {
        RecordNo((self.0 >> SERIAL_BITS) as u16 & ((1 << NUMBER_BITS) - 1))
    }

    #[inline]
    pub(crate) fn serial(self) -> u64 {
        self.0 & ((1 << SERIAL_BITS) - 1)
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn from_bytes(bytes: [u8; 8]) -> Self {
        Self(u64::from_be_bytes(bytes))
    }
}

impl Display for DbKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.area().0, self.record().0, self.serial())
    }
}

impl fmt::Debug for DbKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl FromStr for DbKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.splitn(3, ':').map(|part| part.trim().parse().ok());
        let mut key = || Self::new(parts.next()??, parts.next()??, parts.next()??);
        key().ok_or_else(|| error!(BadDbKey, "{} is no database key", excerpt(text)))
    }
}
