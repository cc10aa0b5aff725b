//! The control socket, and what operators do through it.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::channel;
use std::thread;

use koda_kernel::{Control, Database, ErrorKind, FolderVault, LockWait, Options, Task};
use koda_tests::blocked;
use koda_tests::short::{fill, refused};

#[test]
fn an_idle_or_a_waiting_transaction_can_be_aborted() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let table = db.open_table("t").unwrap();
    let mut control = Control::connect(&folder).unwrap().unwrap();
    let [mut idle, mut waiting] = [(); 2].map(|()| db.begin().unwrap());
    let ids = [idle.id(), waiting.id()];
    idle.put(&table, "k", "idle").unwrap();
    waiting.set_lock_wait(LockWait::Forever);
    thread::scope(|scope| {
        let waiter = blocked(scope, || db.stats().lock_waiters, || waiting.put(&table, "k", ""));
        let seen = control.status().unwrap().transactions;
        assert_eq!(
            Vec::from_iter(seen.iter().map(|txn| (txn.id, txn.has_written, &txn.waits_for[..]))),
            [(ids[0], true, &[][..]), (ids[1], false, &ids[..1])]
        );
        control.abort(ids[1]).unwrap();
        refused(waiter.join().unwrap(), ErrorKind::Aborted, "aborted");
    });
    control.abort(ids[0]).unwrap();
    assert_eq!(db.transact(|txn| txn.get(&table, "k")).unwrap(), None);
    refused(idle.commit(), ErrorKind::Aborted, &ids[0].to_string());
    refused(control.abort(ids[0]), ErrorKind::NotFound, "not active");
}

#[test]
fn clients_that_stall_or_talk_nonsense_hold_nothing_up() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Database::open(&path).unwrap();
    let table = db.open_table("t").unwrap();
    let mut strangers =
        [&b""[..], b"GET / HTTP/1.1\r\n", b"KODACTRL\x01\0\0\0\x01\0\0\0\xff\xff\xff\xff\0"].map(
            |bytes| {
                let mut stream = UnixStream::connect(path.join("control.socket")).unwrap();
                stream.write_all(bytes).map(|()| stream).unwrap()
            },
        );
    let (tell, has_stalled) = channel();
    let (resume, may_resume) = channel::<()>();
    let may_resume = std::sync::Mutex::new(may_resume);
    let task = Task::new().on_progress(move |_| {
        let _ = (tell.send(()), may_resume.lock().unwrap().recv());
    });
    thread::scope(|scope| {
        let backup = scope.spawn(|| {
            Control::connect(&path)?.unwrap().backup(
                &FolderVault::new(folder.path().join("b")),
                None,
                &task,
            )
        });
        has_stalled.recv().unwrap();
        fill(&db, &table, 0..100, b"meanwhile");
        db.checkpoint().unwrap();
        assert_eq!(
            Control::connect(&path).unwrap().unwrap().snapshot().unwrap().count("t", ..).unwrap(),
            100
        );
        db.close().unwrap();
        drop(resume);
        refused(backup.join().unwrap(), ErrorKind::Closed, "has closed it");
    });
    assert!(strangers.iter_mut().all(|stream| stream.write_all(b"more").is_err()));
    assert!(Control::connect(&path).unwrap().is_none());
    let _deaf = Options::new().control_socket(false).open(&path).unwrap();
    assert!(Control::connect(&path).unwrap().is_none());
}

#[test]
fn a_panic_in_the_callers_own_code_is_the_callers_alone() {
    let scene = crate::Scene::new(0);
    let task = Task::new().on_progress(|_| panic!("a bug in the watcher"));
    let panic = catch_unwind(AssertUnwindSafe(|| scene.db.control().verify(&task))).unwrap_err();
    assert_eq!(panic.downcast_ref(), Some(&"a bug in the watcher"));
    crate::assert_sound(&scene.db);
}
