//! The frames of a cache, and the memory behind them.
//!
//! Memory is mapped a chunk at a time, and the system supplies it only as frames come into use.
//! A frame is never freed, since another thread may be about to try its latch. But the memory of
//! its page can be given back.

use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

use memmap2::{MmapMut, MmapRaw, UncheckedAdvice};

use crate::PageMut;
use crate::frame::Frame;
use crate::page::Page;
use crate::sync::CHUNK_FRAMES;

const LINE_BYTES: usize = 64;
/// The extra line keeps the fronts of all pages from competing for one set of a processor's cache.
const STRIDE_BYTES: usize = size_of::<Page>() + LINE_BYTES;
const FRONT_LINES: usize = 5;
/// Memory is given back in multiples of this, which no system's page is larger than.
const GRAIN_BYTES: usize = 64 << 10;
/// So many frames take about one huge page.
const SMALL_FRAMES: usize = 256;
/// Frames past the limit, for when more pages are latched at once than that allows.
const EMERGENCY_FRAMES: usize = 1 << 16;

#[derive(Debug)]
struct Chunk {
    frames: Box<[Frame]>,
    memory: MmapRaw,
}

impl Chunk {
    fn new() -> Option<Self> {
        let memory = MmapRaw::from(MmapMut::map_anon(CHUNK_FRAMES * STRIDE_BYTES).ok()?);
        let frame = |at: usize| {
            let page = NonNull::new(memory.as_mut_ptr().wrapping_add(at * STRIDE_BYTES))?;
            // SAFETY: each frame gets its own aligned part of the mapping, which outlives it. Zeros
            // are a blank page.
            #[allow(unsafe_code)]
            Some(unsafe { Frame::new(page.cast()) })
        };
        Some(Self { frames: (0..CHUNK_FRAMES).map(frame).collect::<Option<_>>()?, memory })
    }

    /// Says whether its memory is to come in huge pages, where the system has those.
    fn use_huge_pages(&self, _is_wanted: bool) {
        #[cfg(target_os = "linux")]
        let _only_advice = self.memory.advise(match _is_wanted {
            true => memmap2::Advice::HugePage,
            false => memmap2::Advice::NoHugePage,
        });
    }
}

/// Frames are numbered from zero. Those from `in_use` to `made` have been withdrawn: they take no
/// new page, but may still hold an old one.
#[derive(Debug)]
pub(crate) struct FramePool {
    chunks: Box<[OnceLock<Chunk>]>,
    in_use: AtomicUsize,
    made: AtomicUsize,
    limit: AtomicUsize,
}

impl FramePool {
    /// Its `limit` can later be raised as far as `most`.
    pub fn new(limit: usize, most: usize) -> Self {
        let chunks = (most + EMERGENCY_FRAMES).div_ceil(CHUNK_FRAMES);
        let chunks = (0..chunks).map(|_| OnceLock::new()).collect();
        Self { chunks, in_use: 0.into(), made: 0.into(), limit: limit.into() }
    }

    #[inline]
    fn chunk(&self, index: usize) -> &Chunk {
        self.chunks[index / CHUNK_FRAMES].get().expect("a frame is made before it is used")
    }

    #[inline]
    pub fn get(&self, index: usize) -> &Frame {
        &self.chunk(index).frames[index % CHUNK_FRAMES]
    }

    /// Starts to fetch both ends of a frame's page, where a search begins. They then arrive
    /// together, and during the wait for the latch, instead of one after another.
    #[inline]
    pub fn prefetch(&self, index: usize) {
        let page = self.chunk(index).memory.as_ptr();
        let page = page.wrapping_add(index % CHUNK_FRAMES * STRIDE_BYTES);
        (0..FRONT_LINES).for_each(|line| prefetch(page.wrapping_add(line * LINE_BYTES)));
        prefetch(page.wrapping_add(size_of::<Page>() - LINE_BYTES));
    }

    #[inline]
    pub fn in_use(&self) -> usize {
        self.in_use.load(Acquire)
    }

    /// No frame from here on has ever held a page.
    pub fn made(&self) -> usize {
        self.made.load(SeqCst)
    }

    pub fn limit(&self) -> usize {
        self.limit.load(Acquire)
    }

    /// Brings one more frame into use, if the limit and the system allow.
    pub fn add(&self, emergency: bool) -> Option<usize> {
        let limit = self.limit() + if emergency { EMERGENCY_FRAMES } else { 0 };
        let add_one = |index: usize| (index < limit && self.make(index)).then_some(index + 1);
        self.in_use.fetch_update(SeqCst, SeqCst, add_one).ok()
    }

    fn make(&self, index: usize) -> bool {
        let number = index / CHUNK_FRAMES;
        if self.chunks[number].get().is_none() {
            let Some(chunk) = Chunk::new() else { return false };
            self.chunks[number].get_or_init(|| chunk);
        }
        // Huge pages spare a large cache most of its faults and TLB misses. They would only bloat a
        // small one.
        let is_growing = index == SMALL_FRAMES && self.limit() > CHUNK_FRAMES;
        if is_growing || (number > 0 && index.is_multiple_of(CHUNK_FRAMES)) {
            self.chunk(index).use_huge_pages(true);
        }
        self.made.fetch_max(index + 1, SeqCst);
        true
    }

    /// Sets the limit, and returns the frames that this withdraws.
    pub fn set_limit(&self, limit: usize) -> std::ops::Range<usize> {
        self.limit.store(limit, SeqCst);
        limit..self.in_use.fetch_min(limit, SeqCst)
    }

    /// Gives the system back the memory of `claimed` frames, which come with their indexes in
    /// rising order.
    pub fn discard(&self, claimed: &mut [(usize, PageMut<'_>)]) {
        let adjoin = |a: &(usize, _), b: &(usize, _)| a.0 + 1 == b.0 && b.0 % CHUNK_FRAMES > 0;
        for run in claimed.chunk_by(adjoin) {
            for (index, latched) in run {
                let is_claimed = std::ptr::eq(latched.frame(), self.get(*index));
                assert!(is_claimed && latched.frame().page().is_none(), "F1: a page is discarded");
            }
            let first = run[0].0 % CHUNK_FRAMES;
            let start = (first * STRIDE_BYTES).next_multiple_of(GRAIN_BYTES);
            let end = (first + run.len()) * STRIDE_BYTES / GRAIN_BYTES * GRAIN_BYTES;
            if start < end {
                let chunk = self.chunk(run[0].0);
                // Or the system would fill the gaps again, to make whole huge pages.
                chunk.use_huge_pages(false);
                // SAFETY: at most, this writes zeros to frames whose exclusive latches we hold.
                #[allow(unsafe_code)]
                let _only_advice = unsafe {
                    chunk.memory.unchecked_advise_range(
                        UncheckedAdvice::DontNeed,
                        start,
                        end - start,
                    )
                };
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline]
fn prefetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has this instruction. It reads nothing, and never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
fn prefetch(_: *const u8) {}
