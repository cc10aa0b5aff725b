//! In a snapshot the verbs read ahead and remember. They must find what they find under locks.

use koda_codasyl::Dbq;

use crate::{database, run};

#[test]
fn random_searches_agree_with_those_under_locks() {
    let (db, mut locking) = database(
        "SCHEMA S AREA X AREA Y RECORD O WITHIN X ITEM N TYPE WORD
         RECORD A WITHIN X ITEM K TYPE WORD RECORD B WITHIN Y ITEM J TYPE WORD
         SET PLAIN OWNER O MEMBER A INSERTION AUTOMATIC RETENTION FIXED
             MEMBER B INSERTION AUTOMATIC RETENTION FIXED
         SET RANKED OWNER SYSTEM MEMBER A INSERTION AUTOMATIC RETENTION FIXED ORDER SORTED ASCENDING K
         STORAGE SCHEMA T FOR S RECORD A PLACEMENT CLUSTERED VIA PLAIN",
    );
    let mut rng = fastrand::Rng::with_seed(0);
    run(&mut locking, "READY UPDATE; STORE O");
    for n in 0..300 {
        let verbs = match rng.u8(..40) {
            0 => format!("MOVE {n} TO N; STORE O"),
            1..30 => format!("MOVE {} TO K; STORE A", rng.u16(..999)),
            _ => format!("MOVE {n} TO J; STORE B"),
        };
        assert_eq!(run(&mut locking, &verbs), "");
    }
    let mut batch = Dbq::new(&db).unwrap();
    let verbs = [
        "FETCH NEXT WITHIN PLAIN",
        "FETCH NEXT A WITHIN PLAIN",
        "FETCH NEXT B WITHIN PLAIN",
        "FETCH NEXT O WITHIN PLAIN",
        "LOOP 40 FETCH NEXT WITHIN PLAIN",
        "FETCH NEXT WITHIN PLAIN RETAINING",
        "FETCH FIRST WITHIN PLAIN",
        "FETCH PRIOR WITHIN PLAIN",
        "FETCH OWNER WITHIN PLAIN",
        "FETCH NEXT O",
        "FETCH CURRENT WITHIN A",
        "FETCH FIRST WITHIN RANKED",
        "LOOP 40 FETCH NEXT WITHIN RANKED",
    ];
    for realms in ["", "X"] {
        assert_eq!(run(&mut locking, &format!("COMMIT; READY {realms}")), "");
        assert_eq!(run(&mut batch, &format!("COMMIT; READY {realms} BATCH")), "");
        for _ in 0..600 {
            let verb = verbs[rng.usize(..verbs.len())];
            assert_eq!(run(&mut batch, verb), run(&mut locking, verb), "{verb}");
        }
    }
    assert_eq!(run(&mut batch, "FETCH DBKEY 1:1:1"), "0");
    run(&mut locking, "COMMIT; READY UPDATE; FIND FIRST O; MOVE 7 TO N; MODIFY; COMMIT");
    assert_eq!(run(&mut batch, "FETCH CURRENT; COMMIT; READY BATCH; FETCH DBKEY 1:1:1"), "0 7");
}

/// Some owners have no members, some have more than is read at once, and some records are long.
#[test]
fn walks_of_owners_in_the_order_of_their_keys_agree_with_those_under_locks() {
    let (db, mut locking) = database(
        "SCHEMA S AREA X RECORD O WITHIN X ITEM N TYPE WORD ITEM T TYPE CHARACTER 200
         RECORD A WITHIN X ITEM K TYPE WORD ITEM U TYPE CHARACTER 200
         SET PLAIN OWNER O MEMBER A INSERTION AUTOMATIC RETENTION OPTIONAL
         STORAGE SCHEMA L FOR S RECORD A PLACEMENT CLUSTERED VIA PLAIN",
    );
    let mut rng = fastrand::Rng::with_seed(0);
    let text =
        |rng: &mut fastrand::Rng| "x".repeat([0, 0, 0, rng.usize(30..60), 150][rng.usize(..5)]);
    run(&mut locking, "READY UPDATE");
    for n in 0..150 {
        let mut verbs = format!("MOVE {n} TO N; MOVE '{}' TO T; STORE O", text(&mut rng));
        for k in 0..[0, 1, 1, 2, 3, 12][rng.usize(..6)] {
            verbs +=
                &format!("; MOVE {} TO K; MOVE '{}' TO U; STORE A", 99 * n + k, text(&mut rng));
        }
        assert_eq!(run(&mut locking, &verbs), "");
        // That may leave a marked owner with no members, or a hole among the keys.
        run(&mut locking, ["", "", "", "ERASE"][rng.usize(..4)]);
    }
    let mut batch = Dbq::new(&db).unwrap();
    assert_eq!(run(&mut locking, "COMMIT; READY") + &run(&mut batch, "READY BATCH"), "");
    let mut line = 0;
    for _ in 0..500 {
        line = (line + [1, 1, 1, 1, 1, 1, 1, 1, 3, 9, 149][rng.usize(..11)]) % 150;
        let count = [1, 99, 99][rng.usize(..3)];
        let verb = format!("FETCH DBKEY 1:1:{line}; LOOP {count} FETCH NEXT WITHIN PLAIN");
        assert_eq!(run(&mut batch, &verb), run(&mut locking, &verb), "{verb}");
    }
}
