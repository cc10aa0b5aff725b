//! What koda makes is for its owner alone, until that user says otherwise.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};

use koda_kernel::{FolderVault, Options, Restore, Sources, TableOptions, Task};
use koda_tests::short::{create, fill};
use rustix::fs::Mode;
use rustix::process::umask;

use crate::{child, child_folder, run, tree};

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// The files and folders under `dirs` whose modes are not as given.
fn unlike(dirs: &[PathBuf], folder_mode: u32, file_mode: u32) -> Vec<(PathBuf, String)> {
    let paths = dirs.iter().flat_map(|dir| std::iter::once(dir.clone()).chain(tree(dir)));
    let unlike = |path: PathBuf| {
        let mode = fs::metadata(&path).unwrap().mode() & 0o777;
        let wanted = if path.is_dir() { folder_mode } else { file_mode };
        (mode != wanted && !path.ends_with("control.socket")).then(|| (path, format!("{mode:o}")))
    };
    paths.filter_map(unlike).collect()
}

/// Makes one of each kind of file, in and around the database `db` in `root`.
fn make_all(root: &Path, round: &str) {
    let options = Options::new().mirror(root.join("mirror")).max_redo_bytes(0);
    let db = options.open(root.join("db")).unwrap();
    db.create_area(round, root.join("areas").join(round).join("far.area")).unwrap();
    fill(&db, &create(&db, round, TableOptions::new().area(round)), 0..500, &[1; 1000]);
    let [backup, archive] =
        [round, "archive"].map(|name| FolderVault::new(root.join("vaults").join(name)));
    let mut control = db.control();
    let task = Task::new();
    control.backup(&backup, None, &task).unwrap();
    fill(&db, &db.open_table("t").unwrap(), 0..500, &[2; 1000]);
    control.archive(&archive, &task).unwrap();
    control.salvage(root.join("copies").join(round), &task).unwrap();
    let sources = Sources::new().backup(&backup).archive(&archive);
    fs::remove_file(root.join("areas").join(round).join("far.area")).unwrap();
    control
        .restore_area(round, Some(&root.join("areas/moved").join(round)), &sources, &task)
        .unwrap();
    db.close().unwrap();
    fs::remove_file(root.join("db/main.area")).unwrap();
    options.restore_main_area(root.join("db"), &sources, &task).unwrap();
    let restored = root.join("copies").join(format!("{round}-restored"));
    Options::new().restore(restored, &Restore::new(sources), &task).unwrap();
}

fn under(root: &Path, names: &[&str]) -> Vec<PathBuf> {
    names.iter().map(|name| root.join(name)).collect()
}

/// Runs `body` in a process of its own, since the umask is the whole process's.
fn with_umask(mask: u32, body: impl FnOnce(&Path)) {
    let Some(root) = child_folder() else {
        let root = tempfile::tempdir().unwrap();
        set_mode(root.path(), 0o755);
        return assert!(run(&mut child(root.path())).contains("1 passed"));
    };
    umask(Mode::from_raw_mode(mask));
    body(&root);
}

#[test]
fn all_is_private_whatever_the_umask_and_even_in_a_folder_that_was_there() {
    with_umask(0, |root| {
        fs::create_dir(root.join("db")).unwrap();
        make_all(root, "first");
        assert_eq!(
            unlike(&under(root, &["db", "mirror", "areas", "vaults", "copies"]), 0o700, 0o600),
            []
        );

        // A folder that holds other things is its user's to decide about.
        let db = Options::new().mirror(root).open(root.join("second")).unwrap();
        db.create_area("near", root.join("near.area")).unwrap();
        let is_open =
            |path: &PathBuf| path.is_file() && fs::metadata(path).unwrap().mode() & 0o077 != 0;
        assert_eq!(
            Vec::from_iter(tree(root).into_iter().filter(is_open)),
            [""; 0].map(PathBuf::from)
        );
        assert_eq!(fs::metadata(root).unwrap().mode() & 0o777, 0o755);
    });
}

#[test]
fn modes_that_the_user_sets_are_kept_and_new_files_follow_them() {
    with_umask(0o077, |root| {
        make_all(root, "first");
        let shared = under(root, &["db", "mirror", "areas", "vaults/archive"]);
        for (path, _) in unlike(&shared, 0o750, 0o640) {
            set_mode(&path, if path.is_dir() { 0o750 } else { 0o640 });
        }
        make_all(root, "second");
        assert_eq!(unlike(&shared, 0o750, 0o640), []);
        assert_eq!(unlike(&under(root, &["vaults/second", "copies"]), 0o700, 0o600), []);
    });
}

#[test]
#[ignore = "needs root"]
fn what_root_adds_to_a_database_goes_to_its_owner() {
    const OWNER: u32 = 12_345;
    with_umask(0o077, |root| {
        Options::new().open(root.join("db")).unwrap().close().unwrap();
        let stray = root.join("db/journal/notes.txt");
        fs::write(&stray, "").unwrap();
        for path in tree(root) {
            chown(path, Some(OWNER), Some(OWNER)).unwrap();
        }
        Options::new().open(root.join("db")).unwrap().close().unwrap();
        fs::remove_file(stray).unwrap();
        make_all(root, "first");
        let own = under(root, &["db", "mirror", "areas"]);
        for path in own.iter().cloned().chain(own.iter().flat_map(|dir| tree(dir))) {
            let facts = fs::metadata(&path).unwrap();
            assert_eq!((facts.uid(), facts.gid()), (OWNER, OWNER), "{path:?}");
        }
        assert_eq!(unlike(&own, 0o700, 0o600), []);
    });
}

#[test]
fn an_upgrade_closes_the_folder_once() {
    with_umask(0o022, |root| {
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/format-1/closed");
        let dir = root.join("db");
        run(std::process::Command::new("cp")
            .args(["-r", "--no-preserve=mode"])
            .args([&kept, &dir]));
        let dirs = [dir.clone()];
        Options::new().read_only(true).open(&dir).unwrap().close().unwrap();
        assert_eq!(unlike(&dirs, 0o755, 0o644), []);
        Options::new().open(&dir).unwrap().close().unwrap();
        assert_eq!(unlike(&dirs, 0o700, 0o600), []);
        set_mode(&dir, 0o750);
        Options::new().open(&dir).unwrap().close().unwrap();
        assert_eq!(unlike(&dirs, 0o700, 0o600), [(dir, "750".to_owned())]);
    });
}

#[test]
#[ignore = "needs root"]
fn root_changes_no_file_that_the_owner_of_a_database_links_to() {
    with_umask(0o022, |root| {
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/format-1/closed");
        let dir = root.join("db");
        let target = root.join("of-root");
        run(std::process::Command::new("cp").arg("-r").args([&kept, &dir]));
        fs::write(&target, "kept").unwrap();
        fs::create_dir_all(dir.join("held")).unwrap();
        chown(&dir, Some(12_345), None).unwrap();
        symlink(&target, dir.join("held/link")).unwrap();
        Options::new().open(&dir).unwrap().close().unwrap();
        assert_eq!(fs::metadata(&target).unwrap().mode() & 0o777, 0o644);

        fs::remove_file(dir.join("double.write")).unwrap();
        symlink(&target, dir.join("double.write")).unwrap();
        assert!(Options::new().open(&dir).unwrap_err().to_string().contains("it is a link"));
        assert_eq!(fs::read(&target).unwrap(), b"kept");
    });
}
