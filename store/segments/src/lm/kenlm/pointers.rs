//! Pointer compression in KenLM's trie (Raj and Whittaker 2003). The high bits of the pointers move to an array, whose
//! item `h` is the index of the first entry whose pointer has high bits of at least `h`.

use once_cell::race::OnceBox;

use super::offsets::LevelLayout;
use super::u64_at;
use crate::cpu::prefetch_item;
use crate::cpu::width::width_of;
use crate::file::Section;

/// The log2 of the maximum number of blocks in the in-memory directory that speeds up decoding a KenLM trie's
/// compressed pointers. It limits that directory to 1 MiB.
const MAX_BLOCKS_LOG: u32 = 18;

/// Recovers the high bits of the child pointers of one KenLM trie level, which pointer compression stores in a separate
/// array.
pub(super) struct HighBits {
    file: Section,
    array: u64,
    len: u64,
    entries: u64,
    /// The log2 of the number of consecutive trie entries (a block) that share one item of the array `directory`, which
    /// says where to look for an entry's high pointer bits.
    block_shift: u32,
    /// The high pointer bits at the start of each block of trie entries. This narrows a search of the high-bits array
    /// to a few items, where a full binary search takes about 17 loads. It is built on first use, so that opening a
    /// model reads nothing.
    directory: OnceBox<Vec<u32>>,
}

impl HighBits {
    pub(super) fn new(file: &Section, layout: &LevelLayout) -> Option<Self> {
        let block_shift = width_of(layout.len).saturating_sub(width_of(layout.array_len).min(MAX_BLOCKS_LOG));
        let LevelLayout { array, array_len: len, len: entries, .. } = *layout;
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

    /// Prefetches the directory item that says where to look for the high pointer bits of trie entry `entry`.
    /// [`Self::prefetch`] reads that item.
    #[inline(always)]
    pub(super) fn prefetch_directory(&self, entry: u64) {
        prefetch_item(self.directory(), (entry >> self.block_shift) as usize);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, entry: u64) {
        let first = self.directory()[(entry >> self.block_shift) as usize];
        self.file.prefetch(self.array + 8 * (u64::from(first) + 1));
    }

    /// Returns the high bits of the child pointer of trie entry `entry`, which may be the sentinel after the last
    /// entry.
    #[inline(always)]
    pub(super) fn get(&self, entry: u64) -> u64 {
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

/// Builds the array in which a KenLM trie stores the high bits of its non-decreasing child `pointers`. Their lowest
/// `low_bits` bits stay in the trie's entries.
pub(super) fn build_array(pointers: impl Iterator<Item = usize>, low_bits: u32) -> Vec<u64> {
    let mut array = Vec::new();
    for (pointer, entry) in pointers.zip(0..) {
        array.resize((pointer >> low_bits) + 1, entry);
    }
    array
}
