//! The forms of SCRAM's messages and passwords that drivers seldom send.

use std::io::Write;
use std::net::TcpStream;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use koda_server::{Options, Users};
use ring::{digest, hmac, pbkdf2};

use crate::Site;
use crate::raw::{message, receive};

fn sign(key: &[u8], text: &str) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes()).as_ref().into()
}

/// Hashes `password` as it is, and sends these as its first message and at the end of its last.
fn log_in(site: &Site, password: &str, first: &str, tail: &str) -> Result<(), String> {
    let mut socket = TcpStream::connect(site.server.address().unwrap()).unwrap();
    let mut ask = |kind: &str, body: &[u8]| {
        socket.write_all(&message(kind, body)).unwrap();
        match receive(&mut socket).unwrap() {
            (b'R', body) => Ok(String::from_utf8(body[4..].into()).unwrap()),
            (_, error) => {
                Err(String::from_utf8_lossy(&error).split('\0').nth(2).unwrap()[1..].to_owned())
            }
        }
    };
    ask("", b"\0\x03\0\0user\0teller\0\0")?;
    let length = (first.len() as u32 + 3).to_be_bytes();
    let challenge =
        ask("p", &[&b"SCRAM-SHA-256\0"[..], &length, b"n,,", first.as_bytes()].concat())?;
    let [nonce, salt, count] = Vec::from_iter(challenge.split(',').map(|own| &own[2..]))[..] else {
        panic!("{challenge}")
    };
    let mut salted = [0; 32];
    let salt = BASE64.decode(salt).unwrap();
    pbkdf2::derive(
        pbkdf2::PBKDF2_HMAC_SHA256,
        count.parse().unwrap(),
        &salt,
        password.as_bytes(),
        &mut salted,
    );
    let key = sign(&salted, "Client Key");
    let last = format!("c=biws,r={nonce}{tail}");
    let stored = digest::digest(&digest::SHA256, &key);
    let signature = sign(stored.as_ref(), &format!("{first},{challenge},{last}"));
    let proof = BASE64.encode(Vec::from_iter(key.iter().zip(signature).map(|(a, b)| a ^ b)));
    ask("p", format!("{last},p={proof}").as_bytes()).map(drop)
}

#[test]
fn optional_extensions_are_passed_over_and_the_nonce_must_be_sound() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    Users::of(&mut site.db.control()).add("teller", "secret").unwrap();
    for (first, tail, refusal) in [
        ("n=,r=abc", "", None),
        ("n=,r=abc,x=1", ",y=2,z=3", None),
        ("n=,r=", "", Some("08P01")),
        ("n=,r=a b", "", Some("08P01")),
        ("m=1,n=,r=abc", "", Some("08P01")),
        ("n=,r=abc", ",m=1", Some("28P01")),
        ("n=,r=abc", "more", Some("28P01")),
    ] {
        assert_eq!(
            log_in(&site, "secret", first, tail).err().as_deref(),
            refusal,
            "{first} {tail}"
        );
    }
}

#[test]
fn a_password_is_hashed_in_the_form_that_libpq_gives_it() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    let mut control = site.db.control();
    let mut users = Users::of(&mut control);
    users.add("teller", "secret").unwrap();
    let kept = ["\u{ad}", "a\u{1d2c}b", "a\u{1f130}b", "a\u{340}b", "a\u{2150}", "\u{5d0}\u{aa}"];
    let changed = [
        ("I\u{ad}X\u{a0}\u{2168}", "IX IX"),
        ("a\u{2135}", "a\u{5d0}"),
        ("\u{5d0}\u{2122}\u{5d0}", "\u{5d0}TM\u{5d0}"),
        ("\u{5d0}\u{2800}\u{a0}\u{5d0}", "\u{5d0}\u{2800} \u{5d0}"),
    ];
    for (password, hashed) in kept.map(|own| (own, own)).into_iter().chain(changed) {
        users.set_password("teller", password).unwrap();
        assert_eq!(log_in(&site, hashed, "n=,r=abc", ""), Ok(()), "{password:?}");
    }
}
