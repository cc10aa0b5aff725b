//! The dump that is written when an invariant is broken. It holds no key and no record.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk};

use crate::base::layout::Layout;
use crate::format::record::RecordHeader;

const LAST_RECORDS: usize = 200;

/// Writes a dump if there is a `state` to put in it, and returns what to tell the user.
#[cold]
pub(crate) fn report(
    disk: &Arc<dyn Disk>,
    files: &Layout,
    panic: &(dyn Any + Send),
    state: Option<String>,
) -> String {
    let said = panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(panic.downcast_ref::<&str>().copied());
    let cause = format!("bug check: {}", said.unwrap_or("a thread panicked inside the kernel"));
    let Some(state) = state else { return cause };
    let version = env!("CARGO_PKG_VERSION");
    let thread = std::thread::current();
    let thread = thread.name().unwrap_or("unnamed");
    let journal = last_records(disk, files);
    let text = format!(
        "koda {version}\n{cause}\nthread: {thread}\n\n{state}\n\nThe end of the journal:\n{journal}"
    );
    // The first panic may have come from the disk, and writing the dump may then panic again.
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| save(&**disk, files, &text))) {
        Ok(Ok(path)) => format!("{cause}; see {}", path.display()),
        Ok(Err(error)) => format!("{cause}; {error}"),
        Err(_) => cause,
    }
}

fn last_records(disk: &Arc<dyn Disk>, files: &Layout) -> String {
    let mut records = VecDeque::new();
    let scanned = koda_wal::Options::new().disk(disk.clone()).inspect(&files.journal, |record| {
        if records.len() == LAST_RECORDS {
            records.pop_front();
        }
        records.push_back((record.span.start, record.bytes.to_vec()));
    });
    let mut text = String::new();
    for (lsn, bytes) in records {
        let Ok((header, parts)) = RecordHeader::decode(lsn, &bytes) else { continue };
        let _ = write!(text, "{lsn} {}", header.name());
        let _ = header.txn().map(|txn| write!(text, " by {}", txn.0));
        let _ = parts.flatten().try_for_each(|(page, op)| write!(text, "; page {page} {op}"));
        text.push('\n');
    }
    text + &scanned.map_or_else(|error| format!("{error}\n"), |end| format!("{end} end\n"))
}

fn save(disk: &dyn Disk, files: &Layout, text: &str) -> koda_disk::Result<PathBuf> {
    let millis = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis();
    let path = files.dir.join(format!("bug-check-{millis}.txt"));
    let file = disk.open(&path, Access::Create)?;
    let mut blocks = AlignedBuf::default();
    blocks.extend_from_slice(text.as_bytes());
    blocks.resize(text.len().next_multiple_of(BLOCK_BYTES));
    file.write_at(0, &blocks)?;
    file.set_len(text.len() as u64)?;
    file.sync().and_then(|()| disk.sync_dir(&files.dir)).map(|()| path)
}
