//! Finding, repairing and salvaging damaged pages.

use std::path::Path;
use std::sync::Once;

use koda_disk::Disk;
use koda_kernel::{ErrorKind, Organization, Salvage, Sources, TableOptions, Task, key};
use koda_tests::short::{create, fill, refused};
use koda_tests::{Contents, PATH, contents, cramped, forge_area};

use crate::{MAIN, PAGE_BYTES, SIDE, Scene, assert_sound};

impl Scene {
    pub fn file(&self, path: &str) -> Vec<u8> {
        self.disk.files().into_iter().find(|(found, _)| found == Path::new(path)).unwrap().1
    }

    /// With nothing in its cache, and nothing to redo.
    fn reopen(&self) -> Self {
        self.db.clone().close().unwrap();
        self.crash()
    }

    /// Changes a page's body, and makes its checksum and its map's good.
    fn forge(&self, path: &str, page: usize, change: impl FnOnce(&mut [u8])) {
        let mut file = self.file(path);
        let seed = crc32c::crc32c(&file[48..56]);
        let image = &mut file[page * PAGE_BYTES as usize..][..PAGE_BYTES as usize];
        change(&mut image[24..]);
        let checksum = crc32c::crc32c_append(seed, &image[4..]);
        image[..4].copy_from_slice(&checksum.to_le_bytes());
        forge_area(&self.disk, PATH, Path::new(path), &file);
    }

    fn faults(&self) -> Vec<(u32, Option<String>, String)> {
        let report = self.db.control().verify(&Task::new()).unwrap();
        report
            .faults
            .into_iter()
            .map(|fault| (fault.page.unwrap(), fault.table, fault.what))
            .collect()
    }
}

#[test]
fn each_damaged_page_is_named_and_repaired() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.far, 250..350, &[2; 400]);
    fill(&scene.db, &scene.far, 5..6, &[3; 20_000]);
    let expected = scene.contents();
    let scene = scene.reopen();
    for page in 1..scene.file(SIDE).len() as u64 / PAGE_BYTES {
        let scene = scene.crash();
        scene.damage(SIDE, page);
        let scene = scene.crash();
        let report = scene.db.control().verify(&Task::new()).unwrap();
        let [fault] = &report.faults[..] else { panic!("{page}: {report:?}") };
        assert_eq!((fault.area.as_deref(), fault.page), (Some("side"), Some(page as u32)));
        assert_eq!(fault.table.as_deref(), (page > 1).then_some("far"));
        assert_eq!(
            scene.db.control().repair(&Sources::new(), &Task::new()).unwrap().left,
            report.faults
        );
        let full = scene.vault("full");
        let repair =
            scene.db.control().repair(&Sources::new().backup(&full), &Task::new()).unwrap();
        assert_eq!((repair.mended, repair.left), (report.faults, Vec::new()));
        assert!(scene.crash().contents() == expected);
    }
}

#[test]
fn damage_is_found_behind_the_cache_and_mended_from_it() {
    let scene = Scene::new(0);
    let db = cramped(&scene.disk).cache_bytes(4 << 20);
    scene.db.clone().close().unwrap();
    let db = db.open(PATH).unwrap();
    contents(&db).unwrap();
    scene.damage(MAIN, 7);
    let repair = db.control().repair(&Sources::new(), &Task::new()).unwrap();
    assert_eq!(
        (repair.mended[0].page, repair.mended[0].table.as_deref(), repair.left.len()),
        (Some(7), Some("near"), 0)
    );
    assert_sound(&scene.crash().db);
}

#[test]
fn faults_of_structure_are_found_though_every_checksum_is_good() {
    let scene = Scene::new(0);
    fill(&scene.db, &scene.far, 1000..1001, &[3; 20_000]);
    let scene = scene.reopen();
    let last = scene.file(SIDE).len() / PAGE_BYTES as usize - 1;
    type Forgery = (usize, fn(&mut [u8]), &'static str);
    let cases: [Forgery; 4] = [
        (1, |map| map[8] &= !0x20, "linked, yet free"),
        (last, |piece| piece[4..8].fill(0), "chain is broken"),
        (last, |piece| piece[4..8].copy_from_slice(&5u32.to_le_bytes()), "linked twice"),
        (5, |leaf| leaf[1] = 1, "page 5"),
    ];
    for (page, change, what) in cases {
        let scene = scene.crash();
        scene.forge(SIDE, page, change);
        let faults = scene.crash().faults();
        assert!(
            faults
                .iter()
                .any(|(_, table, found)| table.as_deref() == Some("far") && found.contains(what)),
            "{what}: {faults:?}"
        );
    }
    scene.db.transact(|txn| txn.delete_range(&scene.far, ..key::from_u64(100))).unwrap();
    let scene = scene.reopen();
    scene.forge(SIDE, 1, |map| map[8] = 0xff);
    let faults = scene.crash().faults();
    assert!(
        !faults.is_empty() && faults.iter().all(|fault| fault.2.ends_with("it has leaked")),
        "{faults:?}"
    );
}

#[test]
fn a_write_that_the_device_dropped_is_found_and_repaired() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    let old = scene.file(SIDE);
    fill(&scene.db, &scene.far, 0..30, &[2; 2000]);
    let expected = scene.contents();
    let scene = scene.reopen();
    let mut file = scene.file(SIDE);
    let page = 3 * PAGE_BYTES as usize..4 * PAGE_BYTES as usize;
    file[page.clone()].copy_from_slice(&old[page]);
    scene.disk.replace(Path::new(SIDE), &file).unwrap();
    let full = scene.vault("full");
    let scene = scene.crash();
    assert!(scene.faults()[0].2.contains("not the version that was last written"));
    scene.db.control().repair(&Sources::new().backup(&full), &Task::new()).unwrap();
    assert!(scene.faults().is_empty() && scene.contents() == expected);
}

