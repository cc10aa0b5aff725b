//! From the spelling of a key, record or name to its bytes.

use hex::FromHex;

use super::is_printable;
use crate::text::quoted;

/// The longest spelling of one byte.
const ESCAPE_BYTES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoder {
    Hex,
    Print,
    /// The printable form as `mdb_dump` writes it. Some versions, 0.9.24 among them, do not
    /// double a backslash, and nothing in a dump tells the version.
    MdbPrint,
}

impl Decoder {
    /// Adds the bytes that `text` spells to `out`, and returns how much of `text` it used. If the
    /// line `continues`, it leaves the last few bytes, which may be half an escape or a line end.
    pub fn decode(self, text: &[u8], continues: bool, out: &mut Vec<u8>) -> Result<usize, String> {
        let text = match (self, continues) {
            (Self::Hex, false) => text.trim_ascii_end(),
            _ => text,
        };
        let end = if continues { text.len().saturating_sub(ESCAPE_BYTES) } else { text.len() };
        if self == Self::Hex {
            let digits = &text[..if continues { end - end % 2 } else { end }];
            let start = out.len();
            out.resize(start + digits.len() / 2, 0);
            hex::decode_to_slice(digits, &mut out[start..]).map_err(|_| not_hex(text))?;
            return Ok(digits.len());
        }
        let mut at = 0;
        while at < end {
            let (byte, len) = match text[at] {
                b'\\' if self == Self::Print => escape(&text[at + 1..])?,
                b'\\' => mdb_escape(&text[at + 1..])?,
                // People type tabs and UTF-8, but other controls mean a mangled file.
                byte if byte.is_ascii_control() && byte != b'\t' => {
                    return Err(format!("a raw control byte, which must be written \\{byte:02x}"));
                }
                byte => (byte, 1),
            };
            out.push(byte);
            at += len;
        }
        Ok(at)
    }
}

/// The byte that two hex digits at the start of `text` stand for.
fn first_byte(text: &[u8]) -> Option<u8> {
    <[u8; 1]>::from_hex(text.get(..2)?).ok().map(|[byte]| byte)
}

/// A stray character says more than the odd length that it may also cause.
#[cold]
fn not_hex(text: &[u8]) -> String {
    match text.iter().position(|byte| !byte.is_ascii_hexdigit()) {
        Some(at) => {
            format!("expected hex digits, for format=bytevalue, at {}", quoted(&text[at..]))
        }
        None => "an odd number of hex digits".into(),
    }
}

/// The byte that a backslash and `rest` begin with, and the length of its spelling.
fn escape(rest: &[u8]) -> Result<(u8, usize), String> {
    if rest.starts_with(b"\\") {
        return Ok((b'\\', 2));
    }
    first_byte(rest).map(|byte| (byte, ESCAPE_BYTES)).ok_or_else(|| {
        format!(
            "a backslash must be followed by another or by two hex digits, not {}",
            quoted(rest)
        )
    })
}

fn mdb_escape(rest: &[u8]) -> Result<(u8, usize), String> {
    if rest.starts_with(b"\\") {
        return Err("two backslashes from `mdb_dump -p` may stand for one or for two, depending \
                    on its version; dump again without -p, or remove the maxreaders= lines if \
                    your mdb_dump doubles backslashes"
            .into());
    }
    // It escapes only what is not printable, and in lower case. All else is a bare backslash.
    let escaped = first_byte(rest)
        .filter(|&byte| !is_printable(byte) && !rest[..2].iter().any(u8::is_ascii_uppercase));
    Ok(escaped.map_or((b'\\', 1), |byte| (byte, ESCAPE_BYTES)))
}
