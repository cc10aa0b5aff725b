//! The bytes of records and of set entries. `docs/format.md` describes them.

use koda_values::{Value, key, row};
use smallvec::SmallVec;

use super::Held;
use crate::schema::{RecordNo, RecordType, SetNo, SetType};
use crate::{DbKey, Error, Result};

/// A record's membership of one set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub set: SetNo,
    pub owner: DbKey,
    /// Orders it among members with an equal key. It is 0 where there can be none, and in a chain.
    pub label: i64,
}

pub type Links = SmallVec<[Link; 4]>;
pub type Marks = SmallVec<[SetNo; 8]>;

/// A record as it is stored, which is decoded only as far as it is needed.
#[derive(Clone, Debug)]
pub struct Stored {
    pub key: DbKey,
    pub bytes: Held,
}

/// A record that is being made or changed. A new one has the serial number 0.
#[derive(Debug)]
pub struct Draft {
    pub key: DbKey,
    pub links: Links,
    /// The sets in which it has ever had a member (S6).
    pub marks: Marks,
    /// Those past the last that this schema knows are from a newer one, and are kept.
    pub fields: Vec<Value>,
}

/// A member's neighbours in a chain, where [`DbKey::SYSTEM`] stands for the head.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Node {
    pub prior: DbKey,
    pub next: DbKey,
}

#[cold]
pub fn unreadable(key: DbKey) -> Error {
    error!(Damaged, "record {key} cannot be read")
}

fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn take_number(input: &mut &[u8]) -> Option<u64> {
    let first = *input.split_off_first()?;
    let (mut number, mut shift, mut byte) = (u64::from(first & 0x7f), 0, first);
    while byte >= 0x80 {
        byte = *input.split_off_first()?;
        shift += 7;
        number |= u64::from(byte & 0x7f).checked_shl(shift)?;
    }
    Some(number)
}

pub fn put_key(out: &mut Vec<u8>, key: DbKey) {
    for number in [key.area().0.into(), key.record().0.into(), key.serial()] {
        put_number(out, number);
    }
}

#[inline(always)]
pub fn take_key(input: &mut &[u8]) -> Option<DbKey> {
    DbKey::new(take_number(input)?, take_number(input)?, take_number(input)?)
}

/// A set, with the record's link in it, or with none for a mark.
#[inline(always)]
fn take_tie(input: &mut &[u8]) -> Option<(SetNo, Option<Link>)> {
    let number = take_number(input)?;
    let set = SetNo((number >> 1).try_into().ok()?);
    if number & 1 == 1 {
        return Some((set, None));
    }
    let owner = take_key(input)?;
    let folded = take_number(input)?;
    let label = (folded >> 1).cast_signed() ^ -(folded & 1).cast_signed();
    Some((set, Some(Link { set, owner, label })))
}

/// A record's links and marks, and its row.
#[inline]
pub fn split(mut bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = take_number(&mut bytes)?.try_into().ok()?;
    bytes.split_at_checked(length)
}

/// The link in one set among a record's links and marks, unless those cannot be read.
#[inline]
pub fn link_in(mut ties: &[u8], set: SetNo) -> Option<Option<Link>> {
    while !ties.is_empty() {
        if let (own, link @ Some(_)) = take_tie(&mut ties)?
            && own == set
        {
            return Some(link);
        }
    }
    Some(None)
}

impl Stored {
    #[inline]
    fn parts(&self) -> Result<(&[u8], &[u8])> {
        split(&self.bytes).ok_or_else(|| unreadable(self.key))
    }

    #[inline]
    fn each_tie(&self, mut visit: impl FnMut(SetNo, Option<Link>)) -> Result<()> {
        let mut rest = self.parts()?.0;
        while !rest.is_empty() {
            let (set, link) = take_tie(&mut rest).ok_or_else(|| unreadable(self.key))?;
            visit(set, link);
        }
        Ok(())
    }

    #[inline]
    pub fn links(&self) -> Result<Links> {
        let mut links = Links::new();
        self.add_links(&mut links).map(|()| links)
    }

    #[inline]
    pub fn add_links(&self, links: &mut Links) -> Result<()> {
        self.each_tie(|_, link| link.into_iter().for_each(|link| links.push(link)))
    }

    pub fn marks(&self) -> Result<Marks> {
        let mut marks = Marks::new();
        self.each_tie(|set, link| marks.extend(link.is_none().then_some(set)))?;
        Ok(marks)
    }

    /// If not, its occurrence of that set is empty (S6).
    #[inline]
    pub fn is_marked(&self, set: SetNo) -> Result<bool> {
        let mut is_marked = false;
        self.each_tie(|own, link| is_marked |= own == set && link.is_none())?;
        Ok(is_marked)
    }

    #[inline]
    pub fn link(&self, set: SetNo) -> Result<Option<Link>> {
        link_in(self.parts()?.0, set).ok_or_else(|| unreadable(self.key))
    }

