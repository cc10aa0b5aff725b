//! What the members of a cluster that do not lead are good for, with real processes.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use koda_kernel::Options;
use postgres::Client;

use crate::cluster::{get, refusal, value, with_table};
use crate::common::Folder;
use crate::every_verb::Stop;
use crate::members::{Members, NAMES, connect, free_address, others};
use crate::process::{number, wait_until};

const PAGE_BYTES: u64 = 8192;
const ROWS: i32 = 6000;

#[test]
fn a_follower_serves_sql_and_the_verbs_that_only_read() {
    let members = Members::of(with_table(), 2);
    let leader = members.settle();
    let follower = 1 - leader;
    let [mut writer, mut reader] = [leader, follower].map(|member| members.connect(member));
    let count = |client: &mut Client| value(client, "SELECT count(*) FROM t");
    for n in 1..=50 {
        writer.batch_execute(&format!("INSERT INTO t VALUES ({n})")).unwrap();
        assert_eq!(count(&mut reader), n.to_string());
    }

    // A block keeps its snapshot through changes to the rows and to the schema.
    reader.batch_execute("BEGIN").unwrap();
    assert_eq!(count(&mut reader), "50");
    writer.batch_execute("TRUNCATE t; ALTER TABLE t ADD note text").unwrap();
    writer.batch_execute("INSERT INTO t VALUES (1, 1, 'new')").unwrap();
    assert_eq!(value(&mut members.connect(follower), "SELECT note FROM t"), "new");
    assert_eq!(value(&mut reader, "SELECT sum(n) FROM t"), "1275");
    assert!(refusal(&mut reader, "SELECT * FROM t FOR UPDATE").starts_with("25006"));
    reader.batch_execute("ROLLBACK").unwrap();
    assert!(refusal(&mut reader, "SELECT nextval('t_id_seq')").starts_with("25006"));

    let koda = |line: &str| members.folder.koda(&line.replace("{}", NAMES[follower]));
    members.folder.koda(&format!("put {} k a b", NAMES[leader])).ok();
    assert_eq!(koda("get {} k a").ok().trim(), "b");
    let line = format!("sql {} --format csv", NAMES[follower]);
    assert!(members.folder.feed(&line, "SELECT note FROM t").ok().ends_with("new\n"));
    let attached = Options::new().share(true).open(members.folder.path(NAMES[follower])).unwrap();
    let snapshot = attached.snapshot().unwrap();
    assert_eq!(snapshot.get(&snapshot.table("k").unwrap().unwrap(), "a").unwrap().unwrap(), "b");
    for line in ["info {}", "stats {}", "dump {}", "verify {} --full-speed", "backup {} full"] {
        koda(line).says(0, &[]);
    }
    writer.batch_execute("BEGIN; DELETE FROM t; PREPARE TRANSACTION 'undecided'").unwrap();
    assert!(koda("prepared {}").ok().contains("undecided"));
    writer.batch_execute("ROLLBACK PREPARED 'undecided'").unwrap();
    // The leader goes on from the follower's backup.
    members.folder.koda(&format!("put {} k a c --overwrite", NAMES[leader])).ok();
    members.folder.koda(&format!("backup {} more --since full", NAMES[leader])).says(0, &[]);
    koda("restore copy --from full --from more").says(0, &[]);
    assert_eq!(koda("get copy k a").ok().trim(), "c");

    // With no leader, only a reader that allows staleness is answered.
    let mut lax = members.connect(follower);
    lax.batch_execute("SET koda.max_staleness = '1h'").unwrap();
    members.at(leader).process.send("STOP");
    assert_eq!(count(&mut lax), "1");
    assert!(refusal(&mut reader, "SELECT * FROM t").starts_with("57P03"));
    let mut late = members.connect(follower);
    assert!(refusal(&mut late, "SELECT * FROM t").starts_with("57P03"));
    assert_eq!(count(&mut lax), "1");
    members.at(leader).process.send("CONT");
    wait_until(|| late.batch_execute("SELECT * FROM t").is_ok() || late.is_closed());
}

