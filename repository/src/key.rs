//! Key files, which hold 64 hexadecimal digits.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::{fmt, path};

use koda_kernel::{Error, ErrorKind, Result};
use ring::rand::{SecureRandom, SystemRandom};

const KEY_BYTES: usize = 32;
const MAX_FILE_BYTES: u64 = 4096;

/// The secret that a [`Repository`](crate::Repository) is encrypted with. Without it, nothing can
/// be restored.
#[derive(Clone)]
pub struct Key(pub(crate) [u8; KEY_BYTES]);

impl Key {
    /// One that the caller keeps by its own means. The bytes must be random, and not a password.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// Makes a random key, and stores it durably in a new file that only its owner can read.
    ///
    /// It fails with [`TargetExists`](ErrorKind::TargetExists) if there is a file at `path`.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let key = Self(random()?);
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AlreadyExists => Error::new(
                ErrorKind::TargetExists,
                format!("{} exists already, and a key is never overwritten", path.display()),
            ),
            _ => Error::new(ErrorKind::Io, format!("cannot write {}: {cause}", path.display())),
        };
        let mut file =
            File::options().write(true).create_new(true).mode(0o600).open(path).map_err(failed)?;
        let mut fill = || {
            writeln!(file, "{}", hex::encode(key.0))?;
            file.sync_all()?;
            path::absolute(path)?.parent().map_or(Ok(()), |dir| File::open(dir)?.sync_all())
        };
        fill().inspect_err(|_| drop(fs::remove_file(path))).map_err(failed)?;
        Ok(key)
    }

    /// Reads a key file. Blanks, line ends, quotes, a byte order mark and comments after `#` do not
    /// matter.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) if the file holds no key, and with
    /// [`Io`](ErrorKind::Io) if it cannot be read.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
        let path = path.display();
        read.map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot read the key file {path}: {cause}"))
        })?;
        parse(&bytes).map(Self).map_err(|flaw| {
            let message = format!("{path} is not a key file of 64 hexadecimal digits: {flaw}");
            Error::new(ErrorKind::InvalidInput, message)
        })
    }
}

/// What it says of a flaw shows none of the file, which may be some other secret.
fn parse(bytes: &[u8]) -> Result<[u8; KEY_BYTES], String> {
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err("it is far too long".into());
    }
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    let is_padding = |c: &char| {
        c.is_whitespace() || "\"'\u{2018}\u{2019}\u{201c}\u{201d}\u{feff}\u{200b}\x1a".contains(*c)
    };
    let mut digits = String::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        digits.extend(line.chars().take_while(|&c| c != '#').filter(|c| !is_padding(c)));
        if !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(format!("line {number} has something else, and no \"#\" before that"));
        }
    }
    let mut key = [0; KEY_BYTES];
    hex::decode_to_slice(&digits, &mut key).map_err(|_| format!("it has {}", digits.len()))?;
    Ok(key)
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let failed = |_| Error::new(ErrorKind::Io, "the system gives no random numbers");
    SystemRandom::new().fill(&mut bytes).map_err(failed).map(|()| bytes)
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_key_is_read_as_people_save_it() {
        let key: [u8; KEY_BYTES] = std::array::from_fn(|at| at as u8 * 7);
        let text = hex::encode(key);
        let (front, back) = text.split_at(32);
        let utf16 = format!("\u{feff}{text}\r\n");
        for saved in [
            text.clone().into_bytes(),
            format!("\u{feff}{}\r\n\r\n", text.to_uppercase()).into(),
            format!("# the shop's key\r  \"{text}\" # from May\r").into(),
            format!("{front}\n\t{back}\u{a0}\n").into(),
            [b"# caf\xe9\n", text.as_bytes()].concat(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            utf16.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(parse(&saved), Ok(key), "{}", saved.escape_ascii());
        }
        for (saved, flaw) in [
            (String::new(), "it has 0"),
            (text[1..].to_owned(), "it has 63"),
            (format!("{text}\n{text}"), "it has 128"),
            (format!("\r\nkey={text}"), "line 2"),
            (" ".repeat(5000) + &text, "too long"),
        ] {
            assert!(parse(saved.as_bytes()).unwrap_err().contains(flaw), "{saved}");
        }
    }

    #[test]
    fn a_new_key_is_private_and_is_never_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let key = Key::create(&path).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(Key::create(&path).unwrap_err().kind(), ErrorKind::TargetExists);
        assert_eq!(Key::read(&path).unwrap().0, key.0);
        assert_ne!(Key::create(folder.path().join("other")).unwrap().0, key.0);
    }
}
