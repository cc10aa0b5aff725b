//! The first version of the control socket's protocol, in literal bytes, and its meetings with later ones.

use std::fmt::Debug;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::thread;
use std::time::Duration;

use koda_kernel::{
    CommitPolicy, Control, Database, Decision, ErrorDetail, ErrorKind, FolderVault, Setting,
    Sources, Task,
};
use koda_tests::short::refused;

const DONE: u8 = 1;
const FAILED: u8 = 2;
/// A failure ends with this kind, and no detail.
const UNSUPPORTED: &[u8] = &[16, 0];

/// One end of a connection, which says that it is of version 2.
struct Later(UnixStream);

impl Later {
    fn greet(mut stream: UnixStream) -> Self {
        let mut greeting = [0; 12];
        stream.write_all(b"KODACTRL\x02\0\0\0").unwrap();
        stream.read_exact(&mut greeting).unwrap();
        assert_eq!(&greeting, b"KODACTRL\x01\0\0\0");
        Self(stream)
    }

    fn send(&mut self, head: &[u8], body: &[u8]) {
        let lengths = [head, body].map(|part| (part.len() as u32).to_le_bytes());
        self.0.write_all(&[lengths.as_flattened(), head, body].concat()).unwrap();
    }

    /// The head and the body.
    fn receive(&mut self) -> [Vec<u8>; 2] {
        let mut lengths = [[0; 4]; 2];
        self.0.read_exact(lengths.as_flattened_mut()).unwrap();
        lengths.map(|length| {
            let mut part = vec![0; u32::from_le_bytes(length) as usize];
            self.0.read_exact(&mut part).map(|()| part).unwrap()
        })
    }

    fn expect(&mut self, verb: &str, arguments: &[u8]) {
        let [head, body] = self.receive();
        let start = [&[0], &text(verb)[..]].concat();
        assert!(head.starts_with(&start), "{} is no call of {verb}", head.escape_ascii());
        assert_eq!(body, arguments, "{verb}");
    }

    fn answer(&mut self, verb: &str, arguments: &[u8], reply: &[u8]) {
        self.expect(verb, arguments);
        self.send(&[DONE], reply);
    }

    fn expect_refusal(&mut self, naming: &str) {
        let [head, _] = self.receive();
        let says = String::from_utf8_lossy(&head);
        assert!(
            head[0] == FAILED && head.ends_with(UNSUPPORTED) && says.contains(naming),
            "{says}"
        );
    }
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    match bytes.len() {
        len @ ..128 => [&[len as u8], bytes].concat(),
        len => [&[len as u8 | 128, (len >> 7) as u8], bytes].concat(),
    }
}

fn text(text: &str) -> Vec<u8> {
    counted(text.as_bytes())
}

/// A struct with these fields, and then one that this version does not know.
fn grown(fields: &[&[u8]]) -> Vec<u8> {
    counted(&[&fields.concat()[..], b"\x05later"].concat())
}

/// Runs `client` against a database that `server` plays.
fn meet(server: impl FnOnce(Later) + Send, client: impl FnOnce(Control, &Path)) {
    let folder = tempfile::tempdir().unwrap();
    let listener = UnixListener::bind(folder.path().join("control.socket")).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| server(Later::greet(listener.accept().unwrap().0)));
        client(Control::connect(&folder).unwrap().unwrap(), folder.path());
    });
}

#[track_caller]
fn shows(value: impl Debug, parts: &[&str]) {
    let shown = format!("{value:?}");
    parts.iter().for_each(|part| assert!(shown.contains(part), "no {part} in {shown}"));
}

