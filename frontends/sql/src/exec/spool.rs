//! Rows that are kept to be read once more, in a temporary file if they are many.

use std::fs::{File, Permissions};
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;

use koda_values::{Value, row};

use super::Context;
use super::{Operator, row_bytes};
use crate::expr::Slot;
use crate::{Error, Result};

pub struct Spool {
    /// The first rows. The rest are in the file, each after its length.
    rows: Vec<Vec<Value>>,
    room_bytes: usize,
    file: Option<Box<BufWriter<File>>>,
}

/// A spool's rows, in the order that they were added.
#[derive(Default)]
pub struct Replay {
    rows: std::vec::IntoIter<Vec<Value>>,
    file: Option<Box<BufReader<File>>>,
}

pub fn failed(cause: std::io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::from(cause).with_detail(format_args!("with a temporary file in {}", folder.display()))
}

pub fn private_file() -> std::io::Result<File> {
    let file = tempfile::tempfile()?;
    // A failure does no harm, since nobody can open a file that has no name.
    let _ = file.set_permissions(Permissions::from_mode(0o600));
    Ok(file)
}

impl Spool {
    pub fn new(room_bytes: usize) -> Self {
        Self { rows: Vec::new(), room_bytes, file: None }
    }

    /// Runs an operator to its end. Returns how many rows it gave, and these slots of each.
    pub fn keep(
        rows: &mut dyn Operator,
        slots: &[Slot],
        cx: &mut Context<'_>,
    ) -> Result<(u64, Self)> {
        let mut count = 0;
        let mut spool = Self::new(cx.work_bytes());
        while rows.next(cx)? {
            spool.push(cx.copy_of(slots))?;
            count += 1;
        }
        Ok((count, spool))
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.file.is_none()
    }

    pub fn push(&mut self, row: Vec<Value>) -> Result<()> {
        let file = match (&mut self.file, self.room_bytes.checked_sub(row_bytes(&row))) {
            (Some(file), _) => file,
            (None, Some(room_bytes)) => {
                self.room_bytes = room_bytes;
                self.rows.push(row);
                return Ok(());
            }
            (file, None) => file.insert(BufWriter::new(private_file().map_err(failed)?).into()),
        };
        let record = row::encode(&row);
        file.write_all(&record.len().to_le_bytes())
            .and_then(|()| file.write_all(&record))
            .map_err(failed)
    }

    pub fn replay(self) -> Result<Replay> {
        let reopen = |writer: Box<BufWriter<File>>| {
            let mut file = writer.into_inner()?;
            file.rewind().map(|()| BufReader::new(file).into())
        };
        Ok(Replay {
            rows: self.rows.into_iter(),
            file: self.file.map(reopen).transpose().map_err(failed)?,
        })
    }
}

impl Replay {
    pub fn of(rows: Vec<Vec<Value>>) -> Self {
        Self { rows: rows.into_iter(), file: None }
    }

    pub fn next(&mut self) -> Result<Option<Vec<Value>>> {
        match (self.rows.next(), &mut self.file) {
            (None, Some(file)) => Ok(read_record(file)
                .map_err(failed)?
                .map(|record| row::decode(&record))
                .transpose()?),
            (row, _) => Ok(row),
        }
    }
}

fn read_record(file: &mut BufReader<File>) -> std::io::Result<Option<Vec<u8>>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = [0; size_of::<usize>()];
    file.read_exact(&mut length)?;
    let mut record = vec![0; usize::from_le_bytes(length)];
    file.read_exact(&mut record).map(|()| Some(record))
}
