//! Backups and archives in S3-compatible storage.

use std::fs;

use crate::common::{Folder, Run};
use crate::process::Running;
use crate::restore::commit_of_the_drop;
use crate::seaweed::{SECRET, Server};
use crate::shop::{self, Load};

/// It has no environment but `variables`.
fn koda(folder: &Folder, variables: &[(&str, String)], line: &str) -> Running {
    let mut command = folder.command("koda", &Vec::from_iter(line.split_whitespace()));
    command.env_clear().envs(variables.iter().cloned());
    Running::start(command)
}

#[test]
fn without_credentials_it_says_which_to_set() {
    let run = koda(&Folder::new(), &[], "verify s3://koda/full").finish();
    run.says(1, &["no credentials", "AWS_ACCESS_KEY_ID"]);
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_dropped_table_comes_back_from_off_site_after_the_folder_is_lost() {
    let (server, (folder, db)) = (Server::start(), shop::live());
    let variables = server.variables();
    let run = |folder: &Folder, line: &str| -> Run { koda(folder, &variables, line).finish() };
    let load = Load::start(&db);
    run(&folder, "backup shop.koda s3://koda/full").ok();
    let archiver =
        koda(&folder, &variables, "archive shop.koda s3://koda/log --follow --max-age 1s --json");
    archiver.next_line();
    run(&folder, "backup shop.koda s3://koda/more --since s3://koda/full").ok();
    run(&folder, "backup shop.koda s3://koda/full/").says(1, &["s3://koda/full is not empty"]);
    let rows = load.stop();
    shop::drop_orders(&db);
    archiver.await_archived(shop::mark(&db));
    drop((archiver, db));
    fs::remove_dir_all(folder.path("")).unwrap();

    let folder = Folder::new();
    run(&folder, "prune s3://koda/log --keep s3://koda/more").ok();
    for place in ["full", "more", "log"] {
        run(&folder, &format!("verify s3://koda/{place}")).ok();
    }
    let journal = crate::common::json_lines(&run(&folder, "journal s3://koda/log --json").ok());
    let time = commit_of_the_drop(&journal)["time"].as_str().unwrap();
    let from = "--from s3://koda/full --from s3://koda/more --archive s3://koda/log";
    run(&folder, &format!("restore before {from} --until {time}")).ok();
    shop::check(&folder, "before", rows);
    run(&folder, &format!("restore after {from}")).ok();
    assert!(!folder.contents("after").contains_key("orders"));

    drop(server);
    let failed = run(&folder, "verify s3://koda/full");
    failed.says(1, &["s3://koda/full", "refused"]);
    assert!(!failed.stderr.contains(SECRET));
}