#[test]
fn v3_a_status_may_gain_fields_and_name_a_new_policy() {
    let histogram = |first| counted(&[&[first][..], &[0; 31]].concat());
    let healing = [1, 8, 31, 32, 33, 34, 35, 36, 37, 38];
    let stats = grown(&[&[1, 2], &histogram(3), &histogram(4), &Vec::from_iter(5..=25), &healing]);
    let status = grown(&[
        b"\x01/\x02\x03\x02io",
        &grown(&[&[4, 5, 6]]),
        &[1],
        &grown(&[b"\x01a\x01f\x07\x01\x04lost"]),
        &stats,
        &[1],
        &grown(&[&[8, 9, 1, 1, 10]]),
        b"\x01\x0b\x07psychic\x0c\x0d\x0e\x01",
        &grown(&[b"\x0f\x01n\x01s\x10\x01r\x01\x11"]),
        b"\x01\x12\x01\x13\x01\x01h",
    ]);
    meet(
        |mut db| db.answer("status", &[], &status),
        |mut control, _| {
            let parts = [
                r#"path: "/", process: 2, open_for: 3µs, io_path: "io""#,
                "redone_records: 4, undone_transactions: 5, undone_changes: 6",
                r#"name: "a", path: "f", len_bytes: 7, offline: Some("lost")"#,
                "commits: 1, groups: 2, group_sizes: {1: 3}, commit_micros: {1: 4}, commit_wait_time: 5µs, \
                 rollbacks: 6, active_transactions: 7, snapshots: 8, snapshot_bytes: 9, \
                 overlapped_writes: 10, commit_sleeps: 11, journal_bytes_written: 12, \
                 journal_start_lsn: 13, journal_end_lsn: 14, lock_waits: 15, lock_waiters: 16, \
                 lock_wait_time: 17µs, lock_timeouts: 18, deadlocks: 19, checkpoints: 20, cache_hits: 21, \
                 pages_read: 22, pages_written: 23, cache_bytes: 24, held_bytes: 25",
                "scrubs: 31, scrubbed_bytes: 32, pages_repaired: 33, journal_repairs: 34, \
                 copies_taken: 35, faults: 36, differing_pages: 37",
                "id: 8, age: 9µs, has_written: true, waits_for: [10]",
                r#"oldest_snapshot: Some(11µs), commit_policy: "psychic", lock_timeout: 12µs"#,
                "max_held_bytes: 13, max_snapshot_bytes: 14",
                r#"id: 15, name: "n", state: "s", age: 16µs, request: "r", transaction: Some(17)"#,
                "last_backup: Some(SystemTime { tv_sec: 0, tv_nsec: 18000 })",
                r#"archive_lag_bytes: Some(19), halted: Some("h")"#,
            ];
            shows(control.status().unwrap(), &parts);
        },
    );
}

