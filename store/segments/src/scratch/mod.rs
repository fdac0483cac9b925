//! Working memory for a build: arrays live in RAM while a budget lasts, and in mapped temporary
//! files after that. The files have no name, so they vanish however the process ends.

mod cancellation;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::Pod;
use memmap2::MmapMut;
use rayon::prelude::*;

pub use self::cancellation::CancellationToken;

/// The argument to rayon's `with_max_len` for the tasks of a long loop. By default rayon can leave one thread with up
/// to a quarter of the tasks, and the other threads then wait for it.
pub const MAX_CONSECUTIVE_TASKS: usize = 64;

struct Shared {
    folder: PathBuf,
    budget: usize,
    /// The bytes of the build's memory budget that its working arrays in RAM currently take.
    array_bytes: AtomicUsize,
    /// The bytes of the build's memory budget that are reserved for the vocabulary.
    set_aside: AtomicUsize,
    stop: CancellationToken,
}

/// Allocates a build's working arrays and temporary files within a memory budget.
///
/// Half of the budget goes to arrays. A third is the working memory of the current step, and the rest is for buffers.
/// The vocabulary takes from the arrays' share, and after that up to half of the working memory.
#[derive(Clone)]
pub struct Scratch(Arc<Shared>);

impl Scratch {
    pub fn new(folder: &Path, budget: usize) -> Self {
        Self::until(CancellationToken::default(), folder, budget)
    }

    /// Creates an allocator of a build's working arrays and temporary files that refuses new ones once the given
    /// cancellation token is cancelled. Every step of a build needs some, and so fails.
    pub fn until(stop: CancellationToken, folder: &Path, budget: usize) -> Self {
        let [array_bytes, set_aside] = [0; 2].map(AtomicUsize::new);
        Self(Arc::new(Shared { folder: folder.to_owned(), budget, array_bytes, set_aside, stop }))
    }

    /// Returns the build's cancellation token, to be polled by a step that runs long without allocating an array or a
    /// temporary file, which would check it.
    pub fn stop(&self) -> &CancellationToken {
        &self.0.stop
    }

    /// Returns the total memory budget, in bytes.
    pub fn budget(&self) -> usize {
        self.0.budget
    }

    /// Returns the bytes of memory that one step of a build may use, summed over all of its threads. This is in
    /// addition to the share of the budget for longer-lived arrays.
    pub fn working_memory(&self) -> usize {
        let beyond_arrays = self.0.set_aside.load(Ordering::Relaxed).saturating_sub(self.0.budget / 2);
        self.0.budget / 3 - beyond_arrays.min(self.0.budget / 6)
    }

    /// Reserves `bytes` of the build's memory budget for the vocabulary, replacing any earlier reservation.
    pub fn set_aside(&self, bytes: usize) {
        self.0.set_aside.store(bytes, Ordering::Relaxed);
    }

    /// Creates an unnamed temporary file. Fails if the build has been cancelled.
    pub fn file(&self) -> io::Result<File> {
        self.stop().check()?;
        tempfile::tempfile_in(&self.0.folder)
    }

    /// Creates an empty temporary file, to be written and then memory-mapped as an array by [`Array::from_file`].
    pub fn array_file(&self) -> io::Result<ArrayFile> {
        self.file().map(ArrayFile)
    }

