//! Mutual TLS 1.3 with bare public keys (RFC 7250). The membership pins each member's key, so there
//! is no use for certificates, their names or their dates (N19).

use std::io;
use std::sync::Arc;

use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring::sign;
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

use crate::base::identity::KeyPair;
use crate::base::types::Key;

/// What comes before an Ed25519 key in its `SubjectPublicKeyInfo` (RFC 8410).
const KEY_PREFIX: [u8; 12] = *b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[expect(deprecated, reason = "the other provider needs more than a C compiler to build")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn key_in(info: &[u8]) -> Option<Key> {
    info.strip_prefix(&KEY_PREFIX)?.try_into().ok().map(Key)
}

fn credentials(own: &KeyPair) -> Result<Arc<CertifiedKey>, Error> {
    let signer = sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&own.pkcs8[..]))?;
    let info = [&KEY_PREFIX[..], &own.public.0].concat();
    Ok(Arc::new(CertifiedKey::new(vec![info.into()], signer)))
}

/// Fails unless the far end proves `pinned`.
pub(super) async fn connect(
    own: &KeyPair,
    pinned: Key,
    socket: TcpStream,
) -> io::Result<client::TlsStream<TcpStream>> {
    let own = AlwaysResolvesClientRawPublicKeys::new(credentials(own).map_err(io::Error::other)?);
    let builder = ClientConfig::builder_with_provider(Arc::new(provider()));
    let config = builder
        .with_protocol_versions(&[&TLS13])
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier { pinned: Some(pinned) }))
        .with_client_cert_resolver(Arc::new(own));
    let name = ServerName::from(socket.peer_addr()?.ip());
    TlsConnector::from(Arc::new(config)).connect(name, socket).await
}

#[derive(Clone)]
pub(super) struct Acceptor(TlsAcceptor);

impl Acceptor {
    pub fn new(own: &KeyPair) -> Result<Self, Error> {
        let mut config = ServerConfig::builder_with_provider(Arc::new(provider()))
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(Arc::new(Verifier { pinned: None }))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(credentials(
                own,
            )?)));
        // Each connection proves its key afresh.
        config.send_tls13_tickets = 0;
        Ok(Self(Arc::new(config).into()))
    }

    /// Gives the key that the caller has proved. Whether that is anyone's is for its greeting to
    /// show.
    pub async fn accept(
        &self,
        socket: TcpStream,
    ) -> io::Result<(server::TlsStream<TcpStream>, Key)> {
        let stream = self.0.accept(socket).await?;
        let key = stream.get_ref().1.peer_certificates().and_then(|all| key_in(all.first()?));
        key.map(|key| (stream, key)).ok_or_else(|| io::Error::other("the caller has no key"))
    }
}

/// Has the far end prove a key of Ed25519: the one that is `pinned`, or else any.
#[derive(Debug)]
struct Verifier {
    pinned: Option<Key>,
}

impl Verifier {
    fn check_key(&self, info: &[u8]) -> Result<(), Error> {
        let is_right = key_in(info).is_some_and(|key| self.pinned.is_none_or(|own| own == key));
        if is_right { Ok(()) } else { Err(Error::General("it has not the member's key".into())) }
    }
}

fn check_signature(
    message: &[u8],
    info: &CertificateDer<'_>,
    signature: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, Error> {
    let algorithms = provider().signature_verification_algorithms;
    verify_tls13_signature_with_raw_key(message, &info[..].into(), signature, &algorithms)
}

/// The methods that the two traits have alike.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("only TLS 1.3 is spoken".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            info: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            check_signature(message, info, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        info: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check_key(info).map(|()| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        info: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check_key(info).map(|()| ClientCertVerified::assertion())
    }

    signature_checks!();
}