#[test]
fn damage_in_the_journal_is_found() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.far, 0..300, &[2; 500]);
    scene.db.checkpoint().unwrap();
    let is_piece =
        |path: &Path| path.starts_with(PATH) && path.extension().is_some_and(|e| e == "journal");
    let (piece, _) = scene.disk.files().into_iter().find(|(path, _)| is_piece(path)).unwrap();
    scene.disk.flip_bit(&piece, 70, 1).unwrap();
    let faults = scene.db.control().verify(&Task::new()).unwrap().faults;
    assert!(
        faults[0].area.is_none() && faults[0].what.contains(piece.to_str().unwrap()),
        "{faults:?}"
    );
}

/// Checks that just the records in the lost ranges are missing, and returns how many those are.
fn count_lost(scene: &Scene, report: &Salvage, mut expected: Contents) -> usize {
    let mut lost = 0;
    for range in &report.lost {
        let is_lost =
            |key: &_| range.start <= *key && range.end.as_ref().is_none_or(|end| key < end);
        lost +=
            expected.get_mut(&range.table).unwrap().extract_if(.., |key, _| is_lost(key)).count();
    }
    assert!(
        contents(&cramped(&scene.disk).open("/saved").unwrap()).unwrap() == expected,
        "{report:?}"
    );
    lost
}

#[test]
fn a_salvage_loses_only_the_keys_of_the_damaged_page_and_lists_them() {
    let scene = Scene::new(0);
    fill(&scene.db, &scene.far, 1000..1001, &[3; 20_000]);
    // So that the journal no longer has those pages, which a salvage would rebuild from it.
    fill(&scene.db, &scene.near, 0..300, &[2; 500]);
    let expected = scene.contents();
    let scene = scene.reopen();
    let last = scene.file(SIDE).len() as u64 / PAGE_BYTES - 1;
    // Or a crash might bring back its last batch, and that would mend the damage.
    scene.disk.replace(&Path::new(PATH).join("double.write"), &[]).unwrap();
    // The header, the map, the root, a leaf, and a piece of the long record.
    for (page, lost) in [(0, 0..1), (1, 0..1), (2, 0..1), (5, 10..20), (last, 1..2)] {
        let scene = scene.crash();
        scene.damage(SIDE, page);
        let scene = scene.crash();
        let task = Task::new();
        let mut unfinished = scene.db.begin().unwrap();
        unfinished.delete_range(&scene.near, ..).unwrap();
        let report = scene.db.control().salvage("/saved", &task).unwrap();
        assert!(
            lost.contains(&count_lost(&scene, &report, expected.clone())),
            "{page}: {report:?}"
        );
        refused(scene.db.control().salvage("/saved", &task), ErrorKind::TargetExists, "/saved");
    }
}

#[test]
fn a_database_that_will_not_open_is_salvaged_with_no_names_or_no_journal() {
    let scene = Scene::new(0);
    let expected = scene.contents();
    scene.db.clone().close().unwrap();
    let salvage = |scene: &Scene| {
        refused(cramped(&scene.disk).open(PATH), ErrorKind::Damaged, PATH);
        let report = cramped(&scene.disk).salvage(PATH, "/saved", &Task::new()).unwrap();
        assert_eq!(report.warnings.len(), 1, "{report:?}");
        contents(&cramped(&scene.disk).open("/saved").unwrap()).unwrap()
    };
    let nameless = Scene { disk: scene.disk.after_kill(), ..scene.crash() };
    nameless.damage(MAIN, 2);
    let found = salvage(&nameless);
    assert!(
        found.len() == 2
            && found["lost-1-4"] == expected["near"]
            && found["lost-2-2"] == expected["far"]
    );
    for (path, _) in scene
        .disk
        .files()
        .iter()
        .filter(|(path, _)| path.extension().is_some_and(|e| e == "segment"))
    {
        scene.disk.replace(path, b"").unwrap();
    }
    assert!(salvage(&scene)["near"] == expected["near"]);
}