#[test]
fn v3_maintenance_keeps_its_bytes_and_its_replies_may_gain_fields() {
    let fault = grown(&[b"\x01\x01a\x01\x02\x01\x01t\x01w"]);
    let server = |mut db: Later| {
        db.answer("set-commit-policy", b"\x05eager", &[]);
        db.answer("set-lock-timeout", &[1], &[]);
        db.answer("set-max-held", &[2], &[]);
        db.answer("set-max-snapshot", &[3], &[]);
        db.answer("checkpoint", &[], &[]);
        db.answer("abort", &[4], &[]);
        db.answer("prepared", &[], &[&[1], &grown(&[b"\x01g\x01\x02\x01\x01\x03"])[..]].concat());
        db.answer("force", b"\x01g\x00", &[]);
        db.answer("forget", b"\x01g", &[]);
        db.answer("backup", &[], &grown(&[&[1, 2, 1, 3, 4, 5, 6, 7]]));
        db.answer("archive", &[], &grown(&[&[1, 2, 3, 4]]));
        db.answer("verify", &[], &grown(&[&[1], &fault, b"\x03\x04\x01\x01u\x01\x05"]));
        db.answer("repair", &[1], &grown(&[&[1], &fault, &[0]]));
        db.answer("restore-area", b"\x01a\x01\x01\x01p", &[]);
        let lost = grown(&[b"\x01t\x01s\x01\x01e"]);
        db.answer("salvage", b"\x02/p", &grown(&[&[1, 2, 1], &lost, b"\x01\x01w"]));
        db.answer("compact", &[], &grown(&[&[1, 2, 3, 1]]));
    };
    meet(server, |mut control, folder| {
        let vault = FolderVault::new(folder);
        let task = Task::new();
        control.set(Setting::CommitPolicy(CommitPolicy::eager())).unwrap();
        control.set(Setting::LockTimeout(Duration::from_micros(1))).unwrap();
        control.set(Setting::MaxHeldBytes(2)).unwrap();
        control.set(Setting::MaxSnapshotBytes(3)).unwrap();
        control.checkpoint().unwrap();
        control.abort(4).unwrap();
        shows(control.prepared(), &[r#"id: "g", transaction: 1, since"#, "forced: Some((Rollback"]);
        control.force("g", Decision::Commit).unwrap();
        control.forget("g").unwrap();
        let backup =
            ["id: 1, database: 2, base: Some(3)", "lsn: 5, page_bytes: 6, journal_bytes: 7"];
        shows(control.backup(&vault, None, &task), &backup);
        let archive = "start_lsn: 1, end_lsn: 2, added_bytes: 3, removed_bytes: 4";
        shows(control.archive(&vault, &task), &[archive]);
        let fault = r#"area: Some("a"), page: Some(2), table: Some("t"), what: "w""#;
        shows(
            control.verify(&task),
            &[fault, r#"s: 3, journal_bytes: 4, unaccounted_areas: ["u"]"#, "repairs: Some(5)"],
        );
        let sources = Sources::new().archive(&vault);
        shows(control.repair(&sources, &task), &[fault, "left: []"]);
        control.restore_area("a", Some("p".as_ref()), &sources, &task).unwrap();
        let lost = r#"table: "t", start: b"s", end: Some(b"e")"#;
        shows(control.salvage("/p", &task), &["tables: 1, records: 2", lost, r#"warnings: ["w"]"#]);
        let compaction = "before_bytes: 1, after_bytes: 2, free_bytes: 3, cut_put_off: true";
        shows(control.compact(&task), &[compaction]);
    });
}

#[test]
fn v3_the_change_stream_keeps_its_bytes_and_its_replies_may_gain_fields() {
    let server = |mut db: Later| {
        db.answer("stream-changes", b"\x01t\x01", &[]);
        let token = grown(&[&[1], &grown(&[&[4, 3]]), &[2]]);
        db.answer("open-changes", &[0], &token);
        let change = grown(&[b"\x01\x02\x05\x01t\x01k\x01\x01o\x01\x01n\x00"]);
        db.answer("changes", &[], &[&[1], &change[..], &token].concat());
        db.answer("acknowledge", &[5, 1, 2, 4, 3, 2], &[]);
    };
    meet(server, |mut control, _| {
        control.stream_changes("t", true).unwrap();
        let mut changes = control.changes(None).unwrap();
        let change = r#"kind: Rename, table: "t", key: b"k", old: Some(b"o"), new: Some(b"n")"#;
        shows(changes.poll(), &["transaction: 1, time", change]);
        assert!(changes.token().to_string().starts_with("1-1-3-4-2-"));
        changes.acknowledge(changes.token()).unwrap();
    });
}

#[test]
fn errors_keep_their_numbers_and_an_unknown_one_keeps_its_text() {
    use {ErrorDetail::*, ErrorKind::*};
    #[rustfmt::skip]
    let kinds = [
        Deadlock, LockTimeout, KeyExists, TableExists, AreaExists, SnapshotExpired, ReadOnly,
        NeedsRecovery, TableGone, LimitExceeded, InvalidInput, NotFound, InUse, Io, DiskFull, Damaged,
        Unsupported, OutcomeUnknown, Halted, Closed, Aborted, Cancelled, AreaOffline, JournalGap,
        OtherDatabase, Forked, TargetExists, Forced, Conflict, OwnerChanged,
    ];
    let details = [Locked, SharedArea, MirrorNeeded, NoTable, NoStream, MainArea];
    let server = |mut db: Later| {
        for number in (0..kinds.len() as u8).chain([127]) {
            db.expect("checkpoint", &[]);
            db.send(
                &[FAILED, 2, b'n', b'o', number, 1, if number < 6 { number } else { 127 }],
                &[],
            );
        }
    };
    meet(server, |mut control, _| {
        for (number, kind) in kinds.into_iter().chain([Io]).enumerate() {
            let error = control.checkpoint().unwrap_err();
            assert_eq!((error.kind(), error.detail()), (kind, details.get(number).copied()));
            assert_eq!(error.to_string(), "no");
        }
    });
}

#[test]
fn v2_a_caller_refuses_what_only_a_later_one_knows_and_goes_on() {
    let server = |mut db: Later| {
        db.expect("checkpoint", &[]);
        db.send(b"\x63question", b"body");
        db.expect_refusal("too old");
        db.send(&[DONE], &[]);
        let forced_otherwise = grown(&[b"\x01g\x01\x02\x01\x63\x03"]);
        db.answer("prepared", &[], &[&[1], &forced_otherwise[..]].concat());
    };
    meet(server, |mut control, _| {
        control.checkpoint().unwrap();
        refused(control.prepared(), ErrorKind::Unsupported, "needs a newer koda");
    });
}

#[test]
fn v2_a_database_refuses_what_only_a_later_one_knows_and_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let mut caller =
        Later::greet(UnixStream::connect(folder.path().join("control.socket")).unwrap());
    caller.send(b"\0\x09replicate\0", &[]);
    caller.expect_refusal("too old to know \"replicate\"");
    caller.send(b"\0\x11set-commit-policy\0", &text("psychic"));
    caller.expect_refusal("too old to know the arguments");
    caller.send(b"\0\x11set-commit-policy\0later", b"\x05eagerlater");
    assert_eq!(caller.receive(), [vec![DONE], vec![]]);
    assert_eq!(db.commit_policy(), CommitPolicy::eager());
}

#[test]
fn v2_a_caller_that_cannot_list_from_a_name_is_asked_for_all() {
    const LIST: u8 = 6;
    const LIST_AFTER: u8 = 8;
    let folder = tempfile::tempdir().unwrap();
    let _db = Database::open(&folder).unwrap();
    let mut caller =
        Later::greet(UnixStream::connect(folder.path().join("control.socket")).unwrap());
    caller.send(b"\0\x06backup\x01\x01p", &[]);
    loop {
        match caller.receive()[0][0] {
            LIST_AFTER => {
                caller.send(&[&[FAILED], &text("too old")[..], UNSUPPORTED].concat(), &[]);
                assert_eq!(caller.receive()[0][0], LIST);
                break;
            }
            // An empty list, which serves as any other answer too.
            _ => caller.send(&[DONE, 1], &[0]),
        }
    }
}
