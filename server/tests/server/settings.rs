//! Settings, and what a client is told besides its results.

use koda_server::{IsolationLevel, Options};

use crate::Site;
use crate::raw::Raw;

#[test]
fn a_client_is_told_of_its_settings_at_the_start() {
    let site = Site::new();
    let given = [
        ("application_name", "named"),
        ("options", "-c application_name=other -c datestyle=dmy"),
        ("timezone", "europe/paris"),
    ];
    let answer = Raw::connect_with(site.folder.path(), &given).answer();
    let version = concat!("S server_version=15.0 (koda ", env!("CARGO_PKG_VERSION"), ")");
    let wanted = [
        "R, S application_name=named, S client_encoding=UTF8, S DateStyle=ISO, DMY",
        "S default_transaction_read_only=off, S in_hot_standby=off, S integer_datetimes=on",
        "S IntervalStyle=postgres, S is_superuser=on, S server_encoding=UTF8",
        version,
        "S session_authorization=raw, S standard_conforming_strings=on, S TimeZone=Europe/Paris",
        "K, Z I",
    ];
    assert_eq!(answer, wanted.join(", "));
    let mut lost = Raw::connect_with(site.folder.path(), &[("TimeZone", "Mars/Olympus")]);
    assert_eq!(lost.answer(), "R, FATAL 22023, end");
}

#[test]
fn each_change_is_told_when_the_session_is_next_ready() {
    let site = Site::new();
    let mut raw = site.raw();
    for (sql, answer) in [
        ("SET application_name = 'one'", "C SET, S application_name=one, Z I"),
        ("SET application_name = 'one'", "C SET, Z I"),
        ("BEGIN", "C BEGIN, Z T"),
        ("SET application_name = 'two'", "C SET, S application_name=two, Z T"),
        ("ROLLBACK", "C ROLLBACK, S application_name=one, Z I"),
        ("SET application_name = 'two'; SELECT 1 / 0", "C SET, ERROR 22012, Z I"),
        ("BEGIN; SET LOCAL TIME ZONE 'Asia/Tokyo'", "C BEGIN, C SET, S TimeZone=Asia/Tokyo, Z T"),
        ("COMMIT", "C COMMIT, S TimeZone=UTC, Z I"),
        ("SELECT set_config('TimeZone', 'CET', true)", "D CET, C SELECT 1, Z I"),
        (
            "SELECT set_config('DateStyle', 'ymd', false)",
            "D ISO, YMD, C SELECT 1, S DateStyle=ISO, YMD, Z I",
        ),
        ("RESET ALL", "C RESET, S application_name=, S DateStyle=ISO, MDY, Z I"),
        ("SET search_path = ''; SELECT * FROM t", "C SET, ERROR 42P01 37, Z I"),
    ] {
        assert_eq!(raw.query(sql), answer, "{sql}");
    }
    raw.bind("", "SET default_transaction_read_only = true").execute("", 0);
    assert_eq!(raw.sync(), "C SET, S default_transaction_read_only=on, Z I");
}

#[test]
fn text_is_read_and_written_as_the_session_has_it() {
    let site = Site::new();
    let mut raw = site.raw();
    raw.query(
        "SET TIME ZONE 'Asia/Kolkata'; SET datestyle = 'iso, dmy'; SET intervalstyle = iso_8601",
    );
    raw.send("P", b"\0SELECT $1::timestamptz\0\0\0");
    raw.send("B", b"\0\0\0\0\0\x01\0\0\0\x1001/02/2024 03:00\0\0").execute("", 0);
    assert_eq!(raw.sync(), "D 2024-02-01 03:00:00+05:30, C SELECT 1, Z I");
    assert_eq!(raw.query("SELECT interval '1 day 2 hours'"), "D P1DT2H, C SELECT 1, Z I");
    let copied = raw.query("COPY (SELECT timestamptz '2024-01-01 00:00Z') TO STDOUT");
    assert_eq!(copied, "H, d 2024-01-01 05:30:00+05:30, c, C COPY 1, Z I");
}

#[test]
fn the_level_is_the_clients_or_else_the_databases_or_else_the_servers() {
    let level = |site: &Site, options: &str| {
        let mut raw = Raw::connect_with(site.folder.path(), &[("options", options)]);
        raw.answer();
        raw.query("RESET ALL");
        raw.query("SHOW transaction_isolation").replace(", C SHOW, Z I", "")
    };
    assert_eq!(level(&Site::new(), ""), "D serializable");
    let site = Site::with(Options::new().default_isolation(IsolationLevel::ReadCommitted));
    assert_eq!(level(&site, ""), "D read committed");
    site.raw().query("ALTER DATABASE koda SET default_transaction_isolation = 'repeatable read'");
    assert_eq!(level(&site, ""), "D repeatable read");
    assert_eq!(level(&site, "-c default_transaction_isolation=serializable"), "D serializable");
}

#[test]
fn notices_have_their_severity() {
    let site = Site::new();
    let mut raw = site.raw();
    assert_eq!(raw.query("COMMIT"), "WARNING, C COMMIT, Z I");
    assert_eq!(raw.query("DROP TABLE IF EXISTS none"), "NOTICE, C DROP TABLE, Z I");
    raw.query("SET client_min_messages = warning");
    assert_eq!(raw.query("COMMIT"), "WARNING, C COMMIT, Z I");
    assert_eq!(raw.query("DROP TABLE IF EXISTS none"), "C DROP TABLE, Z I");
}
