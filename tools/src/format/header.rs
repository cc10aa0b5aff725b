//! The `name=value` lines that open a section.

use std::io::BufRead;

use super::decode::Decoder;
use super::lines::{LineError, LineNumber, Lines};
use super::position::Position;
use super::{DATA_END, Form, HEADER_END};
use crate::text::quoted;

/// What the other engines store about their pages and files, which means nothing here.
const TUNING: [&str; 17] = [
    "bt_maxkey",
    "bt_minkey",
    "chksum",
    "compressed",
    "db_lorder",
    "db_pagesize",
    "extentsize",
    "h_ffactor",
    "h_nelem",
    "heap_bytes",
    "heap_gbytes",
    "heap_regionsize",
    "mapaddr",
    "re_len",
    "re_pad",
    "recnum",
    "renumber",
];

pub struct Header {
    /// The line that names the database, or else the header's first.
    pub line: LineNumber,
    pub name: Option<String>,
    pub position: Option<Position>,
    pub decoder: Decoder,
    /// `false` if records come alone, to be numbered from 1.
    pub has_keys: bool,
    pub from_mdb_dump: bool,
}

/// The lines of a header so far. They may come in any order.
#[derive(Default)]
struct Fields {
    version: Option<()>,
    position: Option<Position>,
    form: Option<Form>,
    name: Option<(LineNumber, Vec<u8>)>,
    numbered: Option<bool>,
    keys: Option<bool>,
    duplicates: Option<(LineNumber, String)>,
    /// Only dumps from or for LMDB have `mapsize`.
    has_map_size: bool,
    /// Only `mdb_dump` itself writes `maxreaders`.
    has_max_readers: bool,
    partitioned: bool,
    /// The first line with blanks after it, as a copy from a terminal has on every line.
    padded: Option<LineNumber>,
}

impl Header {
    /// Reads the next header, or returns `None` at the end of the input.
    pub fn read(
        lines: &mut Lines<impl BufRead>,
        warn: &mut impl FnMut(LineError),
    ) -> Result<Option<Self>, LineError> {
        let mut fields = Fields::default();
        let mut first = None;
        while lines.advance()? {
            let number = lines.number();
            let mut line = lines.piece();
            if first.is_none() {
                // At every section, because files that were saved apart get joined.
                line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
                check_is_text(line).map_err(|message| number.error(message))?;
            }
            if lines.continues() {
                return Err(number.error(format!("too long for a header line: {}", quoted(line))));
            }
            if line.trim_ascii().is_empty() {
                continue;
            }
            let first = *first.get_or_insert(number);
            if line.trim_ascii_end() != line && !may_end_in_blanks(line) {
                fields.padded.get_or_insert(number);
                line = line.trim_ascii_end();
            }
            if line == HEADER_END.as_bytes() {
                return fields.finish(first).map(Some);
            }
            let warning = fields.add(number, line).map_err(|message| number.error(message))?;
            if let Some(message) = warning {
                warn(number.error(message));
            }
        }
        match first {
            None => Ok(None),
            Some(_) => Err(lines.number().error(format!("the input ends before {HEADER_END}"))),
        }
    }
}

impl Fields {
    /// Takes in one line, and returns a warning if it calls for one.
    fn add(&mut self, number: LineNumber, line: &[u8]) -> Result<Option<String>, String> {
        // A partitioned database lists its boundary keys in the header.
        if self.partitioned && line.starts_with(b" ") {
            return Ok(None);
        }
        let expected = |what: &str| format!("expected {what}, found {}", quoted(line));
        let misplaced = match self.version {
            None => expected("a dump's header, which starts with VERSION=3"),
            Some(()) => expected("a name=value line or HEADER=END"),
        };
        let Some((keyword, value)) = split(line) else { return Err(misplaced) };
        let flag = || match value {
            b"0" => Ok(false),
            b"1" => Ok(true),
            _ => Err(expected(&format!("{keyword}=0 or {keyword}=1"))),
        };
        let repeated = match (keyword.as_str(), value) {
            ("version", b"2" | b"3") => self.version.replace(()).is_some(),
            ("version", [b'3', b' ', note @ ..]) if let Some(position) = Position::parse(note) => {
                self.position = Some(position);
                self.version.replace(()).is_some()
            }
            ("version", _) => return Err(expected("VERSION=3")),
            ("format", b"bytevalue") => self.form.replace(Form::Hex).is_some(),
            ("format", b"print") => self.form.replace(Form::Print).is_some(),
            ("format", _) => return Err(expected("format=bytevalue or format=print")),
            ("type", b"btree" | b"hash") => self.numbered.replace(false).is_some(),
            ("type", b"recno" | b"queue") => self.numbered.replace(true).is_some(),
            ("type", _) => return Err(expected("a type of btree, hash, recno or queue")),
            ("database" | "subdatabase", _) => {
                self.name.replace((number, value.to_vec())).is_some()
            }
            ("keys", _) => self.keys.replace(flag()?).is_some(),
            ("header" | "data", _) => return Err(misplaced),
            _ => return self.add_setting(number, &keyword, flag, misplaced),
        };
        match repeated {
            true => Err(format!("a second {} in one header", quoted(keyword.as_bytes()))),
            false => Ok(None),
        }
    }

