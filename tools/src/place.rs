//! Where backups and archives are kept: a folder, or `s3://bucket/prefix`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use koda_kernel::{BackupInfo, ErrorKind, FolderVault, Sources, Vault};
use koda_offsite::S3Vault;
use koda_repository::{Key, Pieces, Repository};

use crate::failure::{Failure, Result};
use crate::job::INTERRUPTION;
use crate::mapped_vault::MappedVault;

#[derive(clap::Args)]
pub struct KeyFile {
    /// The key of an encrypted repository, from `koda keygen`
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
}

impl KeyFile {
    pub fn repository(&self, vault: Box<dyn Vault>) -> Result<Repository> {
        let key = self.key_file.as_ref().map(Key::read).transpose()?;
        Ok(key.into_iter().fold(Repository::boxed(vault), Repository::key))
    }

    fn check_absent(&self) -> Result {
        match self.key_file {
            Some(_) => Err(Failure::Usage("only a repository takes a --key-file".into())),
            None => Ok(()),
        }
    }
}

/// The backups and the archive that something is rebuilt from.
#[derive(clap::Args)]
pub struct SourceArgs {
    /// The repository that `koda protect` keeps, in place of --from and --archive
    #[arg(long, value_name = "PLACE", conflicts_with = "from", group = "journal")]
    pub repository: Option<PathBuf>,
    #[command(flatten)]
    key: KeyFile,
    /// A backup: the full one first, and then each incremental one in order; may be repeated
    #[arg(long, value_name = "BACKUP")]
    pub from: Vec<PathBuf>,
    /// The archive that has the journal since the last of the backups
    #[arg(long, value_name = "PLACE", requires = "from", group = "journal")]
    pub archive: Option<PathBuf>,
}

pub struct Vaults {
    backups: Vec<Box<dyn Vault>>,
    pub archive: Option<Box<dyn Vault>>,
}

impl SourceArgs {
    pub fn is_empty(&self) -> bool {
        self.from.is_empty() && self.repository.is_none()
    }

    pub fn open_repository(&self) -> Result<Option<Repository>> {
        self.repository.as_deref().map(|place| self.key.repository(open(place)?)).transpose()
    }

    /// A repository gives the pieces that lead to its end.
    pub fn open(&self) -> Result<Vaults> {
        if let Some(repository) = self.open_repository()? {
            let Pieces { backups, archive, .. } = repository.pieces()?;
            return Ok(Vaults { backups, archive: Some(archive) });
        }
        self.key.check_absent()?;
        let archive = self.archive.as_deref().map(open_archive).transpose()?;
        Ok(Vaults { backups: open_backups(&self.from)?, archive })
    }
}

impl Vaults {
    pub fn last_backup(&self) -> Option<&dyn Vault> {
        self.backups.last().map(Box::as_ref)
    }

    pub fn sources(&self) -> Sources<'_> {
        let sources = self.backups.iter().map(Box::as_ref).fold(Sources::new(), Sources::backup);
        self.archive.as_deref().into_iter().fold(sources, Sources::archive)
    }
}

/// Opens backups. It refuses an unfinished one now, and not after a long check.
pub fn open_backups(places: &[PathBuf]) -> Result<Vec<Box<dyn Vault>>> {
    let checked = |place: &PathBuf| {
        let vault = open(place)?;
        if let Err(error) = BackupInfo::read(&*vault) {
            if error.kind() == ErrorKind::Damaged {
                check_no_repository(&*vault)?;
            }
            return Err(error.into());
        }
        Ok(vault)
    };
    places.iter().map(checked).collect()
}

/// A repository would pass for a backup that was never finished, which users are told to delete.
fn check_no_repository(vault: &dyn Vault) -> Result {
    match Repository::is_in(vault)? {
        true => Err(Failure::Failed(format!(
            "{} is a repository, and not one backup or archive",
            vault.place()
        ))),
        false => Ok(()),
    }
}

/// An archive that exists. A backup has segments of journal too, and pruning them would ruin it.
pub fn open_archive(place: &Path) -> Result<Box<dyn Vault>> {
    let vault = open(place)?;
    let names = names(&*vault)?;
    let place = vault.place();
    match names.iter().any(|name| name == "manifest" || name.ends_with(".pages")) {
        _ if !names.iter().any(|name| is_segment(name)) => {
            Err(Failure::Failed(format!("there is no archive at {place}")))
        }
        true => {
            check_no_repository(&*vault)?;
            Err(Failure::Failed(format!("{place} is a backup, and not an archive")))
        }
        false => Ok(vault),
    }
}

fn is_segment(name: &str) -> bool {
    name.ends_with(".journal")
}

pub fn open(place: &Path) -> Result<Box<dyn Vault>> {
    open_with(place, |vault| vault)
}

