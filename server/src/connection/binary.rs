//! `COPY`'s binary format: a header, rows that each start with their count of values, and then −1.

use std::io::{BufRead, ErrorKind, Read};

use bytes::{BufMut, Bytes, BytesMut};
use koda_sql::{Locale, Type, Value};

use crate::fault::{BAD_COPY_FORMAT, Fault, Outcome};
use crate::values::{self, Format};

const SIGNATURE: &[u8; 11] = b"PGCOPY\n\xff\r\n\0";
/// As for a row of text.
const ROW_BYTES: u64 = 256 << 20;
pub const TRAILER: [u8; 2] = (-1_i16).to_be_bytes();

/// It has no flags, and no extension.
pub fn header() -> Bytes {
    [&SIGNATURE[..], &[0; 8]].concat().into()
}

pub fn write_row(row: &[Value], types: &[Type], locale: &Locale, out: &mut BytesMut) {
    out.put_i16(row.len() as i16);
    for (value, ty) in row.iter().zip(types) {
        values::encode(value, *ty, Format::Binary, locale, out);
    }
}

fn malformed(what: &str) -> Fault {
    Fault::error(BAD_COPY_FORMAT, what)
}

fn cut_short() -> Fault {
    malformed("unexpected EOF in COPY data")
}

fn fixed<const N: usize>(input: &mut impl Read) -> Outcome<[u8; N]> {
    let mut bytes = [0; N];
    match input.read_exact(&mut bytes) {
        Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => Err(cut_short()),
        read => Ok(read.map(|()| bytes)?),
    }
}

/// Memory grows only as the bytes arrive.
fn sized(input: &mut impl Read, length: i32, room: &mut u64) -> Outcome<Vec<u8>> {
    let length = u64::try_from(length).ok().filter(|length| length <= room);
    let length = length.ok_or_else(|| malformed("invalid field size"))?;
    *room -= length;
    let mut bytes = Vec::new();
    let read = input.take(length).read_to_end(&mut bytes)?;
    if read as u64 == length { Ok(bytes) } else { Err(cut_short()) }
}

pub fn read_header(input: &mut impl Read) -> Outcome {
    if fixed(input)? != *SIGNATURE {
        return Err(malformed("COPY file signature not recognized"));
    } else if u32::from_be_bytes(fixed(input)?) >> 16 != 0 {
        return Err(malformed("unrecognized critical flags in COPY file header"));
    }
    let length = i32::from_be_bytes(fixed(input)?);
    sized(input, length, &mut { ROW_BYTES }).map(drop)
}

/// At their end it reads all that is left, since the client may yet call them off.
pub fn read_row(input: &mut impl BufRead, types: &[Type]) -> Outcome<Option<Vec<Value>>> {
    let count = if input.fill_buf()?.is_empty() { TRAILER } else { fixed(input)? };
    if count == TRAILER {
        let is_end = input.fill_buf()?.is_empty();
        return if is_end {
            Ok(None)
        } else {
            Err(malformed("received copy data after EOF marker"))
        };
    } else if usize::from(u16::from_be_bytes(count)) != types.len() {
        return Err(malformed(&format!("a row must have {} fields", types.len())));
    }
    let mut room = ROW_BYTES;
    let value = |ty: &Type| match i32::from_be_bytes(fixed(input)?) {
        -1 => Ok(Value::Null),
        length => values::decode(&sized(input, length, &mut room)?, *ty, Format::Binary),
    };
    types.iter().map(value).collect::<Outcome<_>>().map(Some)
}