    /// Takes in a line that describes the other engine's database, and not the dump.
    fn add_setting(
        &mut self,
        number: LineNumber,
        keyword: &str,
        flag: impl Fn() -> Result<bool, String>,
        misplaced: String,
    ) -> Result<Option<String>, String> {
        match keyword {
            "duplicates" | "dupsort" | "dupfixed" | "integerdup" | "reversedup" => {
                if flag()? {
                    self.duplicates.get_or_insert((number, keyword.to_owned()));
                }
            }
            "integerkey" | "reversekey" => {
                let warning = format!("{keyword}=1 is not kept: koda orders keys byte by byte");
                return Ok(flag()?.then_some(warning));
            }
            "mapsize" => self.has_map_size = true,
            "maxreaders" => self.has_max_readers = true,
            "nparts" => self.partitioned = true,
            _ if TUNING.contains(&keyword) => {}
            _ if self.version.is_none() => return Err(misplaced),
            _ => {
                return Ok(Some(format!("ignoring unknown header {}", quoted(keyword.as_bytes()))));
            }
        }
        Ok(None)
    }

    fn finish(self, first: LineNumber) -> Result<Header, LineError> {
        let line = self.name.as_ref().map_or(first, |(line, _)| *line);
        let for_lmdb = self.has_map_size || self.has_max_readers;
        if let (Some(line), Some(Form::Print)) = (self.padded, self.form) {
            return Err(line.error(
                "blanks have been added to the ends of lines, and with format=print they cannot \
                 be told from data; use the dump as it was written",
            ));
        }
        let name = self.name.map(|(_, name)| match self.padded {
            Some(_) => name.trim_ascii_end().to_vec(),
            None => name,
        });
        let name = name.map(|name| table_name(name, for_lmdb)).transpose();
        let name = name.map_err(|message| line.error(message))?;
        if let Some((line, keyword)) = self.duplicates {
            let database =
                name.map_or("the unnamed database".into(), |n| format!("database {n:?}"));
            return Err(line.error(format!(
                "{database} allows duplicate keys ({keyword}=1), but a table has one record for \
                 each key"
            )));
        }
        let decoder = match self.form {
            None | Some(Form::Hex) => Decoder::Hex,
            Some(Form::Print) if self.has_max_readers => Decoder::MdbPrint,
            Some(Form::Print) => Decoder::Print,
        };
        let has_keys = self.numbered != Some(true) || self.keys == Some(true);
        let position = self.position;
        let from_mdb_dump = self.has_max_readers;
        Ok(Header { line, name, position, decoder, has_keys, from_mdb_dump })
    }
}

/// Whether the line ends in a name or a partition's key.
fn may_end_in_blanks(line: &[u8]) -> bool {
    line.starts_with(b" ") || split(line).is_some_and(|(keyword, _)| keyword.ends_with("database"))
}

/// A line's keyword, in lower case, and its value.
fn split(line: &[u8]) -> Option<(String, &[u8])> {
    let equals = line.iter().position(|&byte| byte == b'=').filter(|&at| at > 0)?;
    let keyword = str::from_utf8(&line[..equals]).ok()?;
    let is_word = keyword.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    is_word.then(|| (keyword.to_ascii_lowercase(), &line[equals + 1..]))
}

/// Berkeley DB escapes a name, in either form. LMDB writes and reads it as it is.
fn table_name(spelled: Vec<u8>, for_lmdb: bool) -> Result<String, String> {
    let mut name = Vec::new();
    if for_lmdb {
        name = spelled;
    } else {
        Decoder::Print.decode(&spelled, false, &mut name)?;
    }
    String::from_utf8(name).map_err(|cause| {
        format!("a table's name must be UTF-8, and {} is not", quoted(cause.as_bytes()))
    })
}

/// Names the kinds of file that are likely to be mistaken for a dump.
fn check_is_text(line: &[u8]) -> Result<(), &'static str> {
    match line {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'V', 0, b'E', 0, ..] | [0, b'V', 0, b'E', ..] => {
            Err("this is UTF-16 or UTF-32; save it as UTF-8, or convert it with iconv")
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', ..] => {
            Err("this is compressed; decompress it into a pipe to koda load")
        }
        _ if line.contains(&0) => {
            Err("this is binary, and not a dump; db_dump or mdb_dump makes one from a database")
        }
        _ if line.trim_ascii().contains(&b'\r') => {
            Err("lines end in a bare carriage return; save the file with LF or CRLF line ends")
        }
        _ if line == DATA_END.as_bytes() => Err("DATA=END with no section to end"),
        _ => Ok(()),
    }
}
