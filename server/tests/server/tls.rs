//! Sessions over TLS. Their certificate comes from `openssl`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use koda_server::{Options, Users};
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use postgres_protocol::message::frontend;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{PATIENCE, Site};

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
    let mut head = [0; 5];
    client.read_exact(&mut head).unwrap();
    let mut body = vec![0; u32::from_be_bytes(head[1..].try_into().unwrap()) as usize - 4];
    client.read_exact(&mut body).unwrap();
    (head[0], body)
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

#[test]
#[ignore = "needs openssl"]
fn a_reader_outside_a_transaction_may_stall_while_it_sends() {
    let keys = tempfile::tempdir().unwrap();
    certify(keys.path());
    let certificate = keys.path().join("cert.pem");
    let options = Options::new().listen(([127, 0, 0, 1], 0).into());
    let options = options.tls(&certificate, keys.path().join("key.pem"));
    let site = Site::with(options.idle_timeout(Duration::from_millis(20)));
    let mut client = connect(&site, &certificate);

    let large = "SELECT repeat('x', 1000000) FROM generate_series(1, 20)";
    client.write_all(&message(|out| frontend::query(large, out))).unwrap();
    assert_eq!(next(&mut client).0, b'T');
    let mut sealed = Vec::new();
    client.conn.writer().write_all(&message(|out| frontend::query("SELECT 1", out))).unwrap();
    client.conn.write_tls(&mut sealed).unwrap();
    for byte in sealed {
        // Another session's end shows that the time-out has passed once more.
        let mut clock = site.raw();
        clock.query("BEGIN");
        assert_eq!(clock.answer(), "FATAL 25P03, end");
        client.sock.write_all(&[byte]).unwrap();
    }
    assert_eq!(answer(&mut client), "D".repeat(20) + "C");
    assert_eq!(answer(&mut client), "TDC");
}
