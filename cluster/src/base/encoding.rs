//! The bytes of all that a member stores and sends. They are postcard's, of this crate's own types:
//! fields and variants go by their order, so none may move.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("all of these types can be encoded")
}

/// There is nothing unless `bytes` hold one whole value.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::take_from_bytes(bytes).ok().and_then(|(value, rest)| rest.is_empty().then_some(value))
}

/// Like [`encode`], after a checksum, for bytes that nothing else guards.
pub(crate) fn seal(value: &impl Serialize) -> Bytes {
    let body = encode(value);
    [&crc32c::crc32c(&body).to_le_bytes()[..], &body].concat().into()
}

pub(crate) fn unseal<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (checksum, body) = bytes.split_first_chunk()?;
    decode(Some(body).filter(|body| crc32c::crc32c(body) == u32::from_le_bytes(*checksum))?)
}
