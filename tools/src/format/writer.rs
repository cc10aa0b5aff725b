//! Writing a dump.

use super::position::Position;
use super::{DATA_END, Form, HEADER_END, MANIFEST, MapSize, is_printable};
use crate::console::Output;
use crate::failure::Result;

/// A long record is spelled this much at a time.
const PIECE_BYTES: usize = 16 << 10;

pub struct Writer<'a> {
    out: &'a mut Output,
    form: Form,
    /// Present if the dump is for `mdb_load`.
    map_size: Option<MapSize>,
    /// That of the last section to be started.
    position: Position,
    text: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(
        out: &'a mut Output,
        form: Form,
        map_size: Option<MapSize>,
        sections: usize,
    ) -> Self {
        Self {
            out,
            form,
            map_size,
            position: Position { number: 0, of: sections },
            text: Vec::new(),
        }
    }

    pub fn start_section(&mut self, name: Option<&str>) -> Result {
        let format = match self.form {
            Form::Hex => "bytevalue",
            Form::Print => "print",
        };
        self.position = self.position.next().expect("the sections have been counted");
        match self.position {
            Position { of: 1, .. } if name != Some(MANIFEST) => writeln!(self.out, "VERSION=3")?,
            position => writeln!(self.out, "VERSION=3 ({position})")?,
        }
        writeln!(self.out, "format={format}")?;
        match (name, self.map_size) {
            (None, _) => {}
            // mdb_load takes a name as it stands, where db_load undoes escapes.
            (Some(name), Some(_)) => writeln!(self.out, "database={name}")?,
            (Some(name), None) => self.line("database=", name.as_bytes(), Form::Print)?,
        }
        writeln!(self.out, "type=btree")?;
        if let Some(size) = self.map_size {
            writeln!(self.out, "mapsize={}", size.bytes())?;
        }
        writeln!(self.out, "{HEADER_END}")
    }

    pub fn row(&mut self, key: &[u8], record: &[u8]) -> Result {
        self.line(" ", key, self.form)?;
        self.line(" ", record, self.form)
    }

    pub fn end_section(&mut self) -> Result {
        writeln!(self.out, "{DATA_END}")
    }

    fn line(&mut self, lead: &str, bytes: &[u8], form: Form) -> Result {
        self.out.write(lead.as_bytes())?;
        for piece in bytes.chunks(PIECE_BYTES) {
            self.text.clear();
            match form {
                Form::Hex => self.push_hex(piece),
                Form::Print => piece.iter().for_each(|&byte| self.push_printable(byte)),
            }
            self.out.write(&self.text)?;
        }
        self.out.write(b"\n")
    }

    fn push_printable(&mut self, byte: u8) {
        match byte {
            // mdb_load 0.9.24 garbles `\\` that comes after another escape, so it gets `\5c`.
            b'\\' if self.map_size.is_none() => self.text.extend(b"\\\\"),
            _ if byte != b'\\' && is_printable(byte) => self.text.push(byte),
            _ => {
                self.text.push(b'\\');
                self.push_hex(&[byte]);
            }
        }
    }

    fn push_hex(&mut self, bytes: &[u8]) {
        let start = self.text.len();
        self.text.resize(start + 2 * bytes.len(), 0);
        hex::encode_to_slice(bytes, &mut self.text[start..]).expect("there is room for each digit");
    }
}
