//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding.

use std::fmt::{self, Display};
use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hmac, pbkdf2};
use subtle::ConstantTimeEq;

use crate::saslprep;

pub const MECHANISM: &str = "SCRAM-SHA-256";
/// As in PostgreSQL. A client pays for them at each connection.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
pub const SALT_BYTES: usize = 16;

type Key = [u8; 32];

pub fn random<const N: usize>() -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map(|()| bytes).map_err(|_| std::io::Error::other("the system gives no random numbers"))
}

fn sign(key: &[u8], message: &str) -> Key {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message.as_bytes());
    tag.as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

fn hash(key: &Key) -> Key {
    digest::digest(&digest::SHA256, key).as_ref().try_into().expect("SHA-256 gives 32 bytes")
}

/// What is stored of a password. It can check one, but cannot be used as one.
pub struct Verifier {
    iterations: NonZeroU32,
    salt: Vec<u8>,
    stored_key: Key,
    server_key: Key,
}

impl Verifier {
    pub fn new(password: &str, salt: &[u8]) -> Self {
        let password = saslprep::prepared(password);
        let mut salted = Key::default();
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            salt,
            password.as_bytes(),
            &mut salted,
        );
        let stored_key = hash(&sign(&salted, "Client Key"));
        let server_key = sign(&salted, "Server Key");
        Self { iterations: ITERATIONS, salt: salt.into(), stored_key, server_key }
    }

    /// For a user who does not exist. It looks like a real one, and no password fits it.
    pub fn decoy(secret: &[u8], user: &str) -> Self {
        let salt = sign(secret, user)[..SALT_BYTES].into();
        Self {
            iterations: ITERATIONS,
            salt,
            stored_key: Key::default(),
            server_key: Key::default(),
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (hashing, keys) = text.strip_prefix(MECHANISM)?.strip_prefix('$')?.split_once('$')?;
        let (iterations, salt) = hashing.split_once(':')?;
        let (stored, server) = keys.split_once(':')?;
        let iterations = iterations.parse().ok()?;
        let salt = BASE64.decode(salt).ok()?;
        Some(Self { iterations, salt, stored_key: key(stored)?, server_key: key(server)? })
    }
}

fn key(text: &str) -> Option<Key> {
    BASE64.decode(text).ok()?.try_into().ok()
}

/// As PostgreSQL stores it.
impl Display for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [salt, stored, server] =
            [&self.salt[..], &self.stored_key, &self.server_key].map(|bytes| BASE64.encode(bytes));
        write!(f, "{MECHANISM}${}:{salt}${stored}:{server}", self.iterations)
    }
}

/// Whether an attribute may be passed over. It is still signed. `m` marks one that may not.
fn is_extension(attribute: &str) -> bool {
    matches!(attribute.as_bytes(), [name, b'=', _, ..] if name.is_ascii_alphabetic() && *name != b'm')
}

/// An exchange, between the client's two messages.
pub struct Challenge {
    verifier: Verifier,
    client_first: String,
    /// What the client must answer, before any extensions and its proof.
    expected: String,
    pub text: String,
}

impl Challenge {
    pub fn nonce() -> std::io::Result<String> {
        random::<18>().map(|bytes| BASE64.encode(bytes))
    }

    /// There is none if the client's message is malformed, or insists on channel binding.
    pub fn new(verifier: Verifier, message: &str, own_nonce: &str) -> Option<Self> {
        let (header, bare) =
            message.split_at_checked(3).filter(|(header, _)| ["n,,", "y,,"].contains(header))?;
        // The name here is passed over: the one from the start of the connection counts.
        let mut attributes = bare.strip_prefix("n=")?.split(',').skip(1);
        let nonce = attributes.next()?.strip_prefix("r=")?;
        let is_nonce = !nonce.is_empty() && nonce.bytes().all(|byte| byte.is_ascii_graphic());
        let nonce =
            (is_nonce && attributes.all(is_extension)).then(|| [nonce, own_nonce].concat())?;
        Some(Self {
            text: format!(
                "r={nonce},s={},i={}",
                BASE64.encode(&verifier.salt),
                verifier.iterations
            ),
            expected: format!("c={},r={nonce}", BASE64.encode(header)),
            client_first: bare.into(),
            verifier,
        })
    }

    /// The server's own proof, if the client's is right.
    pub fn check(&self, message: &str) -> Option<String> {
        let (answer, proof) = message.rsplit_once(",p=")?;
        let mut rest = answer.strip_prefix(&self.expected)?.split(',');
        if rest.next() != Some("") || !rest.all(is_extension) {
            return None;
        }
        let proof = key(proof)?;
        let Verifier { stored_key, server_key, .. } = &self.verifier;
        let transcript = format!("{},{},{answer}", self.client_first, self.text);
        let signature = sign(stored_key, &transcript);
        let client_key = std::array::from_fn(|place| proof[place] ^ signature[place]);
        let is_right = bool::from(hash(&client_key).ct_eq(stored_key));
        is_right.then(|| format!("v={}", BASE64.encode(sign(server_key, &transcript))))
    }
}
