//! The vault against small servers that misbehave, and against SeaweedFS:
//!
//! ```text
//! KODA_WEED=path/to/weed cargo test -p koda-offsite -- --ignored
//! ```

mod seaweed;

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::TcpListener;
use std::sync::Barrier;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use koda_kernel::{ArchiveInfo, BackupInfo, Bytes, Database, Task, Vault};
use koda_offsite::S3Vault;

const KEYS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "hush-id"),
    ("AWS_SECRET_ACCESS_KEY", "hush-secret"),
    ("AWS_SESSION_TOKEN", "hush-token"),
];

/// A status, and S3's code for the error. Status 0 is an answer that is cut off.
type Answer = (u16, &'static str);

/// A vault whose server gives these answers in turn, and then the last for ever. An answer with no
/// code quotes its request, which also goes to the channel.
fn scripted(answers: &'static [Answer]) -> (S3Vault, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let (requests, seen) = mpsc::channel();
    std::thread::spawn(move || {
        for (turn, stream) in listener.incoming().enumerate() {
            let mut stream = stream.unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let mut head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            head.sort_by_key(|line| !line.contains("hush"));
            requests.send(head.join("\n")).unwrap();
            let (status, code) = answers[turn.min(answers.len() - 1)];
            let body = match (status, code) {
                (200, _) => "<ListBucketResult></ListBucketResult>".to_owned(),
                (_, "") => head.join("\n"),
                _ => format!("<Error><Code>{code}</Code></Error>"),
            };
            let (status, len) =
                if status == 0 { (200, body.len() + 1) } else { (status, body.len()) };
            write!(
                stream,
                "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {len}\r\n\r\n{body}"
            )
            .unwrap();
        }
    });
    (at(&endpoint), seen)
}

fn at(endpoint: &str) -> S3Vault {
    let variables = KEYS.into_iter().chain([("AWS_ENDPOINT_URL", endpoint)]);
    S3Vault::with_variables("s3://bucket/prefix", variables).unwrap()
}

#[test]
fn each_failure_that_may_pass_is_retried_for_as_long_as_the_patience_lasts() {
    let (vault, seen) = scripted(&[
        (503, "SlowDown"),
        (500, "InternalError"),
        (400, "RequestTimeout"),
        (409, "OperationAborted"),
        (0, ""),
        (200, ""),
    ]);
    vault.list().unwrap();
    assert_eq!(seen.try_iter().count(), 6);
}

#[test]
fn with_no_patience_there_are_five_tries_and_once_cancelled_there_is_one() {
    let (vault, seen) = scripted(&[(503, "")]);
    let vault = vault.patience(Duration::ZERO);
    let task = Task::new();
    assert!(vault.get("name").unwrap_err().to_string().contains("503"));
    assert_eq!(seen.try_iter().count(), 5);
    task.cancel();
    vault.patience(Duration::MAX).cancelled_by(&task).remove("name").unwrap_err();
    assert_eq!(seen.try_iter().count(), 1);
}

#[test]
fn a_store_that_has_never_answered_is_not_waited_for() {
    let (vault, seen) = scripted(&[(0, "")]);
    vault.list().unwrap_err();
    assert_eq!(seen.try_iter().count(), 5);
}

#[test]
fn refused_credentials_are_told_apart_and_are_not_tried_again() {
    const ANSWERS: &[Answer] = &[
        (400, "ExpiredToken"),
        (400, "TokenRefreshRequired"),
        (403, "InvalidAccessKeyId"),
        (403, "RequestTimeTooSkewed"),
        (501, "NotImplemented"),
    ];
    let (vault, _seen) = scripted(ANSWERS);
    for (turn, (_, code)) in ANSWERS.iter().enumerate() {
        let error = vault.put("name", Bytes::new()).unwrap_err();
        assert!(error.to_string().contains(code), "{error}");
        assert_eq!(error.kind() == ErrorKind::PermissionDenied, turn < 3, "{error}");
    }
}

#[test]
fn a_listing_starts_where_it_is_asked_to() {
    let (vault, seen) = scripted(&[(200, "")]);
    vault.list_after("0042", 7).unwrap();
    let request = seen.recv().unwrap();
    assert!(
        request.contains("start-after=prefix%2F0042") && request.contains("max-keys=7"),
        "{request}"
    );
}

#[test]
fn the_same_bucket_in_two_stores_is_two_places() {
    assert_eq!(at("http://127.0.0.1:1/").place(), "[http://127.0.0.1:1] s3://bucket/prefix");
    assert_ne!(at("http://127.0.0.1:1").place(), at("http://127.0.0.1:2").place());
}

#[test]
fn a_server_that_quotes_the_request_gives_away_no_secret() {
    let (vault, seen) = scripted(&[(400, "")]);
    let error = vault.list().unwrap_err();
    assert!(seen.recv().unwrap().contains("hush-token"));
    let shown = format!("{error} {error:?} {vault:?}");
    assert!(shown.contains("[hidden]") && !shown.contains("hush"), "{shown}");
}

#[test]
fn bad_settings_are_refused_by_name_before_anything_is_sent() {
    for (place, change, why) in [
        ("s3://b/p", ("AWS_ACCESS_KEY_ID", ""), "no credentials for S3: AWS_ACCESS_KEY_ID"),
        (
            "s3://b/p",
            ("AWS_SECRET_ACCESS_KEY", " "),
            "no credentials for S3: AWS_SECRET_ACCESS_KEY",
        ),
        ("s3://b/p", ("AWS_SESSION_TOKEN", "hush\nhush"), "AWS_SESSION_TOKEN has a character"),
        ("s3://b/p", ("AWS_REGION", "eu west"), "AWS_REGION must be"),
        ("s3://b/p", ("AWS_ENDPOINT_URL", "localhost:9000"), "AWS_ENDPOINT_URL must be"),
        ("s3://b/p", ("AWS_ENDPOINT_URL", "http://me:hush@127.0.0.1"), "no user or password"),
        ("s3://me:hush@b/p", ("", ""), "bucket's name"),
        ("s3:///p", ("", ""), "bucket's name"),
        ("s3://b/p/../q", ("", ""), "the prefix"),
        ("s3:/b", ("", ""), "looks like s3://bucket/prefix"),
    ] {
        let refused = S3Vault::with_variables(place, KEYS.into_iter().chain([change]));
        let error = refused.unwrap_err().to_string();
        assert!(error.contains(why) && !error.contains("hush"), "{place} {change:?}: {error}");
    }
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_real_store_keeps_objects_directly_under_the_prefix() {
    let server = seaweed::Server::start();
    let at = |place| S3Vault::with_variables(place, server.variables()).unwrap();
    let vault = at("s3://koda/a b/é/");
    let large = Bytes::from_iter((0..9 << 20).map(|n| (n % 251) as u8));
    assert_eq!(vault.place(), at("s3://koda/a b/é").place());
    assert_eq!((vault.list().unwrap(), vault.get("large").unwrap()), (vec![], None));

    vault.put("large", large.clone()).unwrap();
    for neighbour in ["s3://koda/a b/é/below", "s3://koda/a b/é2", "s3://koda"] {
        at(neighbour).put("other", "x".into()).unwrap();
        assert_eq!(at(neighbour).list().unwrap(), ["other"]);
    }
    assert_eq!(vault.list().unwrap(), ["large"]);
    assert!(vault.get("large").unwrap() == Some(large));
    for _ in 0..2 {
        vault.remove("large").unwrap();
        assert_eq!((vault.list().unwrap(), vault.get("large").unwrap()), (vec![], None));
    }

    // A listing comes in pages of 1,000.
    let names = Vec::from_iter((0..1010).map(|n| format!("{n:04}")));
    names.iter().for_each(|name| vault.put(name, Bytes::new()).unwrap());
    assert_eq!(vault.list().unwrap(), names);
    assert_eq!(vault.list_after("0004", usize::MAX).unwrap(), names[5..]);
    assert_eq!(vault.list_after("099", 3).unwrap(), names[990..993]);

    let missing = at("s3://missing/prefix");
    for error in [missing.list().unwrap_err(), missing.get("name").unwrap_err()] {
        assert!(error.to_string().contains("NoSuchBucket"), "{error}");
    }
    let wrong = ("AWS_SECRET_ACCESS_KEY", format!("not-{}", seaweed::SECRET));
    let stranger =
        S3Vault::with_variables("s3://koda", server.variables().into_iter().chain([wrong]));
    let error = stranger.unwrap().put("name", "x".into()).unwrap_err().to_string();
    assert!(error.contains("SignatureDoesNotMatch") && !error.contains(seaweed::SECRET), "{error}");
}

#[test]
#[ignore = "needs SeaweedFS"]
fn of_two_databases_that_come_to_one_prefix_at_once_one_is_refused() {
    let server = seaweed::Server::start();
    let databases = [(); 2].map(|()| Database::in_memory().unwrap());
    for round in 0..10 {
        let at =
            || S3Vault::with_variables(&format!("s3://koda/{round}"), server.variables()).unwrap();
        let both = Barrier::new(2);
        let write = |db: &Database| {
            let vault = at();
            both.wait();
            match round % 2 {
                0 => db.control().backup(&vault, None, &Task::new()).is_ok(),
                _ => db.control().archive(&vault, &Task::new()).is_ok(),
            }
        };
        let outcomes = std::thread::scope(|scope| {
            databases
                .each_ref()
                .map(|db| scope.spawn(|| write(db)))
                .map(|thread| thread.join().unwrap())
        });
        assert_ne!(outcomes[0], outcomes[1], "{round}");
        match round % 2 {
            0 => drop(BackupInfo::verify(&at(), &Task::new()).unwrap()),
            _ => drop(ArchiveInfo::verify(&at(), &Task::new()).unwrap()),
        }
    }
}
