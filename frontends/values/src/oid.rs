//! The numbers by which PostgreSQL's clients know types.

use crate::Type;

const OIDS: [(Type, u32); 14] = [
    (Type::Boolean, 16),
    (Type::Bytes, 17),
    (Type::BigInt, 20),
    (Type::SmallInt, 21),
    (Type::Integer, 23),
    (Type::Text, 25),
    (Type::Real, 700),
    (Type::Double, 701),
    (Type::Unknown, 705),
    (Type::Char(None), 1042),
    (Type::VarChar(None), 1043),
    (Type::Date, 1082),
    (Type::Timestamp, 1114),
    (Type::Numeric, 1700),
];

/// A modifier counts the header of PostgreSQL's own values.
const HEADER_BYTES: i32 = 4;

/// For `koda-sql` and `koda-server` alone. These may change in any release.
#[doc(hidden)]
impl Type {
    /// Its number in PostgreSQL.
    pub fn oid(self) -> u32 {
        OIDS.iter().find(|(ty, _)| *ty == self.unlimited()).map_or(0, |(_, oid)| *oid)
    }

    /// Its length, or its precision and scale, as PostgreSQL packs them. With none it is -1.
    pub fn modifier(self) -> i32 {
        match self {
            Self::Char(Some(length)) | Self::VarChar(Some(length)) => {
                length.cast_signed().saturating_add(HEADER_BYTES)
            }
            Self::Decimal { precision, scale } => {
                (i32::from(precision) << 16 | i32::from(scale)) + HEADER_BYTES
            }
            _ => -1,
        }
    }

    /// The size of its values in PostgreSQL, or -1 if that varies.
    pub fn fixed_bytes(self) -> i16 {
        match self {
            Self::Boolean => 1,
            Self::SmallInt => 2,
            Self::Integer | Self::Real | Self::Date => 4,
            Self::BigInt | Self::Double | Self::Timestamp => 8,
            _ => -1,
        }
    }

    /// The type with this [`oid`](Self::oid) and [`modifier`](Self::modifier), if there is one.
    pub fn from_oid(oid: u32, modifier: i32) -> Option<Self> {
        let (ty, _) = OIDS.into_iter().find(|(_, own)| *own == oid)?;
        let size = u32::try_from(modifier.saturating_sub(HEADER_BYTES)).ok();
        Some(match (ty, size) {
            (Self::Char(_), _) => Self::Char(size),
            (Self::VarChar(_), _) => Self::VarChar(size),
            (Self::Numeric, Some(size)) => {
                Self::Decimal { precision: (size >> 16) as u16, scale: size as u8 }
            }
            _ => ty,
        })
    }
}
