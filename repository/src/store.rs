//! A repository whose header has been read, and whose objects can be sealed and opened.

use koda_kernel::{Bytes, Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::header;
use crate::key::Key;
use crate::names::{self, HEADERS};
use crate::place::Place;
use crate::seal::Sealer;

#[derive(Clone)]
pub struct Store {
    pub place: Place,
    pub sealer: Sealer,
}

/// What is found under a name.
pub enum Found<T> {
    Nothing,
    Damaged,
    Sound(T),
}

impl Store {
    /// Gives nothing if there is no repository there.
    pub fn open(place: &Place, key: Option<&Key>) -> Result<Option<Self>> {
        Ok(header::read(place, key)?.map(|sealer| Self { place: place.clone(), sealer }))
    }

    /// Fails unless a repository could be made in `place`.
    pub fn check_empty(place: &Place) -> Result<()> {
        let is_in_the_way = |name: &String| !name.starts_with(names::LEASE);
        let Some(name) = place.list("")?.into_iter().find(is_in_the_way) else { return Ok(()) };
        let message = format!("{place} is neither empty nor a repository: it holds {name:?}");
        Err(Error::new(ErrorKind::TargetExists, message))
    }

    pub fn create(place: &Place, key: Option<&Key>, database: u64) -> Result<Self> {
        Self::check_empty(place)?;
        let store = Self { place: place.clone(), sealer: Sealer { database, key: key.cloned() } };
        store.mend_headers().map(|()| store)
    }

    /// Writes each copy of the header that is missing or damaged.
    pub fn mend_headers(&self) -> Result<()> {
        let header = header::encode(&self.sealer);
        for name in HEADERS {
            if self.place.get(name)?.as_ref() != Some(&header) {
                self.place.put(name, header.clone())?;
            }
        }
        Ok(())
    }

    pub fn check_database(&self, database: u64) -> Result<()> {
        if database == self.sealer.database {
            return Ok(());
        }
        let message = format!("the repository {} is another database's", self.place);
        Err(Error::new(ErrorKind::OtherDatabase, message))
    }

    /// The numbers of the series that have a reach, in order.
    pub fn series(&self) -> Result<Vec<u32>> {
        let names = self.place.list(names::REACH)?;
        let mut series = Vec::from_iter(names.iter().filter_map(|it| names::series_of_reach(it)));
        series.sort_unstable();
        Ok(series)
    }

    pub fn get(&self, name: &str) -> Result<Found<Bytes>> {
        let open = |stored: Bytes| self.sealer.open(name, &stored);
        Ok(self
            .place
            .get(name)?
            .map_or(Found::Nothing, |stored| open(stored).map_or(Found::Damaged, Found::Sound)))
    }

    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Found<T>> {
        Ok(match self.get(name)? {
            Found::Nothing => Found::Nothing,
            Found::Damaged => Found::Damaged,
            Found::Sound(bytes) => {
                rmp_serde::from_slice(&bytes).map_or(Found::Damaged, Found::Sound)
            }
        })
    }

    pub fn write(&self, name: &str, record: &impl Serialize) -> Result<()> {
        let bytes = rmp_serde::to_vec_named(record).expect("a record is plain data");
        let failed = |cause| Error::of_vault(&cause, format_args!("cannot seal {name}: {cause}"));
        self.place.put(name, self.sealer.seal(name, &bytes).map_err(failed)?)
    }
}