#[test]
fn a_repair_never_takes_back_a_commit_to_a_page_that_fails_only_now_and_then() {
    let scene = Scene::new(0);
    scene.back_up("full", None).unwrap();
    let scene = scene.reopen();
    scene.damage(SIDE, 5);
    let full = scene.vault("full");
    let meanwhile = Once::new();
    let Scene { disk, db, near, far } = &scene;
    let same = Scene { disk: disk.clone(), db: db.clone(), near: near.clone(), far: far.clone() };
    let task = Task::new().on_progress(move |progress| {
        if progress.doing == "restoring pages" {
            meanwhile.call_once(|| {
                // The same bit again, so the page can be read for a while.
                same.damage(SIDE, 5);
                fill(&same.db, &same.far, 0..300, &[2; 500]);
                fill(&same.db, &same.near, 0..300, &[2; 500]);
                same.db.checkpoint().unwrap();
                same.damage(SIDE, 5);
            });
        }
    });
    let repair = || scene.db.control().repair(&Sources::new().backup(&full), &task).unwrap();
    let left = [repair().left.len(), repair().left.len()];
    assert!(scene.contents()["far"].values().all(|record| **record == [2; 500]));
    assert_eq!(left, [1, 0]);
}

#[test]
fn a_salvage_rolls_forward_an_area_that_has_fallen_behind_the_journal_or_else_warns() {
    let scene = Scene::new(0);
    let away = Path::new("/other/away");
    fill(&scene.db, &scene.far, 0..10, &[2; 500]);
    let crashed = scene.disk.after_kill();
    crashed.rename(Path::new(SIDE), away).unwrap();
    let db = cramped(&crashed).open(PATH).unwrap();
    fill(&db, &db.open_table("near").unwrap(), 0..300, &[2; 500]);
    db.close().unwrap();
    crashed.rename(away, Path::new(SIDE)).unwrap();
    let report = cramped(&crashed).salvage(PATH, "/saved", &Task::new()).unwrap();
    let saved = cramped(&crashed).open("/saved").unwrap();
    assert!(
        report.warnings.is_empty() && contents(&saved).unwrap()["far"] == scene.contents()["far"]
    );
    assert_eq!(saved.open_table("far").unwrap().area(), "side");

    let held = crashed
        .files()
        .into_iter()
        .filter(|(path, _)| path.starts_with(Path::new(PATH).join("held")));
    held.for_each(|(path, _)| crashed.remove(&path).unwrap());
    let report = cramped(&crashed).salvage(PATH, "/doubtful", &Task::new()).unwrap();
    assert!(report.warnings.iter().any(|it| it.contains("\"side\" was offline")), "{report:?}");
}

#[test]
fn an_append_fails_and_does_not_spin_if_the_last_key_is_no_slot() {
    const RECORD: &[u8] = b"the record in a slot";
    let scene = Scene::new(0);
    let by_slot = TableOptions::new().organization(Organization::BySlot).area("side");
    let table = create(&scene.db, "slots", by_slot);
    fill(&scene.db, &table, 1..3, RECORD);
    let scene = scene.reopen();
    let at = scene.file(SIDE).windows(RECORD.len()).position(|bytes| bytes == RECORD).unwrap();
    scene.forge(SIDE, at / PAGE_BYTES as usize, |leaf| {
        // The second cell's key gains a byte, and its record loses its last.
        let cell = usize::from(u16::from_le_bytes([leaf[18], leaf[19]]));
        let end = cell + 12 + usize::from(leaf[cell + 2]);
        leaf.copy_within(cell + 12..end - 1, cell + 13);
        leaf[cell] += 1;
        leaf[cell + 2] -= 1;
    });
    let db = scene.crash().db;
    let table = db.open_table("slots").unwrap();
    let appended = db.transact(|txn| txn.append(&table, RECORD));
    refused(appended, ErrorKind::Damaged, "does not end in its last slot");
}

#[test]
fn a_write_does_not_spin_on_a_full_leaf_that_has_missed_its_split() {
    let scene = Scene::new(0).reopen();
    let old = scene.file(SIDE);
    let last = key::from_u64(299);
    let leaf = old.len() - PAGE_BYTES as usize..old.len();
    // It fills up, and then splits.
    let mut stale = old;
    let mut scene = scene;
    for n in 300.. {
        fill(&scene.db, &scene.far, n..n + 1, &[1; 500]);
        scene = scene.reopen();
        match scene.file(SIDE) {
            file if file.len() > leaf.end => break,
            file => stale = file,
        }
    }
    let mut file = scene.file(SIDE);
    file[leaf.clone()].copy_from_slice(&stale[leaf]);
    forge_area(&scene.disk, PATH, Path::new(SIDE), &file);
    let scene = scene.crash();
    let mut txn = scene.db.begin().unwrap();
    txn.get_for_update(&scene.far, last).unwrap();
    txn.put(&scene.far, key::from_u64(1000), [2; 500]).unwrap();
    txn.commit().unwrap();
    assert!(scene.faults()[0].2.contains("does not fit its place"));
}
