//! A set type of a compiled schema.

use super::{RecordNo, SetNo};
use crate::condition::Condition;
use crate::item::Class;

#[derive(Debug, PartialEq)]
pub struct SetType {
    pub no: SetNo,
    pub name: String,
    /// None for `SYSTEM`.
    pub owner: Option<RecordNo>,
    pub members: Vec<Member>,
    pub order: Order,
    /// It is sorted only because the storage schema gave it CALC keys, which need not be alike.
    pub is_calc: bool,
}

#[derive(Debug, PartialEq)]
pub struct Member {
    pub record: RecordNo,
    pub is_automatic: bool,
    pub retention: Retention,
    /// Empty unless the set is sorted.
    pub key: Vec<KeyPart>,
    pub check: Option<Condition>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KeyPart {
    pub field: usize,
    pub class: Class,
    pub is_descending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Retention {
    Fixed,
    Mandatory,
    Optional,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    First,
    Last,
    Next,
    Prior,
    Sorted(Duplicates),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Duplicates {
    First,
    Last,
    NotAllowed,
}

impl SetType {
    #[inline]
    pub fn member(&self, record: RecordNo) -> Option<&Member> {
        self.members.iter().find(|member| member.record == record)
    }

    /// Whether it is stored as a linked list.
    #[inline]
    pub fn is_chain(&self) -> bool {
        matches!(self.order, Order::Next | Order::Prior)
    }

    pub fn is_unique(&self) -> bool {
        self.order == Order::Sorted(Duplicates::NotAllowed)
    }

    /// Whether a newcomer goes before the members whose key, if there is any, equals its own.
    pub fn puts_first(&self) -> bool {
        matches!(self.order, Order::First | Order::Sorted(Duplicates::First))
    }
}

impl Member {
    /// Whether every record of its type must be in the set.
    pub fn is_required(&self) -> bool {
        self.is_automatic && self.retention != Retention::Optional
    }

    /// Its insertion and retention.
    pub fn terms(&self) -> String {
        let insertion = if self.is_automatic { "AUTOMATIC" } else { "MANUAL" };
        let retention = match self.retention {
            Retention::Fixed => "FIXED",
            Retention::Mandatory => "MANDATORY",
            Retention::Optional => "OPTIONAL",
        };
        format!("{insertion} {retention}")
    }
}

impl Order {
    pub fn word(self) -> &'static str {
        match self {
            Self::First => "FIRST",
            Self::Last => "LAST",
            Self::Next => "NEXT",
            Self::Prior => "PRIOR",
            Self::Sorted(_) => "SORTED",
        }
    }
}