/// Like [`open`], but a folder's files are mapped. See [`MappedVault`] for who may use it.
pub fn open_mapped(place: &Path) -> Result<Box<dyn Vault>> {
    let vault = open(place)?;
    match scheme(&place.to_string_lossy()) {
        Some(_) => Ok(vault),
        None => Ok(Box::new(MappedVault::new(resolved(place)?))),
    }
}

/// Like [`open`], but with no retries: the command reports each failure and waits by itself.
pub fn open_to_follow(place: &Path) -> Result<Box<dyn Vault>> {
    open_with(place, |vault| vault.patience(Duration::ZERO))
}

/// A vault's place without its store, as a command would take it.
pub fn address(place: &str) -> &str {
    place
        .strip_prefix('[')
        .and_then(|rest| rest.split_once("] "))
        .map_or(place, |(_, address)| address)
}

fn open_with(place: &Path, tune: fn(S3Vault) -> S3Vault) -> Result<Box<dyn Vault>> {
    let text = place.to_string_lossy();
    match scheme(&text) {
        Some("s3") => match S3Vault::from_env(&text) {
            Ok(vault) => Ok(Box::new(tune(vault).cancelled_by(&INTERRUPTION))),
            Err(cause) => Err(Failure::Failed(cause.to_string())),
        },
        Some(scheme) => Err(Failure::Usage(format!(
            "a place is a folder or s3://bucket/prefix, so it cannot start with \"{scheme}:/\""
        ))),
        None if place.is_file() => Err(Failure::Failed(format!(
            "{text} is a file, but a database, a backup or an archive is a folder"
        ))),
        None if !place.exists() && is_garbled(&text) => Err(Failure::Usage(format!(
            "{text:?} looks like a mistake for a place: see to its quotes, blanks, \"~\" or \"s3://\", \
     or make that folder first"
        ))),
        None => Ok(Box::new(FolderVault::new(resolved(place)?))),
    }
}

/// A mistyped address must not become a folder here, when it was meant to be off site.
fn scheme(place: &str) -> Option<&str> {
    let (scheme, _) = place.split_once(":/")?;
    let is_word = scheme.chars().all(|c| c.is_ascii_alphanumeric());
    (is_word && scheme.starts_with(char::is_alphabetic)).then_some(scheme)
}

/// Whether a place has stray quotes, blanks, an unexpanded `~` or half of an address, as a settings
/// file or a shell's quoting may leave.
fn is_garbled(place: &str) -> bool {
    let is_stray = |c: char| c.is_whitespace() || "\u{feff}\"'\u{201c}\u{201d}".contains(c);
    place.trim_matches(is_stray) != place
        || place.starts_with('~')
        || place.contains("://")
        || place.to_ascii_lowercase().starts_with("s3:")
}

/// For a folder that only a database can be in.
pub fn check_local(path: &Path) -> Result {
    match scheme(&path.to_string_lossy()) {
        Some(scheme) => Err(Failure::Usage(format!(
            "a database is a folder on this machine, so it cannot be at \"{scheme}:/\""
        ))),
        None => Ok(()),
    }
}

/// One spelling for a folder, whether or not it exists yet: a database knows an archive by that.
pub fn resolved(path: &Path) -> Result<PathBuf> {
    let absolute = std::path::absolute(path)
        .map_err(|cause| Failure::Failed(format!("cannot use {}: {cause}", path.display())))?;
    let real = absolute.ancestors().find_map(|known| {
        let rest = absolute.strip_prefix(known).ok()?;
        Some(known.canonicalize().ok()?.components().chain(rest.components()).collect())
    });
    Ok(real.unwrap_or(absolute))
}

/// What a command finds at a path that could hold any of these.
pub enum Found {
    Database,
    /// It may be damaged or unfinished.
    Backup(Box<dyn Vault>),
    Archive(Box<dyn Vault>),
    Repository(Repository),
}

impl Found {
    /// All but a database are opened with `open`.
    pub fn at(
        place: &Path,
        open: fn(&Path) -> Result<Box<dyn Vault>>,
        key: &KeyFile,
    ) -> Result<Self> {
        let has = |name: &&str| place.join(name).exists();
        if ["main.area", "double.write", "koda.unfinished"].iter().any(has)
            || place.join("journal").is_dir()
        {
            return key.check_absent().map(|()| Self::Database);
        }
        let vault = open(place)?;
        if Repository::is_in(&*vault)? {
            return key.repository(vault).map(Self::Repository);
        }
        match BackupInfo::read(&*vault) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) if error.kind() != ErrorKind::Damaged => return Err(error.into()),
            _ => return key.check_absent().map(|()| Self::Backup(vault)),
        }
        if names(&*vault)?.iter().any(|name| is_segment(name)) {
            return key.check_absent().map(|()| Self::Archive(vault));
        }
        let place = vault.place();
        Err(Failure::Failed(format!("there is no database, backup or archive at {place}")))
    }
}

pub fn names(vault: &dyn Vault) -> Result<Vec<String>> {
    vault.list().map_err(|cause| Failure::Failed(format!("cannot list {}: {cause}", vault.place())))
}
