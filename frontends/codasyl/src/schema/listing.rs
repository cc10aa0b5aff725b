//! The numbers of areas, records, sets and items. A thing keeps its number for the database's life,
//! so stored bytes and a run unit's indicators mean the same under every later schema.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use crate::Result;
use crate::name::{Names, unknown};

/// It leaves room in the twelve bits that a database key has for each number.
const MAX_NUMBER: usize = 4000;

macro_rules! numbers {
    ($($name:ident $kind:literal),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u16);

        impl Number for $name {
            const KIND: &str = $kind;

            #[inline]
            fn place(self) -> usize {
                self.0.into()
            }
        }
    )*};
}

pub trait Number: Copy {
    const KIND: &str;

    fn place(self) -> usize;
}

numbers!(AreaNo "area", RecordNo "record", SetNo "set");

/// Every name that has ever had a number, by its scope: a kind, or the record that has the item.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Numbering(pub BTreeMap<String, BTreeMap<String, u16>>);

impl Numbering {
    pub fn number(&mut self, scope: &str, name: &str) -> Result<u16> {
        let names = self.0.entry(scope.into()).or_default();
        let next = (names.len() + 1).min(MAX_NUMBER + 1) as u16;
        match *names.entry(name.into()).or_insert(next) {
            number if usize::from(number) <= MAX_NUMBER => Ok(number),
            _ => bail!(Syntax, "a database can have at most {MAX_NUMBER} such names in its life"),
        }
    }

    /// Gives the `kept` names their numbers, and leaves the other `declared` ones to get new ones. A
    /// number that thus loses its name stays taken, under one that no schema can have.
    pub fn rebind(
        &mut self,
        scope: &str,
        declared: &BTreeMap<&str, u16>,
        kept: &BTreeMap<&str, u16>,
    ) {
        let Some(names) = self.0.get_mut(scope) else { return };
        let mut by_number = BTreeMap::new();
        for (name, number) in std::mem::take(names) {
            let is_lost = declared.contains_key(&*name);
            by_number.insert(number, if is_lost { format!("#{number}") } else { name });
        }
        by_number.extend(kept.iter().map(|(name, number)| (*number, String::from(*name))));
        names.extend(by_number.into_iter().map(|(number, name)| (name, number)));
    }
}

/// Things that are found by number or by name.
#[derive(Debug)]
pub struct Listing<N, T> {
    slots: Vec<Option<T>>,
    numbers: Names<N>,
}

impl<N, T> Default for Listing<N, T> {
    fn default() -> Self {
        Self { slots: Vec::new(), numbers: Names::default() }
    }
}

impl<N: Number, T> Listing<N, T> {
    pub fn insert(&mut self, no: N, name: &str, thing: T) {
        self.slots.resize_with(self.slots.len().max(no.place() + 1), || None);
        self.slots[no.place()] = Some(thing);
        self.numbers.insert(name, no);
    }

    #[inline]
    pub fn get(&self, no: N) -> Option<&T> {
        self.slots.get(no.place())?.as_ref()
    }

    #[inline]
    pub fn number(&self, word: &str) -> Option<N> {
        self.numbers.get(word).copied()
    }

    /// Like [`number`](Self::number), for a name that must be there.
    #[inline]
    pub fn find(&self, word: &str) -> Result<N> {
        self.number(word).ok_or_else(|| unknown(N::KIND, word))
    }

    /// In the order of their numbers.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten()
    }

    /// One more than the highest number.
    pub fn span(&self) -> usize {
        self.slots.len()
    }
}

/// For a number that came from the schema. One from stored bytes goes through `get`.
impl<N: Number, T> Index<N> for Listing<N, T> {
    type Output = T;

    #[inline]
    fn index(&self, no: N) -> &T {
        self.get(no).expect("the schema refers only to what it has")
    }
}

impl<N: Number, T> IndexMut<N> for Listing<N, T> {
    fn index_mut(&mut self, no: N) -> &mut T {
        self.slots[no.place()].as_mut().expect("the schema refers only to what it has")
    }
}
