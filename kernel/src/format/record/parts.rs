//! The redo information in a record: a part for each page that it changes.

use koda_buffer::{Page, PageId};
use koda_disk::codec::Decoder;
use koda_wal::{Lsn, Record};

use super::{RecordHeader, malformed, put_page, read_page};
use crate::base::Result;
use crate::format::page::Op;

/// Adds a part to the record in `out`.
#[inline]
pub(crate) fn put_part(out: &mut Vec<u8>, page: PageId, op: &Op<'_>) {
    put_page(out, page);
    op.encode(out);
}

/// Redoes `record` on the page `id`, if it has a part for that page which the page lacks. Returns
/// whether it did. If the edit does not fit, the page is left blank for a later record to format.
pub(crate) fn redo_page(record: Record<'_>, id: PageId, page: &mut Page) -> bool {
    let parts = RecordHeader::decode(record.span.start, record.bytes)
        .into_iter()
        .flat_map(|(_, parts)| parts);
    let Some((_, op)) = parts.flatten().find(|(part, _)| *part == id) else { return false };
    if page.lsn >= record.span.end {
        return false;
    }
    if op.apply(id.number, &mut page.body).is_err() {
        *page = Page::BLANK;
        return false;
    }
    page.lsn = record.span.end;
    true
}

/// The parts of a record.
#[derive(Clone, Debug)]
pub(crate) struct Parts<'a> {
    input: Decoder<'a>,
    lsn: Lsn,
}

impl<'a> Parts<'a> {
    pub(super) fn new(input: Decoder<'a>, lsn: Lsn) -> Self {
        Self { input, lsn }
    }

    pub fn len_bytes(&self) -> usize {
        self.input.rest().len()
    }

    pub fn is_empty(&self) -> bool {
        self.input.rest().is_empty()
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Result<(PageId, Op<'a>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.input.rest().first()?;
        let part = read_page(&mut self.input).zip(Op::decode(&mut self.input));
        if part.is_none() {
            self.input = Decoder::new(&[]);
        }
        Some(part.ok_or_else(|| malformed(self.lsn)))
    }
}
