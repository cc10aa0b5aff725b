//! The object that says that a place is a repository, of which database, and under which key.
//!
//! It has a checksum that needs no key, which is how a wrong key is told from damage.

use koda_kernel::{Bytes, Error, ErrorKind, Result};

use crate::key::Key;
use crate::names::HEADERS;
use crate::place::Place;
use crate::seal::{Sealer, digest};

const MAGIC: &[u8] = b"KODAREPO";
const VERSION: u32 = 1;

pub fn encode(sealer: &Sealer) -> Bytes {
    let mut bytes = [MAGIC, &VERSION.to_le_bytes(), &sealer.database.to_le_bytes()].concat();
    bytes.extend(sealer.key_check().into_iter().flatten());
    bytes.extend(digest(&[&bytes]));
    bytes.into()
}

/// Gives nothing if the place has no header. It fails unless `key` suits it.
pub fn read(place: &Place, key: Option<&Key>) -> Result<Option<Sealer>> {
    let mut damage = None;
    for name in HEADERS {
        let Some(bytes) = place.get(name)? else { continue };
        match decode(place, &bytes, key) {
            Some(outcome) => return outcome.map(Some),
            None => damage = damage.or(Some(place.damaged(name))),
        }
    }
    damage.map_or(Ok(None), Err)
}

/// `None` if it is damaged.
fn decode(place: &Place, bytes: &[u8], key: Option<&Key>) -> Option<Result<Sealer>> {
    let (body, checksum) = bytes.split_last_chunk()?;
    let fields = body.strip_prefix(MAGIC).filter(|_| digest(&[body]) == *checksum)?;
    let (version, fields) = fields.split_first_chunk()?;
    if u32::from_le_bytes(*version) != VERSION {
        let message = format!("the repository {place} needs a newer koda");
        return Some(Err(Error::new(ErrorKind::Unsupported, message)));
    }
    let (database, key_check) = fields.split_first_chunk()?;
    let sealer = Sealer { database: u64::from_le_bytes(*database), key: key.cloned() };
    let message = match (sealer.key_check(), key_check) {
        (None, []) => return Some(Ok(sealer)),
        (Some(own), stored) if own[..] == *stored => return Some(Ok(sealer)),
        (None, _) => format!("the repository {place} is encrypted, and needs its key file"),
        (Some(_), []) => format!("the repository {place} is not encrypted, so it takes no key"),
        (Some(_), _) => format!("that is the wrong key for the repository {place}"),
    };
    Some(Err(Error::new(ErrorKind::InvalidInput, message)))
}
