//! How often and how soon a queue's messages are tried again.

use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};

use crate::message::check_delay;

const VERSION: u8 = 1;
const MAX_DELAYS: usize = 100;
/// One rollback is often no fault of the message's, so the first retry keeps it in its place.
const DEFAULT_DELAYS_MILLIS: [u64; 5] = [0, 100, 1_000, 10_000, 60_000];

/// A queue's [stored](crate::Queue::set_settings) settings. Start with the default, and change its
/// fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// How many failures move a message to the [error queue](crate::Queue::failed). It is 5 by
    /// default, and at least 1.
    pub max_attempts: u32,
    /// How long a message is held back after its first failure, its second, and so on. The last
    /// holds for all later ones, and with none there is no delay. There may be 100.
    ///
    /// The default is no time, 100 ms, 1 s, 10 s and 1 min.
    pub retry_delays: Vec<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        let retry_delays = DEFAULT_DELAYS_MILLIS.map(Duration::from_millis).into();
        Self { max_attempts: 5, retry_delays }
    }
}

impl Settings {
    pub(crate) fn delay_after(&self, failures: u32) -> Duration {
        self.retry_delays.iter().take(failures as usize).next_back().copied().unwrap_or_default()
    }

    pub(crate) fn record(&self) -> Result<Vec<u8>> {
        if self.retry_delays.len() > MAX_DELAYS {
            let message = format!("the limit on a queue's retry delays is {MAX_DELAYS}");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        let mut record = vec![VERSION];
        record.extend(self.max_attempts.max(1).to_le_bytes());
        for &delay in &self.retry_delays {
            check_delay(delay)?;
            record.extend((delay.as_micros() as u64).to_le_bytes());
        }
        Ok(record)
    }

    /// A queue with no `record` has the defaults.
    pub(crate) fn decode(queue: &str, record: Option<&[u8]>) -> Result<Self> {
        let Some(record) = record else { return Ok(Self::default()) };
        if let Some(version) = record.first().filter(|&&version| version > VERSION) {
            let message = format!(
                "queue {queue:?} has settings of version {version}, which need a newer koda"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let malformed = || format!("queue {queue:?} has malformed settings");
        Self::read(record).ok_or_else(|| Error::new(ErrorKind::Damaged, malformed()))
    }

    fn read(record: &[u8]) -> Option<Self> {
        let (max_attempts, rest) = record.strip_prefix(&[VERSION])?.split_first_chunk()?;
        let (delays, []) = rest.as_chunks() else { return None };
        let delays = delays.iter().map(|&micros| Duration::from_micros(u64::from_le_bytes(micros)));
        let retry_delays = delays.map(|delay| check_delay(delay).ok().map(|()| delay));
        let max_attempts = u32::from_le_bytes(*max_attempts);
        Some(Self { max_attempts, retry_delays: retry_delays.collect::<Option<_>>()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_have_their_documented_bytes() {
        let settings = Settings { max_attempts: 3, retry_delays: vec![Duration::from_micros(7)] };
        let record = settings.record().unwrap();
        assert_eq!(record, b"\x01\x03\0\0\0\x07\0\0\0\0\0\0\0");
        assert_eq!(Settings::decode("q", Some(&record)).unwrap(), settings);
        let kind = |record: &[u8]| Settings::decode("q", Some(record)).unwrap_err().kind();
        assert_eq!(kind(&record[..9]), ErrorKind::Damaged);
        assert_eq!(kind(&[&record[..5], &[255; 8]].concat()), ErrorKind::Damaged);
        assert_eq!(kind(&[2]), ErrorKind::Unsupported);
    }

    #[test]
    fn the_default_delays_grow_and_the_last_repeats() {
        let delay = |failures| Settings::default().delay_after(failures).as_millis();
        assert_eq!([1, 2, 3, 4, 5, u32::MAX].map(delay), [0, 100, 1000, 10_000, 60_000, 60_000]);
    }
}
