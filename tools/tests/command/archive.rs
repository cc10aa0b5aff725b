//! `archive` and `prune`.

use koda_kernel::Database;
use rustix::fs::{CWD, RenameFlags, renameat_with};

use crate::common::Folder;
use crate::process::{number, wait_until};
use crate::shop::{self, Load};

#[test]
fn the_archiver_outlives_restarts_of_the_application() {
    let (folder, mut db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let archiver = folder.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    let mut rows = [0; 2];
    for _ in 0..3 {
        rows = Load::start(&db).stop();
        let end = shop::mark(&db);
        db.close().unwrap();
        archiver.await_archived(end);
        db = Database::open(folder.path("shop.koda")).unwrap();
    }
    archiver.signal("TERM").says(0, &[]);
    folder.koda("restore copy --from full --archive archive").ok();
    shop::check(&folder, "copy", rows);
}

#[test]
fn a_closed_database_is_left_alone_until_it_changes() {
    let folder = shop::closed();
    let archiver = folder.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    archiver.next_line();
    let journal = folder.koda("journal shop.koda").ok();
    // Another database's archiver is the clock: each of its lines is a pass.
    let (other, db) = shop::live();
    let clock = other.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    for _ in 0..8 {
        shop::grow(&db, 1);
        clock.await_archived(shop::mark(&db));
    }
    // Each writable open adds a checkpoint.
    assert_eq!(folder.koda("journal shop.koda").ok(), journal);
    folder.koda("put shop.koda notes a-needle v").ok();
    wait_until(|| folder.koda("journal archive").ok().contains("a-needle"));
    archiver.signal("INT").says(0, &[]);
}

#[test]
fn the_archiver_and_a_standby_ride_out_an_outage_of_the_store() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let archiver = folder.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    archiver.next_line();
    let standby = folder.spawn("restore copy --from full --archive archive --follow");
    wait_until(|| folder.path("copy/main.area").exists());
    // It is following once it has an area that was made after it began.
    db.create_area("late", "late.area").unwrap();
    shop::mark(&db);
    wait_until(|| folder.path("copy/late.area").exists());
    // A link to itself can be neither listed nor written to.
    let archive = folder.path("archive");
    let away = folder.path("away");
    std::os::unix::fs::symlink("archive", &away).unwrap();
    let swap = || renameat_with(CWD, &archive, CWD, &away, RenameFlags::EXCHANGE).unwrap();
    swap();
    assert!(archiver.next_complaint().contains("warning: archiving is held up"));
    assert!(standby.next_complaint().contains("archive is out of reach"));
    let rows = shop::grow(&db, 100);
    let end = shop::mark(&db);
    db.checkpoint().unwrap();
    swap();
    archiver.await_archived(end);
    archiver.signal("TERM").says(0, &["archiving has caught up"]);
    folder.koda("promote copy").ok();
    standby.finish().says(0, &["archive is back"]);
    shop::check(&folder, "copy", rows);
}

#[test]
fn pruning_spares_what_a_kept_backup_needs() {
    let (folder, db) = shop::live();
    let mut rows = [0; 2];
    for name in ["first", "second", "third"] {
        folder.koda(&format!("backup shop.koda {name}")).ok();
        for _ in 0..2 {
            rows = shop::grow(&db, 50);
            folder.koda("archive shop.koda archive").ok();
        }
    }
    folder.koda("put other t k v").ok();
    folder.koda("backup other foreign").ok();
    let before = shop::files(&folder.path("archive"), "");
    folder.koda("prune archive --keep third foreign").says(1, &["another database"]);
    folder.koda("prune archive --keep third --keep mistyped").says(1, &["no backup at"]);
    folder.koda("archive other archive").says(1, &["another database"]);
    assert_eq!(shop::files(&folder.path("archive"), ""), before);

    assert!(number(&folder.json("prune archive --keep third second"), "removed_bytes") > 0);
    assert_eq!(folder.json("verify archive")["kind"], "archive");
    folder.koda("restore copy --from first --archive archive").says(1, &["has a gap"]);
    folder.koda("restore copy --from second --archive archive").ok();
    shop::check(&folder, "copy", rows);
}

#[test]
fn the_archiver_waits_for_an_archive_that_has_vanished() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let archiver = folder.spawn("archive shop.koda archive --follow --max-age 100ms --json");
    archiver.await_archived(shop::mark(&db));
    std::fs::rename(folder.path("archive"), folder.path("unmounted")).unwrap();
    assert!(archiver.next_complaint().contains("archiving is held up"));
    let rows = shop::grow(&db, 100);
    let end = shop::mark(&db);
    assert!(!folder.path("archive").exists());
    std::fs::rename(folder.path("unmounted"), folder.path("archive")).unwrap();
    archiver.await_archived(end);
    folder.koda("restore copy --from full --archive archive").ok();
    shop::check(&folder, "copy", rows);
}

#[test]
fn the_journal_of_an_archive_that_was_cut_short_names_the_file() {
    let folder = Folder::new();
    folder.koda("put db t k v").ok();
    folder.koda("backup db full").ok();
    folder.koda("put db t a-needle v").ok();
    folder.koda("archive db archive").ok();
    assert!(folder.koda("journal archive").ok().contains("a-needle"));
    let paths = std::fs::read_dir(folder.path("archive")).unwrap().map(|own| own.unwrap().path());
    let last = paths.filter(|path| path.extension() == Some("journal".as_ref())).max().unwrap();
    let file = std::fs::File::options().write(true).open(&last).unwrap();
    for len_bytes in [file.metadata().unwrap().len() - 1, 0] {
        file.set_len(len_bytes).unwrap();
        let name = last.file_name().unwrap().to_str().unwrap();
        folder.koda("journal archive").says(3, &[name, "is damaged"]);
    }
}
