//! The ways in which a file gets into memory.

use std::fs::File;
use std::io::{self, Read, Seek};

use memmap2::{Mmap, MmapOptions};

use crate::scratch::anonymous_map;

/// How a segment gets into memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loading {
    /// Map the file and read each page when a query first needs it. Opening takes constant time,
    /// and processes share the memory.
    #[default]
    Lazy,
    /// Map the file and read all of it now, in huge pages where the file system has them. Processes
    /// share the memory.
    Preload,
    /// Copy the file into private memory, in huge pages where the system has them.
    Copy,
}

/// The whole of a file of `len` bytes.
pub(super) fn load(mut file: &File, len: usize, loading: Loading) -> io::Result<Mmap> {
    if loading == Loading::Copy {
        let mut copy = anonymous_map(len)?;
        file.rewind()?;
        file.read_exact(&mut copy)?;
        return copy.make_read_only();
    }
    // SAFETY: segments are never written once they have a name. Changing one from outside
    // is beyond what any mapped format can guard against, and the docs say so.
    let map = unsafe { MmapOptions::new().map(file)? };
    if loading == Loading::Preload {
        preload(&map);
    }
    Ok(map)
}

/// The advice is a hint only: a system that refuses it still serves the pages.
#[cfg(target_os = "linux")]
fn preload(map: &Mmap) {
    let _ = map.advise(memmap2::Advice::HugePage);
    let populated = map.advise(memmap2::Advice::PopulateRead);
    if populated.is_err() {
        touch(map);
    }
}

#[cfg(not(target_os = "linux"))]
fn preload(map: &Mmap) {
    touch(map);
}

/// Reads a byte of every page.
fn touch(map: &Mmap) {
    const SMALLEST_PAGE: usize = 4096;
    std::hint::black_box(map.iter().step_by(SMALLEST_PAGE).fold(0, |all, byte| all | byte));
}
