//! Backups and archives in S3-compatible storage.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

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
    let server = Server::start();
    let (folder, db) = shop::live();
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

#[test]
fn the_archiver_exits_once_its_credentials_have_expired() {
    let (folder, _db) = shop::live();
    let store = TcpListener::bind("127.0.0.1:0").unwrap();
    let variables = [
        ("AWS_ENDPOINT_URL", format!("http://{}", store.local_addr().unwrap())),
        ("AWS_ACCESS_KEY_ID", "the-key".into()),
        ("AWS_SECRET_ACCESS_KEY", "the-secret".into()),
    ];
    let has_expired = Arc::new(AtomicBool::new(false));
    let expiry = has_expired.clone();
    std::thread::spawn(move || {
        let mut keys = BTreeSet::new();
        for stream in store.incoming().map(Result::unwrap) {
            serve(&stream, &mut keys, expiry.load(SeqCst));
        }
    });
    let archiver =
        koda(&folder, &variables, "archive shop.koda s3://koda --follow --max-age 100ms --json");
    assert!(archiver.next_line().contains(r#""place":"s3://koda""#));
    has_expired.store(true, SeqCst);
    archiver.finish().says(1, &["ExpiredToken"]);
}

/// Answers one request, for a bucket that keeps only the keys of its objects.
fn serve(mut stream: &TcpStream, keys: &mut BTreeSet<String>, has_expired: bool) {
    let mut input = BufReader::new(stream);
    let head = Vec::from_iter(
        (&mut input).lines().map(Result::unwrap).take_while(|line| !line.is_empty()),
    );
    let len = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    io::copy(&mut input.take(len.unwrap_or(0)), &mut io::sink()).unwrap();
    let words = Vec::from_iter(head[0].split(' '));
    let key = words[1].trim_start_matches("/koda/");
    match words[0] {
        "PUT" => keys.insert(key.to_owned()),
        _ => keys.remove(key),
    };
    let rest = "<Size>0</Size><LastModified>2000-01-01T00:00:00Z</LastModified>";
    let listing = String::from_iter(
        keys.iter().map(|key| format!("<Contents><Key>{key}</Key>{rest}</Contents>")),
    );
    let (status, body) = match has_expired {
        true => (400, "<Error><Code>ExpiredToken</Code></Error>".to_owned()),
        false => (200, format!("<ListBucketResult>{listing}</ListBucketResult>")),
    };
    let len = body.len();
    write!(
        stream,
        "HTTP/1.1 {status} X\r\nconnection: close\r\netag: 1\r\ncontent-length: {len}\r\n\r\n{body}"
    )
    .unwrap();
}
