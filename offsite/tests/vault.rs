//! The vault against small servers that misbehave, and against SeaweedFS:
//!
//! ```text
//! KODA_WEED=path/to/weed cargo test -p koda-offsite -- --ignored
//! ```

mod seaweed;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{self, Receiver};

use koda_kernel::{Bytes, Vault};
use koda_offsite::S3Vault;

const KEYS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "hush-id"),
    ("AWS_SECRET_ACCESS_KEY", "hush-secret"),
    ("AWS_SESSION_TOKEN", "hush-token"),
];

/// A vault whose server gives these statuses in turn, and then the last for ever. Each answer quotes
/// its request, which also goes to the channel.
fn scripted(statuses: &'static [u16]) -> (S3Vault, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let (requests, seen) = mpsc::channel();
    std::thread::spawn(move || {
        for (turn, stream) in listener.incoming().enumerate() {
            let mut stream = stream.unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let mut head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            head.sort_by_key(|line| !line.contains("hush"));
            let (status, body) = (statuses[turn.min(statuses.len() - 1)], head.join("\n"));
            requests.send(body.clone()).unwrap();
            let len = body.len();
            write!(
                stream,
                "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {len}\r\n\r\n{body}"
            )
            .unwrap();
        }
    });
    let variables = KEYS.into_iter().chain([("AWS_ENDPOINT_URL", &*endpoint)]);
    (S3Vault::with_variables("s3://bucket/prefix", variables).unwrap(), seen)
}

#[test]
fn a_passing_failure_is_retried_and_a_lasting_one_only_so_often() {
    let (vault, seen) = scripted(&[503, 500, 204]);
    vault.remove("name").unwrap();
    assert_eq!(seen.try_iter().count(), 3);
    let (vault, seen) = scripted(&[503]);
    assert!(vault.get("name").unwrap_err().to_string().contains("503"));
    assert_eq!(seen.try_iter().count(), 5);
}

#[test]
fn a_server_that_quotes_the_request_gives_away_no_secret() {
    let (vault, seen) = scripted(&[400]);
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
    let (vault, large) =
        (at("s3://koda/a b/é/"), Bytes::from_iter((0..9 << 20).map(|n| (n % 251) as u8)));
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
