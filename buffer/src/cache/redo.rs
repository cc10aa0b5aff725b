//! Repeating a page's edits from its area's backlog. That needs no other page (P3), so pages can be
//! redone in any order, and each when it is first needed.

use crate::backlog::Edit;
use crate::{AccessHint, Area, Cache, Page, PageMut, PageNo, Result};

impl Cache {
    /// Gives each of `pages` the edits that it has yet to get from its area's backlog.
    pub fn redo(&self, area: &Area, pages: &[PageNo]) -> Result<()> {
        for batch in pages.chunks(Self::READ_AHEAD_PAGES) {
            let needs_reading = |&number: &PageNo| {
                let backlog = area.backlog_of(number);
                backlog
                    .is_some_and(|backlog| !backlog.edits().iter().any(|edit| edit.replaces_page))
            };
            self.read_ahead(area, batch.iter().copied().filter(needs_reading), AccessHint::Keep);
            for &number in batch.iter().filter(|&&number| area.backlog_of(number).is_some()) {
                // Loading redoes a page. What is left here was cached before its backlog came.
                let mut latched = self.write(area, number, AccessHint::Keep)?;
                if let Some(backlog) = area.backlog_of(number) {
                    self.mark_dirty(&mut latched);
                    self.apply_edits(area, number, &backlog.edits(), latched.page_mut())?;
                    self.note_redone(area, &mut latched);
                }
            }
        }
        Ok(())
    }

    /// Makes an edit that has just come into the journal from elsewhere, as on a follower.
    pub fn repeat(&self, area: &Area, latched: &mut PageMut<'_>, edit: Edit<'_>) -> Result<()> {
        let id = latched.id();
        assert!(latched.lsn() < edit.end, "P1: page {id} is ahead of the journal");
        self.mark_dirty(latched);
        let page = latched.page_mut();
        page.lsn = edit.end;
        (self.rules.apply)(edit.bytes, id.number, &mut page.body).map_err(|why| {
            let what = format!("cannot redo up to LSN {}: {why}", edit.end);
            self.poison(area.damaged(id.number, what))
        })
    }

    /// Applies those of `edits` that `page` lacks.
    pub(super) fn apply_edits(
        &self,
        area: &Area,
        number: PageNo,
        edits: &[Edit<'_>],
        page: &mut Page,
    ) -> Result<()> {
        area.confirm(number, edits)?;
        let afresh = edits.iter().rposition(|edit| edit.replaces_page).unwrap_or(0);
        for &Edit { end, bytes, .. } in &edits[afresh..] {
            if page.lsn < end {
                let refused =
                    |why| area.damaged(number, format!("cannot redo up to LSN {end}: {why}"));
                (self.rules.apply)(bytes, number, &mut page.body).map_err(refused)?;
                page.lsn = end;
            }
        }
        Ok(())
    }

    pub(super) fn note_redone(&self, area: &Area, latched: &mut PageMut<'_>) {
        // Dirty the page even if it was up to date: what can be read is not always durable (J7).
        self.mark_dirty(latched);
        area.note_redone(latched.id().number);
    }
}
