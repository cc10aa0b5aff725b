//! `koda protect`, and the verbs that read its repository.

use std::fs;

use serde_json::{Value, json};

use crate::common::{Folder, json_lines};
use crate::emporium;
use crate::process::{Running, number, wait_until};
use crate::shop::{self, Load};

/// Waits for the service to report `event`, at or after `lsn`.
#[track_caller]
fn await_event(service: &Running, event: &str, lsn: u64) -> Value {
    loop {
        let line: Value = serde_json::from_str(&service.next_line()).unwrap();
        if line["event"] == event && line["end_lsn"].as_u64().is_none_or(|end| end >= lsn) {
            return line;
        }
    }
}

#[test]
fn the_service_follows_an_application_through_a_stop_a_start_and_a_restore() {
    let (folder, db) = shop::live();
    folder.koda("keygen key").ok();
    let load = Load::start(&db);
    let service = folder.spawn("protect shop.koda safe --key-file key --max-age 150ms --json");
    assert_eq!(await_event(&service, "backup", 0)["full"], true);
    await_event(&service, "checked", 0);
    folder.koda("protect shop.koda safe --key-file key --once").says(1, &["another service"]);
    let acknowledged = load.acknowledged()[0] - shop::FIRST_ROWS;
    let commits = folder.koda("journal shop.koda --transactions --table orders").ok();
    assert!(commits.matches("orders 1 inserted").count() as u64 >= acknowledged, "{commits}");
    let early = load.stop();
    let early_time = jiff::Timestamp::now();

    shop::grow(&db, 10);
    let end = shop::mark(&db);
    db.close().unwrap();
    await_event(&service, "archived", end);
    let db = shop::open(&folder, "shop.koda");
    let late = shop::grow(&db, 10);
    await_event(&service, "archived", shop::mark(&db));
    let late_time = jiff::Timestamp::now();
    let spans = || folder.json("times safe --key-file key")["spans"].as_array().unwrap().clone();
    let end = || spans()[0]["to"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    db.close().unwrap();
    // The times go on while it is closed.
    let closed = jiff::Timestamp::now();
    wait_until(|| end() > closed + std::time::Duration::from_millis(200));
    assert_eq!(spans().len(), 1);

    let restore = |name: &str, time: &dyn std::fmt::Display| {
        folder.koda(&format!("restore {name} --repository safe --key-file key --until {time}")).ok()
    };
    fs::rename(folder.path("shop.koda"), folder.path("old.koda")).unwrap();
    restore("shop.koda", &early_time);
    let backup = await_event(&service, "backup", 0);
    assert_eq!((&backup["series"], &backup["full"]), (&json!(2), &json!(true)));
    service.signal("TERM").says(0, &["a new series begins"]);

    restore("late", &late_time);
    shop::check(&folder, "late", late);
    restore("early", &spans()[1]["from"].as_str().unwrap());
    shop::check(&folder, "early", early);
}

#[test]
fn each_refusal_names_its_cause() {
    let folder = Folder::new();
    for line in [
        "put db t k v",
        "put other t k v",
        "keygen key",
        "keygen wrong",
        "protect db safe --once --key-file key",
        "protect db plain --once",
        "backup db full",
    ] {
        folder.koda(line).ok();
    }
    for (line, status, part) in [
        ("keygen key", 1, "never overwritten"),
        ("times safe", 1, "needs its key file"),
        ("times safe --key-file wrong", 1, "wrong key"),
        ("verify safe --key-file wrong", 1, "wrong key"),
        ("protect db safe --key-file wrong", 1, "wrong key"),
        ("restore new --repository safe", 1, "needs its key file"),
        ("times plain --key-file key", 1, "not encrypted"),
        ("times safe --key-file missing", 1, "cannot read the key file"),
        ("times safe --key-file db/main.area", 1, "not a key file"),
        ("times missing", 1, "no repository"),
        ("protect other plain", 1, "another database"),
        ("protect db full", 1, "neither empty nor a repository"),
        ("protect missing plain", 1, "no database"),
        ("protect db plain --keep 1m", 2, "minutes or months"),
        ("protect db plain --keep 30", 2, "a unit"),
        ("restore new --from plain", 1, "is a repository"),
        ("prune plain --keep full", 1, "is a repository"),
        ("restore new --from full --key-file key", 2, "only a repository"),
        ("restore new --from full --repository plain", 2, "--from"),
        ("restore new --repository plain --until 2001-01-01T00:00Z", 1, "the first time"),
        ("journal plain", 2, "--transactions"),
        ("lag db", 1, "no standby"),
    ] {
        folder.koda(line).says(status, &[part]);
    }
    assert!(!folder.path("new").exists());
}

#[test]
fn damage_is_reported_loudly_and_made_good() {
    let folder = shop::closed();
    folder.koda("protect shop.koda safe --once").ok();
    assert!(folder.koda("verify safe").ok().ends_with("faults      none\n"));
    let stored = number(&folder.json("times safe")["backups"][0], "stored_bytes");
    assert!(stored < shop::FIRST_ROWS * 2 * 200 / 4, "{stored} bytes are not compressed");
    fs::write(&shop::files(&folder.path("safe"), ".pages")[0], "rot").unwrap();
    folder.koda("restore copy --repository safe").says(3, &[".pages is damaged"]);
    folder.damage_report("verify safe", &["only the times that are listed"]);
    assert_eq!(folder.json("times safe")["spans"], json!([]));
    folder.koda("protect shop.koda safe --once").says(3, &["DAMAGE", ".pages is damaged"]);
    folder.koda("restore copy --repository safe").ok();
    shop::check(&folder, "copy", [shop::FIRST_ROWS; 2]);
}

#[test]
fn a_mistake_in_sql_is_found_by_its_table_and_leads_to_a_restore() {
    let folder = Folder::new();
    let sql = |db, text| emporium::sql(&folder, db, text);
    sql("db", "CREATE TABLE orders (id int PRIMARY KEY, n int); CREATE TABLE other (id int)");
    for line in ["protect db safe --once", "backup db full", "archive db archive"] {
        folder.koda(line).ok();
    }
    sql("db", "INSERT INTO orders VALUES (1, 1), (2, 2), (3, 3)");
    sql("db", "INSERT INTO other VALUES (1)");
    sql(
        "db",
        "BEGIN; UPDATE orders SET n = 0 WHERE id = 1; DELETE FROM orders WHERE id > 1; COMMIT",
    );
    let list = |source: &str| {
        json_lines(
            &folder.koda(&format!("journal {source} --transactions --json --table orders")).ok(),
        )
    };
    let closed = list("db");
    let [.., insert, mistake] = &closed[..] else { panic!("{closed:?}") };
    let counts = |commit: &Value| {
        ["inserted", "updated", "deleted"].map(|field| number(&commit["tables"][0], field))
    };
    assert_eq!([counts(insert), counts(mistake)], [[3, 0, 0], [0, 1, 2]]);
    let both = [insert.clone(), mistake.clone()];
    let [first, time] = [insert, mistake].map(|commit| commit["time"].as_str().unwrap());
    assert_eq!(list(&format!("db --since {first} --until {time}")), both[..1]);
    let db = shop::open(&folder, "db");
    assert_eq!(list(&format!("db --since {first}")), both);
    db.close().unwrap();

    folder.koda("protect db safe --once").ok();
    folder.koda("archive db archive").ok();
    assert_eq!(list("safe"), both);
    assert_eq!(list("archive --from full"), both);
    folder.koda("journal archive --transactions --table orders").says(0, &["--from BACKUP"]);
    let text = folder.koda(&format!("journal safe --transactions --since {time}")).ok();
    let line = text.lines().nth(1).unwrap();
    assert!(line.starts_with(time) && line.ends_with("sql:orders 1 updated, 2 deleted"), "{text}");
    for (name, until) in [("by-time", time.to_owned()), ("by-lsn", mistake["lsn"].to_string())] {
        folder.koda(&format!("restore {name} --repository safe --until {until}")).ok();
        assert_eq!(sql(name, "SELECT sum(n) + (SELECT count(*) FROM other) FROM orders"), "7");
    }
}

#[test]
fn a_standby_reports_its_lag_and_goes_on_where_it_was_killed() {
    let (folder, db) = shop::live();
    folder.koda("backup shop.koda full").ok();
    let archive = || number(&folder.json("archive shop.koda archive"), "end_lsn");
    let follow = "restore standby --from full --archive archive --follow";
    let await_lag = |state: &str, lsn: u64| {
        let mut lag = Value::Null;
        wait_until(|| {
            lag = serde_json::from_slice(&folder.koda("lag standby --json").stdout)
                .unwrap_or_default();
            lag["state"] == state && lag["applied_lsn"] == lsn && lag["lag_seconds"].is_f64()
        });
        lag
    };
    let first = archive();
    let standby = folder.spawn(follow);
    assert_eq!(await_lag("following", first)["lag_bytes"], 0);
    drop(standby);
    await_lag("stopped", first);

    // It needs nothing of its backup's pages again, and waits at a piece that is damaged.
    shop::files(&folder.path("full"), ".pages").iter().for_each(|it| fs::remove_file(it).unwrap());
    let rows = shop::grow(&db, 10);
    let second = archive();
    let piece = shop::files(&folder.path("archive"), ".journal").pop().unwrap();
    let sound = fs::read(&piece).unwrap();
    fs::write(&piece, "half").unwrap();
    let standby = folder.spawn(follow);
    let lag = await_lag("waiting", first);
    assert_eq!(lag["lag_bytes"], second - first);
    assert!(folder.koda("lag standby").ok().contains("is damaged"));
    fs::write(&piece, sound).unwrap();
    assert!(await_lag("following", second)["last_commit"].is_string());
    folder.koda("promote standby").ok();
    standby.finish().says(0, &[]);
    folder.koda("lag standby").says(1, &["no standby"]);
    shop::check(&folder, "standby", rows);
}