    /// Reserves `bytes` in the half of the build's memory budget that is for arrays, until the result is dropped.
    /// Returns `None` if they do not fit.
    pub(crate) fn charge(&self, bytes: usize) -> Option<Charge> {
        let room = (self.0.budget / 2).saturating_sub(self.0.set_aside.load(Ordering::Relaxed));
        let fits = |array_bytes: usize| (bytes == 0 || array_bytes + bytes <= room).then_some(array_bytes + bytes);
        self.0.array_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits).ok()?;
        Some(Charge { scratch: self.clone(), bytes })
    }

    /// Allocates an array of `len` zeros: in RAM if the budget allows, and otherwise in a mapped temporary file.
    pub fn array<T: Pod>(&self, len: usize) -> io::Result<Array<T>> {
        if let Some(array) = self.array_in_memory(len)? {
            return Ok(array);
        }
        let file = self.array_file()?;
        allocate(&file.0, (len * size_of::<T>()).max(1) as u64)?;
        let array = Array::from_file(file, len)?;
        // A page that the system has written back faults on the next store. On ext4, huge pages make that 20 times
        // faster.
        ask_for_huge_pages(&array.map);
        Ok(array)
    }

    /// Allocates an array of `len` zeros in RAM. Returns `None` if it does not fit in the build's memory budget.
    pub fn array_in_memory<T: Pod>(&self, len: usize) -> io::Result<Option<Array<T>>> {
        self.stop().check()?;
        let Some(charge) = self.charge(len * size_of::<T>()) else { return Ok(None) };
        Ok(Some(Array { _charge: Some(charge), ..Array::in_memory(len)? }))
    }

    /// Counts an unbudgeted array from [`Array::in_memory`] against the memory budget, so that it may outlast the
    /// current step of the build. Returns whether there was room.
    pub fn adopt<T: Pod>(&self, array: &mut Array<T>) -> bool {
        array._charge = self.charge(size_of_val(&array[..]));
        array._charge.is_some()
    }

    /// Lets an unbudgeted array from [`Array::in_memory`] outlast the current step of the build. The array is counted
    /// against the memory budget if it fits, and otherwise moved to disk.
    pub fn keep<T: Pod>(&self, mut array: Array<T>) -> io::Result<Array<T>> {
        self.stop().check()?;
        let is_kept = self.adopt(&mut array);
        if is_kept {
            return Ok(array);
        }
        let mut file = self.array_file()?;
        file.write_all(bytemuck::cast_slice(&array))?;
        Array::from_file(file, array.len())
    }

    /// Collects the first `len` items of an iterator into a new array.
    pub fn collect<T: Pod>(&self, len: usize, items: impl IntoIterator<Item = T>) -> io::Result<Array<T>> {
        let mut array = self.array(len)?;
        for (slot, item) in array.iter_mut().zip(items) {
            *slot = item;
        }
        Ok(array)
    }

    /// Creates an array of `len` items in parallel, by calling a function with each index.
    #[inline]
    pub fn par_collect<T: Pod + Send>(&self, len: usize, item: impl Fn(usize) -> T + Sync) -> io::Result<Array<T>> {
        const ITEMS_PER_TASK: usize = 1 << 16;
        let mut array = self.array(len)?;
        array.par_chunks_mut(ITEMS_PER_TASK).enumerate().with_max_len(MAX_CONSECUTIVE_TASKS).for_each(
            |(task, slots)| {
                slots.iter_mut().zip(task * ITEMS_PER_TASK..).for_each(|(slot, position)| *slot = item(position));
            },
        );
        Ok(array)
    }

    /// Cuts an array's indexes `0..len` into ranges whose items fit in a build step's memory. A step that reads the
    /// array at random makes one pass for each range, so that a disk only ever sees sequential access.
    pub fn windows(&self, len: usize, item_bytes: usize) -> impl Iterator<Item = Range<u64>> + use<> {
        /// The minimum number of array items in one pass, so that a tiny memory budget does not cause a pass for every
        /// few items.
        const MIN_ITEMS: usize = 1 << 10;
        let step = (self.working_memory() / item_bytes).max(MIN_ITEMS);
        (0..len).step_by(step).map(move |start| start as u64..len.min(start + step) as u64)
    }
}

/// Reserves `bytes` of disk space for `file`. Otherwise a full disk would cause SIGBUS on a later write to the mapping.
fn allocate(mut file: &File, bytes: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes) {
        // Some file systems, such as NFS before version 4.2, reserve blocks only when they are written.
        Err(rustix::io::Errno::OPNOTSUPP) => {}
        result => return Ok(result?),
    }
    io::copy(&mut io::repeat(0).take(bytes), &mut file).map(drop)
}

/// Returns the machine's RAM in bytes, or `None` if the system does not report it.
#[cfg(target_os = "linux")]
pub fn physical_memory() -> Option<usize> {
    let info = rustix::system::sysinfo();
    Some((info.totalram as usize).saturating_mul(info.mem_unit as usize)).filter(|&bytes| bytes > 0)
}

