//! It counts the threads and descriptors of the whole process, so it must be alone in its binary.
#![cfg(target_os = "linux")]

use koda_kernel::Options;

fn threads_and_descriptors() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"].map(|dir| std::fs::read_dir(dir).unwrap().count())
}

#[test]
fn no_order_of_drops_leaks_a_thread_or_a_descriptor() {
    let dir = tempfile::tempdir().unwrap();
    let before = threads_and_descriptors();
    for seed in 0..40 {
        let db = Options::new().mirror("mirror").open(&dir).unwrap();
        let table = db.open_table("t").unwrap();
        let mut txn = db.begin().unwrap();
        txn.put(&table, "key", "record").unwrap();
        let receipt = txn.commit_pipelined().unwrap();
        let mut txn = db.begin().unwrap();
        txn.delete(&table, "key").unwrap();
        let snapshot = db.snapshot().unwrap();
        let mut cursor = table.cursor(..);
        cursor.next(&snapshot).unwrap();
        assert!(threads_and_descriptors().iter().zip(before).all(|(&now, before)| now > before));

        let mut things: Vec<Box<dyn Send>> = vec![
            Box::new(table),
            Box::new(txn),
            Box::new(snapshot),
            Box::new(cursor),
            Box::new(receipt),
            Box::new(db.clone()),
        ];
        if seed % 2 == 0 {
            db.close().unwrap()
        } else {
            drop(db)
        }
        fastrand::Rng::with_seed(seed).shuffle(&mut things);
        drop(things);
        assert_eq!(threads_and_descriptors()[1], before[1], "seed {seed}");
    }
    // The system takes a moment to forget a thread that has been joined, or an io_uring worker.
    let began = std::time::Instant::now();
    while threads_and_descriptors() != before {
        assert!(began.elapsed().as_secs() < 60, "a thread is left");
        std::thread::yield_now();
    }
}
