//! The library's events on standard error, `-v` and `RUST_LOG`.

use crate::areas::furnished;
use crate::common::{Folder, Run};

fn with_rust_log(folder: &Folder, value: &str, line: &str) -> Run {
    let args = Vec::from_iter(line.split(' '));
    folder.command("koda", &args).env("RUST_LOG", value).output().unwrap().into()
}

#[test]
fn each_v_adds_a_level_and_leaves_the_results_alone() {
    let folder = Folder::new();
    folder.koda("put db t k v").ok();
    for line in ["-v get db t k", "get db t k --verbose"] {
        assert_eq!(folder.koda(line).ok_but_for("koda: info: "), "v\n");
    }
    let levels = ["koda: info: open path=", "koda: debug: checkpoint", "koda: trace: commit"];
    for (flag, count) in [("-v", 1), ("-vv", 2), ("-v -v -v", 3), ("-vvvv", 3)] {
        let run = folder.koda(&format!("put db t k{count} v --overwrite {flag}"));
        run.says(0, &levels[..count]);
        assert!(!levels[count..].iter().any(|level| run.stderr.contains(level)), "{run:?}");
    }
}

#[test]
fn rust_log_sets_the_level_of_all_or_of_one_crate() {
    let folder = furnished();
    for value in ["info", "koda_kernel=info", "error,koda=info"] {
        with_rust_log(&folder, value, "get db t k").ok_but_for("koda: info: ");
    }
    with_rust_log(&folder, "off", "get db t k -v").ok_but_for("koda: info: ");
    with_rust_log(&folder, "koda=loud", "get db t k").ok_but_for("RUST_LOG is ignored");

    std::fs::remove_file(folder.path("cold.area")).unwrap();
    with_rust_log(&folder, "off", "scan db log").ok();
    for value in ["", "koda_server=trace", "another_program=debug"] {
        with_rust_log(&folder, value, "scan db log").ok_but_for("gone offline");
    }
}

#[test]
fn an_error_is_told_once_whether_or_not_it_fails_the_command() {
    let folder = furnished();
    std::fs::remove_file(folder.path("cold.area")).unwrap();
    for (line, status, part) in [
        ("scan db log", 0, "koda: error: a storage area has gone offline area=cold: "),
        ("get db plain k", 1, "koda: error: a storage area has gone offline area=cold: "),
        ("get db t k", 3, "koda restore"),
        ("info db", 3, "koda restore"),
    ] {
        let run = folder.koda(line);
        run.says(status, &[part]);
        assert_eq!(run.stderr.matches("is missing").count(), 1, "{line}: {}", run.stderr);
    }
}
