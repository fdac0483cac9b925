//! Maps or copies a segment file into memory.

use std::fs::File;
use std::io::{self, Read, Seek};

use memmap2::{Mmap, MmapOptions};

use crate::scratch::anonymous_map;

/// How segment files are loaded into memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loading {
    /// Map the file and read each page when a query first needs it. This is the quickest way to open a file, and
    /// processes share the memory.
    #[default]
    Lazy,
    /// Map the file and read all of it now, in huge pages where the file system has them. Processes
    /// share the memory.
    Preload,
    /// Copy the file into private memory, in huge pages where the system has them.
    Copy,
}

/// Maps or copies a file of `len` bytes into memory, as the loading mode says, followed by a given number of zero
/// bytes.
pub(super) fn load(mut file: &File, len: usize, slack: usize, loading: Loading) -> io::Result<Mmap> {
    if loading == Loading::Copy {
        let mut copy = anonymous_map(len + slack)?;
        file.rewind()?;
        file.read_exact(&mut copy[..len])?;
        return copy.make_read_only();
    }
    // SAFETY: segments are never written once they have a name. Changing one from outside
    // is beyond what any mapped format can guard against, and the docs say so.
    let map = unsafe { MmapOptions::new().len(len + slack).map(file)? };
    back_with_zeros(&map, len)?;
    if loading == Loading::Preload {
        preload(&map);
    }
    Ok(map)
}

/// Replaces the pages of a file's memory mapping that lie wholly beyond the end of the file with zero pages. The rest
/// of a file's last page already reads as zeros, but reading a page beyond it would kill the process.
fn back_with_zeros(map: &Mmap, file_len: usize) -> io::Result<()> {
    // SAFETY: `sysconf` has no preconditions.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let start = file_len.next_multiple_of(page);
    if start >= map.len() {
        return Ok(());
    }
    let address = map.as_ptr().wrapping_add(start).cast_mut().cast();
    let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the pages that are replaced are the last of `map`, which nothing has read yet and which unmaps them too.
    let mapped = unsafe { libc::mmap(address, map.len() - start, libc::PROT_READ, flags, -1, 0) };
    if mapped == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Reads all of a mapped file into memory. Failures of `madvise` are not errors, since the pages can still be read.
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

/// Reads one byte of every page, to fault it in.
fn touch(map: &Mmap) {
    const MIN_PAGE_BYTES: usize = 4096;
    std::hint::black_box(map.iter().step_by(MIN_PAGE_BYTES).fold(0, |all, byte| all | byte));
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn the_slack_reads_as_zeros_wherever_the_file_ends_in_its_page() {
        for len in [1, 4032, 4033, 4095, 4096, 4097, 1 << 16] {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&vec![7; len]).unwrap();
            for loading in [Loading::Lazy, Loading::Preload, Loading::Copy] {
                assert_eq!(load(&file, len, 64, loading).unwrap()[..], [vec![7; len], vec![0; 64]].concat());
            }
        }
    }
}
