//! Decoding that never puts a substitute in place of bad bytes.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

const BUFFER_BYTES: usize = 64 << 10;

/// Gives UTF-8 with no byte-order mark. All that comes before a fault is given out first, so that
/// the reader knows its place.
pub fn decoded(input: impl Read, encoding: &'static Encoding) -> impl BufRead {
    let input = BufReader::with_capacity(BUFFER_BYTES, input);
    let decoder = encoding.new_decoder_with_bom_removal();
    BufReader::with_capacity(BUFFER_BYTES, Decoding { input, decoder, state: State::Reading })
}

struct Decoding<R> {
    input: R,
    decoder: Decoder,
    state: State,
}

enum State {
    Reading,
    Ended,
    Malformed,
    Binary,
}

/// The buffer must have room for a character, as that of [`decoded`] has.
impl<R: BufRead> Read for Decoding<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                State::Reading => {}
                State::Ended => return Ok(0),
                State::Binary => {
                    return Err(io::Error::other("there is a zero byte, so it is not text"));
                }
                State::Malformed => {
                    return Err(io::Error::other(format!(
                        "the text is not {}: name its encoding, as in --encoding windows-1252",
                        self.decoder.encoding().name()
                    )));
                }
            }
            let bytes = self.input.fill_buf()?;
            let is_last = bytes.is_empty();
            let (result, read, mut written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, buffer, is_last);
            self.input.consume(read);
            if let Some(zero) = buffer[..written].iter().position(|byte| *byte == 0) {
                (self.state, written) = (State::Binary, zero);
            } else if let DecoderResult::Malformed(..) = result {
                self.state = State::Malformed;
            } else if is_last {
                self.state = State::Ended;
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
