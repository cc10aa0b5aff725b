//! CODASYL's records, for the clients of `koda serve` and `koda sql`.

use super::{client, connect, named_by, psql, serve};
use crate::common::{Folder, Run};

fn shop() -> Folder {
    let folder = Folder::new();
    let db = koda_kernel::Database::open(folder.path("db")).unwrap();
    let schema = "SCHEMA SHOP AREA STOCK RECORD PART WITHIN STOCK ITEM COST TYPE WORD
        RECORD LINK WITHIN STOCK SET MADE_OF OWNER PART MEMBER LINK INSERTION AUTOMATIC RETENTION FIXED";
    koda_codasyl::define(&db, schema).unwrap();
    let verbs = "READY UPDATE; MOVE 20 TO COST; STORE PART; COMMIT";
    koda_codasyl::Dbq::new(&db).unwrap().run(verbs, 1, &mut Vec::<String>::new()).unwrap();
    koda_queue::Queue::open(&db, "mail").unwrap();
    db.close().unwrap();
    folder
}

#[test]
fn they_are_there_unless_the_server_is_told_otherwise() {
    let folder = shop();
    let query = "SELECT cost, name FROM codasyl.part, koda_queue.queues";
    let mut server = serve(&folder, "");
    let row = connect(&folder).query_one(query, &[]).unwrap();
    assert_eq!((row.get::<_, i16>(0), row.get::<_, &str>(1)), (20, "mail"));
    // This one is attached to the server's process.
    let sql = |text| folder.run("koda", &["sql", "db", "--format", "csv", "-c", text], "").ok();
    assert_eq!(sql(query), "cost,name\n20,mail\n");
    assert!(sql(r"\dt").contains("codasyl.made_of,table"));
    assert!(sql(r"\d codasyl.part").contains("cost,smallint,not null"));
    server.terminate();
    server.finish().ok_but_for(" session=");

    let _server = serve(&folder, "--sql-only");
    let refusal = connect(&folder).query_one(query, &[]).unwrap_err();
    assert_eq!(refusal.code().unwrap().code(), "42P01");
}

#[test]
#[ignore = "needs psql and pg_dump in $KODA_POSTGRES"]
fn psql_lists_them_and_pg_dump_passes_over_them() {
    let folder = shop();
    let _server = serve(&folder, "");
    let setup = "CREATE TABLE t AS SELECT 1 AS n; CREATE VIEW v AS SELECT cost FROM codasyl.part";
    psql(&folder, &["-c", setup]).ok();
    assert!(psql(&folder, &["-c", r"\dt codasyl.*"]).ok().contains("codasyl | made_of | table"));
    let link = psql(&folder, &["-c", r"\d+ codasyl.link"]).ok();
    assert!(link.contains("FOREIGN KEY (made_of) REFERENCES codasyl.part(dbkey)"), "{link}");

    let mut command = client(&folder, named_by("KODA_POSTGRES").join("pg_dump"), &["koda"]);
    let dump = Run::from(command.output().unwrap()).ok();
    let mentions = dump.lines().filter(|line| line.contains("codasyl") || line.contains("queue"));
    assert_eq!(mentions.count(), 1, "only the view has one: {dump}");
    assert!(dump.contains("COPY public.t"), "{dump}");
}
