//! Bringing a journal and its mirror into step, before either is read.
//!
//! The two have the same files, with each frame in the same place. They are *paired* by an empty
//! file in each, which is named for the journal's folder, so that a copy of that is not taken for
//! it. A paired journal does not open alone unless it is told to part from its mirror. Only a
//! paired mirror is trusted: any other may be stale, so its files are set aside.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, File, MirrorDisk};

use crate::end::{self, EndMarker};
use crate::folder::{Folder, Role};
use crate::frame::FrameReader;
use crate::scan::{check_lineage, scan};
use crate::segment::{FIRST_FRAME, Segment, SegmentHeader};
use crate::{Error, ErrorKind, Result};

const COPY_BYTES: u64 = 1 << 20;

/// A folder's segments by number, with `None` for a header that cannot be read.
type Headers = BTreeMap<u64, Option<SegmentHeader>>;

pub(crate) fn check_apart(first: &Folder, second: &Folder) -> Result<()> {
    let identity = |folder: &Folder| folder.disk.identity(&folder.path).ok();
    if identity(first) == identity(second) {
        return Err(refusal(first, second, "it is the same folder"));
    }
    Ok(())
}

/// Refuses to let a mirror fall behind by mistake.
pub(crate) fn check_single(folder: &Folder) -> Result<()> {
    if folder.numbers(Role::Pair)?.is_empty() {
        return Ok(());
    }
    let message =
        format!("{} has a mirror: name it, or say to end the mirroring", folder.path.display());
    Err(Error::new(ErrorKind::MirrorNeeded, message))
}

/// Ends any pairing, since the mirror is about to fall behind.
pub(crate) fn unpair(folder: &Folder) -> Result<()> {
    if folder.numbers(Role::Pair)?.is_empty() {
        return Ok(());
    }
    folder.remove_all(Role::Pair).and_then(|()| folder.sync())
}

/// Mends each from the other, and returns a folder that stands for both.
pub(crate) fn join(first: Folder, second: Folder) -> Result<Folder> {
    let own = headers(&first)?;
    let mut others = headers(&second)?;
    let journal =
        |headers: &Headers| headers.values().flatten().next().map(|header| header.journal);
    if journal(&own).zip(journal(&others)).is_some_and(|(a, b)| a != b) {
        return Err(refusal(&first, &second, "it holds another journal"));
    }
    let name = first.disk.identity(&first.path).map_err(Error::disk)?;
    let pairs = [first.numbers(Role::Pair)?, second.numbers(Role::Pair)?];
    let is_paired = pairs == [[name], [name]];
    let pair = || [&first, &second].into_iter().try_for_each(|folder| mark_paired(folder, name));
    if own.is_empty() && !is_paired {
        // Pair before copying, so that after a crash the mirror is still trusted for what is
        // missing.
        pair()?;
    } else if !is_paired {
        if pairs[1].iter().any(|&other| other != name) {
            return Err(refusal(&first, &second, "it mirrors another copy of this journal"));
        }
        // Check the journal first: if it is damaged, the mirror's files must not be set aside.
        scan(&first, &mut |_| {})?;
        unpair(&second)?;
        let suffix = format!("stale-{:08x}", first.disk.random().map_err(Error::disk)? as u32);
        [Role::Newest, Role::Spare, Role::Blank]
            .into_iter()
            .try_for_each(|role| second.remove_all(role))?;
        second.set_aside(std::mem::take(&mut others).into_keys(), &suffix)?;
    }

    let numbers: BTreeSet<u64> = own.keys().chain(others.keys()).copied().collect();
    let found = |number: &u64| [&own, &others].map(|all| *all.get(number)?);
    let merged = numbers.iter().filter_map(|n| choose([&first, &second], found(n)).transpose());
    let merged: Vec<SegmentHeader> = merged.collect::<Result<_>>()?;
    check_lineage(&first, &merged)?;
    if let Some(&lost) = numbers.iter().find(|number| found(number) == [None, None]) {
        let holder = if own.contains_key(&lost) { &first } else { &second };
        holder.open_segment(lost, Access::Read)?;
    }
    let last = merged.last().map_or(0, |header| header.number);
    let marker = EndMarker::read(&first)?.max(EndMarker::read(&second)?);
    end::check_marker(&first, marker, last, merged.last().is_some_and(|last| last.version > 1))?;
    for folder in [&first, &second] {
        // Before the segments, so that neither copy ever looks whole without them.
        marker.map(|number| EndMarker::establish(folder, number)).transpose()?;
    }
    // Unmatched idle files go before segments are copied, since a full disk needs their space.
    match_idle_files([&first, &second])?;
    for header in merged {
        mend(
            [&first, &second],
            header,
            [&own, &others].map(|all| all.get(&header.number).copied()),
        )?;
    }
    if !is_paired && !own.is_empty() {
        pair()?;
    }
    let disk = Arc::new(MirrorDisk::new(first.disk, first.path.clone(), second.path.clone()));
    let mut both = Folder::new(disk, first.path);
    both.model = first.model;
    both.mirror = Some(Arc::new(second));
    Ok(both)
}

