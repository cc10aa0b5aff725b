//! Compressing one object, and binding it to its name and its database (R4).
//!
//! With a key, each object is encrypted under a key of its own, which comes from a random salt. So
//! no nonce is used twice, however many objects and writers there are.

use std::io;

use koda_kernel::Bytes;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::digest::{Context, SHA256, SHA256_OUTPUT_LEN};
use ring::hkdf::{HKDF_SHA256, Salt};

use crate::key::{Key, random};

const SALT_BYTES: usize = 32;
const LEVEL: i32 = 3;
/// Far above any object, so that a stray one cannot take all memory.
const MAX_OBJECT_BYTES: u64 = 128 << 20;

#[derive(Clone)]
pub struct Sealer {
    pub database: u64,
    pub key: Option<Key>,
}

impl Sealer {
    pub fn seal(&self, name: &str, object: &[u8]) -> io::Result<Bytes> {
        if object.len() as u64 > MAX_OBJECT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.wrap(name, zstd::bulk::compress(object, LEVEL)?)
    }

    fn wrap(&self, name: &str, mut frame: Vec<u8>) -> io::Result<Bytes> {
        let binding = self.binding(name);
        let trailer = match &self.key {
            None => digest(&[&binding, &frame]),
            Some(key) => {
                let salt = random().map_err(io::Error::other)?;
                let sealed = cipher(key, &salt).seal_in_place_append_tag(
                    nonce(),
                    Aad::from(binding),
                    &mut frame,
                );
                sealed.map_err(|_| io::ErrorKind::FileTooLarge).map(|()| salt)?
            }
        };
        frame.extend(trailer);
        Ok(frame.into())
    }

    /// `None` if it is damaged, or was stored under another name.
    pub fn open(&self, name: &str, stored: &[u8]) -> Option<Bytes> {
        let binding = self.binding(name);
        let (body, trailer) = stored.split_last_chunk()?;
        match &self.key {
            None => decompress(Some(body).filter(|body| digest(&[&binding, body]) == *trailer)?),
            Some(key) => {
                let mut body = body.to_vec();
                let cipher = cipher(key, trailer);
                decompress(cipher.open_in_place(nonce(), Aad::from(binding), &mut body).ok()?)
            }
        }
    }

    /// It tells whether a key is the right one, and nothing else about it.
    pub fn key_check(&self) -> Option<[u8; SHA256_OUTPUT_LEN]> {
        let secret = Salt::new(HKDF_SHA256, &self.database.to_le_bytes());
        let secret = secret.extract(&self.key.as_ref()?.0);
        let mut check = [0; SHA256_OUTPUT_LEN];
        let derived = secret.expand(&[b"koda key check"], HKDF_SHA256);
        derived.and_then(|derived| derived.fill(&mut check)).expect("one block is not too long");
        Some(check)
    }

    fn binding(&self, name: &str) -> Vec<u8> {
        [&self.database.to_le_bytes()[..], name.as_bytes(), &[0]].concat()
    }
}

fn cipher(key: &Key, salt: &[u8; SALT_BYTES]) -> LessSafeKey {
    let secret = Salt::new(HKDF_SHA256, salt).extract(&key.0);
    let derived = secret.expand(&[b"koda object"], &CHACHA20_POLY1305);
    LessSafeKey::new(UnboundKey::from(derived.expect("one block is not too long")))
}

fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

pub fn digest(parts: &[&[u8]]) -> [u8; SHA256_OUTPUT_LEN] {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().try_into().expect("that is the length of a digest")
}

fn decompress(frame: &[u8]) -> Option<Bytes> {
    let len = zstd::zstd_safe::get_frame_content_size(frame).ok()??;
    let len = Some(len).filter(|&len| len <= MAX_OBJECT_BYTES)?;
    zstd::bulk::decompress(frame, len as usize).ok().map(Bytes::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealers() -> [Sealer; 2] {
        [None, Some(Key([1; 32]))].map(|key| Sealer { database: 7, key })
    }

    #[test]
    fn r4_an_object_opens_only_whole_under_its_own_name_database_and_key() {
        let object = b"a row, and a row, and a row".repeat(100);
        for sealer in sealers() {
            let stored = sealer.seal("a", &object).unwrap();
            assert!(stored.len() < 150);
            assert_eq!(stored.windows(5).any(|text| text == b"a row"), sealer.key.is_none());
            assert_eq!(sealer.open("a", &stored).unwrap(), object);
            assert_eq!(sealer.open("b", &stored), None);
            assert_eq!(Sealer { database: 8, ..sealer.clone() }.open("a", &stored), None);
            assert_eq!(Sealer { database: 7, key: Some(Key([2; 32])) }.open("a", &stored), None);
            for at in 0..stored.len() {
                let mut flipped = stored.to_vec();
                flipped[at] ^= 1;
                assert_eq!(
                    (sealer.open("a", &flipped), sealer.open("a", &stored[..at])),
                    (None, None)
                );
            }
            assert_eq!(sealer.open("a", &sealer.seal("a", b"").unwrap()).unwrap(), b""[..]);
        }
    }

    #[test]
    fn a_frame_that_would_swell_past_the_limit_is_damage() {
        // A frame that gives its size, and then so many blocks that each repeat a byte 2^17 times.
        let frame = |size: u64, blocks: usize| {
            let mut frame = [&b"\x28\xb5\x2f\xfd\xc0\x38"[..], &size.to_le_bytes()].concat();
            frame.extend(b"\x02\x00\x10x".repeat(blocks - 1));
            [&frame[..], b"\x03\x00\x10x"].concat()
        };
        for sealer in sealers() {
            let open = |frame| sealer.open("a", &sealer.wrap("a", frame).unwrap());
            assert_eq!(open(frame(2 << 17, 2)).unwrap(), b"x".repeat(2 << 17));
            assert!(open(frame(2 << 17, 3)).is_none());
            assert!(open(frame(1025 << 17, 1025)).is_none());
        }
    }

    #[test]
    fn a_plain_object_has_its_documented_bytes() {
        let stored = sealers()[0].seal("a", b"text").unwrap();
        let (frame, trailer) = stored.split_at(stored.len() - 32);
        assert_eq!(zstd::decode_all(frame).unwrap(), b"text");
        let bound = [b"\x07\0\0\0\0\0\0\0a\0", frame].concat();
        assert_eq!(trailer, ring::digest::digest(&SHA256, &bound).as_ref());
    }
}
