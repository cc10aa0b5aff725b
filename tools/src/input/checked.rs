//! Stopping at the first thing in a file that is not text.

use std::io::{self, BufRead, Read};

use encoding_rs::{Encoding, UTF_8};

pub const ZERO_BYTE: &str =
    "there is a zero byte, so it is not text; if it is UTF-16, give --encoding utf-16le";

/// Passes UTF-8 on. All that comes before a fault is given out first, so that the reader knows its
/// place.
pub struct Checked<R> {
    input: R,
    /// What the input has been converted from.
    source: &'static Encoding,
    allows_zero: bool,
    chunk: Vec<u8>,
    /// The part of the chunk that is sound, and has yet to be read.
    unread: std::ops::Range<usize>,
}

impl<R: BufRead> Checked<R> {
    pub fn new(input: R, source: &'static Encoding) -> Self {
        Self { input, source, allows_zero: false, chunk: Vec::new(), unread: 0..0 }
    }

    /// For a reader that knows where a zero byte may be data.
    pub fn allowing_zero(self) -> Self {
        Self { allows_zero: true, ..self }
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        let bytes = self.input.fill_buf()?;
        self.chunk.clear();
        self.chunk.extend_from_slice(bytes);
        self.input.consume(self.chunk.len());
        // A chunk ends with a whole character.
        while str::from_utf8(&self.chunk).is_err_and(|fault| fault.error_len().is_none())
            && self.input.by_ref().take(1).read_to_end(&mut self.chunk)? > 0
        {}
        let text = str::from_utf8(&self.chunk)
            .unwrap_or_else(|_| self.chunk.utf8_chunks().next().map_or("", |part| part.valid()));
        let zero = (!self.allows_zero).then(|| text.find('\0'));
        // The conversion puts this character in place of bad bytes.
        let substitute = (self.source != UTF_8).then(|| text.find(char::REPLACEMENT_CHARACTER));
        let fault = zero.into_iter().chain(substitute).flatten().min();
        self.unread = 0..fault.unwrap_or(text.len());
        Ok(())
    }
}

impl<R: BufRead> BufRead for Checked<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread.start == self.chunk.len() {
            self.read_chunk()?;
        }
        let why = match self.chunk.get(self.unread.end).filter(|_| self.unread.is_empty()) {
            None => return Ok(&self.chunk[self.unread.clone()]),
            Some(0) => ZERO_BYTE.into(),
            Some(_) => format!(
                "the text is not {}: name its encoding, as in --encoding windows-1252",
                self.source.name()
            ),
        };
        Err(io::Error::new(io::ErrorKind::InvalidData, why))
    }

    fn consume(&mut self, amount: usize) {
        self.unread.start += amount;
    }
}

impl<R: BufRead> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::SHIFT_JIS;

    use super::*;

    #[test]
    fn all_before_a_fault_is_given_wherever_the_input_is_cut() {
        let sound = "aé€😀\u{fffd}b";
        for (tail, source, expected, is_whole) in [
            (&b""[..], UTF_8, sound, true),
            (b"\xe2\x82", UTF_8, sound, false),
            (b"\xe9 and", UTF_8, sound, false),
            (b"\0 and", UTF_8, sound, false),
            (b"", SHIFT_JIS, "aé€😀", false),
        ] {
            let bytes = [sound.as_bytes(), tail].concat();
            for capacity in 1..=bytes.len() {
                let input = io::BufReader::with_capacity(capacity, &bytes[..]);
                let mut text = Vec::new();
                let outcome = Checked::new(input, source).read_to_end(&mut text);
                assert_eq!((&text[..], outcome.is_ok()), (expected.as_bytes(), is_whole));
            }
        }
    }
}
