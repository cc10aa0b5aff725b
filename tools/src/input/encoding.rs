//! Finding out how text is encoded.

use std::io::{self, BufRead, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result};

#[derive(clap::Args, Clone, Copy)]
pub struct Choice {
    /// The encoding of a file with no byte-order mark, such as windows-1250 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<&'static Encoding>,
}

fn parse_encoding(label: &str) -> std::result::Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("give a name such as utf-8, utf-16le, windows-1252, macintosh or shift_jis")
}

/// The encoding that the first bytes of a file prove, if any. It refuses what is not text.
pub fn marked_encoding(start: &[u8]) -> Result<Option<&'static Encoding>> {
    let refusal = match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "it is in UTF-32: save it as UTF-8",
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is a workbook or a zip archive, not text: save it as text, or unpack it"
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', ..] => {
            "it is compressed: unpack it first"
        }
        [b'P', b'G', b'D', b'M', b'P', ..] => {
            "it is an archive from pg_dump: turn it into a script with `pg_restore -f -`"
        }
        [1..0x80, 0, ..] => return Ok(Some(UTF_16LE)),
        [0, 1..0x80, ..] => return Ok(Some(UTF_16BE)),
        _ => return Ok(Encoding::for_bom(start).map(|(encoding, _)| encoding)),
    };
    Err(Failure::Failed(refusal.into()))
}

/// For text with no mark: Windows-1252 if it is not UTF-8 and reads as a Western language in that.
/// Otherwise UTF-8, so that reading names the first line that is not.
pub fn guess_encoding(mut input: impl BufRead) -> io::Result<&'static Encoding> {
    const PART_BYTES: u64 = 1 << 20;
    let (mut line, mut is_ascii) = (Vec::new(), true);
    while input.by_ref().take(PART_BYTES).read_until(b'\n', &mut line)? > 0 {
        if !line.is_ascii() {
            let has_utf8 = line.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
            if has_utf8 || !is_western(&line) {
                return Ok(UTF_8);
            }
            is_ascii = false;
        }
        line.clear();
    }
    Ok(if is_ascii { UTF_8 } else { WINDOWS_1252 })
}

/// Other scripts have long runs of high bytes. The old Mac and DOS encodings have letters where
/// Windows has rare signs.
fn is_western(line: &[u8]) -> bool {
    let is_rare =
        |byte: &u8| matches!(byte, 0x81..=0x84 | 0x86..=0x90 | 0x98 | 0x9a | 0x9b | 0x9d..=0x9f);
    !line.iter().any(is_rare) && line.split(u8::is_ascii).all(|run| run.len() < 4)
}