/// Returns the machine's RAM in bytes, or `None` if the system does not report it.
#[cfg(not(target_os = "linux"))]
pub fn physical_memory() -> Option<usize> {
    // SAFETY: `sysconf` has no preconditions.
    let [pages, page_size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    (pages > 0 && page_size > 0).then(|| pages as usize * page_size as usize)
}

/// Gives the heap's free pages back to the system. glibc would keep all that threads have freed, outside any budget.
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Maps zeroed private memory, in huge pages where the system has them.
pub(crate) fn anonymous_map(bytes: usize) -> io::Result<MmapMut> {
    let map = MmapMut::map_anon(bytes.max(1))?;
    ask_for_huge_pages(&map);
    Ok(map)
}

fn ask_for_huge_pages(#[cfg_attr(not(target_os = "linux"), expect(unused_variables))] map: &MmapMut) {
    #[cfg(target_os = "linux")]
    let _ = map.advise(memmap2::Advice::HugePage);
}

/// A reservation of bytes in a build's memory budget, which is released on drop.
pub(crate) struct Charge {
    scratch: Scratch,
    bytes: usize,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.scratch.0.array_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// The only handle to an unnamed temporary file. Unlike a [`File`] it cannot be duplicated, so once
/// [`Array::from_file`] has taken it, nothing can write to the file or map it again.
pub struct ArrayFile(File);

impl ArrayFile {
    /// Returns the temporary file's length in bytes.
    pub fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    /// Truncates the temporary file to `bytes`, or extends it with zeros.
    pub fn set_len(&mut self, bytes: u64) -> io::Result<()> {
        self.0.set_len(bytes)
    }

    /// Turns the temporary file into a reader of its bytes from the start, instead of mapping it as an array.
    pub(crate) fn into_reader(mut self) -> io::Result<impl Read> {
        self.0.rewind()?;
        Ok(self.0)
    }
}

impl Write for ArrayFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A build's working array: a slice that owns its storage, which is either RAM or a memory-mapped temporary file.
pub struct Array<T> {
    map: MmapMut,
    len: usize,
    _charge: Option<Charge>,
    item: PhantomData<T>,
}

impl<T: Pod> Array<T> {
    /// Allocates an array of `len` zeros in RAM without counting it in the memory budget. The caller must fit it in the
    /// current build step's allowance, [`Scratch::working_memory`].
    pub fn in_memory(len: usize) -> io::Result<Self> {
        Ok(Self { map: anonymous_map(len * size_of::<T>())?, len, _charge: None, item: PhantomData })
    }

    /// Maps the first `len` items of a file. The array takes the file, so that it cannot be mapped twice:
    ///
    /// ```compile_fail,E0382
    /// # use gramstore_segments::scratch::{Array, ArrayFile};
    /// fn alias(file: ArrayFile) -> [std::io::Result<Array<u8>>; 2] {
    ///     [Array::from_file(file, 1), Array::from_file(file, 1)]
    /// }
    /// ```
    pub fn from_file(file: ArrayFile, len: usize) -> io::Result<Self> {
        // SAFETY: the file has no name and this is its only handle, so nothing else can change it.
        let map = unsafe { MmapMut::map_mut(&file.0)? };
        Ok(Self { map, len, _charge: None, item: PhantomData })
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Releases the disk space and cached pages of the array's first `len` items, if its file system supports that.
    /// The released items may then read as zeros.
    pub fn discard(&mut self, len: usize) {
        const MAX_PAGE_BYTES: usize = 1 << 16;
        let bytes = len.min(self.len) * size_of::<T>() / MAX_PAGE_BYTES * MAX_PAGE_BYTES;
        #[cfg(target_os = "linux")]
        if bytes > 0 {
            // SAFETY: `&mut self` proves that nothing borrows the items, and zeros are valid for any `T`.
            let _ = unsafe { self.map.unchecked_advise_range(memmap2::UncheckedAdvice::Remove, 0, bytes) };
        }
    }

    /// Reinterprets the array's bytes as items of type `U`.
    pub fn cast<U: Pod>(self) -> Array<U> {
        let len = self.len * size_of::<T>() / size_of::<U>();
        Array { map: self.map, len, _charge: self._charge, item: PhantomData }
    }
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Array<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[..self.len * size_of::<T>()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vocabulary_takes_from_the_arrays_and_then_from_the_working_memory() {
        let scratch = Scratch::new(&std::env::temp_dir(), 600);
        for (vocabulary, arrays, working) in
            [(0, 300, 200), (100, 200, 200), (350, 0, 150), (9000, 0, 100), (0, 300, 200)]
        {
            scratch.set_aside(vocabulary);
            assert!(scratch.charge(arrays).is_some() && scratch.charge(arrays + 1).is_none());
            assert_eq!(scratch.working_memory(), working);
        }
    }
}
