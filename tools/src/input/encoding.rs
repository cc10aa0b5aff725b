//! How text is encoded. A byte-order mark or `--encoding` says so, and nothing is guessed.

use std::io::{BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::checked::{Checked, ZERO_BYTE};
use crate::failure::{Failure, Result};

/// How many of a file's first bytes [`Choice::decoding_of`] needs.
pub const START_BYTES: u64 = 5;
const BUFFER_BYTES: usize = 64 << 10;

#[derive(clap::Args, Clone, Copy, Default)]
pub struct Choice {
    /// The encoding of a file with no byte-order mark, such as windows-1252 or shift_jis [default:
    /// utf-8]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

/// How a file is read.
#[derive(Clone, Copy)]
pub struct Decoding {
    pub encoding: &'static Encoding,
    /// The file has a byte-order mark.
    pub is_marked: bool,
}

fn parse_encoding(label: &str) -> std::result::Result<&'static Encoding, &'static str> {
    encoding_named(label)
        .ok_or("give a name such as utf-8, utf-16le, windows-1252, macintosh or shift_jis")
}

/// By its label on the web, or its name in PostgreSQL.
pub fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let name = name.to_ascii_lowercase();
    let label = match name.as_str() {
        "latin7" => "iso-8859-13".into(),
        "latin8" => "iso-8859-14".into(),
        "latin9" => "iso-8859-15".into(),
        "latin10" => "iso-8859-16".into(),
        "win866" => "ibm866".into(),
        "koi8r" => "koi8-r".into(),
        "koi8u" => "koi8-u".into(),
        "euc_cn" => "gbk".into(),
        "uhc" => "euc-kr".into(),
        other => other.replace('_', "-").replace("win", "windows-"),
    };
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(&label).or_else(|| find(&name))
}

impl Choice {
    /// How to read a file that starts with these bytes. It refuses what is not text.
    pub fn decoding_of(self, start: &[u8]) -> Result<Decoding> {
        let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
        let encoding = marked.or(self.encoding).unwrap_or(UTF_8);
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
            _ if start.contains(&0) && encoding.is_ascii_compatible() => ZERO_BYTE,
            _ => return Ok(Decoding { encoding, is_marked: marked.is_some() }),
        };
        Err(Failure::Failed(refusal.into()))
    }
}

/// Gives UTF-8 with no byte-order mark.
pub fn decoded<R: Read>(input: R, encoding: &'static Encoding) -> Checked<impl BufRead + use<R>> {
    // UTF-8 is not converted, so that a U+FFFD in it can be told from bad bytes.
    let text = DecodeReaderBytesBuilder::new()
        .encoding(Some(encoding).filter(|encoding| *encoding != UTF_8))
        .utf8_passthru(true)
        .strip_bom(true)
        .build(input);
    Checked::new(BufReader::with_capacity(BUFFER_BYTES, text), encoding)
}
