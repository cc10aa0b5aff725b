//! A run: sorted rows in a temporary file.
//!
//! The file has no name, so it goes when it is closed, even by a kill. Each row is its line and
//! the lengths of its key and record, in eight bytes each, and then the key and the record.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Result};
use crate::format::{LineNumber, Row};

const BUFFER_BYTES: usize = 64 << 10;

pub struct Run {
    folder: PathBuf,
    file: File,
    rows: u64,
}

pub struct RunWriter<'a> {
    folder: &'a Path,
    out: BufWriter<File>,
    rows: u64,
}

/// Holds the key of one row. Its record stays in the file until it is wanted, so a merge of many
/// runs has at most one record in memory.
pub struct RunReader {
    folder: PathBuf,
    input: BufReader<File>,
    rows_left: u64,
    line: LineNumber,
    key: Vec<u8>,
    record_bytes: usize,
}

impl<'a> RunWriter<'a> {
    pub fn create(folder: &'a Path) -> Result<Self> {
        let file = crate::private::temporary_in(folder).map_err(failure_in(folder))?;
        Ok(Self { folder, out: BufWriter::with_capacity(BUFFER_BYTES, file), rows: 0 })
    }

    pub fn write_row(&mut self, row: Row<'_>) -> Result {
        self.write_head(row.line, row.key, row.record.len())
            .and_then(|()| self.out.write_all(row.record))
            .map_err(failure_in(self.folder))
    }

    /// Moves the row that `from` is on, a piece at a time.
    pub fn copy_row(&mut self, from: &mut RunReader) -> Result {
        self.write_head(from.line, &from.key, from.record_bytes)
            .and_then(|()| copy_exact(&mut from.input, &mut self.out, from.record_bytes))
            .map_err(failure_in(self.folder))
    }

    pub fn finish(self) -> Result<Run> {
        let Self { folder, out, rows } = self;
        let mut file = out.into_inner().map_err(|cause| failure_in(folder)(cause.into_error()))?;
        file.rewind().map_err(failure_in(folder))?;
        Ok(Run { folder: folder.to_owned(), file, rows })
    }

    fn write_head(&mut self, line: LineNumber, key: &[u8], record_bytes: usize) -> io::Result<()> {
        self.rows += 1;
        let numbers = [line.get(), key.len() as u64, record_bytes as u64];
        self.out.write_all(numbers.map(u64::to_le_bytes).as_flattened())?;
        self.out.write_all(key)
    }
}

impl RunReader {
    /// It starts before the first row.
    pub fn new(run: Run) -> Self {
        Self {
            folder: run.folder,
            input: BufReader::with_capacity(BUFFER_BYTES, run.file),
            rows_left: run.rows,
            line: LineNumber::default(),
            key: Vec::new(),
            record_bytes: 0,
        }
    }

    /// Moves to the next row, if there is one. The last must have been read or copied.
    pub fn advance(&mut self) -> Result<bool> {
        let Some(rows_left) = self.rows_left.checked_sub(1) else { return Ok(false) };
        let mut numbers = [[0; 8]; 3];
        self.input.read_exact(numbers.as_flattened_mut()).map_err(failure_in(&self.folder))?;
        let [line, key_bytes, record_bytes] = numbers.map(u64::from_le_bytes);
        self.rows_left = rows_left;
        self.line = LineNumber::new(line);
        self.record_bytes = record_bytes as usize;
        self.key.resize(key_bytes as usize, 0);
        self.input.read_exact(&mut self.key).map_err(failure_in(&self.folder))?;
        Ok(true)
    }

    /// What its row sorts by.
    pub fn rank(&self) -> (&[u8], LineNumber) {
        (&self.key, self.line)
    }

    pub fn read_row<'a>(&'a mut self, record: &'a mut Vec<u8>) -> Result<Row<'a>> {
        record.resize(self.record_bytes, 0);
        self.input.read_exact(record).map_err(failure_in(&self.folder))?;
        Ok(Row { line: self.line, key: &self.key, record })
    }
}

/// Between files, `io::copy` would make system calls for each row, however short.
fn copy_exact(from: &mut impl BufRead, to: &mut impl Write, mut bytes: usize) -> io::Result<()> {
    while bytes > 0 {
        let piece = from.fill_buf()?;
        if piece.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let taken = piece.len().min(bytes);
        to.write_all(&piece[..taken])?;
        from.consume(taken);
        bytes -= taken;
    }
    Ok(())
}

fn failure_in(folder: &Path) -> impl Fn(io::Error) -> Failure {
    move |cause| {
        let folder = folder.display();
        Failure::Failed(format!("cannot sort the dump in temporary files in {folder}: {cause}"))
    }
}
