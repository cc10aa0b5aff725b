//! Sessions over TLS. Their certificate comes from `openssl`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use koda_kernel::Database;
use koda_server::{Options, Users};
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use postgres_protocol::message::frontend;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{PATIENCE, Site, eventually};

type Client = StreamOwned<ClientConnection, TcpStream>;

fn certify(folder: &Path) {
    let words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem \
        -out cert.pem -subj /CN=localhost -addext subjectAltName=DNS:localhost \
        -addext basicConstraints=CA:FALSE";
    let made = Command::new("openssl").args(words.split(' ')).current_dir(folder).output().unwrap();
    assert!(made.status.success(), "{made:?}");
}

fn message(fill: impl FnOnce(&mut bytes::BytesMut) -> std::io::Result<()>) -> Vec<u8> {
    let mut bytes = bytes::BytesMut::new();
    fill(&mut bytes).unwrap();
    bytes.into()
}

fn next(client: &mut Client) -> (u8, Vec<u8>) {
    crate::raw::receive(client).unwrap()
}

/// The kinds of the messages until the server is ready.
fn answer(client: &mut Client) -> String {
    let kinds = std::iter::repeat_with(|| char::from(next(client).0));
    kinds.take_while(|kind| *kind != 'Z').collect()
}

fn connect(site: &Site, certificate: &Path) -> Client {
    Users::of(&mut site.db.control()).add("teller", "secret").unwrap();
    let mut socket = TcpStream::connect(site.server.address().unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(&[8, 80_877_103].map(u32::to_be_bytes).concat()).unwrap();
    socket.read_exact(&mut [0]).unwrap();
    let mut roots = RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_slice(&std::fs::read(certificate).unwrap()).unwrap())
        .unwrap();
    #[allow(deprecated, reason = "the server has the same provider")]
    let builder =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let config = builder.with_root_certificates(roots).with_no_client_auth();
    let tls = ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();

    let mut client = StreamOwned::new(tls, socket);
    let mut ask = |question: Vec<u8>| {
        client.write_all(&question).unwrap();
        next(&mut client).1.split_off(4)
    };
    let mut scram = ScramSha256::new(b"secret", ChannelBinding::unsupported());
    ask(message(|out| frontend::startup_message([("user", "teller")], out)));
    let first = message(|out| frontend::sasl_initial_response(SCRAM_SHA_256, scram.message(), out));
    scram.update(&ask(first)).unwrap();
    let last = message(|out| frontend::sasl_response(scram.message(), out));
    scram.finish(&ask(last)).unwrap();
    assert!(answer(&mut client).ends_with('K'));
    client
}

fn options(keys: &Path) -> Options {
    certify(keys);
    Options::new()
        .listen(([127, 0, 0, 1], 0).into())
        .tls(keys.join("cert.pem"), keys.join("key.pem"))
}

#[test]
#[ignore = "needs openssl"]
fn large_rows_arrive_and_a_stalled_reader_is_timed_out() {
    let keys = tempfile::tempdir().unwrap();
    let site = Site::with(options(keys.path()));
    let mut client = connect(&site, &keys.path().join("cert.pem"));
    let large = "SELECT repeat('x', 1000000) FROM generate_series(1, 20)";
    client.write_all(&message(|out| frontend::query(large, out))).unwrap();
    assert_eq!(answer(&mut client), format!("T{}C", "D".repeat(20)));

    for sql in [
        "SET idle_in_transaction_session_timeout = 20",
        &format!("{large}, generate_series(1, 1000000) b"),
    ] {
        client.write_all(&message(|out| frontend::query(sql, out))).unwrap();
    }
    eventually(|| site.db.control().status().unwrap().clients.is_empty());
}

#[test]
#[ignore = "needs openssl"]
fn a_key_that_others_can_read_or_write_is_refused() {
    let keys = tempfile::tempdir().unwrap();
    let db = Database::in_memory().unwrap();
    let options = options(keys.path()).socket_dir(keys.path());
    for mode in [0o644, 0o660, 0o602, 0o400] {
        std::fs::set_permissions(keys.path().join("key.pem"), PermissionsExt::from_mode(mode))
            .unwrap();
        let refusal = options.start(&db).err().map(|error| error.to_string());
        assert_eq!(
            refusal.is_some_and(|own| own.contains("key.pem: others have access")),
            mode != 0o400
        );
    }
}
