//! A message, and its key and record.
//!
//! Keys sort in the order of delivery. Each priority has two lanes: its delayed messages by when
//! they are due, and then the others by id. So only a delay depends on the clock.

use std::time::{Duration, SystemTime};

use koda_kernel::{Bytes, Error, ErrorKind, Result};

const VERSION: u8 = 1;
const DELAYED: u8 = 0;
const PROMPT: u8 = 1;

/// A thousand years.
const MAX_DELAY: Duration = Duration::from_secs(1000 * 365 * 86_400);

/// A message in a queue, or just taken from one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// No other message in the database ever has this.
    pub id: u64,
    /// What it says.
    pub body: Bytes,
    /// Higher ones are delivered first.
    pub priority: u8,
    /// When it was queued.
    pub queued: SystemTime,
    /// When it may be delivered, if it was delayed, by its sender or after a failure.
    pub due: Option<SystemTime>,
    /// Its sender's name for it. A [`Pool`](crate::Pool) gives the reply the same tag.
    pub tag: Bytes,
    /// The name of the queue for its reply.
    pub reply_to: Option<String>,
    /// How often it has been taken before, and put back by a rollback or has ended its process.
    pub failures: u32,
    /// What a handler said, the last time that it failed, or that its process ended.
    pub last_error: Option<String>,
}

/// What a key says.
pub struct Place {
    pub priority: u8,
    pub due: Option<SystemTime>,
    pub id: u64,
}

impl Place {
    pub fn of(key: &[u8]) -> Option<Self> {
        let (&[rank, lane], rest) = key.split_first_chunk()?;
        let (due, id) = match lane {
            DELAYED => {
                rest.split_first_chunk().map(|(due, id)| (time(u64::from_be_bytes(*due)), id))?
            }
            PROMPT => (None, rest),
            _ => return None,
        };
        let id = u64::from_be_bytes(id.try_into().ok()?);
        (due.is_some() == (lane == DELAYED)).then_some(Self { priority: !rank, due, id })
    }

    /// Where its lane starts.
    pub fn lane(&self) -> [u8; 2] {
        [!self.priority, if self.due.is_some() { DELAYED } else { PROMPT }]
    }

    /// Where the messages of this priority that were not delayed start.
    pub fn prompt_lane(&self) -> [u8; 2] {
        [!self.priority, PROMPT]
    }
}

impl Message {
    pub(crate) fn key(&self) -> Vec<u8> {
        let rank = !self.priority;
        let id = self.id.to_be_bytes();
        match self.due {
            Some(due) => [&[rank, DELAYED][..], &micros(due).to_be_bytes(), &id].concat(),
            None => [&[rank, PROMPT][..], &id].concat(),
        }
    }

    pub(crate) fn record(&self) -> Vec<u8> {
        let [reply_to, last_error] =
            [&self.reply_to, &self.last_error].map(|text| text.as_deref().unwrap_or_default());
        let mut record = Vec::with_capacity(64 + self.body.len());
        record.push(VERSION);
        record.extend(self.failures.to_le_bytes());
        record.extend(micros(self.queued).to_le_bytes());
        for label in [&self.tag, reply_to.as_bytes(), last_error.as_bytes()] {
            record.extend((label.len() as u16).to_le_bytes());
            record.extend_from_slice(label);
        }
        record.extend_from_slice(&self.body);
        record
    }

    pub(crate) fn decode(queue: &str, key: &[u8], record: &Bytes) -> Result<Self> {
        if let Some(version) = record.first().filter(|&&version| version > VERSION) {
            let message = format!(
                "queue {queue:?} has a message of version {version}, which needs a newer koda"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Self::read(key, record).ok_or_else(|| malformed(queue, key))
    }

    fn read(key: &[u8], record: &Bytes) -> Option<Self> {
        let Place { priority, due, id } = Place::of(key)?;
        let (failures, rest) = record.strip_prefix(&[VERSION])?.split_first_chunk()?;
        let (queued, mut rest) = rest.split_first_chunk()?;
        let mut label = || {
            let (len, after) = rest.split_first_chunk()?;
            rest = after;
            rest.split_off(..usize::from(u16::from_le_bytes(*len)))
        };
        let text = |bytes| {
            str::from_utf8(bytes).ok().map(|text| (!text.is_empty()).then(|| text.to_owned()))
        };
        let tag = record.slice_ref(label()?);
        let reply_to = text(label()?)?;
        let last_error = text(label()?)?;
        let failures = u32::from_le_bytes(*failures);
        let queued = time(u64::from_le_bytes(*queued))?;
        let body = record.slice_ref(rest);
        Some(Self { id, body, priority, queued, due, tag, reply_to, failures, last_error })
    }
}

pub fn check_delay(delay: Duration) -> Result<()> {
    if delay > MAX_DELAY {
        let message = "the limit on a message's delay is 1,000 years";
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    Ok(())
}

pub fn malformed(queue: &str, key: &[u8]) -> Error {
    let message = format!(
        "queue {queue:?} has a malformed message, under the key \"{}\"",
        key.escape_ascii()
    );
    Error::new(ErrorKind::Damaged, message)
}

fn micros(time: SystemTime) -> u64 {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    since_1970.as_micros().try_into().unwrap_or(u64::MAX)
}

fn time(micros: u64) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_micros(micros))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_has_its_documented_bytes_and_no_cut_of_them_passes() {
        let message = Message {
            id: 7,
            body: "b".into(),
            priority: 2,
            queued: time(3).unwrap(),
            due: time(4),
            tag: "t".into(),
            reply_to: Some("r".into()),
            failures: 5,
            last_error: None,
        };
        let key = message.key();
        let record = Bytes::from(message.record());
        assert_eq!(key, b"\xfd\0\0\0\0\0\0\0\0\x04\0\0\0\0\0\0\0\x07");
        assert_eq!(&record[..], b"\x01\x05\0\0\0\x03\0\0\0\0\0\0\0\x01\0t\x01\0r\0\0b");
        assert_eq!(Message::decode("q", &key, &record).unwrap(), message);
        assert_eq!(Message { due: None, ..message }.key(), b"\xfd\x01\0\0\0\0\0\0\0\x07");
        assert!((0..key.len()).all(|len| Message::read(&key[..len], &record).is_none()));
        assert!(
            (0..record.len() - 1).all(|len| Message::read(&key, &record.slice(..len)).is_none())
        );
    }
}
