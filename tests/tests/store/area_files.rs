//! Real files that are moved, copied, lost or mixed up.

use std::fs;
use std::path::{Path, PathBuf};

use koda_kernel::{Database, ErrorKind, Options, Result, TableOptions};
use koda_tests::{Contents, contents};
use tempfile::TempDir;

use crate::{create, files, fill, refused};

/// A closed database `db`, with one area inside its folder and one in `outside`.
struct Site(TempDir);

impl Site {
    fn new() -> (Self, Contents) {
        let site = Self(tempfile::tempdir().unwrap());
        let db = site.open("db").unwrap();
        db.create_area("inside", "areas/inside.area").unwrap();
        db.create_area("outside", site.at("outside/o.area")).unwrap();
        (site, write(db, 1))
    }

    fn at(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn open(&self, path: &str) -> Result<Database> {
        Options::new().open(self.at(path))
    }

    fn copy(&self, from: &str, to: &str) {
        for (path, bytes) in files(&self.at(from)) {
            let path = self.at(to).join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
    }
}

/// Writes to both areas, and closes.
fn write(db: Database, byte: u8) -> Contents {
    for area in ["inside", "outside"] {
        fill(&db, &create(&db, area, TableOptions::new().area(area)), 0..20, &[byte; 1000]);
    }
    let written = contents(&db).unwrap();
    db.close().unwrap();
    written
}

fn holds(opened: Result<Database>, expected: &Contents) -> bool {
    contents(&opened.unwrap()).unwrap() == *expected
}

#[test]
fn a_moved_database_finds_its_areas() {
    let (site, first) = Site::new();
    fs::create_dir(site.at("deeper")).unwrap();
    fs::rename(site.at("db"), site.at("deeper/moved")).unwrap();
    assert!(holds(site.open("deeper/moved"), &first));
    let second = write(site.open("deeper/moved").unwrap(), 2);
    assert!(holds(site.open("deeper/moved"), &second) && !site.at("db").exists());
}

#[test]
fn a_copy_never_writes_to_the_original_s_areas() {
    let (site, first) = Site::new();
    site.copy("db", "copy");
    let originals = || ["db", "outside"].map(|dir| files(&site.at(dir)));
    let before = originals();
    for _ in 0..2 {
        refused(site.open("copy"), ErrorKind::InUse, "say where it is");
    }
    assert!(holds(Options::new().read_only(true).open(site.at("copy")), &first));

    site.copy("outside", "own");
    let told = Options::new().area_path("outside", site.at("own/o.area"));
    write(told.open(site.at("copy")).unwrap(), 2);
    let third = write(site.open("copy").unwrap(), 3);
    assert!(originals() == before);
    assert!(holds(site.open("db"), &first) && holds(site.open("copy"), &third));
}

#[test]
fn an_area_s_new_place_is_remembered_unless_the_open_is_read_only() {
    let (site, first) = Site::new();
    fs::rename(site.at("outside/o.area"), site.at("db/o.area")).unwrap();
    let told = Options::new().area_path("outside", "o.area");
    assert!(holds(told.clone().read_only(true).open(site.at("db")), &first));
    refused(contents(&site.open("db").unwrap()), ErrorKind::AreaOffline, "o.area is missing");
    let misnamed = told.clone().area_path("other", "o.area");
    refused(misnamed.open(site.at("db")), ErrorKind::NotFound, "\"other\"");
    assert!(holds(told.open(site.at("db")), &first));
    assert!(holds(site.open("db"), &first));
}

#[test]
fn a_stale_foreign_or_misplaced_file_is_named() {
    let (site, _) = Site::new();
    let (foreign, _) = Site::new();
    let path = site.at("outside/o.area");
    let read = |path: &Path| fs::read(path).unwrap();
    let stale = read(&path);
    let second = write(site.open("db").unwrap(), 2);
    let good = read(&path);
    let others = [foreign.at("outside/o.area"), site.at("db/areas/inside.area")];
    for wrong in others.iter().map(|path| read(path)).chain([stale, Vec::new(), b"text".to_vec()]) {
        fs::write(&path, &wrong).unwrap();
        refused(contents(&site.open("db").unwrap()), ErrorKind::AreaOffline, "o.area");
        assert!(read(&path) == wrong);
    }
    fs::write(&path, good).unwrap();
    assert!(holds(site.open("db"), &second));
}

#[test]
fn a_copy_refuses_an_area_that_the_original_has_written_since() {
    let (site, _) = Site::new();
    site.copy("db", "copy");
    write(site.open("db").unwrap(), 2);
    let error = Options::new().read_only(true).open(site.at("copy")).unwrap_err();
    assert!(error.to_string().contains("o.area"), "{error}");
    site.copy("outside", "own");
    let told = Options::new().area_path("outside", site.at("own/o.area"));
    refused(told.open(site.at("copy")), ErrorKind::Damaged, "o.area");
}

#[test]
fn no_area_is_made_over_a_file_that_is_in_use_or_a_stranger_s() {
    let (site, first) = Site::new();
    site.copy("db/areas", "saved");
    fs::write(site.at("saved/notes"), "precious").unwrap();
    let db = site.open("db").unwrap();
    let before = files(&site.at("saved"));
    for path in ["saved/notes", "saved/inside.area", "outside/o.area"] {
        refused(db.create_area("new", site.at(path)), ErrorKind::AreaExists, path);
    }
    assert!(files(&site.at("saved")) == before && holds(Ok(db), &first));
}