    /// A record that is older than an item has that item's default.
    #[inline]
    pub fn read_field(&self, record: &RecordType, field: usize, place: &mut Value) -> Result<()> {
        let is_stored = row::Fields::of(self.parts()?.1)
            .and_then(|mut fields| fields.skip(field).and_then(|()| fields.read_into(place)));
        if !is_stored.map_err(|_| unreadable(self.key))? {
            place.clone_from(&record.defaults[field]);
        }
        Ok(())
    }

    pub fn fields(&self, record: &RecordType) -> Result<Vec<Value>> {
        let mut fields = row::decode(self.parts()?.1).map_err(|_| unreadable(self.key))?;
        fields.extend_from_slice(record.defaults.get(fields.len()..).unwrap_or_default());
        Ok(fields)
    }

    /// Like [`fields`](Self::fields), over the values that are there, and with only those it knows.
    #[inline]
    pub fn read_fields(&self, record: &RecordType, places: &mut Vec<Value>) -> Result<()> {
        places.resize_with(record.defaults.len(), || Value::Null);
        let mut fields = row::Fields::of(self.parts()?.1).map_err(|_| unreadable(self.key))?;
        for (place, default) in places.iter_mut().zip(&record.defaults) {
            if !fields.read_into(place).map_err(|_| unreadable(self.key))? {
                place.clone_from(default);
            }
        }
        Ok(())
    }

    pub fn draft(&self, record: &RecordType) -> Result<Draft> {
        Ok(Draft {
            key: self.key,
            links: self.links()?,
            marks: self.marks()?,
            fields: self.fields(record)?,
        })
    }
}

impl Draft {
    /// A new record, whose key is to come after `start`.
    pub fn new(start: DbKey, fields: Vec<Value>) -> Self {
        Self { key: start, links: Links::new(), marks: Marks::new(), fields }
    }

    pub fn link(&self, set: SetNo) -> Option<Link> {
        self.links.iter().copied().find(|link| link.set == set)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut links = Vec::with_capacity(16 * self.links.len());
        for Link { set, owner, label } in &self.links {
            put_number(&mut links, u64::from(set.0) << 1);
            put_key(&mut links, *owner);
            put_number(&mut links, (label << 1 ^ label >> 63).cast_unsigned());
        }
        self.marks.iter().for_each(|set| put_number(&mut links, u64::from(set.0) << 1 | 1));
        let row = row::encode(&self.fields);
        let mut bytes = Vec::with_capacity(2 + links.len() + row.len());
        put_number(&mut bytes, links.len() as u64);
        bytes.extend(links);
        bytes.extend(row);
        bytes
    }
}

impl Node {
    /// The head of a chain with no members, which is not stored.
    pub const EMPTY: Self = Self { prior: DbKey::SYSTEM, next: DbKey::SYSTEM };

    pub fn key(owner: DbKey, member: DbKey) -> Vec<u8> {
        [owner.to_bytes(), member.to_bytes()].concat()
    }

    pub fn encode(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(16);
        put_key(&mut bytes, self.prior);
        put_key(&mut bytes, self.next);
        bytes
    }

    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        Some(Self { prior: take_key(&mut bytes)?, next: take_key(&mut bytes)? })
    }
}

/// The owner that an entry's key starts with.
pub fn owner_in(entry_key: &[u8]) -> Option<DbKey> {
    entry_key.first_chunk().copied().map(DbKey::from_bytes)
}

/// The least key after all that start with `prefix`, which starts with an owner.
pub fn after(prefix: &[u8]) -> Vec<u8> {
    key::after(prefix).unwrap_or_else(|| vec![0xff; koda_kernel::MAX_KEY_BYTES + 1])
}

/// The keys of entries, in a set that is no chain.
impl SetType {
    /// What those of one type of member start with.
    pub fn prefix(&self, owner: DbKey, record: RecordNo) -> Vec<u8> {
        let mut prefix = Vec::with_capacity(40);
        prefix.extend(owner.to_bytes());
        prefix.extend(self.is_calc.then(|| record.0.to_be_bytes()).into_iter().flatten());
        prefix
    }

    /// What those of members with equal sort keys start with.
    pub fn group(&self, owner: DbKey, record: RecordNo, fields: &[Value]) -> Vec<u8> {
        let mut group = self.prefix(owner, record);
        for part in self.member(record).iter().flat_map(|member| &member.key) {
            part.class.push_key(&mut group, &fields[part.field], part.is_descending);
        }
        group
    }

    pub fn entry_key(&self, link: Link, record: RecordNo, fields: &[Value]) -> Vec<u8> {
        let mut entry_key = self.group(link.owner, record, fields);
        if !self.is_unique() {
            key::push(&mut entry_key, &link.label.into(), key::Order::default());
        }
        entry_key
    }
}

/// What an entry holds: the member's key, and a copy of it if it is clustered there.
pub fn entry_record(member: DbKey, copy: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(10 + copy.len());
    put_key(&mut bytes, member);
    bytes.extend_from_slice(copy);
    bytes
}
