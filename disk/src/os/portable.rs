//! Other Unix systems have none of the tuned calls, so everything falls back.

use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use crate::DurableWrite;

pub(super) fn go_direct(_: &File) -> bool {
    false
}

pub(super) fn write_durably(_: &File, _: u64, _: &[u8]) -> io::Result<usize> {
    Ok(0)
}

pub(super) fn allocate(_: &File, _: std::ops::Range<u64>) -> io::Result<bool> {
    Ok(false)
}

#[derive(Debug)]
pub(super) enum Rings {}

impl Rings {
    pub fn new() -> Option<Self> {
        None
    }

    pub fn write(&self, _: &[(BorrowedFd<'_>, u64, &[u8])], _: bool) -> Vec<io::Result<usize>> {
        match *self {}
    }

    pub fn read(&self, _: BorrowedFd<'_>, _: &mut [(u64, &mut [u8])]) -> Vec<io::Result<usize>> {
        match *self {}
    }
}

pub(crate) enum Pipeline {}

impl Pipeline {
    pub fn new() -> Option<Self> {
        None
    }

    pub fn is_empty(&self) -> bool {
        match *self {}
    }

    pub fn start(&mut self, _: DurableWrite) -> Result<(), DurableWrite> {
        match *self {}
    }

    pub fn finish(&mut self, _: Option<Duration>) -> Option<(DurableWrite, io::Result<usize>)> {
        match *self {}
    }
}
