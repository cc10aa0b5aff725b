//! What the owner makes of a client that is slow, of another version or user, or sends nonsense.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use koda_kernel::{Options, Task};

use super::{get, pair};

/// Asks to attach, and returns the connection with the head of the reply.
fn attach(dir: &Path, version: u8) -> (UnixStream, Vec<u8>) {
    let mut stream = UnixStream::connect(dir.join("control.socket")).unwrap();
    let call = b"\x09\0\0\0\x04\0\0\0\0\x06attach\0\x03";
    stream.write_all(&[&b"KODACTRL\x01\0\0\0"[..], call, &[version, 7, 1]].concat()).unwrap();
    let mut start = [0; 20];
    stream.read_exact(&mut start).unwrap();
    let mut rest = vec![0; usize::from(start[12]) + usize::from(start[16])];
    stream.read_exact(&mut rest).unwrap();
    (stream, rest)
}

fn frame(transaction: u64, calls: &[u8]) -> Vec<u8> {
    let len = 13 + calls.len() as u32;
    [&len.to_le_bytes()[..], &[1], &transaction.to_le_bytes(), calls].concat()
}

fn answer(stream: &mut UnixStream) -> Vec<u8> {
    let mut len = [0; 4];
    stream.read_exact(&mut len).unwrap();
    let mut rest = vec![0; u32::from_le_bytes(len) as usize - 4];
    stream.read_exact(&mut rest).map(|()| rest).unwrap()
}

#[test]
fn another_version_is_refused_and_an_unknown_call_fails_alone() {
    let (folder, ..) = &pair();
    let (_, refusal) = attach(folder.path(), 2);
    assert!(String::from_utf8_lossy(&refusal).contains("not by version 2"));
    let (mut stream, welcome) = attach(folder.path(), 1);
    assert_eq!(welcome[0], 1);
    stream.write_all(&frame(0, &[127])).unwrap();
    assert!(String::from_utf8_lossy(&answer(&mut stream)).contains("too old"));
    stream.write_all(&frame(0, &[0])).unwrap();
    assert!(answer(&mut stream).ends_with(&[0, 0, 0]), "no facts, not held, and no error");
}

#[test]
fn nonsense_harms_nothing() {
    /// Held back, as a first attempt that never waits for a lock.
    const BEGIN: &[u8] = &[0x87, 0, 1, 2, 0];
    let (folder, owner, db, table) = pair();
    db.transact(|txn| txn.put(&table, "k", "v")).unwrap();
    let (mut stream, _) = attach(folder.path(), 1);
    let mut random = fastrand::Rng::with_seed(1);
    for round in 1..4000u64 {
        // Calls 1 and 2 would rightly end the tenure, and those from 63 on change settings or make
        // files. An argument that is left over is taken for the next call.
        let mut calls = vec![random.u8(3..63)];
        calls.extend((0..round % 9).map(|_| [0, 0, 3, 6, 9][random.usize(..5)]));
        let (handle, begin) = if round % 2 == 0 { (round, BEGIN) } else { (0, &[][..]) };
        stream.write_all(&frame(handle, &[begin, &calls].concat())).unwrap();
        answer(&mut stream);
    }
    stream.write_all(&u32::MAX.to_le_bytes()).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0, "a frame that is too long ends the connection");
    super::until(|| owner.stats().active_transactions == 0);
    assert_eq!(get(&db, &table, "k").unwrap(), "v");
    assert_eq!(owner.control().verify(&Task::new()).unwrap().faults, []);
}

#[test]
fn a_client_that_takes_no_answers_stalls_nobody() {
    let (folder, owner, db, table) = pair();
    let (mut stream, _) = attach(folder.path(), 1);
    stream.set_nonblocking(true).unwrap();
    while stream.write_all(&frame(0, &[0]).repeat(1000)).is_ok() {}
    db.transact(|txn| txn.put(&table, "k", "v")).unwrap();
    owner.close().unwrap();
    assert_eq!(get(&db, &table, "k").unwrap(), "v");
}

#[test]
#[ignore = "needs root"]
fn only_the_owners_user_may_attach_whatever_the_modes() {
    const NOBODY: u32 = 65_534;
    if let Some(folder) = crate::child_folder() {
        let error =
            koda_kernel::Control::connect(&folder).unwrap().unwrap().snapshot().unwrap_err();
        assert!(error.to_string().contains("another user's"), "{error}");
        Options::new().share(true).open(folder).unwrap_err();
        return;
    }
    let (folder, ..) = &pair();
    let place = tempfile::tempdir().unwrap();
    let program = place.path().join("test");
    fs::copy(env::current_exe().unwrap(), &program).unwrap();
    for path in [place.path(), folder.path(), &folder.path().join("control.socket")] {
        fs::set_permissions(path, fs::Permissions::from_mode(0o777)).unwrap();
    }
    let mut command = Command::new(program);
    command.args(crate::child(folder.path()).get_args()).env(crate::CHILD_FOLDER, folder.path());
    crate::run(command.uid(NOBODY).gid(NOBODY));
}
