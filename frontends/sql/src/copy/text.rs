//! PostgreSQL's text format.

use crate::Result;

/// The letters that stand for the bytes 8 to 13, after a backslash.
const CONTROLS: &[u8] = b"btnvfr";

pub fn write(line: &mut String, field: &str, delimiter: u8) {
    for character in field.chars() {
        let letter = match character {
            '\x08'..='\r' => Some(CONTROLS[character as usize - 8].into()),
            _ => (character == '\\' || character == delimiter.into()).then_some(character),
        };
        line.extend(letter.map(|_| '\\'));
        line.push(letter.unwrap_or(character));
    }
}

/// A delimiter after a backslash is part of its field.
pub fn fields(line: &str, delimiter: u8) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;
    line.split(move |character| {
        let is_end = character == char::from(delimiter) && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_end
    })
}

pub fn unescape(field: &str) -> Result<std::borrow::Cow<'_, str>> {
    if !field.contains('\\') {
        return Ok(field.into());
    }
    let mut bytes = Vec::new();
    let mut rest = field.as_bytes();
    while let Some((byte, length)) = first_byte(rest) {
        bytes.push(byte);
        rest = &rest[length..];
    }
    if !rest.is_empty() {
        bail!(BAD_COPY_FORMAT, "a line ends in a backslash");
    }
    let text =
        String::from_utf8(bytes).map_err(|_| error!(INVALID_ENCODING, "the text is not UTF-8"))?;
    crate::limits::check_text(&text).map(|()| text.into())
}

/// The byte that `text` starts with or spells, and the length of that.
fn first_byte(text: &[u8]) -> Option<(u8, usize)> {
    let number = |start: usize, radix, most| {
        let digits =
            text[start..].iter().take(most).map_while(|byte| char::from(*byte).to_digit(radix));
        let (value, count) =
            digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1));
        (value as u8, start + count)
    };
    Some(match *text {
        [] | [b'\\'] => return None,
        [b'\\', b'0'..=b'7', ..] => number(1, 8, 3),
        [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => number(2, 16, 2),
        [b'\\', letter, ..] => (
            CONTROLS
                .iter()
                .position(|known| *known == letter)
                .map_or(letter, |place| 8 + place as u8),
            2,
        ),
        [byte, ..] => (byte, 1),
    })
}
