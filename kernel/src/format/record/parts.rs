//! The redo information in a record: a part for each page that it changes.

use koda_buffer::{Body, Edit, Page, PageId, PageNo};
use koda_disk::codec::Decoder;
use koda_wal::{Lsn, Record};

use super::{RecordHeader, malformed, put_page, read_page};
use crate::base::Result;
use crate::format::page::{Flaw, Op};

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

/// Makes an edit that [`Parts::edits`] gave.
pub(crate) fn apply_edit(bytes: &[u8], page: PageNo, body: &mut Body) -> Result<(), Flaw> {
    Op::decode(&mut Decoder::new(bytes)).ok_or("the edit is malformed")?.apply(page, body)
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

    /// The parts as redo keeps them, for a record that ends at `end`.
    #[inline]
    pub fn edits(mut self, end: Lsn) -> impl Iterator<Item = Result<(PageId, Edit<'a>)>> {
        std::iter::from_fn(move || {
            let edit = |(page, op, bytes): (_, Op<'_>, _)| {
                (page, Edit { end, replaces_page: op.replaces_page(), bytes })
            };
            Some(self.next_part()?.map(edit))
        })
    }

    /// The next part's page, its operation, and the bytes of that.
    #[inline]
    pub fn next_part(&mut self) -> Option<Result<(PageId, Op<'a>, &'a [u8])>> {
        self.input.rest().first()?;
        let page = read_page(&mut self.input);
        let bytes = self.input.rest();
        let Some((page, op)) = page.zip(Op::decode(&mut self.input)) else {
            self.input = Decoder::new(&[]);
            return Some(Err(malformed(self.lsn)));
        };
        Some(Ok((page, op, &bytes[..bytes.len() - self.len_bytes()])))
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Result<(PageId, Op<'a>)>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_part()?.map(|(page, op, _)| (page, op)))
    }
}