#[test]
fn an_observer_serves_reads_and_votes_only_when_told_to() {
    let mut members = Members::of(with_table(), 1);
    let folder = &members.folder;
    let invite = format!("cluster invite a --address {} --role observer", free_address());
    folder.feed("cluster join b", folder.koda(&invite).ok()).ok();
    members.served.push(None);
    members.serve(1);
    members.connect(0).batch_execute("INSERT INTO t VALUES (1)").unwrap();
    assert_eq!(value(&mut members.connect(1), "SELECT count(*) FROM t"), "1");
    assert!(members.folder.koda("cluster status b").ok().contains("observer"));

    members.at(1).process.send("STOP");
    members.connect(0).batch_execute("INSERT INTO t VALUES (2)").unwrap();
    members.at(1).process.send("CONT");
    members.folder.koda("cluster set b --member 1 --role observer").says(1, &[]);
    members.folder.koda("cluster set b --member 2 --role voter").ok();
    members.settle();
    assert_eq!(members.folder.json("cluster status a")["members"][1]["observer"], false);
}

/// Moves an amount between two rows, for ever. It panics at any error.
fn transfer(mut client: Client, is_over: &AtomicBool, calls: &AtomicU64) {
    while !is_over.load(SeqCst) {
        let [from, to] = [(); 2].map(|()| fastrand::i32(1..=ROWS));
        let sql = format!(
            "UPDATE wide SET n = n - 1 WHERE id = {from}; UPDATE wide SET n = n + 1 WHERE id = {to}"
        );
        client.batch_execute(&sql).unwrap();
        calls.fetch_add(1, SeqCst);
    }
}

fn add_up(mut client: Client, is_over: &AtomicBool, calls: &AtomicU64) {
    while !is_over.load(SeqCst) {
        let sql = "SELECT sum(n) || ' ' || count(*) FROM wide WHERE pad <> ''";
        assert_eq!(value(&mut client, sql), format!("0 {ROWS}"));
        calls.fetch_add(1, SeqCst);
    }
}

#[test]
fn n22_bits_flip_in_100_pages_of_each_member_in_turn_and_no_client_can_tell() {
    let folder = Folder::new();
    let fill = format!(
        "CREATE TABLE wide (id int PRIMARY KEY, n int, pad text);
         INSERT INTO wide SELECT id, 0, repeat(md5(id::text), 30) FROM generate_series(1, {ROWS}) id"
    );
    folder.feed("sql a", fill).says(0, &[]);
    let mut members = Members::of(folder, 3);
    // A small cache has the clients and redo meet the damage, before a scrub does.
    for member in 0..3 {
        members.served[member].take().unwrap().process.signal("TERM").says(0, &[]);
        members.serve_with(member, " --cache 1MiB");
        members.settle();
    }
    let leader = members.settle();
    let (is_over, calls) = (AtomicBool::new(false), [(); 4].map(|()| AtomicU64::new(0)));
    let await_calls = |more: u64| {
        let targets = calls.each_ref().map(|count| count.load(SeqCst) + more);
        wait_until(|| {
            calls.iter().zip(targets).all(|(count, target)| count.load(SeqCst) >= target)
        });
    };
    let verify =
        |member: usize| members.folder.json(&format!("verify {} --full-speed", NAMES[member]));
    thread::scope(|scope| {
        let _stop = Stop(&is_over);
        let client = |member: usize| connect(&members.folder.path(NAMES[member])).unwrap();
        let (is_over, calls) = (&is_over, &calls);
        let writer = client(leader);
        scope.spawn(move || transfer(writer, is_over, &calls[3]));
        for (reader, count) in [0, 1, 2].map(client).into_iter().zip(calls) {
            scope.spawn(move || add_up(reader, is_over, count));
        }
        for member in [leader].into_iter().chain(others(leader)) {
            await_calls(1);
            let path = members.folder.path(NAMES[member]).join("main.area");
            let area = File::options().read(true).write(true).open(path).unwrap();
            // The table has more pages than these, and they come first.
            for page in fastrand::choose_multiple(1..700, 100) {
                let (mut byte, at) = ([0], page * PAGE_BYTES + fastrand::u64(..PAGE_BYTES));
                area.read_exact_at(&mut byte, at).unwrap();
                area.write_all_at(&[byte[0] ^ 1 << fastrand::u8(..8)], at).unwrap();
            }
            area.sync_all().unwrap();
            await_calls(2);
            // It mends what the clients have not met, so that the next member has a whole peer.
            assert_eq!(verify(member)["faults"], serde_json::json!([]));
        }
    });
    for member in 0..3 {
        let checked = verify(member);
        assert_eq!((number(&checked, "repairs"), &checked["faults"]), (0, &serde_json::json!([])));
        let metrics = get(&members.at(member).metrics, "/metrics");
        let line = metrics.lines().find_map(|line| line.strip_prefix("koda_pages_repaired_total "));
        // A page that is written again before it is read needs no repair.
        assert!(line.unwrap().parse::<u32>().unwrap() >= 50, "{line:?}");
    }
}