/// Which header a segment is to have in both copies. Two sound ones differ only if an open replaced
/// an empty epoch in one copy, and the other was cut short or put back. The empty one gives way.
fn choose(
    folders: [&Folder; 2],
    found: [Option<SegmentHeader>; 2],
) -> Result<Option<SegmentHeader>> {
    let [Some(own), Some(other)] = found else { return Ok(found[0].or(found[1])) };
    let gives_way = own != other
        && !holds_records(folders[0], own.number)?
        && holds_records(folders[1], own.number)?;
    Ok(Some(if gives_way { other } else { own }))
}

fn holds_records(folder: &Folder, number: u64) -> Result<bool> {
    let mut reader = FrameReader::new(folder.open_segment(number, Access::Read)?);
    for offset in (FIRST_FRAME..reader.segment.len_bytes).step_by(BLOCK_BYTES) {
        if reader.frame_at(offset, |_| true)?.is_some_and(|frame| !frame.stream.is_empty()) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Removes each spare and blank that has no twin, and cuts the longer of two twins to the length of
/// the shorter.
fn match_idle_files(folders: [&Folder; 2]) -> Result<()> {
    for role in [Role::Spare, Role::Blank] {
        let files = |folder: &Folder| {
            let measure = |number| {
                let len_bytes = folder.open(role, number, Access::Read)?.len_bytes();
                Ok((number, len_bytes.map_err(Error::disk)?))
            };
            folder.numbers(role)?.into_iter().map(measure).collect::<Result<BTreeMap<_, _>>>()
        };
        let found = [files(folders[0])?, files(folders[1])?];
        for side in 0..2 {
            for (&number, &len_bytes) in &found[side] {
                match found[1 - side].get(&number) {
                    None => folders[side].remove(role, number)?,
                    Some(&twin_bytes) if twin_bytes < len_bytes => {
                        let file = folders[side].open(role, number, Access::Write)?;
                        file.set_len(twin_bytes).map_err(Error::disk)?;
                    }
                    Some(_) => {}
                }
            }
        }
    }
    Ok(())
}

fn mark_paired(folder: &Folder, name: u64) -> Result<()> {
    folder.create(Role::Pair, name)?;
    let mut others = folder.numbers(Role::Pair)?.into_iter().filter(|&other| other != name);
    others.try_for_each(|other| folder.remove(Role::Pair, other)).and_then(|()| folder.sync())
}

fn refusal(first: &Folder, second: &Folder, why: &str) -> Error {
    let first = first.path.display();
    let second = second.path.display();
    Error::new(ErrorKind::InvalidInput, format!("{second} cannot be the mirror of {first}: {why}"))
}

fn headers(folder: &Folder) -> Result<Headers> {
    let read = |number| match folder.open_segment(number, Access::Read) {
        Ok(segment) => Ok((number, Some(segment.header))),
        Err(error) if error.is_shortage() => Err(error),
        Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Io) => {
            Ok((number, None))
        }
        Err(error) => Err(error),
    };
    folder.numbers(Role::Segment)?.into_iter().map(read).collect()
}

/// Makes both copies of one segment hold every frame that either does.
fn mend(
    folders: [&Folder; 2],
    header: SegmentHeader,
    found: [Option<Option<SegmentHeader>>; 2],
) -> Result<()> {
    let open = |side: usize, access| folders[side].open(Role::Segment, header.number, access);
    // A side lacks the segment if the file is missing, or is from an empty epoch that a crash left
    // half replaced.
    let is_lacking =
        |side: &usize| found[*side].is_none_or(|own| own.is_some_and(|own| own != header));
    if let Some(side) = (0..2).find(is_lacking) {
        let from = open(1 - side, Access::Read)?;
        if found[side].is_some() {
            // On a full disk, the copy needs its space.
            folders[side].remove(Role::Segment, header.number)?;
        }
        let to = folders[side].create(Role::Draft, header.number)?;
        let copied = from.len_bytes().and_then(|len| copy(&*from, &*to, 0..len));
        copied.and_then(|()| to.sync()).map_err(Error::disk)?;
        folders[side].rename(to.path(), Role::Segment, header.number)?;
        return folders[side].sync();
    }
    let files = [open(0, Access::Write)?, open(1, Access::Write)?];
    let lengths = match_lengths(folders, &files)?;
    let len_bytes = lengths[0].max(lengths[1]);
    let repair = |side: usize, stretch: std::ops::Range<u64>| {
        tracing::warn!(file = %files[side].path().display(), offset = stretch.start, "mending");
        let copied = copy(&*files[1 - side], &*files[side], stretch);
        copied.and_then(|()| files[side].sync()).map_err(Error::disk)
    };
    for side in 0..2 {
        if found[side] == Some(None) {
            repair(side, 0..FIRST_FRAME)?;
        }
        if lengths[side] < len_bytes {
            repair(side, lengths[side] / BLOCK_BYTES as u64 * BLOCK_BYTES as u64..len_bytes)?;
        }
    }
    let mut readers =
        files.clone().map(|file| FrameReader::new(Segment::whole(header, file, len_bytes)));
    let mut offset = FIRST_FRAME;
    while offset < len_bytes {
        let ends = readers
            .each_mut()
            .map(|reader| Ok(reader.frame_at(offset, |_| true)?.map(|f| f.next_offset)));
        let next = offset + BLOCK_BYTES as u64;
        offset = match ends {
            [Ok(Some(end)), Ok(Some(_))] => end,
            [Ok(Some(end)), _] => repair(1, offset..end).map(|()| end)?,
            [_, Ok(Some(end))] => repair(0, offset..end).map(|()| end)?,
            [Err(error), Err(_)] => return Err(error),
            // Writing over a sector that cannot be read makes the device replace it.
            [Err(_), Ok(None)] => repair(0, offset..next).map(|()| next)?,
            [Ok(None), Err(_)] => repair(1, offset..next).map(|()| next)?,
            [Ok(None), Ok(None)] => {
                // If one copy shows that no write finished here, damage to the other lost nothing.
                match [readers[0].is_damaged_at(offset)?, readers[1].is_damaged_at(offset)?] {
                    [true, false] => repair(0, offset..next)?,
                    [false, true] => repair(1, offset..next)?,
                    _ => {}
                }
                next
            }
        };
    }
    Ok(())
}

/// Gives the shorter copy of a segment the space to match the longer, and returns how much of each
/// is there to be read.
///
/// A segment's unused end may be cut off, and a crash may leave that done to one copy alone. So if
/// the disk is full, and the journal with the shorter copy is whole, the other is cut too.
fn match_lengths(folders: [&Folder; 2], files: &[Arc<dyn File>; 2]) -> Result<[u64; 2]> {
    let lengths =
        [files[0].len_bytes().map_err(Error::disk)?, files[1].len_bytes().map_err(Error::disk)?];
    let (short, long) = if lengths[0] < lengths[1] { (0, 1) } else { (1, 0) };
    match files[short].reserve(lengths[long]) {
        Err(cause) if cause.is_full() && scan(folders[short], &mut |_| {}).is_ok() => {
            let cut = files[long].set_len(lengths[short]).and_then(|()| files[long].sync());
            cut.map(|()| [lengths[short]; 2])
        }
        reserved => reserved.map(|()| lengths),
    }
    .map_err(Error::disk)
}

fn copy(from: &dyn File, to: &dyn File, stretch: std::ops::Range<u64>) -> koda_disk::Result<()> {
    let mut buf = AlignedBuf::default();
    for offset in stretch.clone().step_by(COPY_BYTES as usize) {
        buf.resize((COPY_BYTES.min(stretch.end - offset) as usize).next_multiple_of(BLOCK_BYTES));
        from.read_at(offset, &mut buf)?;
        to.write_at(offset, &buf)?;
    }
    Ok(())
}
