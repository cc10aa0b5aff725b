//! Reading a dump, one record at a time.

use std::io::BufRead;

use koda_kernel::{MAX_KEY_BYTES, MAX_RECORD_BYTES};

use super::decode::Decoder;
use super::header::Header;
use super::lines::{LineError, LineNumber, Lines};
use super::position::Position;
use super::{DATA_END, MANIFEST, lmdb};
use crate::text::quoted;

pub struct Reader<R> {
    lines: Lines<R>,
    key: Vec<u8>,
    record: Vec<u8>,
    has_begun: bool,
    /// The section that the last has promised.
    awaited: Option<Position>,
    warned_of_backslash: bool,
    warnings: Vec<LineError>,
}

/// One database of a dump.
pub struct Section {
    header: Header,
    /// Whether it starts a dump.
    is_first: bool,
    records: u64,
    /// Whether it seems, so far, to be LMDB's list of its named databases.
    lists_databases: bool,
}

impl Section {
    pub fn name(&self) -> Option<&str> {
        self.header.name.as_deref()
    }

    pub fn is_manifest(&self) -> bool {
        self.is_first && self.name() == Some(MANIFEST)
    }

    pub fn line(&self) -> LineNumber {
        self.header.line
    }
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// The first of its lines.
    pub line: LineNumber,
    pub key: &'a [u8],
    pub record: &'a [u8],
}

#[derive(Clone, Copy)]
enum Field {
    Key,
    Record,
}

impl<R: BufRead> Reader<R> {
    pub fn new(input: R) -> Self {
        Self {
            lines: Lines::new(input),
            key: Vec::new(),
            record: Vec::new(),
            has_begun: false,
            awaited: None,
            warned_of_backslash: false,
            warnings: Vec::new(),
        }
    }

    /// The next section, once all the rows of the last have been read.
    pub fn section(
        &mut self,
        mut warn: impl FnMut(LineError),
    ) -> Result<Option<Section>, LineError> {
        self.warnings.drain(..).for_each(&mut warn);
        let Some(header) = Header::read(&mut self.lines, &mut warn)? else {
            return self.awaited.map_or(Ok(None), |awaited| {
                let message = format!("the input ends before {awaited}, so it has been cut short");
                Err(self.lines.number().error(message))
            });
        };
        let start = header.position.map(|found| Position { number: 1, ..found });
        if let Some(awaited) = self.awaited.or(start).filter(|it| header.position != Some(*it)) {
            let message =
                format!("{awaited} is missing; `koda dump --table` makes a dump of a part");
            return Err(header.line.error(message));
        }
        self.awaited = header.position.and_then(Position::next);
        let had_begun = std::mem::replace(&mut self.has_begun, true);
        Ok(Some(Section {
            is_first: header.position.map_or(!had_begun, |position| position.number == 1),
            lists_databases: header.from_mdb_dump && header.name.is_none(),
            records: 0,
            header,
        }))
    }

    /// The next row of `section`. Any warnings about rows come with the next call for a section.
    pub fn row(&mut self, section: &mut Section) -> Result<Option<Row<'_>>, LineError> {
        if !self.next_data_line()? {
            if section.lists_databases && section.records > 0 {
                return Err(section.line().error(
                    "these records look like LMDB's list of its named databases, and not like \
                     their contents; `mdb_dump -a` dumps the contents, or if these are your data, \
                     remove the maxreaders= line",
                ));
            }
            return Ok(None);
        }
        let line = self.lines.number();
        let decoder = section.header.decoder;
        section.records += 1;
        if section.header.has_keys {
            self.decode(Field::Key, decoder)?;
            if !self.next_data_line()? {
                let message = format!("{DATA_END} comes before the record for the key on {line}");
                return Err(self.lines.number().error(message));
            }
        } else {
            // In decimal, as `db_dump -k` would have given it.
            self.key = section.records.to_string().into_bytes();
        }
        self.decode(Field::Record, decoder)?;
        section.lists_databases &= lmdb::describes_database(&self.record);
        Ok(Some(Row { line, key: &self.key, record: &self.record }))
    }

    /// Gives back the memory that the longest record took.
    pub fn shrink(&mut self) {
        self.record = Vec::new();
    }

    /// Moves to the next key or record, or returns `false` at the end of the section.
    fn next_data_line(&mut self) -> Result<bool, LineError> {
        let message = match (self.lines.advance()?, self.lines.piece()) {
            (false, _) => format!("the input ends before {DATA_END}, so it has been cut short"),
            (true, [b' ', ..]) => return Ok(true),
            (true, line) if line.trim_ascii_end() == DATA_END.as_bytes() => return Ok(false),
            // It may be stray or it may have lost its space, and a wrong guess shifts every row.
            (true, []) => "a blank line; an empty key or record is a line of one space".into(),
            (true, line) => format!(
                "expected {DATA_END}, or a space and then a key or record, found {}",
                quoted(line)
            ),
        };
        Err(self.lines.number().error(message))
    }

    fn decode(&mut self, field: Field, decoder: Decoder) -> Result<(), LineError> {
        let (out, name, limit) = match field {
            Field::Key => (&mut self.key, "key", MAX_KEY_BYTES),
            Field::Record => (&mut self.record, "record", MAX_RECORD_BYTES),
        };
        let line = self.lines.number();
        out.clear();
        let mut start = " ".len();
        loop {
            let text = &self.lines.piece()[start..];
            let continues = self.lines.continues();
            let used =
                decoder.decode(text, continues, out).map_err(|message| line.error(message))?;
            if out.len() > limit {
                return Err(line.error(format!("the {name} is over the limit of {limit} bytes")));
            }
            if decoder == Decoder::MdbPrint && !self.warned_of_backslash && text.contains(&b'\\') {
                self.warned_of_backslash = true;
                self.warnings.push(line.error(
                    "`mdb_dump -p` may not escape backslashes, so text such as \\da was read as \
                     one byte; if the data can hold such text, dump again without -p",
                ));
            }
            if !continues {
                return Ok(());
            }
            self.lines.read_on(start + used)?;
            start = 0;
        }
    }
}
