//! Reading a certificate and its key, and TLS over a socket.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::socket::Socket;
use crate::{Error, Result};

const MAX_FILE_BYTES: u64 = 1 << 20;

pub fn config(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let chain = sections::<CertificateDer<'_>>(certificate, "a certificate")?;
    let secret = sections::<PrivateKeyDer<'_>>(key, "a private key with no passphrase")?.remove(0);
    check_private(key)?;
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds quickly")]
    let builder =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
    config.map(Arc::new).map_err(|cause| {
        Error::invalid_at(
            format_args!("cannot use {} with {}", certificate.display(), key.display()),
            cause,
        )
    })
}

/// Only its owner may have access to a key. If that is root, its group may also read it, which is
/// how systems lend a key to a service.
fn check_private(key: &Path) -> Result<()> {
    let file = key.metadata().map_err(|cause| Error::io(key.display(), cause))?;
    match file.mode() & if file.uid() == 0 { 0o037 } else { 0o077 } {
        0 => Ok(()),
        _ => Err(Error::invalid_at(
            key.display(),
            format_args!(
                "others have access to this key, as its mode is {:o}: use chmod 600",
                file.mode() & 0o777
            ),
        )),
    }
}

/// There is at least one.
fn sections<T: PemObject>(path: &Path, wanted: &str) -> Result<Vec<T>> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|cause| Error::io(path.display(), cause))? as u64 > MAX_FILE_BYTES {
        return Err(Error::invalid_at(
            path.display(),
            format_args!("it is over 1 MiB, so it is not {wanted}"),
        ));
    }
    // PEM is ASCII. Without the rest, a byte-order mark is gone, and UTF-16 reads as it should.
    bytes.retain(|byte| (1..0x80).contains(byte));
    let lines = bytes.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    let clean = Vec::from_iter(lines).join(&b'\n');
    match T::pem_slice_iter(&clean).collect::<Result<Vec<T>, pem::Error>>() {
        Ok(all) if all.is_empty() => {
            Err(Error::invalid_at(path.display(), format_args!("expected {wanted}, in PEM")))
        }
        all => all.map_err(|cause| Error::invalid_at(path.display(), cause)),
    }
}

/// It does its own writing. When a write times out, rustls's stream hides that and waits to read.
pub struct Encrypted(StreamOwned<ServerConnection, Socket>);

impl Encrypted {
    pub fn new(config: &Arc<ServerConfig>, socket: Socket) -> io::Result<Self> {
        let tls = ServerConnection::new(config.clone()).map_err(io::Error::other)?;
        Ok(Self(StreamOwned::new(tls, socket)))
    }

    pub fn has_plaintext(&self) -> bool {
        !self.0.conn.wants_read()
    }
}

impl Read for Encrypted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Encrypted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush()?;
        self.0.conn.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.0.conn.wants_write() {
            self.0.conn.write_tls(&mut self.0.sock)?;
        }
        Ok(())
    }
}
