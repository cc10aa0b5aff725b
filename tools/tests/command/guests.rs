//! An application that starts while a command has its database open.

use std::time::Duration;

use koda_kernel::{Control, Database, ErrorKind, Options};

use crate::background::{Background, eventually};
use crate::common::{Folder, table};
use crate::live::large_table;

fn await_owner(folder: &Folder) {
    eventually(|| Control::connect(folder.path("db")).unwrap());
}

#[test]
fn a_stalled_reader_gives_way_and_fails() {
    let folder = Folder::new();
    folder.make("db", &large_table());
    let mut dump = Background::start(&folder, "dump db");
    dump.line();
    let _db = Database::open(folder.path("db")).unwrap();
    let run = dump.finish();
    run.says(1, &["to let its application open it"]);
    assert!(!run.stdout.ends_with(b"DATA=END\n"));
}

#[test]
fn a_backup_gives_way_and_starts_again_through_the_application() {
    let folder = Folder::new();
    let mut tables = large_table();
    folder.make("db", &tables);
    let backup = folder.spawn("backup db full --rate-limit 2MiB");
    await_owner(&folder);
    let db = Database::open(folder.path("db")).unwrap();
    backup.finish().ok();
    db.open_table("later").unwrap();
    folder.koda("backup db more --since full").ok();
    folder.koda("restore copy --from full --from more").ok();
    tables.extend(table("later", &[]));
    assert!(folder.contents("copy") == tables);
}

#[test]
fn a_command_that_writes_is_waited_for_and_then_named() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    // It has the database open while it waits for its input.
    let mut load = Background::start(&folder, "load db");
    await_owner(&folder);
    let error = Options::new().lock_timeout(Duration::ZERO).open(folder.path("db")).unwrap_err();
    assert!(error.kind() == ErrorKind::InUse && error.to_string().contains("has not finished"));
    folder.koda("put db t k v").ok();
    std::thread::scope(|scope| {
        let application = scope.spawn(|| Database::open(folder.path("db")));
        load.finish().says(1, &[]);
        application.join().unwrap().unwrap();
    });
}
