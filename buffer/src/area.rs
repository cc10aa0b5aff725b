//! A storage area: one file of pages, the first of which says what it is.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use koda_disk::codec::{Decoder, write_fields};
use koda_disk::{Access, AlignedBuf, Disk, File};

use crate::page::{self, Page};
use crate::page_table::PageTable;
use crate::{AreaId, Error, PAGE_BYTES, PageId, PageNo, Result};

const MAGIC: [u8; 8] = *b"KODAAREA";
const VERSION: u32 = 1;

/// The front of the header page's body, which never changes. The rest is the caller's.
pub const AREA_HEADER_BYTES: usize = 64;

/// An open storage area.
#[derive(Debug)]
pub struct Area {
    id: AreaId,
    pub(crate) file: Arc<dyn File>,
    pub(crate) pages: PageTable,
}

impl Area {
    /// Makes an area that has only its header page. After a crash it is whole or absent.
    pub fn create(disk: &dyn Disk, path: &Path, database: u64, id: AreaId) -> Result<()> {
        let mut header = Page::BLANK;
        write_fields(
            &mut header.body,
            &[
                &MAGIC,
                &VERSION.to_le_bytes(),
                &0u32.to_le_bytes(), // Required features.
                &(PAGE_BYTES as u32).to_le_bytes(),
                &id.0.to_le_bytes(),
                &database.to_le_bytes(),
                &disk.random()?.to_le_bytes(), // The instance.
            ],
        );
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        header.encode(PageId { area: id, number: PageNo::HEADER }, &mut image);
        page::seal(database, &mut image);
        let draft = path.with_added_extension("new");
        disk.open(&draft, Access::Create)?.write_durably_at(0, &image)?;
        disk.rename(&draft, path)?;
        Ok(disk.sync_dir(path.parent().unwrap_or(path))?)
    }

    /// Opens an area, and makes sure that it is the one expected. Its header page may be torn:
    /// the fields read here are the same in every copy of it.
    pub fn open(disk: &dyn Disk, path: &Path, database: u64, id: AreaId) -> Result<Self> {
        let area = Self { id, file: disk.open(path, Access::Write)?, pages: PageTable::new() };
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        area.file.read_at(0, &mut image)?;
        let mut input = Decoder::new(page::body(&image));
        let magic = input.array();
        let [version, flags, page_bytes, stored_id] = [(); 4].map(|()| input.u32().unwrap_or(0));
        let stored_database = input.u64().unwrap_or(0);

        let lacking = match (version, flags, page_bytes as usize) {
            (VERSION, 0, PAGE_BYTES) => None,
            (VERSION, 0, _) => Some(format!("pages of {page_bytes} bytes")),
            (VERSION, ..) => Some(format!("feature flag {}", flags.trailing_zeros())),
            _ => Some(format!("format version {version}")),
        };
        let expected = (magic, stored_database, stored_id) == (Some(MAGIC), database, id.0);
        match lacking {
            None if expected => Ok(area),
            _ if page::identify(stored_database, &image).is_none() => {
                Err(area.damaged(PageNo::HEADER, "it fails its checksum"))
            }
            None => Err(area.damaged(PageNo::HEADER, "the file does not go with this journal")),
            Some(what) => Err(Error::Unsupported(format!(
                "{} needs {what}, which this version lacks",
                path.display()
            ))),
        }
    }

    /// Its id.
    #[inline]
    pub fn id(&self) -> AreaId {
        self.id
    }

    /// The full address of one of its pages.
    #[inline]
    pub fn page(&self, number: PageNo) -> PageId {
        PageId { area: self.id, number }
    }

    /// The length of its file.
    pub fn len_bytes(&self) -> Result<u64> {
        Ok(self.file.len_bytes()?)
    }

    /// An error that names one of its pages.
    pub fn damaged(&self, page: PageNo, what: impl Display) -> Error {
        let (path, offset) = (self.file.path().display(), page.offset_bytes());
        Error::Damaged(format!("{path} is damaged at offset {offset} (page {}): {what}", page.0))
    }
}
