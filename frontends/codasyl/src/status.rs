//! The status codes that verbs fail with.

use std::fmt::{self, Display};

macro_rules! statuses {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// Why a verb failed. It displays as its name, such as `END`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        // As a byte, it would have every `Result` copied in odd pieces, which stalls the processor.
        #[repr(usize)]
        pub enum Status {
            $(#[doc = concat!("`", $name, "`: ", $meaning, ".")] $variant,)*
        }

        impl Status {
            /// Its name in DBQ, without the prefix `DBM$_`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub(crate) fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }
    };
}

statuses! {
    End "END" "there is no such record, or no more",
    BadZero "BADZERO" "a position cannot be 0",
    RunUnitNull "CRUN_NULL" "the run unit has no current record",
    RunUnitGap "CRUN_POS" "the run unit's current record has been erased",
    RecordNull "CRTYP_NULL" "the record type has no current record",
    SetNull "CSTYP_NULL" "the set has no current occurrence",
    SetGap "CSTYP_POS" "the set's current record has left it",
    RealmNull "CRELM_NULL" "the realm has no current record",
    RealmGap "CRELM_POS" "the realm's current record has been erased",
    WrongRecordType "WRONGRTYP" "the record is of another type",
    SystemOwner "SINGTYP" "the set is owned by SYSTEM",
    NotMemberType "NOT_MTYP" "no record of this type can be in the set",
    NowMember "NOW_MBR" "the record is in the set already",
    NotMember "NOT_MBR" "the record is not in the set",
    NotOptional "NOT_OPTNL" "only an OPTIONAL member can leave a set",
    NotOwnerType "NOTOTYP" "no record of this type owns the set",
    EraseMandatory "ERASEMANDT" "a record to be erased owns a MANDATORY member",
    Duplicate "DUPNOTALL" "another member has that key",
    CheckItem "CHKITEM" "an item's check is false",
    CheckRecord "CHKRECORD" "a record's check is false",
    CheckMember "CHKMEMBER" "a member's check is false",
    NotUpdate "NOT_UPDATE" "a realm is not ready for UPDATE",
    Ready "READY" "the realm is ready already",
    AllReady "ALLREADY" "all realms are ready already",
    NotBound "NOT_BOUND" "no subschema is bound",
    Conversion "CONVERR" "the value is not of a kind that converts",
    Overflow "OVERFLOW" "the number is outside the item's range",
    Underflow "UNDERFLOW" "the number is too near zero for the item",
    Truncation "TRUNCATION" "the value would lose its last characters or digits",
    NonDigit "NONDIGIT" "the text has a character that no number has",
    IllegalNumber "ILLNCHAR" "a sign, point or digit is out of place in the number",
    NotReady "NOT_READY" "no realm is ready: READY starts a transaction",
    AreaBusy "AREABUSY" "another run unit has the realm in a mode that conflicts",
    Deadlock "DEADLOCK" "the transaction was a deadlock's victim, and must be rolled back",
    Fixed "FIXED" "a FIXED member cannot change its owner",
    BadDbKey "BADDBKEY" "no record has that database key",
    Syntax "SYNTAX" "the text is wrong, is past a limit, or names what is not there",
    MixedModes "MIXEDMODES" "if one realm is BATCH, all must be, and all for the same access",
    Refused "REFUSED" "it would lose data, or the data does not fit it",
    Timeout "TIMEOUT" "a lock was not granted in time",
    Stopped "STOPPED" "the command was interrupted",
    Damaged "DAMAGED" "stored bytes are wrong or missing",
    Kernel "KERNEL" "the kernel failed in some other way",
}

impl Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
