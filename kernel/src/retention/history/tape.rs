use koda_wal::{Journal, Lsn};

use super::{Held, Piece, Position, Reel};
use crate::base::{Error, ErrorKind, Result};

/// Plays one branch of history forward, from wherever each part of it is kept (H1).
#[derive(Clone)]
pub(crate) struct Tape<'a> {
    pub at: Position,
    pub reels: Vec<Reel<'a>>,
    /// The database itself, which is asked first.
    pub own: Option<(&'a Held, &'a Journal)>,
}

impl Tape<'_> {
    /// The next records, up to `limit` at most. There are none at `limit`, or at the end of all.
    pub fn next(&mut self, limit: Lsn) -> Result<Option<Piece>> {
        let lsn = self.at.lsn;
        if lsn >= limit {
            return Ok(None);
        }
        let own_from = self.own.map_or(limit, |(held, journal)| held.oldest(journal));
        let on_reel = self.reels.iter().find_map(|reel| Some((reel.place, reel.around(lsn)?)));
        let (piece, source) = match (self.own, on_reel) {
            (Some((held, journal)), _) if lsn >= own_from => {
                (held.read(journal, lsn, limit)?, "the database".to_owned())
            }
            (_, Some((place, stretch))) => {
                (Piece::fetch(place, stretch)?.part(lsn, limit.min(own_from)), place.to_string())
            }
            (Some((held, _)), None) => return Err(self.gap().unwrap_or(held.gone(lsn, own_from))),
            (None, None) => return self.gap().map_or(Ok(None), Err),
        };
        if piece.stretch.start != self.at {
            return Err(Error::forked(source, lsn));
        }
        self.at = piece.stretch.end;
        Ok(Some(piece))
    }

    /// The error for a reel that goes on only later.
    fn gap(&self) -> Option<Error> {
        let lsn = self.at.lsn;
        self.reels.iter().rev().find_map(|reel| {
            let to = reel.stretches.iter().find(|stretch| stretch.start.lsn > lsn)?.start.lsn;
            let message = format!("{} has a gap from LSN {lsn} to {to}", reel.place);
            Some(Error::new(ErrorKind::JournalGap, message))
        })
    }
}
