//! The high bits of a trie's pointers, where an array holds them: its item `h` is the first entry whose pointer's high bits
//! are at least `h`. This is the scheme of Raj and Whittaker (2003).

use once_cell::race::OnceBox;

use super::places::LevelPlace;
use super::u64_at;
use crate::cpu::prefetch_item;
use crate::cpu::width::width_of;
use crate::file::Section;

/// With no more blocks than this, the directory takes at most 1 MiB.
const MAX_BLOCKS_LOG: u32 = 18;

pub(super) struct HighBits {
    file: Section,
    array: u64,
    len: u64,
    entries: u64,
    /// A block is the entries that agree but for this many low bits of their index.
    block_shift: u32,
    /// The high bits at the start of each block, which leave a few items where a search of the whole array takes 17 loads or
    /// so. Filled on first use, so that opening reads nothing.
    directory: OnceBox<Vec<u32>>,
}

impl HighBits {
    pub(super) fn new(file: &Section, place: &LevelPlace) -> Option<Self> {
        let block_shift = width_of(place.len).saturating_sub(width_of(place.array_len).min(MAX_BLOCKS_LOG));
        let LevelPlace { array, array_len: len, len: entries, .. } = *place;
        (len > 0).then(|| Self { file: file.clone(), array, len, entries, block_shift, directory: OnceBox::new() })
    }

    #[inline(always)]
    fn item(&self, index: u64) -> u64 {
        u64_at(&self.file, self.array + 8 * index)
    }

    #[inline(always)]
    fn directory(&self) -> &[u32] {
        self.directory.get_or_init(|| Box::new(self.make_directory()))
    }

    fn make_directory(&self) -> Vec<u32> {
        let mut directory = Vec::new();
        let mut high = 0;
        for block in 0..(self.entries >> self.block_shift) + 2 {
            while high + 1 < self.len && self.item(high + 1) <= block << self.block_shift {
                high += 1;
            }
            directory.push(u32::try_from(high).unwrap_or(u32::MAX));
        }
        directory
    }

    /// Starts loading what [`Self::prefetch`] reads.
    #[inline(always)]
    pub(super) fn prefetch_directory(&self, entry: u64) {
        prefetch_item(self.directory(), (entry >> self.block_shift) as usize);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, entry: u64) {
        let first = self.directory()[(entry >> self.block_shift) as usize];
        self.file.prefetch(self.array + 8 * (u64::from(first) + 1));
    }

    /// Of an entry, or of the pointer after the last.
    #[inline(always)]
    pub(super) fn of(&self, entry: u64) -> u64 {
        let directory = self.directory();
        let block = (entry >> self.block_shift) as usize;
        let mut high = u64::from(directory[block]);
        let mut candidates = u64::from(directory[block + 1]) - high + 1;
        while candidates > 1 {
            let half = candidates / 2;
            high = std::hint::select_unpredictable(self.item(high + half) <= entry, high + half, high);
            candidates -= half;
        }
        high
    }
}

/// The array for `pointers`, which rise, and of which `low_bits` stay in the entries.
pub(super) fn array_of(pointers: impl Iterator<Item = usize>, low_bits: u32) -> Vec<u64> {
    let mut array = Vec::new();
    for (pointer, entry) in pointers.zip(0..) {
        array.resize((pointer >> low_bits) + 1, entry);
    }
    array
}
