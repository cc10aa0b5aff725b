//! Going through MessagePack without knowing its type, and without building a value.

use rmp::Marker;

/// How deep the structs, sequences, maps and variants with data in a record may nest.
pub const MAX_DEPTH: usize = 128;

/// What is wrong with some bytes.
pub type Flaw = &'static str;

const CUT_SHORT: Flaw = "it is cut short";
const TOO_DEEP: Flaw = "it nests deeper than the limit of 128";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Nil,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Single(f32),
    Double(f64),
    /// Its UTF-8 is not checked.
    Text(&'a [u8]),
    /// Or an extension, with its type first.
    Bytes(&'a [u8]),
    /// This many values follow.
    Array(u64),
    /// This many names follow, each with its value.
    Map(u64),
}

/// The bytes that are yet to be read.
#[derive(Clone, Copy, Debug)]
pub struct Tokens<'a>(pub &'a [u8]);

impl<'a> Tokens<'a> {
    #[inline]
    pub fn next(&mut self) -> Result<Token<'a>, Flaw> {
        use Token::*;
        Ok(match Marker::from_u8(u8::from_be_bytes(self.array()?)) {
            Marker::Null => Nil,
            Marker::False => Bool(false),
            Marker::True => Bool(true),
            Marker::FixPos(number) => Unsigned(number.into()),
            Marker::U8 => Unsigned(self.number::<1>()?),
            Marker::U16 => Unsigned(self.number::<2>()?),
            Marker::U32 => Unsigned(self.number::<4>()?),
            Marker::U64 => Unsigned(self.number::<8>()?),
            Marker::FixNeg(number) => Signed(number.into()),
            Marker::I8 => Signed(i8::from_be_bytes(self.array()?).into()),
            Marker::I16 => Signed(i16::from_be_bytes(self.array()?).into()),
            Marker::I32 => Signed(i32::from_be_bytes(self.array()?).into()),
            Marker::I64 => Signed(i64::from_be_bytes(self.array()?)),
            Marker::F32 => Single(f32::from_be_bytes(self.array()?)),
            Marker::F64 => Double(f64::from_be_bytes(self.array()?)),
            Marker::FixStr(len) => Text(self.take(len.into())?),
            Marker::Str8 => Text(self.counted::<1>(0)?),
            Marker::Str16 => Text(self.counted::<2>(0)?),
            Marker::Str32 => Text(self.counted::<4>(0)?),
            Marker::Bin8 => Bytes(self.counted::<1>(0)?),
            Marker::Bin16 => Bytes(self.counted::<2>(0)?),
            Marker::Bin32 => Bytes(self.counted::<4>(0)?),
            Marker::FixExt1 => Bytes(self.take(2)?),
            Marker::FixExt2 => Bytes(self.take(3)?),
            Marker::FixExt4 => Bytes(self.take(5)?),
            Marker::FixExt8 => Bytes(self.take(9)?),
            Marker::FixExt16 => Bytes(self.take(17)?),
            Marker::Ext8 => Bytes(self.counted::<1>(1)?),
            Marker::Ext16 => Bytes(self.counted::<2>(1)?),
            Marker::Ext32 => Bytes(self.counted::<4>(1)?),
            Marker::FixArray(len) => Array(len.into()),
            Marker::Array16 => Array(self.number::<2>()?),
            Marker::Array32 => Array(self.number::<4>()?),
            Marker::FixMap(len) => Map(len.into()),
            Marker::Map16 => Map(self.number::<2>()?),
            Marker::Map32 => Map(self.number::<4>()?),
            Marker::Reserved => return Err("it is not MessagePack"),
        })
    }

    /// Passes over `count` values that are `depth` deep.
    pub fn skip(&mut self, count: u64, depth: usize) -> Result<(), Flaw> {
        for _ in 0..count {
            match self.next()? {
                Token::Array(len) => self.skip(len, deeper(depth)?)?,
                Token::Map(len) => self.skip(2 * len, deeper(depth)?)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// What starts with the value of the field `name`, if this is a struct that has it.
    pub fn field(mut self, name: &str) -> Result<Option<Self>, Flaw> {
        let Token::Map(len) = self.next()? else { return Ok(None) };
        for _ in 0..len {
            let mut value = self;
            match value.next()? {
                Token::Text(found) if found == name.as_bytes() => return Ok(Some(value)),
                Token::Text(_) => self = value,
                _ => self.skip(1, 1)?,
            }
            self.skip(1, 1)?;
        }
        Ok(None)
    }

    pub fn end(self) -> Result<(), Flaw> {
        if self.0.is_empty() { Ok(()) } else { Err("it has bytes after its end") }
    }

    #[inline]
    fn take(&mut self, len: u64) -> Result<&'a [u8], Flaw> {
        usize::try_from(len).ok().and_then(|len| self.0.split_off(..len)).ok_or(CUT_SHORT)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Flaw> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
        self.0 = rest;
        Ok(*bytes)
    }

    #[inline]
    fn number<const N: usize>(&mut self) -> Result<u64, Flaw> {
        let mut wide = [0; 8];
        wide[8 - N..].copy_from_slice(&self.array::<N>()?);
        Ok(u64::from_be_bytes(wide))
    }

    /// Bytes after a length of `N` bytes, which leaves out `extra` of them.
    #[inline]
    fn counted<const N: usize>(&mut self, extra: u64) -> Result<&'a [u8], Flaw> {
        let len = self.number::<N>()?;
        self.take(len + extra)
    }
}

/// The depth of what is inside a value that is `depth` deep.
#[inline]
pub fn deeper(depth: usize) -> Result<usize, Flaw> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err(TOO_DEEP) }
}

#[inline]
pub fn utf8(text: &[u8]) -> Result<&str, Flaw> {
    str::from_utf8(text).map_err(|_| "it has text that is not UTF-8")
}
