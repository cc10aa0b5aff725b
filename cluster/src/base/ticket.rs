//! The ticket that lets a new member in (N19).

use std::fmt::{self, Debug, Display};
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use koda_kernel::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use super::encoding::{seal, unseal};
use super::identity::random_bytes;
use super::types::Peer;

const PREFIX: &str = "koda-ticket-1:";

/// What proves that a newcomer was invited.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Secret([u8; 32]);

/// What the members keep of a secret. It is of no use to one who finds it.
pub(crate) type Digest = [u8; 32];

impl Secret {
    pub fn generate() -> Result<Self> {
        random_bytes().map(Self)
    }

    pub fn digest(&self) -> Digest {
        let digest = ring::digest::digest(&ring::digest::SHA256, &self.0);
        digest.as_ref().try_into().expect("SHA-256 has 32 bytes")
    }
}

impl Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

/// Lets one new member [join](crate::join), at one address, within an hour. Whoever has it can copy
/// the whole database, so guard it as a password.
///
/// It displays as one line of text, and parses from that. Blanks and line breaks are ignored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    pub(crate) cluster: u64,
    pub(crate) secret: Secret,
    /// The members when it was made.
    pub(crate) peers: Vec<Peer>,
}

impl Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}", URL_SAFE_NO_PAD.encode(seal(self)))
    }
}

impl FromStr for Ticket {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = String::from_iter(text.split_whitespace());
        let refusal = |flaw: &str| Error::new(ErrorKind::InvalidInput, flaw);
        let unknown = || refusal(&format!("this is no ticket: one starts with {PREFIX:?}"));
        let bytes = URL_SAFE_NO_PAD.decode(text.strip_prefix(PREFIX).ok_or_else(unknown)?).ok();
        let ticket = bytes.and_then(|bytes| unseal(&bytes));
        ticket.ok_or_else(|| refusal("the ticket has been cut short or changed: copy all of it"))
    }
}
