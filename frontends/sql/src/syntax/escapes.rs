//! The escapes of `E'...'` and of `U&'...'`.

use crate::Result;
use crate::limits::check_text;

/// The number that `text` starts with, of `digits.0` to `digits.1` digits, and what follows it.
fn number(text: &str, radix: u32, digits: (usize, usize)) -> Option<(u32, &str)> {
    let length = text.chars().take(digits.1).take_while(|own| own.is_digit(radix)).count();
    let (number, rest) = text.split_at(length);
    Some((u32::from_str_radix(number, radix).ok().filter(|_| length >= digits.0)?, rest))
}

/// Bytes on their way to being text. Two escapes may be the halves of a surrogate pair.
#[derive(Default)]
struct Spelling {
    bytes: Vec<u8>,
    first_half: Option<u32>,
}

impl Spelling {
    fn push_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if self.first_half.is_some() && !bytes.is_empty() {
            bail!(SYNTAX_ERROR, "invalid Unicode surrogate pair");
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn push_code(&mut self, code: u32) -> Result<()> {
        let code = match (self.first_half.take(), code) {
            (None, 0xd800..0xdc00) => {
                self.first_half = Some(code);
                return Ok(());
            }
            (Some(first), 0xdc00..0xe000) => 0x1_0000 + ((first & 0x3ff) << 10) + (code & 0x3ff),
            (Some(_), _) => bail!(SYNTAX_ERROR, "invalid Unicode surrogate pair"),
            (None, _) => code,
        };
        let character = char::from_u32(code).filter(|_| code > 0);
        let character =
            character.ok_or_else(|| error!(SYNTAX_ERROR, "invalid Unicode escape value"))?;
        self.push_bytes(character.encode_utf8(&mut [0; 4]).as_bytes())
    }

    fn finish(mut self, rest: &str) -> Result<String> {
        self.push_bytes(rest.as_bytes())?;
        if self.first_half.is_some() {
            bail!(SYNTAX_ERROR, "invalid Unicode surrogate pair");
        }
        let text = String::from_utf8(self.bytes)
            .map_err(|_| error!(INVALID_ENCODING, "the string's escapes do not spell UTF-8"))?;
        check_text(&text).map(|()| text)
    }
}

/// An escape in octal or after `\x` is one byte, so several may spell one character.
pub fn backslashes(mut text: &str) -> Result<String> {
    let mut spelling = Spelling::default();
    while let Some((plain, escape)) = text.split_once('\\') {
        spelling.push_bytes(plain.as_bytes())?;
        let (letter, rest) = escape.split_at(escape.ceil_char_boundary(1));
        let byte = if letter == "x" { number(rest, 16, (1, 2)) } else { number(escape, 8, (1, 3)) };
        text = if let Some((byte, rest)) = byte {
            spelling.push_bytes(&[byte as u8]).map(|()| rest)?
        } else if let Some(digits) = [("u", 4), ("U", 8)].iter().find(|(own, _)| *own == letter) {
            let (code, rest) = number(rest, 16, (digits.1, digits.1)).ok_or_else(|| {
                error!(INVALID_ESCAPE, "Unicode escapes must be \\uXXXX or \\UXXXXXXXX")
            })?;
            spelling.push_code(code).map(|()| rest)?
        } else {
            let meaning = match letter {
                "b" => "\x08",
                "f" => "\x0c",
                "n" => "\n",
                "r" => "\r",
                "t" => "\t",
                itself => itself,
            };
            spelling.push_bytes(meaning.as_bytes()).map(|()| rest)?
        };
    }
    spelling.finish(text)
}

pub fn unicode(mut text: &str, mark: char) -> Result<String> {
    let mut spelling = Spelling::default();
    while let Some((plain, escape)) = text.split_once(mark) {
        spelling.push_bytes(plain.as_bytes())?;
        let found = match (escape.strip_prefix(mark), escape.strip_prefix('+')) {
            (Some(rest), _) => Some((mark.into(), rest)),
            (_, Some(long)) => number(long, 16, (6, 6)),
            _ => number(escape, 16, (4, 4)),
        };
        let (code, rest) = found.ok_or_else(|| {
            error!(SYNTAX_ERROR, "Unicode escapes must be {mark}XXXX or {mark}+XXXXXX")
        })?;
        text = spelling.push_code(code).map(|()| rest)?;
    }
    spelling.finish(text)
}
