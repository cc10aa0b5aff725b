//! Line ends from other systems.

use std::io::{self, BufRead, Read};

/// Turns line ends of the kind that the first line has into line feeds. So in a file of line feeds,
/// a carriage return within a string is kept.
pub struct LineFeeds<R> {
    input: R,
    kind: Option<LineEnd>,
    /// A carriage return has been read, and the next byte will tell what it means.
    is_after_return: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum LineEnd {
    Feed,
    Return,
    Both,
}

impl<R> LineFeeds<R> {
    pub fn new(input: R) -> Self {
        Self { input, kind: None, is_after_return: false }
    }
}

impl<R: BufRead> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let bytes = self.input.fill_buf()?;
            let bytes = &bytes[..bytes.len().min(buffer.len())];
            if self.is_after_return && !buffer.is_empty() {
                self.is_after_return = false;
                let has_feed = bytes.first() == Some(&b'\n');
                let seen = if has_feed { LineEnd::Both } else { LineEnd::Return };
                let kind = *self.kind.get_or_insert(seen);
                if has_feed {
                    continue;
                }
                buffer[0] = if kind == LineEnd::Return { b'\n' } else { b'\r' };
                return Ok(1);
            }
            let next_return = bytes.iter().position(|byte| *byte == b'\r');
            let length =
                next_return.filter(|_| self.kind != Some(LineEnd::Feed)).unwrap_or(bytes.len());
            if length == 0 && !bytes.is_empty() {
                self.is_after_return = true;
                self.input.consume(1);
                continue;
            }
            buffer[..length].copy_from_slice(&bytes[..length]);
            if self.kind.is_none() && buffer[..length].contains(&b'\n') {
                self.kind = Some(LineEnd::Feed);
            }
            self.input.consume(length);
            return Ok(length);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_end_decides_wherever_the_input_is_cut() {
        for (text, expected) in [
            ("a\r\nb\r\r\nc\rd\n", "a\nb\r\nc\rd\n"),
            ("a\rb\r\r", "a\nb\n\n"),
            ("a\nb\r\nc\r", "a\nb\r\nc\r"),
        ] {
            for capacity in 1..=text.len() {
                let input = io::BufReader::with_capacity(capacity, text.as_bytes());
                assert_eq!(io::read_to_string(LineFeeds::new(input)).unwrap(), expected);
            }
        }
    }
}
