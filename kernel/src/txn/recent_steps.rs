//! The latest steps of an undo chain, kept in memory so that most rollbacks read no journal.

/// Past this, it starts afresh. Older steps are read from the journal.
const MAX_BYTES: usize = 256 << 10;

/// The steps' headers, each followed by its length in two bytes.
#[derive(Debug, Default)]
pub(crate) struct RecentSteps(Vec<u8>);

impl RecentSteps {
    #[inline]
    pub fn reserve(&mut self, bytes: usize) {
        self.0.reserve(bytes);
    }

    #[inline]
    pub fn push(&mut self, header: &[u8]) {
        if self.0.len() > MAX_BYTES {
            self.0.clear();
        }
        self.0.extend_from_slice(header);
        self.0.extend_from_slice(&(header.len() as u16).to_le_bytes());
    }

    pub fn latest_first(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (earlier, len) = rest.split_last_chunk()?;
            let header;
            (rest, header) =
                earlier.split_at(earlier.len() - usize::from(u16::from_le_bytes(*len)));
            Some(header)
        })
    }

    /// Moves the latest to `out`, which is empty. Returns whether there was one.
    pub fn pop_into(&mut self, out: &mut Vec<u8>) -> bool {
        let Some(header) = self.latest_first().next() else { return false };
        out.extend_from_slice(header);
        self.0.truncate(self.0.len() - out.len() - size_of::<u16>());
        true
    }
}
