//! An index's entry for a record. It is worked out from the record's bytes, so a writer needs no
//! Rust code for an index, and can keep one that it has never heard of.
//!
//! A value that is looked up goes the same way, through MessagePack, and so the two always agree.

use koda_kernel::{Error, ErrorKind, Result};
use serde::Serialize;

use crate::definition::{IndexDefinition, Types};
use crate::record;
use crate::tokens::{Flaw, Token, Tokens, deeper, utf8};
use crate::tuple::Buffer;

// The tuple layer's own bytes for these.
const NIL: &[u8] = &[0x00];
const NESTED_START: &[u8] = &[0x05];
const NESTED_NIL: &[u8] = &[0x00, 0xff];
const NESTED_END: &[u8] = &[0x00];

/// As nil, such a field would hide its record from a search, and escape a unique index.
pub const LACKS_FIELD: Flaw =
    "a field that is indexed, and is no option, was left out or has another name";

/// The key of the entry. Its record is `key`.
pub fn of(
    types: &Types,
    index: &IndexDefinition,
    key: &[u8],
    record: &[u8],
) -> Result<Buffer, Flaw> {
    let mut entry = Buffer::default();
    let mut is_unique = index.unique;
    for field in &index.fields {
        match Tokens(record).field(field)? {
            Some(mut value) => is_unique &= push(&mut value, 1, &mut entry)?,
            None if types.needs(field) => return Err(LACKS_FIELD),
            None => {
                entry.extend(NIL);
                is_unique = false;
            }
        }
    }
    if !is_unique {
        entry.extend(key);
    }
    Ok(entry)
}

/// How the entries for `value` start, and whether that is all of the only one that there can be.
pub fn start_for(index: &IndexDefinition, value: &impl Serialize) -> Result<(Buffer, bool)> {
    let mut bytes = Buffer::default();
    record::write(value, &mut bytes)?;
    start(index, Tokens(bytes.as_ref())).map_err(|flaw| {
        let message = format!("a value cannot be looked up in the {index}: {flaw}");
        Error::new(ErrorKind::InvalidInput, message)
    })
}

fn start(index: &IndexDefinition, mut values: Tokens<'_>) -> Result<(Buffer, bool), Flaw> {
    let fields = index.fields.len() as u64;
    let mut inside = values;
    let count = match inside.next()? {
        Token::Array(count) if fields > 1 => {
            values = inside;
            count
        }
        _ => 1,
    };
    if count > fields {
        return Err("it has too many parts");
    }
    let mut start = Buffer::default();
    let mut is_whole = index.unique && count == fields;
    for _ in 0..count {
        is_whole &= push(&mut values, 1, &mut start)?;
    }
    Ok((start, is_whole))
}

/// Adds the next value as one element. Returns whether it is other than nil.
fn push(tokens: &mut Tokens<'_>, depth: usize, out: &mut Buffer) -> Result<bool, Flaw> {
    let mut nest = |tokens: &mut Tokens<'_>, count| {
        let depth = deeper(depth)?;
        out.extend(NESTED_START);
        (0..count).try_for_each(|_| push(tokens, depth, out).map(drop))?;
        out.extend(NESTED_END);
        Ok::<_, Flaw>(())
    };
    let token = tokens.next()?;
    match token {
        Token::Array(len) => nest(tokens, len)?,
        Token::Map(len) => nest(tokens, 2 * len)?,
        Token::Nil => out.extend(if depth > 1 { NESTED_NIL } else { NIL }),
        Token::Bool(value) => out.push(value),
        Token::Unsigned(number) => out.push(number),
        Token::Signed(number) => out.push(number),
        // The sum makes one value of the two zeros.
        Token::Single(number) => out.push(f64::from(number) + 0.0),
        Token::Double(number) => out.push(number + 0.0),
        Token::Text(text) => out.push(utf8(text)?),
        Token::Bytes(bytes) => out.push(bytes),
    }
    Ok(!matches!(token, Token::Nil))
}
